"""The exact outputs with a drifting background and the tracking receiver, and their thresholds."""

import warnings
from dataclasses import replace

import numpy as np
import oracle
import pytest
from helpers import at_cases, close
from sampled import Samples
from scipy import stats

import qisweep

PAPER = Samples(n_signal=0.0219, n_background=0.0506, xi=0.00884)
DARK = Samples(n_signal=0.02, n_background=3e-4, xi=0.02)
REQUIREMENT = {"p_detect_target": 0.9, "p_false_alarm_target": 1e-6}


def predicted(lidars, outputs, **more):
    first = vars(lidars[0])
    numbers = [name for name, x in first.items() if not isinstance(x, str)]
    columns = {name: [getattr(each, name) for each in lidars] for name in numbers}
    return at_cases(columns, outputs, receiver=first["receiver"], classical="coherent", **more)


@pytest.mark.parametrize(
    ("steady", "drifts"),
    [(PAPER, [1e-4, 2e-4, 1e-3]), pytest.param(DARK, [0.005, 0.015, 0.3], marks=pytest.mark.long)],
)
def test_shots_to_detect_with_drift_against_binomial_tails(steady, drifts):
    lidars = [replace(steady, background_drift=drift) for drift in drifts]
    result = predicted(lidars, "shots_to_detect_ci", **REQUIREMENT)
    *reached, limited = result.shots_to_detect_ci.values
    for lidar, shots in zip(lidars, reached, strict=False):
        short, long = (lidar.counted_detection(shots * x, 1e-6) for x in (0.99, 1.01))
        assert short < 0.9 < long
    assert limited == np.inf and lidars[-1].counted_detection(1e15, 1e-6) < 0.9
    assert result.status.values.tolist() == [0, 0, 9]


def test_a_drift_of_zero_is_no_drift():
    given = {"n_signal": 0.0219, "n_background": 0.0506, "xi": 0.00884, **REQUIREMENT}
    without, zero = (
        qisweep.evaluate(**given, **more, outputs="shots_to_detect_ci").shots_to_detect_ci.item()
        for more in ({}, {"background_drift": 0})
    )
    assert without == zero


@pytest.mark.long
def test_a_slight_drift_changes_nothing_for_a_receiver_that_tracks_it():
    given = {"n_signal": 0.0468, "n_background": 4.7e-5, "n_background_idler": 6.48e-4, "xi": 0.087}
    given |= {"receiver": "tracking", "statistics": "poisson", "background_drift": [0, 1e-4, 0.01]}
    given |= {"p_detect_target": 0.982, "p_false_alarm_target": np.geomspace(1e-3, 0.03, 16)}
    shots = qisweep.evaluate(**given, outputs="shots_to_detect_qi").shots_to_detect_qi
    assert (abs(shots / shots.sel(background_drift=0) - 1) < 3e-3).all()


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    ("protocol", "receiver", "lidars"),
    [
        ("qi", "tracking", [PAPER, replace(PAPER, fading=0.3), DARK]),
        ("ci", "tracking", [replace(x, classical_duty_cycle=0.1) for x in (PAPER, DARK)]),
        ("qi", "full", [replace(PAPER, xi=0.1)]),
    ],
)
def test_the_requirement_is_met_in_simulated_samples(protocol, receiver, lidars):
    drift = 0.2 if receiver == "tracking" else 0.02
    lidars = [replace(each, receiver=receiver, background_drift=drift) for each in lidars]
    names = [f"{stem}_{protocol}" for stem in ("shots_to_detect", "threshold_to_detect")]
    result = predicted(lidars, names, p_detect_target=0.9, p_false_alarm_target=0.01)
    for lidar, shots, threshold in zip(lidars, *(result[n].values for n in names), strict=True):
        assert abs(lidar.best_detection(protocol, shots, 0.01) - 0.9) < 0.006
        assert 0.007 < (lidar.llv(protocol, shots, False, 400_000) > threshold).mean() < 0.0107


@pytest.mark.parametrize("n_background", [0.05, pytest.param(1e-5, marks=pytest.mark.long)])
def test_the_threshold_is_the_least_count_that_keeps_the_false_alarms(n_background):
    given = {"n_signal": 0.02, "n_background": n_background, "xi": 0.01, **REQUIREMENT}
    outputs = ["shots_to_detect_ci", "threshold_to_detect_ci", "p_absent", "p_present_ci"]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", qisweep.SweepWarning)
        result = qisweep.evaluate(**given, outputs=outputs)
    shots, threshold, p0, p1 = (float(result[name]) for name in outputs)
    click, dark = np.log(p1 / p0), np.log((1 - p1) / (1 - p0))
    count = np.floor((threshold - shots * dark) / (click - dark))  # which must be exceeded
    slack = 0 if n_background < 1e-3 else 1
    assert 0 <= count - stats.binom.isf(1e-6, shots, p0) <= slack
    is_randomised = stats.binom.sf(count, shots, p1) < 0.895
    assert (
        is_randomised
        == any("randomised at a tie" in str(each.message) for each in caught)
        == (not slack)
    )


@pytest.mark.long
def test_tracking_with_many_counts_tends_to_the_gaussian_answer():
    given = {"n_signal": 0.0219, "n_background": 0.0506, "xi": 1e-5, "receiver": "tracking"}
    result = qisweep.evaluate(**given, **REQUIREMENT, outputs=["shots_qi", "shots_to_detect_qi"])
    deflections = stats.norm.isf([1e-6, 0.1]).sum() / (2 * stats.norm.isf(0.1))
    close(result.shots_to_detect_qi, result.shots_qi * deflections**2, 1e-3)


@pytest.mark.long
def test_false_alarms_with_drift_a_weak_return_and_few_shots():
    given = {"n_signal": 0.00253, "n_background": 0.275, "xi": 0.3, "classical": "coherent"}
    given |= {"shots": 60, "llv_threshold": 0.016, "background_drift": 0.00583}
    found = qisweep.evaluate(**given, outputs="p_false_alarm_exact_ci").p_false_alarm_exact_ci
    close(found, stats.binom.sf(18, 60, 0.275 / 1.275), 0.01)  # 19 clicks pass the threshold


def _tracked_detection(shots, point, false_alarm):
    """The best P_D on the difference of two rates, from every likely set of counts."""
    (share, p1, p0), (_, quiet, _) = np.array(oracle.channels("qi", **point), float)
    heralds, pairs, others = np.ix_(np.arange(1, 3 * shots * share // 1), range(40), range(40))
    difference = (pairs / heralds - others / (shots - heralds)).ravel()
    _, rank = np.unique(-difference, return_inverse=True)

    def passed(p_heralded, p_other):
        chance = stats.binom.pmf(heralds, shots, share) * stats.binom.pmf(
            pairs, heralds, p_heralded
        )
        chance = chance * stats.binom.pmf(others, shots - heralds, p_other)
        return np.append(0, np.bincount(rank, chance.ravel()).cumsum())

    return np.interp(false_alarm, passed(p0, p0), passed(p1, quiet))


@pytest.mark.long
def test_tracking_in_the_dark_against_the_difference_of_two_rates():
    cases = {"n_signal": [0.0389, 0.02, 0.1], "n_background": [1.1e-7, 2e-6, 1.3e-4]}
    cases |= {"xi": [0.0077, 0.05, 0.01], "eta_signal": [0.23, 0.8, 0.5], "eta_idler": [0.48] * 3}
    demand = {"p_detect_target": [0.5, 0.99, 0.5], "p_false_alarm_target": [1e-4, 1e-5, 1e-7]}
    found = at_cases(cases | demand, "shots_to_detect_qi", receiver="tracking").shots_to_detect_qi
    for shots, point, wanted, allowed in zip(
        found.values, oracle.rows(cases), *demand.values(), strict=True
    ):
        short, long = (_tracked_detection(shots * x // 1, point, allowed) for x in (0.98, 1.02))
        assert short < wanted < long


@pytest.mark.exhaustive
def test_a_search_through_a_slight_drift_when_all_the_light_returns():
    """With no background the first click is proof, and n̄ photons return in a shot."""
    given = {"n_signal": 1e-3, "xi": [0.999, 1], "n_background": 1e-12, "eta_idler": 0.01}
    given |= {"statistics": "poisson", "window": 1e-9, "search_depth": 3, "background_drift": 1e-5}
    shots = qisweep.evaluate(**given, outputs="shots_qi").shots_qi
    np.testing.assert_allclose(shots, -np.log(0.2) / 1e-3, rtol=5e-3)
