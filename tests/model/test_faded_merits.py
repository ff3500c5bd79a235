"""The yardsticks and the bounds with a return that fades, against sums and draws of its level."""

import numpy as np
import pytest
from helpers import close
from scipy import stats

import qisweep

POINT = {"n_signal": 0.02, "n_background": 0.05, "xi": 0.001}
RETURNED = POINT["n_signal"] * POINT["xi"]


def levels(fading, count=1, samples=400_000):
    return np.random.default_rng(0).gamma(fading**-2, fading**2, (samples, count))


def homodyne_phi(shots, levels):
    deflection = np.sqrt(shots * RETURNED * 4 / (2 * POINT["n_background"] + 1))
    detection = stats.norm.cdf(deflection * (np.sqrt(levels).mean(axis=1) - 0.5)).mean()
    return detection - stats.norm.sf(deflection / 2)


def test_the_yardsticks_at_one_level_a_sample():
    found = qisweep.evaluate(
        **POINT, fading=[0, 0.5, 0.8, 1.2], outputs=["shots_homodyne", "shots_quantum_limit"]
    )
    assert found.status.values.tolist() == [0, 0, 0, 12]
    *reached, too_faded = found.shots_homodyne.values
    for shots, drawn in zip(reached, (np.ones((1, 1)), levels(0.5), levels(0.8)), strict=True):
        assert abs(homodyne_phi(shots, drawn) - 0.8) < 2e-3
    assert too_faded == np.inf and homodyne_phi(1e12, levels(1.2)) < 0.8
    fidelity = (1 - levels(0.8) * 0.001 / 1.05) ** (0.02 * float(found.shots_quantum_limit[2]))
    close(fidelity.mean(), 1 - 0.8**2, 5e-3)


@pytest.mark.long
def test_the_yardsticks_over_several_levels():
    found = qisweep.evaluate(
        **POINT,
        fading=1,
        window=1e-9,
        fading_time=[2e-5, 5e-6],
        outputs=["shots_homodyne", "shots_quantum_limit"],
    )
    shots = float(found.shots_homodyne[0])
    few, more = (homodyne_phi(shots, levels(1, int(shots // 2e4) + x)) for x in (0, 1))
    assert few - 0.005 < 0.8 < more + 0.005
    count = float(found.shots_quantum_limit[1]) / 5000
    close(((1 - levels(1) * 0.001 / 1.05) ** (0.02 * 5000)).mean() ** count, 1 - 0.8**2, 5e-3)


def test_the_bound_on_xi_is_the_scatter_of_its_estimate():
    given = POINT | {"classical": "coherent", "shots": 1e9}
    bound = qisweep.evaluate(**given, fading=0.3, outputs="crlb_ci").crlb_ci
    dark = np.exp(-RETURNED * levels(0.3)[:, 0] / 1.05) / 1.05
    darks = np.random.default_rng(1).binomial(10**9, dark)
    estimates = -np.log(darks / 1e9 * 1.05) * 1.05 / POINT["n_signal"]
    close(bound, estimates.var(), 0.01)


@pytest.mark.long
def test_the_range_precision_is_that_of_the_median_level():
    given = {"statistics": "poisson", "n_signal": 0.02, "n_background": 0.001, "window": 1e-9}
    given |= {"jitter": 1e-10, "time_budget": 1, "outputs": "range_precision_qi"}
    faded = qisweep.evaluate(**given, xi=1e-4, fading=0.5).range_precision_qi
    at_median = qisweep.evaluate(**given, xi=1e-4 * stats.gamma.median(4, scale=0.25))
    close(faded, at_median.range_precision_qi, 2e-3)
