"""P_D for a fading target, at a threshold that the mean return does not reach.

Only the rare strong returns are then detected, so P_D rests on the average over their levels.
"""

import numpy as np
import pytest
from helpers import PAPER, at_cases, close
from scipy import stats

import qisweep

# The paper's apparatus at 3 m, for 1.95 ms and 6.73 ms. Each threshold is 4.753 standard deviations
# above the mean LLV with no object. The probabilities come from SciPy alone: binomial coincidences,
# summed over the number of heralds, with the other clicks taken as Gaussian. They are averaged over
# an exponential distribution of the return, at 240 levels.
SHOTS, THRESHOLDS, P_DETECT = [974384, 3364000], [7.1341, 10.35559], [0.1015, 0.28096]


@pytest.mark.long
def test_a_speckled_target_under_the_threshold_is_detected_as_often_as_a_direct_sum_says():
    found = qisweep.evaluate(
        **PAPER,
        distance=3,
        fading=1,
        shots=SHOTS,
        llv_threshold=THRESHOLDS,
        outputs="p_detect_exact_qi",
    )
    close(found.p_detect_exact_qi.values.diagonal(), P_DETECT, 2e-3)


@pytest.mark.long
def test_the_chance_to_detect_is_a_direct_sum_over_the_return_even_where_it_is_tiny():
    """CI counts clicks, so its best test is a randomised threshold on a binomial count."""
    rng, alarm = np.random.default_rng(0), 1e-8
    fading = rng.choice([0.3, 0.6, 1, 1.5, 2], 40)
    signal, background = 10 ** rng.uniform(-5, -3.5, 40), 10 ** rng.uniform(-3, -1, 40)
    shots = np.ceil(10 ** rng.uniform(-2, 1.5, 40) * background / signal**2)
    given = {"n_background": background, "xi": signal / 0.01, "fading": fading, "shots": shots}
    found = at_cases(
        given,
        "chance_to_detect_ci",
        n_signal=0.01,
        p_false_alarm_target=alarm,
        statistics="poisson",
        counts="exact",
    )

    absent = stats.binom(shots, -np.expm1(-background))
    count = absent.isf(alarm)
    tie = (alarm - absent.sf(count)) / absent.pmf(count)
    edges = np.append(0, np.geomspace(1e-4, 200, 4000))[:, None]
    weights = -np.diff(stats.gamma.sf(edges, fading**-2, scale=fading**2), axis=0)
    levels = (edges[1:] + edges[:-1]) / 2
    present = stats.binom(shots, -np.expm1(-background - levels * signal))
    expected = (weights * (present.sf(count) + tie * present.pmf(count))).sum(axis=0)
    assert expected.min() < 1e-6 and expected.max() > 0.3
    close(found.chance_to_detect_ci, expected, 2e-3)
