"""A pulsed classical rival, fading, a search, a beam that misses and detectors that run free."""

from dataclasses import replace

import numpy as np
import pytest
from apparatus import Lidar
from faded import Faded
from helpers import PAPER, TESTS, at_cases, close
from scipy import constants, stats

import qisweep

AT_3_M = PAPER | {"distance": 3, "rep_rate": 5e8}
REQUIREMENT = {"p_detect_target": 0.9, "p_false_alarm_target": 1e-6}
BRIGHT = Lidar(n_signal=0.1, n_background=0.2, xi=0.18, eta_idler=0.8, n_background_idler=1e-3)
DIM = replace(BRIGHT, n_signal=0.02, n_background=0.1, xi=0.1)
FREE = replace(
    BRIGHT, n_background=0.02, xi=0.05, statistics="poisson", gate=0.1, gating="software"
)


def predicted(lidar, outputs, **more):
    return qisweep.evaluate(**lidar.given | more, window=1, outputs=outputs)


def _long(*values):
    return pytest.param(*values, marks=pytest.mark.long)


def test_pulses_are_a_brighter_beam_in_fewer_shots():
    duty = [1, 1 / 23, 0.01, 0.001]
    result = qisweep.evaluate(
        **AT_3_M,
        classical="coherent",
        classical_duty_cycle=duty,
        outputs="shots_ci",
        counts="gaussian",
    )
    close(result.shots_ci, [3.91786e7, 1.73896e6, 4.27718e5, 6.96303e4], 2e-5)


@pytest.mark.long
def test_the_known_shots_with_fading():
    result = qisweep.evaluate(**AT_3_M, fading=[0, 0.3, 0.5, 1], outputs="shots_*")
    close(result.shots_qi, [1.73761e6, 2.30200e6, 4.24853e6, np.inf], 1e-3)
    close(result.shots_ci, [3.91822e7, 5.25109e7, 9.96376e7, np.inf], 1e-3)
    assert result.status.values.tolist() == [0, 0, 0, 12]


@pytest.mark.long
def test_the_known_shots_to_detect_with_fading():
    cases = {"fading": [0, 0.3, 1, 1, 1], "fading_time": [1e6, 1e6, 1e6, 0.1, 1e-3]}
    result = at_cases(cases, "shots_to_detect_ci", **AT_3_M, **REQUIREMENT)
    close(result.shots_to_detect_ci, [2.17188e8, 3.69761e8, 1.20716e10, 4.23394e8, 2.20973e8], 2e-3)


@pytest.mark.long
def test_the_known_shots_to_detect_with_fading_and_few_counts():
    given = AT_3_M | REQUIREMENT | {"n_background": 1e-5, "receiver": "coincidence"}
    result = qisweep.evaluate(**given, fading=[0, 0.3, 1], outputs="shots_to_detect_*")
    close(result.shots_to_detect_ci, [140_893, 185_232, 2.86307e6], 2e-3)
    close(result.shots_to_detect_qi, [107_101, 124_243, 877_697], 3e-3)


@pytest.mark.long
@pytest.mark.parametrize("protocol", ["qi", "ci"])
def test_fading_against_a_sum_over_its_levels(protocol):
    point = PAPER | {"n_background": 1e-4, "xi": 0.02}
    names = [f"{stem}_{protocol}" for stem in ("p_detect", "p_detect_exact", "phi_exact")]
    shots, deviations = 20_000, [0.2, 0.7, 1.5]
    result = qisweep.evaluate(
        **point, fading=deviations, shots=shots, outputs=names, counts="gaussian"
    )
    for index, deviation in enumerate(deviations):
        faded = Faded(protocol, point, deviation**-2, 200)
        expected = faded.gaussian_detection(shots), faded.tails(shots)[1], faded.phi(shots)
        np.testing.assert_allclose([result[name][index] for name in names], expected, atol=2e-3)


@pytest.mark.long
def test_exact_shots_with_fading_are_on_the_first_tooth_that_reaches_the_target():
    columns = {  # near a plateau, twice; just past a jump; and on a crest in mid-tooth
        "n_signal": [0.0135, 0.00456, 0.0129, 1.6545e-3],
        "xi": [3.12e-4, 5.43e-4, 0.0989, 0.034248],
        "n_background": [7.83e-6, 3.33e-6, 4.18e-3, 5.388e-5],
        "fading": [0.514, 0.226, 1.16, 1.107],
        "phi_target": [0.798, 0.977, 0.242, 0.3686],
    }
    needed = at_cases(columns, "shots_exact_ci", eta_signal=0.5).shots_exact_ci.values
    targets = columns.pop("phi_target")
    phi = at_cases(columns | {"shots": needed}, "phi_exact_ci", eta_signal=0.5).phi_exact_ci.values
    for index, (shots, target) in enumerate(zip(needed, targets, strict=True)):
        point = PAPER | {name: values[index] for name, values in columns.items()}
        shape = point.pop("fading") ** -2
        faded = Faded("ci", point, shape, 1500)
        assert faded.count_phi(shots) == pytest.approx(phi[index], abs=2e-4)
        assert faded.count_phi(shots) > target - 2e-4
        ends = 0.8 * shots, 0.99 * shots
        sooner = np.append(faded.jumps(*ends), np.linspace(*ends, 40).round())
        assert faded.count_phi(sooner).max() < target


@pytest.mark.exhaustive
def test_the_ranges_with_fading_invert_the_shots():
    given = PAPER | REQUIREMENT | {"rep_rate": 5e8, "fading": 0.4}
    reach = qisweep.evaluate(**given, time_budget=1, outputs=["max_range_qi", "range_to_detect_qi"])
    for name, time in (("max_range_qi", "time_qi"), ("range_to_detect_qi", "time_to_detect_qi")):
        close(qisweep.evaluate(**given, distance=float(reach[name]), outputs=time)[time], 1, 5e-3)


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    ("lidar", "protocol"),
    [
        (replace(BRIGHT, fading=0.3, dead_time_signal=4, dead_time_idler=6), "qi"),
        (replace(BRIGHT, fading=0.8, fading_time=40), "qi"),
        (replace(BRIGHT, fading=0.3, receiver="tracking", background_drift=0.1), "qi"),
        (replace(DIM, classical_duty_cycle=0.05, dead_time_signal=8), "ci"),
        (replace(DIM, classical_duty_cycle=0.04, fading=0.3, afterpulse_signal=0.05), "ci"),
        (replace(FREE, dead_time_signal=5.3, dead_time_idler=2.5), "qi"),
    ],
)
def test_phi_at_the_predicted_shots_photon_by_photon(lidar, protocol):
    result = predicted(lidar, [f"shots_{protocol}", f"apparatus_valid_{protocol}"])
    assert result[f"apparatus_valid_{protocol}"]
    assert abs(lidar.phi(protocol, round(float(result[f"shots_{protocol}"])), 5000) - 0.8) < 0.02


def test_a_search_shares_its_false_alarms_among_its_bins():
    bins = 1000
    depth = {"search_depth": bins * constants.c / 5e8 / 2}
    each = {"p_false_alarm_target": 1 - (1 - 1e-3) ** (1 / bins)}
    given = AT_3_M | {"p_detect_target": 0.9, "outputs": "shots_to_detect_*"}
    searched = qisweep.evaluate(**given, **depth, p_false_alarm_target=1e-3)
    known = qisweep.evaluate(**given, p_false_alarm_target=[each["p_false_alarm_target"], 1e-3])
    close(searched.shots_to_detect_qi, known.shots_to_detect_qi[0], 1e-6)
    close(searched.shots_to_detect_ci, known.shots_to_detect_ci[1], 1e-6)  # it has no timing
    sigmas = stats.norm.isf([0.1, each["p_false_alarm_target"]]).sum() / stats.norm.isf(0.1) / 2
    close(searched.shots_to_detect_qi, 1.73761e6 * sigmas**2, 0.05)


def test_a_search_that_a_steady_beam_cannot_make_is_named():
    with pytest.warns(qisweep.SweepWarning, match="search_depth"):
        qisweep.evaluate(**AT_3_M, search_depth=100, shots=1e8, outputs="p_false_alarm_ci")


def test_a_hardware_gate_cannot_watch_a_whole_search():
    given = AT_3_M | {"gate": 1e-9, "dead_time_signal": 5e-8, "search_depth": 100, "shots": 1e7}
    with pytest.warns(qisweep.SweepWarning, match="one distance at a time"):
        qisweep.evaluate(**given, outputs="p_false_alarm_qi")


def test_the_share_of_the_beam_that_counts_against_photons_aimed_at_random():
    link = {"distance": 100, "aperture": 0.02, "outputs": "xi"}
    beam = {"divergence": 1e-3, "beam_waist": 0.05}
    cases = {"target_size": [0.1, 10, 10], "field_of_view": [0.1, 1e-3, 4e-4]}
    with pytest.warns(qisweep.SweepWarning, match="1 of 3 points have a field_of_view under"):
        share = at_cases(cases, **link, **beam, wavelength=1e-5).xi / qisweep.evaluate(**link).xi
    rng = np.random.default_rng(0)
    start, angle = rng.normal(size=(2, 2, 1_000_000)) / 2
    on_target = [1, 1j] @ (0.05 * start + 100 * 1e-3 * angle)
    in_aperture = 0.01 * np.sqrt(rng.random(10**6)) * np.exp(2j * np.pi * rng.random(10**6))
    arrival_angle = abs(on_target - in_aperture) / 100
    counted = [
        (abs(on_target) < size / 2) & (arrival_angle < view / 2)
        for size, view in zip(*cases.values(), strict=True)
    ]
    close(share, np.mean(counted, axis=1), 0.02)


def test_a_detector_that_runs_free_is_blinded_between_its_gates():
    given = {"background_rate": 1e7, "dead_time_signal": 5e-8, "gate": 1e-9, "rep_rate": 1e6}
    result = qisweep.evaluate(
        **given, gating=["hardware", "software"], outputs="live_fraction_signal"
    )
    close(result.live_fraction_signal, [1, 1 / 1.5], 1e-9)


def test_a_released_observer_of_the_users_own_keeps_its_meaning():
    functions = {"functions": TESTS / "release_0.3" / "covert.py", "outputs": "shots_to_notice"}
    result = qisweep.evaluate(**PAPER, observer_share=1, observer_background=0.0506, **functions)
    close(result.shots_to_notice, 3413.5, 1e-4)


@pytest.mark.long
def test_afterpulses_never_help_a_fading_return():
    given = {"n_signal": 0.02, "n_background": 0.05, "xi": 0.01, "fading": 0.55}
    result = qisweep.evaluate(**given, afterpulse_signal=[0, 0.1, 0.2], outputs="shots_ci")
    close(result.shots_ci[0], 3.41e7, 2e-3)
    assert (result.shots_ci.diff("afterpulse_signal") > 0).all()


@pytest.mark.long
def test_a_rival_tracks_only_where_that_pays():
    duty = [1, 0.999999, 0.99, 0.05]
    given = AT_3_M | {
        "classical_duty_cycle": duty,
        "background_drift": [0, 0.3],
        "outputs": "shots_ci",
        "counts": "gaussian",
    }
    result = qisweep.evaluate(**given, receiver=["full", "tracking"]).shots_ci
    steady = result.sel(background_drift=0)
    close(steady.sel(receiver="tracking"), steady.sel(receiver="full"), 1e-9)
    # Under a drift that dwarfs the noise it compares two rates, which have 1/(1 − u) the variance.
    drifting = result.sel(background_drift=0.3, receiver="tracking")
    close(drifting[3], steady.sel(receiver="full")[3] / 0.95, 0.01)


@pytest.mark.long
def test_a_search_allows_for_a_peak_off_centre_and_uses_its_other_bins():
    given = {"statistics": "poisson", "receiver": "coincidence", "window": 1e-9, "pair_rate": 2e7}
    given |= {"background_rate": 2e7, "eta_signal": 0.8, "eta_idler": 0.8, "xi": 0.03}
    given |= {"jitter": 3.5e-10, "p_detect_target": 0.9, "outputs": "shots_to_detect_qi"}
    plain_bins = 15 / (constants.c * 1e-9 / 2)
    each = 1 - 0.99 ** (1 / plain_bins)
    centred = qisweep.evaluate(**given, p_false_alarm_target=each, background_drift=[0, 0.15])
    searched = qisweep.evaluate(
        **given, p_false_alarm_target=0.01, search_depth=15, background_drift=[0, 0.15]
    )
    close(centred.shots_to_detect_qi[0], 102_383, 5e-3)
    steady, drifting = (searched.shots_to_detect_qi / centred.shots_to_detect_qi).values
    assert 1.05 < steady < 1.37  # which plain bins need
    close(drifting * 1.37 / steady, 0.48, 0.15)  # as it is with plain bins


@pytest.mark.parametrize(
    ("counts", "most"),
    [
        pytest.param("auto", 1.01, marks=pytest.mark.exhaustive),
        pytest.param("gaussian", 1.05, marks=pytest.mark.long),  # a rough formula at these counts
    ],
)
def test_a_search_that_measures_a_drift_does_no_worse_than_a_receiver_that_cannot(counts, most):
    """On a dark background too, where the weights that suit an endless sample never detect."""
    given = {"statistics": "poisson", "window": 1e-9, "n_signal": 0.0363, "xi": 0.0477}
    given |= {"n_background": np.geomspace(1e-7, 0.1, 19), "eta_idler": [0.0324, 0.5]}
    given |= {"background_drift": [1e-6, 0.01, 0.289], "phi_target": 0.95, "counts": counts}
    searching, trusting = (
        qisweep.evaluate(**given, **more, outputs="shots_qi").shots_qi
        for more in ({"search_depth": 3}, {})
    )
    assert np.isfinite(searching).all() and (searching < most * trusting).all()
    close(searching[..., 0], trusting[..., 0], 1e-3)  # where the drift is too slight to matter
