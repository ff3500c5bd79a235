"""Problems that are quick to compile, against closed forms, scans and SciPy.

One test lowers the limit on branches, which no problem that is quick to solve would reach.
"""

import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr
from helpers import close
from scipy import optimize, stats

import qisweep
from qisweep.optimisation import search


def best_of(parameters, *functions, **problem):
    return qisweep.optimise({"parameters": parameters, "optimise": problem}, functions=functions)


def test_the_nearest_point_of_a_ring_on_a_grid_of_several_tiles():
    def miss(x, y, x0):
        return (x - x0) ** 2 + (y - x0 / 2) ** 2

    def squared_radius(x, y):
        return x**2 + y**2

    x0 = np.linspace(0.1, 4, 301)
    free, ring = {"x": [-3, 3], "y": [-3, 3]}, {"squared_radius": {"min": 1, "max": 4}}
    best = best_of({"x0": x0}, squared_radius, minimise=miss, free=free, constraints=ring)
    radius = x0 * 1.25**0.5
    nearest = x0 * radius.clip(1, 2) / radius
    close([best.x, best.y], [nearest, nearest / 2], 1e-6)
    assert best.converged.all() and not best.active_x.any()
    assert (best.active_squared_radius == (radius > 2).astype(int) - (radius < 1)).all()


def test_bounds_and_problems_with_no_answer():
    def area(x, y):
        return x * y

    def spent(x, y, budget):
        return (x + 2 * y) / jnp.sqrt(budget)

    free, limits = {"x": [1, 10], "y": [0, 3]}, {"spent": {"max": 1}}
    budgets = {"budget": [-1, 0.25, 1.5**2, 8**2, 14**2, 20**2]}
    best = best_of(budgets, spent, maximise=area, free=free, constraints=limits)
    assert best.status.values.tolist() == [7, 7, 0, 0, 0, 0]
    assert (best.feasible == (best.status == 0)).all() and best.area[:2].isnull().all()
    close([best.x[2:], best.y[2:]], [[1, 4, 8, 10], [0.25, 2, 3, 3]], 1e-6)
    assert best.active_x.values.tolist() == [0, 0, -1, 0, 0, 1]
    assert best.active_y.values.tolist() == [0, 0, 0, 0, 1, 1]
    assert best.active_spent.values.tolist() == [0, 0, 1, 1, 1, 0]


def test_the_deepest_of_several_minima_against_a_scan():
    def wavy(x, tilt, size):
        return size * (jnp.cos(3 * x) + 0.05 * (x - tilt) ** 2)

    given = {"tilt": np.linspace(-4, 4, 20), "size": [1e-20, 1e20]}
    best = best_of(given, minimise=wavy, free={"x": [-5, 5]})
    x = np.linspace(-5, 5, 100_001)
    scan = np.cos(3 * x) + 0.05 * (x - given["tilt"][:, None]) ** 2
    assert abs(best.x - xr.DataArray(x[scan.argmin(axis=1)], dims="tilt")).max() < 1e-4
    assert best.converged.all()


def test_a_feasible_region_that_lies_between_the_samples():
    def offset(x, y, centre):
        return jnp.log(x / centre) ** 2 + jnp.log(y * centre) ** 2

    free, limits = {"x": [1e-3, 1e3], "y": [1e-3, 1e3]}, {"offset": {"max": 1e-4}}
    centres = np.geomspace(0.02, 70, 9)
    best = best_of({"centre": centres}, offset, maximise="x", free=free, constraints=limits)
    close([best.x, best.y], [centres * np.exp(0.01), 1 / centres], 1e-6)
    assert best.converged.all()


def test_four_free_parameters_against_scipy():
    """Problem 71 of Hock and Schittkowski, which has an equality and an active bound."""

    def cost(a, b, c, d):
        return a * d * (a + b + c) + c

    def product(a, b, c, d):
        return a * b * c * d

    def norm(a, b, c, d):
        return a**2 + b**2 + c**2 + d**2

    free = {name: [1, 5] for name in "abcd"}
    limits = {"product": {"min": 25}, "norm": {"min": 40, "max": 40}}
    best = best_of({}, product, norm, minimise=cost, free=free, constraints=limits)
    expected = optimize.minimize(
        lambda x: cost(*x),
        [1, 5, 5, 1],
        method="SLSQP",
        bounds=list(free.values()),
        constraints=[
            {"type": "ineq", "fun": lambda x: product(*x) - 25},
            {"type": "eq", "fun": lambda x: norm(*x) - 40},
        ],
        options={"ftol": 1e-12},
    )
    close([best[name] for name in free], expected.x, 1e-5)
    assert best.converged and (best.active_a, best.active_product) == (-1, -1)


def test_the_best_source_bandwidth_is_at_the_kink_where_it_fills_the_filter():
    widths = np.geomspace(1e-11, 1e-10, 5)  # narrower, the peak is wide; wider, photons are lost
    given = {"pair_rate": 1e6, "background_rate": 1e6, "xi": 1e-3, "window": 2e-10}
    given |= {"wavelength": 1.55e-6, "filter_width": widths}
    problem = {"minimise": "time_qi", "free": {"source_bandwidth": [1e-12, 1e-8]}}
    model = {"statistics": "poisson", "counts": "gaussian"}
    tables = {"model": model, "parameters": given, "optimise": problem}
    best = qisweep.optimise(tables)
    close(best.source_bandwidth, widths, 1e-7)
    assert best.converged.all()


def test_an_optimum_on_a_curved_ridge():
    def height(x, y, steepness):
        return 1 + steepness * jnp.abs(y - x**2) + (1 - x) ** 2

    best = best_of({"steepness": [0.1, 1, 10]}, minimise=height, free={"x": [-2, 2], "y": [-2, 2]})
    close(best.height, [1, 1, 1], 1e-7)
    assert best.converged.all()


def test_an_optimum_beyond_whose_constraint_the_objective_has_no_value():
    def gain(x, y, tilt):
        return 3 + x + tilt * y + 0 * jnp.sqrt(1 - x**2 - y**2)

    def squared_radius(x, y):
        return x**2 + y**2

    tilts, free = np.linspace(0.1, 2, 9), {"x": [-2, 2], "y": [-2, 2]}
    limit = {"squared_radius": {"max": 1}}
    best = best_of({"tilt": tilts}, squared_radius, maximise=gain, free=free, constraints=limit)
    close(best.gain, 3 + np.hypot(1, tilts), 1e-8)
    assert best.converged.all()


def live_rate(rep_rate, live_fraction_idler):
    return rep_rate * live_fraction_idler / (1 + (rep_rate / 1e9) ** 2)


def best_live_rate(dead_times):
    given = {"n_signal": 0.05, "dead_time_idler": dead_times}
    return best_of(given, maximise=live_rate, free={"rep_rate": [1e6, 1e10]})


def test_the_best_step_of_a_staircase_against_every_step():
    dead_times = np.geomspace(2e-8, 1e-6, 7)
    best = best_live_rate(dead_times)
    missed = np.arange(10_000)
    edges = (missed + 1) / dead_times[:, None]  # the fastest rate that misses so few pulses
    rates = live_rate(edges, 1 / (1 + missed * 0.05 / 1.05))
    close(best.live_rate, rates.max(axis=1), 1e-8)
    assert best.converged.all()


def test_branches_that_are_left_unsolved_are_reported(monkeypatch):
    monkeypatch.setattr(search, "_MOST_BRANCHES", 1)
    best = best_live_rate(np.geomspace(2e-8, 1e-6, 7))
    assert best.feasible.all() and not best.converged[0] and best.status[0] == 4


@pytest.mark.long
def test_a_limit_on_an_exact_output_at_few_counts_against_binomial_sums():
    backgrounds, limits = np.geomspace(1e-5, 1e-2, 8), {"shots_exact_ci": {"max": 5000}}
    given, free = {"n_background": backgrounds, "xi": 0.05}, {"n_signal": [1e-3, 1]}
    best = best_of(given, minimise="n_signal", free=free, constraints=limits)

    def surplus(n_signal, background):
        means = background, background + 0.05 * n_signal
        absent, present = (stats.binom.pmf(np.arange(5001), 5000, n / (1 + n)) for n in means)
        return abs(present - absent).sum() / 2 - 0.8

    close(best.n_signal, [optimize.brentq(surplus, 1e-3, 1, (b,)) for b in backgrounds], 0.01)
    assert (best.shots_exact_ci <= 5000).all() and (best.active_shots_exact_ci == 1).all()
