"""Many counts: the saddle-point formula against SciPy's binomial, and where it takes over."""

import numpy as np
import pytest
from scipy import stats

import qisweep
from qisweep.counting import questions

pytestmark = pytest.mark.filterwarnings("ignore::qisweep.SweepWarning")
DEMAND = {"p_detect_target": 0.9, "p_false_alarm_target": 1e-6}
WEAK = {"n_signal": 0.3, "n_background": 0.05, "eta_signal": 0.5, "xi": [2e-5, 2e-4, 2e-3]}


@pytest.fixture
def only(monkeypatch):
    """Leaves each question this slice of its methods."""
    methods = dict(questions.METHODS)

    def keep(kept):
        for question, own in methods.items():
            monkeypatch.setitem(questions.METHODS, question, own[kept])

    return keep


def best_detection(shots, absent, present, false_alarm):
    count = stats.binom.isf(false_alarm, shots, absent)
    lots = (false_alarm - stats.binom.sf(count, shots, absent)) / stats.binom.pmf(
        count, shots, absent
    )
    return stats.binom.sf(count, shots, present) + lots * stats.binom.pmf(count, shots, present)


def test_the_formula_alone_gives_the_binomials_shots(only):
    only(slice(1))
    found = qisweep.evaluate(**WEAK, **DEMAND, outputs="shots_to_detect_ci").shots_to_detect_ci
    absent = 0.05 / 1.05
    present = 1 - 1 / (1.05 + 0.3 * 0.5 * found.xi.values)
    fewer, more = (np.round(found.values * factor) for factor in (1 - 1e-5, 1 + 1e-5))
    assert (best_detection(fewer, absent, present, 1e-6) < 0.9).all()
    assert (best_detection(more, absent, present, 1e-6) > 0.9).all()


@pytest.mark.parametrize(
    "name", ["shots_exact_qi", pytest.param("shots_to_detect_qi", marks=pytest.mark.long)]
)
def test_there_is_no_step_where_the_formula_takes_over(only, name):
    line = {"n_signal": 0.02, "n_background": 1e-3, "xi": np.geomspace(1e-5, 0.1, 256)}
    given = line | (DEMAND if "detect" in name else {})
    only(slice(1))
    by_formula = qisweep.evaluate(**given, outputs=name)[name].values
    only(slice(1, None))
    by_series = qisweep.evaluate(**given, outputs=name)[name].values
    holds = ~np.isnan(by_formula)
    assert 50 < holds.sum() < 200
    np.testing.assert_allclose(by_formula[holds], by_series[holds], rtol=5e-4)
