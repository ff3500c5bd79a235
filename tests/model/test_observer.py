"""An observer who catches a share of the beam. The times come from enumerating the counts."""

import numpy as np
import pytest
from helpers import TEST_LINK, close, status_code
from scipy import constants, signal, stats

import qisweep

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
            [np.inf, 0.586, 0.0148, 9.19e-4, 3.46e-4],
        ],
    ]
    close(found.time_to_notice_ci, expected, 6e-3)
    close(found.time_to_notice_qi[..., 2], found.time_to_notice_ci[..., 0], 1e-9)
    assert (found.status.sel(observer="uncalibrated") == status_code("never_noticed")).all()


COVERT = {"statistics": "poisson", "classical": "coherent", "power": 5e-12, "window": 4e-10}
COVERT |= {"wavelength": 1.55e-6, "observer_background_rate": 1e5, "p_false_alarm_target": 1e-6}


def test_rare_bright_pulses_are_noticed():
    given = COVERT | {"observer_share": 0.5, "time_budget": 1, "observer": OBSERVERS}
    found = qisweep.evaluate(**given, classical_duty_cycle=[1.2e-9, 1e-12], outputs="p_notice_ci")
    close(found.p_notice_ci, np.ones((2, 2)), 1e-9)


@pytest.mark.long
@pytest.mark.parametrize("is_thermal", [False, True])
def test_one_pulse_is_noticed_as_often_as_it_brings_twenty_photons(is_thermal):
    photons = np.array([8, 15, 20, 30, 100])
    given = {"n_signal": photons * 1e-9, "classical_duty_cycle": 1e-9, "window": 1e-9}
    given |= {"observer_share": 1, "observer_background_rate": 1e6, "time_budget": 1}
    given |= {"classical": "thermal" if is_thermal else "coherent", "p_false_alarm_target": 1e-9}
    number = stats.geom(1 / (1 + photons), loc=-1) if is_thermal else stats.poisson(photons)
    found = qisweep.evaluate(**given, outputs="p_notice_ci").p_notice_ci
    np.testing.assert_allclose(found, number.sf(19), atol=0.01)


@pytest.mark.long
def test_an_uncalibrated_observer_notices_that_pairs_bunch():
    """Its coincidences are a Poisson count, of which the beam's own are raised by 1/M."""
    widths = np.array([1e-9, 1e-10])
    given = COVERT | {"observer_share": 0.5, "p_detect_target": 0.9, "observer": "uncalibrated"}
    found = qisweep.evaluate(**given, source_bandwidth=widths, outputs="time_to_notice_qi")
    each = 0.5 * 5e-12 * 1.55e-6 / (constants.h * constants.c) * 4e-10 / 2
    accidentals, modes = (each + 2e-5) ** 2, 4e-10 * constants.c * widths / 1.55e-6**2
    for time, more in zip(found.time_to_notice_qi.values, each**2 / modes, strict=True):
        absent, present = (stats.poisson(time / 4e-10 * (accidentals + x)) for x in (0, more))
        assert abs(present.sf(absent.isf(1e-6)) - 0.9) < 0.02


def counts_of(shots, one, both, most):
    """The chances of each number of shots with one click, and with two."""
    singles, doubles = np.meshgrid(*map(np.arange, most), indexing="ij")
    return stats.binom.pmf(doubles, shots, both) * stats.binom.pmf(
        singles, shots - doubles, one / (1 - both)
    )


def enumerated_power(absent, present, false_alarm):
    """Neyman and Pearson's test, on those two numbers."""
    order = np.argsort(-present.ravel() / np.maximum(absent.ravel(), 1e-300))
    return np.interp(
        false_alarm, *(np.append(0, x.ravel()[order].cumsum()) for x in (absent, present))
    )


@pytest.mark.parametrize("observer", OBSERVERS)
@pytest.mark.parametrize("is_thermal", [False, True])
@pytest.mark.long
def test_the_chance_of_notice_is_that_of_the_best_test(observer, is_thermal):
    shares, lit = np.array([0.003, 0.03, 0.1, 0.3]), 0.1
    given = {"n_signal": 0.1, "window": 1e-9, "time_budget": 3e-6, "classical_duty_cycle": lit}
    given |= {"observer_background_rate": 1e7, "p_false_alarm_target": 1e-3, "observer": observer}
    given |= {"classical": "thermal" if is_thermal else "coherent"}
    found = qisweep.evaluate(**given, observer_share=shares, outputs="p_notice_ci").p_notice_ci

    def counts(shots, dark, both_dark):
        return counts_of(shots, 2 * (dark - both_dark), 1 - 2 * dark + both_dark, (250, 30))

    for share, value in zip(shares, found.values, strict=True):
        photons = np.array([0.5, 1]) * 0.1 * share / lit
        steady = np.exp(-0.01 * np.array([0.5, 1]))
        in_a_pulse = steady * (1 / (1 + photons) if is_thermal else np.exp(-photons))
        present = signal.convolve(counts(300, *in_a_pulse), counts(2700, *steady), method="direct")
        dark = (lit * in_a_pulse + (1 - lit) * steady)[0]
        without = [steady, *[(dark, dark**2)] * (observer == "uncalibrated")]
        powers = (enumerated_power(counts(3000, *x), present[:250, :30], 1e-3) for x in without)
        close(value, min(powers), 0.015)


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


@pytest.mark.exhaustive
@pytest.mark.parametrize("observer", OBSERVERS)
def test_the_greatest_covert_range_is_that_of_a_dense_scan(observer):
    model = {"statistics": "poisson", "target": "matt", "observer": observer}
    fixed = {
        n: x for n, x in WATCHED.items() if n not in ("statistics", "receiver", "xi", "pair_rate")
    }
    fixed |= {"aperture": 0.1, "time_budget": 1, "observer_share": 1e-3}
    free = {"power": [1e-14, 1e-10], "classical_duty_cycle": [1e-11, 1]}
    problem = {"maximise": "range_to_detect_ci", "free": free}
    problem["constraints"] = {"p_notice_ci": {"max": 0.1}}
    best = qisweep.optimise({"model": model, "parameters": fixed, "optimise": problem})
    axes = {name: np.geomspace(*ends, 70) for name, ends in free.items()}
    scan = qisweep.evaluate(**model, **fixed, **axes, outputs=["range_to_detect_ci", "p_notice_ci"])
    scanned = scan.range_to_detect_ci.where(scan.p_notice_ci <= 0.1).max()
    assert best.p_notice_ci <= 0.1 and 0.995 * scanned < best.range_to_detect_ci < 1.08 * scanned
    assert best.active_classical_duty_cycle == 0


@pytest.mark.parametrize(
    "given",
    [
        pytest.param({"statistics": "poisson"}, marks=pytest.mark.long),
        pytest.param({"observer": "uncalibrated"}, marks=pytest.mark.exhaustive),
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
            seconds=10,
        )
        assert wrong.reason_ci.item().startswith("P_D is" if factor < 1 else "a shorter")


@pytest.mark.exhaustive
def test_the_simulator_has_flashes_and_bunching():
    given = {"statistics": "poisson", "n_signal": 0.02, "window": 1e-9, "observer_share": 0.5}
    given |= {"observer_background_rate": 1e8, "p_detect_target": 0.9, "p_false_alarm_target": 0.02}
    given |= {"wavelength": 1.55e-6, "source_bandwidth": 2e-11, "time_budget": 6e-6}
    pulses = qisweep.evaluate(
        **given, classical_duty_cycle=7e-4, outputs=["time_to_notice_ci", "p_notice_ci"]
    )
    checked = qisweep.verify(pulses, seconds=4)
    assert checked.agrees_ci.all() and 0.3 < pulses.p_notice_ci < 0.9
    given |= {"n_signal": 0.5, "observer_background_rate": 1e6, "observer": "uncalibrated"}
    checked = qisweep.verify(qisweep.evaluate(**given, outputs="time_to_notice_qi"), seconds=4)
    assert checked.agrees_qi.all()
