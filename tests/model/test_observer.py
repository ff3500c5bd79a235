"""An observer who catches a share of the beam. The times come from enumerating the counts."""

import numpy as np
import pytest
from helpers import TEST_LINK, close
from scipy import stats

import qisweep
from qisweep.quantities import Status

OBSERVERS = ["calibrated", "uncalibrated"]
WATCHED = TEST_LINK | {"observer_background_rate": 1e6}


def test_the_reference_times_to_notice():
    given = {"observer_share": [1e-4, 0.01], "classical_duty_cycle": [1, 0.01, 1e-3, 1e-4, 1e-5]}
    found = qisweep.evaluate(**WATCHED, **given, observer=OBSERVERS, outputs="time_to_notice_*")
    found = found.transpose("observer_share", "observer", ...)
    expected = [
        [[36.44, 36.44, 36.44, 36.15, 19.15], [np.inf, 3.724e7, 3.660e5, 3673, 39.47]],
        [
            [3.788e-3, 3.772e-3, 3.096e-3, 7.68e-4, 3.46e-4],
            [np.inf, 0.586, 0.0148, 9.19e-4, 3.38e-4],
        ],
    ]
    close(found.time_to_notice_ci, expected, 6e-3)
    close(found.time_to_notice_qi[..., 2], found.time_to_notice_ci[..., 0], 1e-9)
    assert (found.status.sel(observer="uncalibrated") == Status.NEVER_NOTICED).all()


def enumerated_power(shots, absent, present, false_alarm):
    """Neyman and Pearson's test, on the numbers of shots with one click and with two."""
    most = (int(shots * p + 9 * np.sqrt(shots * p) + 25) for p in present)
    one, both = (x.ravel() for x in np.meshgrid(*map(np.arange, most)))
    logs = [
        stats.binom.logpmf(both, shots, p2) + stats.binom.logpmf(one, shots - both, p1 / (1 - p2))
        for p1, p2 in (absent, present)
    ]
    order = np.argsort(logs[0] - logs[1])
    return np.interp(false_alarm, *(np.append(0, np.exp(x[order]).cumsum()) for x in logs))


@pytest.mark.parametrize("observer", OBSERVERS)
@pytest.mark.parametrize("is_thermal", [False, True])
def test_the_chance_of_notice_is_that_of_the_best_test(observer, is_thermal):
    shares, lit = np.array([0.003, 0.03, 0.1, 0.3]), 0.1
    given = {"n_signal": 0.1, "window": 1e-9, "time_budget": 3e-6, "classical_duty_cycle": lit}
    given |= {"observer_background_rate": 1e7, "p_false_alarm_target": 1e-3, "observer": observer}
    given |= {"classical": "thermal" if is_thermal else "coherent"}
    found = qisweep.evaluate(**given, observer_share=shares, outputs="p_notice_ci").p_notice_ci

    def clicks(dark, both_dark):
        return 2 * (dark - both_dark), 1 - 2 * dark + both_dark

    for share, value in zip(shares, found.values, strict=True):
        photons = np.array([0.5, 1]) * 0.1 * share / lit
        steady = np.exp(-0.01 * np.array([0.5, 1]))
        dark = steady * (1 - lit + lit * (1 / (1 + photons) if is_thermal else np.exp(-photons)))
        without = steady if observer == "calibrated" else (dark[0], dark[0] ** 2)
        close(value, enumerated_power(3000, clicks(*without), clicks(*dark), 1e-3), 0.015)


def test_it_has_noticed_by_the_time_to_detect_as_a_gaussian_count_would():
    shares = np.array([0, 3e-5, 1e-4, 1])
    outputs = ["p_notice_qi", "time_to_detect_qi"]
    found = qisweep.evaluate(**WATCHED, observer_share=shares, outputs=outputs)
    deflection = shares * 1e7 * np.sqrt(found.time_to_detect_qi.values / 1e6)
    close(found.p_notice_qi, stats.norm.sf(stats.norm.isf(1e-6) - deflection), 0.01)


def test_in_the_dark_one_click_gives_the_beam_away():
    given = WATCHED | {"observer_background_rate": 0, "observer_share": 1e-3}
    close(
        qisweep.evaluate(**given, outputs="time_to_notice_qi").time_to_notice_qi,
        np.log(10) / 1e4,
        2e-3,
    )


@pytest.mark.long
@pytest.mark.parametrize("observer", OBSERVERS)
def test_the_greatest_covert_range_is_that_of_a_dense_scan(observer):
    model = {"statistics": "poisson", "target": "matt", "observer": observer}
    fixed = {
        n: x for n, x in WATCHED.items() if n not in ("statistics", "receiver", "xi", "pair_rate")
    }
    fixed |= {"aperture": 0.1, "time_budget": 1, "observer_share": 1e-3}
    free = {"power": [1e-14, 1e-10], "classical_duty_cycle": [1e-7, 1]}
    problem = {"maximise": "range_to_detect_ci", "free": free}
    problem["constraints"] = {"p_notice_ci": {"max": 0.1}}
    best = qisweep.optimise({"model": model, "parameters": fixed, "optimise": problem})
    axes = {name: np.geomspace(*ends, 70) for name, ends in free.items()}
    scan = qisweep.evaluate(**model, **fixed, **axes, outputs=["range_to_detect_ci", "p_notice_ci"])
    scanned = scan.range_to_detect_ci.where(scan.p_notice_ci <= 0.1).max()
    assert best.p_notice_ci <= 0.1 and 0.995 * scanned < best.range_to_detect_ci < 1.08 * scanned


@pytest.mark.parametrize(
    "given",
    [
        pytest.param({"statistics": "poisson"}, marks=pytest.mark.long),
        pytest.param({"observer": "uncalibrated"}, marks=pytest.mark.long),
    ],
)
def test_the_simulator_has_the_observer_and_faults_a_wrong_number(given):
    given |= {"n_signal": 0.1, "n_background": 0.05, "xi": 0.1, "window": 1e-9}
    given |= {"classical_duty_cycle": 0.1, "observer_share": 0.15, "observer_background_rate": 3e7}
    given |= {"p_detect_target": 0.9, "p_false_alarm_target": 0.02}
    result = qisweep.evaluate(**given, outputs=["time_to_notice_ci", "p_notice_ci"])
    assert qisweep.verify(result, seconds=3).agrees_ci.all()
    for factor in (0.7, 1.4):
        wrong = qisweep.verify(
            result[["time_to_notice_ci"]].map(lambda x, k=factor: k * x).assign_attrs(result.attrs),
            seconds=4,
        )
        assert wrong.reason_ci.item().startswith("P_D is" if factor < 1 else "a shorter")
