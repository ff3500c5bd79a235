"""`verify`, as a user meets it, and as the judge of the formulas."""

import os
from pathlib import Path

import drawing
import lidars
import numpy as np
import pytest
import survey
import xarray as xr
from helpers import SWEEPS, cli, python

import qisweep
from qisweep.photons.lidar import Lidar
from qisweep.verifying.points import ASKED

CHEAP = {"n_signal": 0.1, "n_background": 0.2, "xi": 0.18}
DEMAND = {"p_detect_target": 0.9, "p_false_alarm_target": 0.01}


def test_the_simulator_has_every_declared_effect():
    # The receiver acts only through its rule, which the simulator is told. Its counts are true.
    assert lidars.declared_inputs() - {*ASKED, "receiver", "counts"} == set(Lidar.names())


@pytest.mark.parametrize("seed", drawing.seeds(exhaustive=2))
def test_random_lidars_agree_with_the_simulator_or_are_beyond_the_model(seed):
    checks, skipped = survey.survey(seed, survey.methods_for(seed), count=8)
    print(f"{len(checks)} points were run, and these were not: {dict(skipped)}")
    assert not survey.faults(checks)
    assert len(checks) >= 0.8 * 48 and all(why.startswith("beyond_model") for why in skipped)


_PLANTED = """
import qisweep
from qisweep.model import exact, threshold

def planted(right):
    def wrong(regime, *more, **named):
        return right(regime, *more, **named) * regime.n_background / 0.1
    return wrong

threshold.threshold_shots = planted(threshold.threshold_shots)
exact.shots_to_detect = planted(exact.shots_to_detect)
result = qisweep.evaluate(
    n_signal=0.1, xi=0.01, n_background=[0.09, 0.092, 0.1, 0.108, 0.11], p_detect_target=0.9,
    p_false_alarm_target=1e-6, outputs=["shots_ci", "shots_to_detect_qi"],
)
checked = qisweep.verify(result, points=10, seconds=20 * 10 / 12)
checked.to_netcdf("checked.nc", engine="h5netcdf")
"""


@pytest.mark.exhaustive
def test_the_default_effort_faults_errors_of_8_and_10_per_cent_in_the_model_itself():
    """The model's shots are multiplied by n_background/0.1, so the result agrees with the model."""
    python(_PLANTED, env=os.environ | {"QISWEEP_CACHE": str(Path.cwd() / "cache")})
    checked = xr.load_dataset("checked.nc", engine="h5netcdf")
    for protocol, output in (("ci", "shots"), ("qi", "shots_to_detect")):
        own = checked.isel(point=checked.output == output).sortby("n_background")
        assert own[f"agrees_{protocol}"].values.tolist() == [False, False, True, False, False]
        assert not any("this release" in reason for reason in own[f"reason_{protocol}"].values)
        planted = own.n_background / 0.1 - 1
        np.testing.assert_allclose(own[f"time_error_{protocol}"], planted, atol=0.03)
        assert own[f"resolution_{protocol}"][2] < 0.08


@pytest.mark.long
def test_a_right_number_agrees_and_a_wrong_one_is_faulted():
    result = qisweep.evaluate(**CHEAP, outputs=["shots_qi", "snr_qi"])
    checked = qisweep.verify(result, seconds=1)
    assert checked.sizes == {"point": 1} and checked.agrees_qi.all() and "agrees_ci" not in checked
    assert checked.not_checked == "snr_qi" and checked.changed_qi.item() == ""
    phi = checked.p_detect_simulated_qi - checked.p_false_alarm_simulated_qi
    assert abs(phi.item() - 0.8) < 0.02 and 0 < checked.p_detect_error_qi.item() < 0.01
    xr.testing.assert_identical(qisweep.verify(result, seconds=1), checked)
    assert not qisweep.verify(result, seconds=1, seed=1).equals(checked)
    for factor, reason in ((0.7, "phi is"), (1.4, "a shorter sample would do")):
        wrong = qisweep.verify(result.assign(shots_qi=factor * result.shots_qi), seconds=1)
        assert wrong.verdict_qi.item() == "disagrees" and wrong.reason_qi.item().startswith(reason)


def test_a_finite_number_is_faulted_where_this_release_never_detects():
    result = qisweep.evaluate(**CHEAP | {"xi": 0.0}, outputs="shots_qi")
    checked = qisweep.verify(result.assign(shots_qi=1e12), seconds=1)
    assert checked.verdict_qi.item() == "disagrees"
    assert "this release has shots_qi = inf" in checked.reason_qi.item()


@pytest.mark.long
def test_a_costly_point_is_made_easier_but_never_agreed_on_too_few_samples():
    result = qisweep.evaluate(**CHEAP | {"xi": 1e-6}, outputs="shots_qi")
    checked = qisweep.verify(result, seconds=1)
    assert checked.agrees_qi.all() and checked.changed_qi.item().startswith("xi 1e-06 to 0.")
    wrong = qisweep.verify(result.assign(shots_qi=1.1 * result.shots_qi), seconds=1)
    assert wrong.verdict_qi.item() == "disagrees" and "this release has" in wrong.reason_qi.item()
    hurried = qisweep.verify(result, seconds=3e-5)
    assert hurried.verdict_qi.item() == "unchecked" and not hurried.agrees_qi.any()
    assert hurried.p_detect_simulated_qi.isnull().all()


@pytest.mark.exhaustive
def test_the_command_fails_on_a_number_that_the_run_warned_of():
    """With so few counts the Gaussian shots give a φ of 0.62."""
    dark = {"n_signal": 0.01, "n_background": [1e-6, 0.2], "xi": 0.1, "eta_signal": 0.5}
    qisweep.run(
        {"outputs": ["shots_qi"], "model": {"counts": "gaussian"}, "parameters": dark}, "link.nc"
    )
    done = cli("verify", "link.nc", "--seconds", 8)
    assert done.returncode == 1 and "the run warned: gaussian" in done.stdout
    assert "1 agree with the simulator, 1 disagree and 0 could not" in done.stdout
    assert cli("verify", "link.nc", "--seconds", 4, "--at", "n_background=0.2").returncode == 0


@pytest.mark.parametrize(
    ("tables", "options", "message"),
    [
        ({"outputs": ["snr_qi"]}, {}, "has no finite value that can be simulated"),
        ({"reduce": {"over": ["xi"], "by": ["min"]}}, {}, "only a plain sweep"),
        ({}, {"points": 0}, "points: is 0"),
        ({}, {"seconds": "1 min"}, "seconds: is"),
        ({}, {"seed": -1}, "seed: is -1"),
    ],
)
def test_what_cannot_be_verified_is_refused(tables, options, message):
    result = qisweep.run(
        {"outputs": ["shots_qi"], "parameters": CHEAP | {"xi": [0.1, 0.2]}} | tables
    )
    with pytest.raises(qisweep.InputError, match=message):
        qisweep.verify(result, **options)


@pytest.mark.exhaustive
def test_the_examples_link_agrees():
    checked = qisweep.verify(qisweep.run(SWEEPS / "worth_building.toml"), points=4, seconds=8)
    assert checked.agrees_qi.all() and checked.agrees_ci.all()
    assert set(checked.output.values) == {"time_to_detect", "range_to_detect"}


_CW = {"statistics": "poisson", "window": 1e-9, "pair_rate": 2e7, "eta_signal": 0.8}
_PULSES = _CW | {"background_rate": 1e5, "xi": 0.1, "classical_duty_cycle": 0.02}
_SEARCH = _CW | {"eta_idler": 0.8, "background_rate": 2e7, "xi": 0.03, "receiver": "coincidence"}
_SOFTWARE = {"statistics": "poisson", "window": 1e-8, "gate": 1e-9, "gating": "software"}
_DRIFTING = {"n_signal": 0.02, "n_background": 0.1, "xi": 0.1, "classical_duty_cycle": 0.05}


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    ("given", "outputs"),
    [
        (
            _PULSES | DEMAND | {"dead_time_signal": 5e-8},
            ["threshold_to_detect_ci", "clicks_to_detect_ci"],
        ),
        (_SEARCH | DEMAND | {"jitter": 3.5e-10, "search_depth": 0.25}, ["shots_to_detect_qi"]),
        (
            _SEARCH | DEMAND | {"background_drift": 0.15, "search_depth": 0.6},
            ["shots_to_detect_qi"],
        ),
        (
            _SOFTWARE | CHEAP | {"n_background": 0.05, "xi": 0.04, "afterpulse_idler": 0.2},
            ["shots_qi"],
        ),
        (_DRIFTING | {"receiver": "tracking", "background_drift": 0.2}, ["shots_ci"]),
        (
            CHEAP | {"fading": 0.5, "afterpulse_signal": 0.15},
            ["shots_ci"],
        ),
    ],
)
def test_combinations_that_need_care_agree(given, outputs):
    checked = qisweep.verify(qisweep.evaluate(**given, outputs=outputs), seconds=10)
    protocol = outputs[0][-2:]
    assert checked[f"agrees_{protocol}"].all(), checked[f"reason_{protocol}"].values
    if "search_depth" not in given and not outputs[0].endswith("detect_ci"):
        phi = (
            checked[f"p_detect_simulated_{protocol}"]
            - checked[f"p_false_alarm_simulated_{protocol}"]
        )
        np.testing.assert_allclose(phi, 0.8, atol=0.015)
