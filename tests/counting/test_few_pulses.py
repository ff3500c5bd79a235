"""A rival that needs only a few pulses, against SciPy's binomial distribution."""

import numpy as np
import pytest
from helpers import at_cases, close
from scipy import stats

import qisweep

DEMAND = {"p_detect_target": 0.9, "p_false_alarm_target": 1e-6}


def _best_p_detect(pulses, p0, p1, false_alarm):
    fewer, most = np.full_like(pulses, -1), pulses.copy()
    for _ in range(50):  # the count that the background exceeds seldom enough
        middle = np.floor((fewer + most) / 2)
        is_rare = stats.binom.sf(middle, pulses, p0) <= false_alarm
        fewer, most = np.where(is_rare, fewer, middle), np.where(is_rare, middle, most)
    lot = (false_alarm - stats.binom.sf(most, pulses, p0)) / stats.binom.pmf(most, pulses, p0)
    return stats.binom.sf(most, pulses, p1) + lot * stats.binom.pmf(most, pulses, p1)


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    ("statistics", "drift"), [("poisson", 0), ("thermal", 0), ("poisson", 1e-9)]
)
def test_the_shots_are_the_fewest_that_do_in_a_large_sweep(statistics, drift):
    rng, count = np.random.default_rng(0), 300 if drift else 4000
    spans = {"n_signal": (-3, 0), "n_background": (-6, -0.5), "xi": (-3, 0)}
    spans |= {"classical_duty_cycle": (-6, 0), "p_false_alarm_target": (-9, -1.5)}
    cases = {name: 10 ** rng.uniform(*span, count) for name, span in spans.items()}
    wanted = cases["p_detect_target"] = rng.choice([0.5, 0.9, 0.99, 0.999], count)
    outputs = ["shots_to_detect_ci", "p_absent", "p_present_ci"]
    more = {"background_drift": drift} if drift else {}
    found = at_cases(cases, outputs, statistics=statistics, **more)
    pulses = np.floor(found.shots_to_detect_ci.values * cases["classical_duty_cycle"] + 1e-9)
    chances = found.p_absent.values, found.p_present_ci.values, cases["p_false_alarm_target"]
    assert (_best_p_detect(np.round(1.01 * pulses), *chances) > wanted - 1e-4).all()
    fewer = np.minimum(pulses - 1, np.floor(0.99 * pulses))
    assert (_best_p_detect(fewer, *chances) < wanted + 1e-4).all()


@pytest.mark.exhaustive
@pytest.mark.parametrize("receiver", ["full", "tracking"])
def test_a_trace_of_drift_leaves_two_pulses_enough(receiver):
    given = {"n_signal": 0.1, "n_background": 1e-3, "xi": 0.002157, "classical_duty_cycle": 1e-5}
    result = qisweep.evaluate(
        **given,
        **DEMAND,
        background_drift=[0, 1e-9],
        receiver=receiver,
        outputs="shots_to_detect_ci",
    )
    close(result.shots_to_detect_ci, [2e5, 2e5], 1e-9)


@pytest.mark.long
def test_a_drift_costs_a_rival_that_tracks_what_it_should():
    given = {"n_signal": 0.0219, "n_background": 0.0506, "xi": 0.0088, "eta_signal": 0.5}
    given |= {"classical_duty_cycle": [0.99, 1e-5, 1e-8], "background_drift": [0, 0.02, 0.2]}
    found = qisweep.evaluate(**given, **DEMAND, receiver="tracking", outputs="shots_to_detect_ci")
    mostly_lit, few, fewer = found.shots_to_detect_ci.transpose("classical_duty_cycle", ...).values
    close(mostly_lit[1], mostly_lit[0] / 0.01, 0.01)  # one shot in 100 measures the background
    close(few[:2] * 1e-5, [8, 8], 1e-9)  # 7 pulses have P_D = 0.887
    close(fewer * 1e-8, [5, 5, 5], 1e-9)  # all 5 click with the chance 2.6e-7·E[g⁵] = 3.8e-7


@pytest.mark.long
def test_the_threshold_is_clear_of_what_a_lost_pulse_gives():
    given = {"statistics": "poisson", "window": 1e-9, "pair_rate": 2e7, "eta_signal": 0.8}
    given |= {"background_rate": 1e5, "xi": 0.1, "classical_duty_cycle": 0.02}
    given |= {"dead_time_signal": 5e-8, "p_detect_target": 0.9, "p_false_alarm_target": 0.01}
    stems = ("shots_to_detect", "threshold_to_detect", "clicks_to_detect", "p_present")
    found = qisweep.evaluate(**given, outputs=["p_absent", *(f"{stem}_ci" for stem in stems)])
    p0, p1 = float(found.p_absent), float(found.p_present_ci)
    pulses, clicks = int(found.shots_to_detect_ci * 0.02), int(found.clicks_to_detect_ci)
    assert stats.binom.sf(clicks - 1, pulses, p0) <= 0.01 < stats.binom.sf(clicks - 2, pulses, p0)

    def llv(count, live):
        return count * np.log(p1 / p0) + (live - count) * np.log((1 - p1) / (1 - p0))

    assert llv(clicks - 1, pulses - 5) < found.threshold_to_detect_ci < llv(clicks, pulses)


@pytest.mark.long
def test_an_exact_chance_warns_where_lost_pulses_could_tip_it():
    """Each of the 20 pulses that is lost adds 0.08 to the LLV."""
    given = {"statistics": "poisson", "window": 1e-9, "pair_rate": 2e7, "eta_signal": 0.8}
    given |= {"background_rate": 1e5, "xi": 0.1, "classical_duty_cycle": 0.02, "shots": 1140}
    p0, p1 = -np.expm1(-1e-4), -np.expm1(-0.0801)
    two_clicks = 2 * np.log(p1 / p0) + 18 * -0.08
    with pytest.warns(qisweep.SweepWarning, match="1 of 2 points .* change which counts pass"):
        qisweep.evaluate(
            **given,
            dead_time_signal=5e-8,
            llv_threshold=[two_clicks + 0.01, two_clicks + 3],
            outputs="p_false_alarm_exact_ci",
        )


@pytest.mark.long
@pytest.mark.parametrize(
    ("output", "given"),
    [
        (  # 20 clicks, so half a click is 17% of the chance
            "p_false_alarm_ci",
            {"n_signal": 0.0151, "n_background": 0.188, "xi": 0.3, "eta_signal": 0.132}
            | {"classical_duty_cycle": 0.0148, "shots": 7900, "llv_threshold": 0.28}
            | {"counts": "gaussian"},
        ),
        (  # a sample that is shorter than the dead time
            "p_detect_exact_ci",
            {"n_signal": 0.00388, "n_background": 0.235, "xi": 0.3, "shots": 15}
            | {"llv_threshold": 0.0021, "window": 5.59e-9, "dead_time_signal": 2.12e-7},
        ),
        (  # the simulator gives 0.015, and the counts 0.04
            "p_false_alarm_exact_qi",
            {"n_signal": 0.02, "n_background": 0.00199, "xi": 0.0793, "eta_signal": 0.324}
            | {"shots": 14000, "llv_threshold": 0.97, "window": 2.27e-9, "jitter": 5.81e-10}
            | {"dead_time_idler": 3.14e-7, "n_background_idler": 0.00174}
            | {"receiver": "tracking", "statistics": "poisson"},
        ),
    ],
)
def test_a_chance_that_the_simulator_faults_is_nan_or_the_formulas_with_a_warning(output, given):
    with pytest.warns(qisweep.SweepWarning, match="Gaussian tail|beyond the model"):
        qisweep.evaluate(**given, outputs=output)


@pytest.mark.long
def test_likely_false_alarms_in_a_search_are_not_understated():
    """Six bins that share 9% of their pulses. The simulator gives 0.837."""
    given = {"statistics": "poisson", "n_signal": 0.0134, "n_background": 0.0113, "xi": 0.055}
    given |= {"shots": 7700, "llv_threshold": -0.81, "classical_duty_cycle": 0.0926}
    found = qisweep.evaluate(
        **given, window=6.31e-9, search_depth=5.7, outputs="p_false_alarm_exact_ci"
    )
    assert 0.83 < found.p_false_alarm_exact_ci < 0.87


@pytest.mark.long
def test_a_pulse_that_always_clicks_with_a_drift_of_zero():
    """A background of 1e-3 clicks in one pulse too often for P_FA = 1e-6, but not in two."""
    given = {"n_signal": 3, "xi": 1, "n_background": 1e-3, "classical_duty_cycle": 0.01}
    given |= {"statistics": "poisson", "p_detect_target": 0.9, "p_false_alarm_target": 1e-6}
    found = qisweep.evaluate(**given, background_drift=0, outputs="shots_to_detect_ci")
    assert found.shots_to_detect_ci == 200
