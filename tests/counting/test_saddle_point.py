"""Many counts: the formulas against SciPy's distributions, and where they take over."""

import numpy as np
import pytest
from scipy import stats

import qisweep

pytestmark = pytest.mark.filterwarnings("ignore::qisweep.SweepWarning")
DEMAND = {"p_detect_target": 0.9, "p_false_alarm_target": 1e-6}
WEAK = {"n_signal": 0.3, "n_background": 0.05, "eta_signal": 0.5}


def best_detection(shots, absent, present, false_alarm):
    count = stats.binom.isf(false_alarm, shots, absent)
    at_a_tie = (false_alarm - stats.binom.sf(count, shots, absent)) / stats.binom.pmf(
        count, shots, absent
    )
    return stats.binom.sf(count, shots, present) + at_a_tie * stats.binom.pmf(count, shots, present)


def assert_fewest(xi, tolerance):
    found = qisweep.evaluate(**WEAK, **DEMAND, xi=xi, outputs="shots_to_detect_ci")
    absent, present = 0.05 / 1.05, 1 - 1 / (1.05 + 0.3 * 0.5 * found.xi.values)
    shots = found.shots_to_detect_ci.values
    fewer, more = np.floor(shots * (1 - tolerance) - 1), np.ceil(shots * (1 + tolerance))
    assert (best_detection(fewer, absent, present, 1e-6) < 0.9).all()
    assert (best_detection(more, absent, present, 1e-6) > 0.9).all()


def test_the_closed_form_gives_the_binomials_shots():
    assert_fewest([2e-5, 2e-4, 2e-3], 1e-5)


def test_there_is_no_step_where_one_method_takes_over_from_another():
    assert_fewest(np.geomspace(2e-3, 1, 256), 2e-3)
