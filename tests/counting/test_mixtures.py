"""Counts whose mean is random: the clusters of afterpulses, and a drift that saturates."""

import numpy as np
import pytest
from helpers import at_cases, close
from mixtures import drifting_power, polya_aeppli, power

import qisweep

CW = {"statistics": "poisson", "pair_rate": 1e6, "window": 1e-9}
DEMAND = {"p_detect_target": 0.9, "p_false_alarm_target": 1e-6}
LINKS = {
    "background_rate": [100, 1e3, 1e3, 100],
    "xi": [0.001, 0.03, 0.03, 0.1],
    "afterpulse_signal": [0.03, 0.03, 0.1, 0.3],
}


def clicks(time, link, has_object):
    rate = link["background_rate"] + has_object * 1e6 * link["xi"]
    return polya_aeppli(rate * time, link["afterpulse_signal"])


@pytest.fixture(scope="module")
def found():
    return at_cases(LINKS, ["time_to_detect_ci", "clicks_to_detect_ci"], **CW, **DEMAND)


@pytest.mark.long
def test_the_time_to_detect_is_that_of_polya_and_aeppli(found):
    close(found.time_to_detect_ci[:3], [14.42e-3, 333.3e-6, 392.3e-6], 1e-3)
    for case, time in enumerate(found.time_to_detect_ci.values):
        link = {name: values[case] for name, values in LINKS.items()}
        shorter, longer = (
            power(*(clicks(time * factor, link, x) for x in (False, True)), 1e-6)
            for factor in (0.995, 1.005)
        )
        assert shorter < 0.9 < longer


@pytest.mark.long
def test_the_stated_count_is_the_least_that_keeps_the_false_alarms(found):
    for case, time in enumerate(found.time_to_detect_ci.values):
        absent = clicks(time, {name: values[case] for name, values in LINKS.items()}, False)
        least = int(found.clicks_to_detect_ci[case])
        assert absent[least:].sum() <= 1.005e-6 and absent[least - 1 :].sum() > 1e-6


def test_with_many_counts_clusters_cost_what_their_variance_says():
    """The shots go as the variance over the squared gain: (1 + P)/(1 − P)² over 1/(1 − P)²."""
    given = CW | DEMAND | {"background_rate": 1e5, "xi": 1e-4, "afterpulse_signal": [0, 0.2]}
    shots = qisweep.evaluate(**given, outputs="shots_to_detect_ci").shots_to_detect_ci
    close(shots[1] / shots[0], 1.2, 1e-3)


@pytest.mark.long
def test_pairs_on_a_dark_background_agree_with_the_simulator():
    given = CW | {"pair_rate": 2e7, "background_rate": [3e4, 3e5], "xi": 0.05, "eta_idler": 0.5}
    given |= {"afterpulse_signal": 0.1, "p_detect_target": 0.9, "p_false_alarm_target": 2e-3}
    result = qisweep.evaluate(**given, outputs=["shots_to_detect_qi", "clicks_to_detect_qi"])
    checked = qisweep.verify(result, points=4, seconds=3)
    assert checked.agrees_qi.all() and (abs(checked.time_error_qi) < 0.035).all()


@pytest.mark.long
@pytest.mark.parametrize("dead_shots", [0, 20])
def test_a_drift_on_a_busy_detector_at_rare_false_alarms(dead_shots):
    links = {"background_drift": [0.077, 0.228, 0.112], "n_background": [0.848, 0.0178, 0.383]}
    links |= {"n_signal": [0.552, 0.033, 0.398], "p_false_alarm_target": [1e-8, 1e-6, 1e-7]}
    if dead_shots:
        links = {"background_drift": [0.04, 0.1], "n_background": [0.015, 0.003]}
        links |= {"n_signal": [0.006, 0.003], "p_false_alarm_target": [1e-7, 1e-6]}
    given = {
        "xi": 1,
        "window": 1e-9,
        "dead_time_signal": (dead_shots + 0.5) * 1e-9 * bool(dead_shots),
    }
    found = at_cases(
        links, "shots_to_detect_ci", **given, statistics="poisson", p_detect_target=0.9
    )
    for shots, drift, background, signal, false_alarm in zip(
        found.shots_to_detect_ci.values, *links.values(), strict=True
    ):
        shorter, longer = (
            drifting_power(int(n), background, signal, drift, false_alarm, dead_shots)
            for n in shots * np.array([0.97, 1.03])
        )
        assert shorter < 0.9 < longer


@pytest.mark.long
def test_the_chance_to_detect_through_a_strong_drift():
    links = {"shots": [3.28e6, 25900, 14300], "n_background": [1.36e-4, 7.25e-4, 5.36e-3]}
    links |= {"n_signal": [8.06e-4, 1.23e-3, 5.34e-3], "background_drift": [0.6, 0.6, 0.3]}
    links |= {"p_false_alarm_target": [3.12e-7, 3.85e-8, 1.42e-8]}
    found = at_cases(links, "chance_to_detect_ci", xi=1, statistics="poisson")
    right = [drifting_power(int(n), *rest) for n, *rest in zip(*links.values(), strict=True)]
    close(found.chance_to_detect_ci, right, 0.01)
