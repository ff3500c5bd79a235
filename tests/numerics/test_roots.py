"""Root finding, against the equations that it solves."""

import jax
import numpy as np
import oracle
from helpers import close

from qisweep.numerics import newton
from qisweep.numerics.secant import last_fall


def test_newton_solves_its_equation_at_any_ratio(x64):
    k, phi = (
        np.geomspace(1, 1e100, 60)[:, None],
        np.array([1e-9, 0.05, 0.4999, 0.5, 0.8, 1 - 1e-12]),
    )
    roots = np.asarray(newton.solve(jax.numpy.asarray(k), newton.Goal.of(phi, float)))
    for (i, j), x in np.ndenumerate(roots):
        below, above = (
            sum(oracle.mp.erf(min(z * oracle.mp.mpf(x * f), 30)) for z in (1, k[i, 0]))
            for f in (1 - 1e-12, 1 + 1e-12)
        )
        assert below < 2 * oracle.mp.mpf(phi[j]) < above


def test_the_last_of_several_falls_is_found_with_its_derivative(x64):
    def root(level):
        return last_fall(lambda x: jax.numpy.cos(x) - level, 0.0, 10.0, 100)

    close(root(np.array([0.5, -0.5])), 2 * np.pi + np.arccos([0.5, -0.5]), 1e-14)
    close(jax.grad(root)(0.5), -1 / np.sqrt(0.75), 1e-12)
    assert np.isnan(root(2.0)) and root(-2.0) == np.inf
