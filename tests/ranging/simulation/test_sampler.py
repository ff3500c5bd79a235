"""The sampler itself against SciPy's binomial, since a result holds only sums of its draws."""

import jax
import numpy as np
import pytest
from scipy import stats

from qisweep.ranging.simulation.sampler import binomial_deviation


@pytest.mark.parametrize(
    ("n", "p"),
    [
        (1e12, 1e-9),
        (1e12, 0.3),
        (1e12, 3e-12),
        (1e8, 1e-9),
        (1e12, 1 - 1e-9),
        (1e15, 1e-12),
        (20.0, 0.4),
        (3e5, 0.04),
    ],
)
def test_the_sampler_is_binomial(x64, n, p):
    draw = jax.jit(binomial_deviation)
    counts = np.asarray(draw(jax.random.key(0), np.full(200_000, n), p, 1 - p)) + n * p
    np.testing.assert_allclose(counts, counts.round(), atol=1e-3, rtol=0)
    edges = np.unique(stats.binom.ppf([1e-3, *np.linspace(0.05, 0.95, 19), 0.999], n, p))
    expected = np.diff(stats.binom.cdf(edges, n, p), prepend=0, append=1) * counts.size
    observed = np.bincount(np.searchsorted(edges, counts.round()), minlength=expected.size)
    assert stats.chisquare(observed, expected).pvalue > 1e-3
