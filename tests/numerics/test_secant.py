"""The guarded secant search, on functions whose roots are known."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import close

from qisweep.numerics import secant


@pytest.fixture
def solve(x64):
    def root(function, start, **settings):
        settings = {"slope": 1.0, "tolerance": 1e-10, "longest_first_step": 1.0} | settings
        search = secant.RootSearch(jnp.asarray(start, float), **settings)
        return np.asarray(secant.find_root(lambda x, _: function(x), search).x)

    return root


def test_smooth_roots_near_and_far(solve):
    roots = np.array([-40, -1e-3, 1e-17, 0.7, 300])
    found = solve(lambda x: jnp.arcsinh(x - roots), np.zeros(5))
    np.testing.assert_allclose(found, roots, atol=1e-9)


def test_a_staircase_ends_on_the_side_that_is_enough(solve):
    levels = np.array([-3.5, 0.5, 12.5])
    found = solve(lambda x: jnp.floor(x) - levels, np.zeros(3), local=0.0)
    assert (found >= np.ceil(levels)).all() and (found < np.ceil(levels) + 1e-9).all()


def test_the_first_root_of_a_hump_is_not_stepped_over(solve):
    heights = np.array([1e-4, 0.01, 0.5])
    found = solve(lambda x: heights - (x - 5) ** 2 / 10, np.zeros(3))
    close(found, 5 - np.sqrt(10 * heights), 1e-8)


def test_no_root_within_the_ends_is_infinite_and_a_nan_stays(solve):
    offsets = np.array([2, -2, np.nan])
    found = solve(lambda x: jnp.tanh(x) + offsets, np.zeros(3), lowest=-50, highest=50)
    np.testing.assert_array_equal(found, [-np.inf, np.inf, np.nan])


def test_the_least_whole_number(solve):
    needed = np.array([0.2, 1.5, 7.01, 999.5, 123456.5])
    found = solve(
        lambda x: (x - np.log(needed)) * (1 + jnp.sin(x) / 2),
        np.full(5, np.log(50)),
        is_logarithm_of_whole=True,
    )
    np.testing.assert_array_equal(np.round(np.exp(found)), np.ceil(needed))


@pytest.mark.parametrize(("dtype", "tolerance"), [("float32", 1e-5), ("float64", 1e-12)])
def test_a_root_has_the_derivatives_of_its_equation(x64, dtype, tolerance):
    def cube_root(y):
        return secant.rising_root(
            lambda x: x.astype(dtype) ** 3 - y, 0.0, 10.0, start=jnp.ones_like(y)
        )

    y = jnp.asarray(8, dtype)
    found = cube_root(y), jax.grad(cube_root)(y), jax.grad(jax.grad(cube_root))(y)
    close(found, [2, 1 / 12, -1 / 144], tolerance)
    assert np.isnan(cube_root(jnp.asarray(2000, dtype)))


def test_a_first_step_is_the_last_only_if_it_is_short(solve):
    roots = np.array([0.004, 0.5])
    found = solve(lambda x: 1.1 * (x - roots), np.zeros(2), sure_first_step=0.01)
    close(found, [1.1 * 0.004, 0.5], 1e-9)
