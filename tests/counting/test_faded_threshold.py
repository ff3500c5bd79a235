"""QI's P_D for a speckled target, at a threshold that the mean return does not reach.

Only the rare strong returns are then detected, so P_D rests on the average over their levels.
"""

import pytest
from helpers import PAPER, close

import qisweep

# The paper's apparatus at 3 m, for 1.95 ms and 6.73 ms. Each threshold is 4.753 standard deviations
# above the mean LLV with no object. The probabilities come from SciPy alone: binomial coincidences,
# summed over the number of heralds, with the other clicks taken as Gaussian. They are averaged over
# an exponential distribution of the return, at 240 levels.
SHOTS, THRESHOLDS, P_DETECT = [974384, 3364000], [7.1341, 10.35559], [0.1015, 0.28096]


@pytest.mark.xfail(strict=True, reason="15 levels of the return are too few: it is 1.6% low")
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
