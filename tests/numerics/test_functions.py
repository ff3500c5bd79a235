"""Two formulas against NumPy and SciPy, more finely than any output could show their errors."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from qisweep.counting.saddle_point import Cumulants, gaussian_score
from qisweep.numerics.arithmetic import decay


@pytest.mark.parametrize(("dtype", "most"), [("float64", 700), ("float32", 80)])
def test_the_inline_exponential_is_within_a_few_roundings(x64, dtype, most):
    x = np.append(np.geomspace(1e-30, most, 5000), 0).astype(dtype)
    left, gone = decay(jnp.asarray(x))
    tolerance = 4 * np.finfo(dtype).eps
    np.testing.assert_allclose(left, np.exp(-x.astype(float)), rtol=tolerance)
    np.testing.assert_allclose(gone, -np.expm1(-x.astype(float)), rtol=tolerance)
    beyond = decay(jnp.array([2 * most, np.inf, np.nan], dtype))
    np.testing.assert_array_equal(beyond, [[0, 0, np.nan], [1, 1, np.nan]])


@pytest.mark.parametrize(
    "count",
    [stats.poisson(80), stats.binom(300, 0.4), stats.binom(1000, 0.9), stats.nbinom(200, 0.2)],
)
def test_the_tail_of_a_count_from_four_cumulants(x64, count):
    mean, variance, skewness, kurtosis = count.stats("mvsk")
    cumulants = Cumulants(mean, variance, skewness * variance**1.5, kurtosis * variance**2)
    most = np.round(mean + np.arange(-4, 5.5) * variance**0.5)
    score = gaussian_score(cumulants, most + 0.5, np.zeros(()), np.ones(()))
    np.testing.assert_allclose(stats.norm.sf(score), count.sf(most), rtol=5e-3)
    np.testing.assert_allclose(stats.norm.cdf(score), count.cdf(most), rtol=5e-3)
