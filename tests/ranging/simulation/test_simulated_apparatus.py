"""Real detectors and a drifting background, in the Monte Carlo and in simulated time tags."""

import warnings

import numpy as np
import pytest
from helpers import PAPER, close
from scipy import constants

import qisweep

REAL = {"dead_time_signal": 50e-9, "dead_time_idler": 50e-9, "rep_rate": 5e8}
REAL |= {"afterpulse_signal": 0.1, "afterpulse_idler": 0.05, "background_drift": 2e-4}
CW = {"pair_rate": 2e6, "background_rate": 1e6, "eta_idler": 0.5, "window": 1e-9}


def tags(parameters, model=None, **ranging):
    ranging = {"distances": [3], "duration": 0.05} | ranging
    sweep = {"parameters": parameters, "model": model or {}, "ranging": ranging}
    qisweep.simulate_tags(sweep, "tags.npz")
    saved = np.load("tags.npz")
    return sweep, *(saved["time"][saved["channel"] == channel] for channel in (1, 2))


@pytest.mark.parametrize(
    "receiver", ["full", pytest.param("tracking", marks=pytest.mark.exhaustive)]
)
@pytest.mark.parametrize("target", [3, None])
@pytest.mark.long
def test_the_monte_carlo_has_the_models_moments(receiver, target):
    ranging = {"distances": [3], "runs": 10_000, "max_samples": 10, "target": target}
    sweep = {"parameters": PAPER | REAL, "model": {"receiver": receiver}, "ranging": ranging}
    result, hypothesis = qisweep.simulate(sweep), "present" if target else "absent"
    outputs = [f"llv_{moment}_{h}_*" for moment in ("mean", "std") for h in ("present", "absent")]
    shots = [float(result[f"shots_{protocol}"][0]) for protocol in ("qi", "ci")]
    model = qisweep.evaluate(
        **PAPER | REAL, distance=3, receiver=receiver, shots=shots, outputs=outputs
    )
    for index, protocol in enumerate(("qi", "ci")):
        for moment in ("mean", "std"):
            expected = model[f"llv_{moment}_{hypothesis}_{protocol}"][index]
            close(result[f"llv_{moment}_{protocol}"][0], expected, 0.012)


@pytest.mark.long
def test_a_jammed_simulation_goes_on_and_says_so():
    sweep = {
        "parameters": PAPER | REAL | {"background_drift": 0.01},
        "ranging": {"distances": [3], "runs": 10_000, "max_samples": 10, "target": 3},
    }
    with pytest.warns(qisweep.SweepWarning, match="drift keeps one CI sample"):
        result = qisweep.simulate(sweep)
    assert np.isinf(result.shots_ci) and result.status == 9
    assert 0.5 < result.p_correct_ci[0, 0] < 0.6 and abs(result.p_correct_qi[0, 0] - 0.9) < 0.03


@pytest.mark.long
def test_pulsed_tags_have_the_dead_time_and_feed_the_llv():
    sweep, idler, signal = tags(PAPER | REAL, target=3, duration=0.06)
    assert np.diff(idler).min() == np.diff(signal).min() == 50_000
    p_idler = 0.011399 / (0.95 + 0.011399)
    close(idler.size / 3e7, p_idler / (1 + 24 * p_idler), 0.005)
    p_signal = 0.0507 / (0.9 + 0.0507)
    close(signal.size / 3e7, p_signal / (1 + 24 * p_signal), 0.003)
    with warnings.catch_warnings():
        warnings.simplefilter("error", qisweep.SweepWarning)  # the rates are as declared
        found = qisweep.locate(sweep, "tags.npz")
    samples = int(found.samples_taken[0])
    assert samples >= 5 and abs(found.llv_mean_qi[0] - 3.3) < 3 * 2.7 / samples**0.5


@pytest.mark.long
def test_cw_tags_have_afterpulses_and_jitter_as_a_shift_in_time():
    real = {"dead_time_signal": 100e-9, "afterpulse_signal": 0.1, "jitter": 200e-12}
    _, _, signal = tags(
        CW | real | {"background_rate": 2e5}, {"statistics": "poisson"}, duration=0.2
    )
    gaps = np.diff(signal) * 1e-12 - 100e-9
    assert -2e-12 < gaps.min() < 1e-10
    close((gaps < 150e-9).mean(), 1 - 0.9 * np.exp(-2e5 * 150e-9), 0.05)
    close(signal.size / 0.2, 1 / (0.9 / 2e5 + 100e-9), 0.02)

    _, idler, signal = tags(CW | real, {"statistics": "poisson"}, target=1.0, duration=0.1)
    before = idler[np.maximum(idler.searchsorted(signal) - 1, 0)]
    shifts = (signal - before) * 1e-12 - 2 / constants.c
    shifts = shifts[abs(shifts) < 600e-12]
    assert shifts.size > 5000 and abs(shifts.mean()) < 1e-11
    close(shifts.std(), 200e-12, 0.04)


@pytest.mark.parametrize("statistics", ["thermal", "poisson"])
@pytest.mark.exhaustive
def test_the_background_of_tags_changes_from_sample_to_sample(statistics):
    given = PAPER | REAL | {"background_drift": 0.1, "dead_time_signal": 0, "afterpulse_signal": 0}
    model = {"receiver": "tracking", "statistics": statistics}
    sample = np.ceil(
        float(qisweep.evaluate(**given, **model, distance=1, outputs="shots_qi").shots_qi)
    )
    _, _, signal = tags(given, model, distances=[1], duration=600 * sample / 5e8)
    counts = np.bincount((signal // (2000 * sample)).astype(int))
    close(np.sqrt(counts.var() - counts.mean()) / counts.mean(), 0.097, 0.1)


@pytest.mark.exhaustive
@pytest.mark.parametrize("receiver", ["full", "tracking"])
def test_the_monte_carlo_fades_and_pulses(receiver):
    given = PAPER | {"rep_rate": 5e8, "fading": 0.3, "classical_duty_cycle": 0.05}
    ranging = {"distances": [1.2, 3], "runs": 20_000, "max_samples": 1, "target": 3}
    sweep = {"parameters": given, "model": {"receiver": receiver}, "ranging": ranging}
    result = qisweep.simulate(sweep)
    for protocol in ("qi", "ci"):
        shots, name = np.ceil(float(result[f"shots_{protocol}"][1])), f"p_detect_{protocol}"
        model = qisweep.evaluate(**given, distance=3, receiver=receiver, shots=shots, outputs=name)
        assert abs(result[f"p_correct_{protocol}"][1, 0] - model[name]) < 0.01
        assert result[f"detected_distance_{protocol}"] == 3  # pulses give CI timing too


@pytest.mark.exhaustive
@pytest.mark.parametrize("model", [{}, {"statistics": "poisson"}])
def test_the_return_in_tags_keeps_each_level_for_the_fading_time(model):
    given = CW | {"background_rate": 1, "fading": 0.5, "fading_time": 1e-4}
    given |= {"jitter": 1e-10} if model else {}
    _, _, signal = tags(given, model, target=1.0, duration=0.3)
    counts = np.bincount(signal // 100_000_000)
    close(counts.mean(), 2e6 * 1e-4 / (4 * np.pi), 0.04)
    close(np.sqrt(counts.var() - counts.mean()) / counts.mean(), 0.5, 0.06)


@pytest.mark.long
def test_tags_of_a_detector_that_runs_free():
    given = {"pair_rate": 1e4, "background_rate": 1e7, "rep_rate": 1e6, "gate": 1e-9}
    _, _, signal = tags(given | {"dead_time_signal": 5e-8}, {"gating": "software"}, duration=0.02)
    close(signal.size / 0.02, 1e7 / 1.5, 0.01)


@pytest.mark.parametrize("loss", [{"loss_db": 10}, {"xi": 0.1}])
def test_a_loss_sets_the_return_in_the_tags(loss):
    parameters = {"n_signal": 0.02, "n_background": 1e-6, "rep_rate": 5e8, **loss}
    ranging = {"distances": [1, 3], "target": 3, "duration": 0.02}
    with pytest.warns(qisweep.SweepWarning, match="only sets the target's return"):
        qisweep.simulate_tags({"parameters": parameters, "ranging": ranging}, "tags.npz")
    assert (np.load("tags.npz")["channel"] == 2).sum() == pytest.approx(1e7 * 0.002, rel=0.03)
