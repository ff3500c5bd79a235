"""Optima against SciPy, run on the high-precision oracle, and against dense scans."""

import functools

import numpy as np
import oracle
import pytest
import xarray as xr
from helpers import DETECTORS, SWEEPS, cli, close
from scipy import optimize, special

import qisweep


def slsqp(objective, constraints, bounds):
    """Minimises a positive function with each constraint at most 1, from several starts."""
    limits = np.log(bounds)
    results = [
        optimize.minimize(
            lambda y: np.log(objective(*np.exp(y))),
            limits @ [1 - share, share],
            method="SLSQP",
            jac="3-point",
            bounds=limits,
            constraints=[
                {"type": "ineq", "fun": lambda y, c=c: -np.log(c(*np.exp(y)))} for c in constraints
            ],
            options={"ftol": 1e-13, "maxiter": 200},
        )
        for share in (0.4, 0.7)
    ]
    return np.exp(min((r for r in results if r.success), key=lambda r: r.fun).x)


@functools.cache
def shots(protocol, **point):
    return float(oracle.shots(protocol, digits=17, **point))


@pytest.mark.long
def test_the_known_case_from_the_command_line():
    assert cli("optimize", SWEEPS / "best_advantage.toml").returncode == 0
    best = qisweep.load("best_advantage.nc")
    close([best.n_signal, best.advantage, best.time_qi], [0.00838907, 53.3702, 0.01], 1e-6)
    assert best.converged and best.feasible and best.gaussian_valid_qi and best.status == 0
    assert (best.active_time_qi, best.active_n_signal) == (1, 0)


@pytest.mark.long
def test_a_grid_of_problems_with_bounds_and_infeasible_points():
    backgrounds, distances = [0, 0.0506, 3], [0.2, 0.8, 3, 40]
    best = qisweep.optimise(
        {
            "model": {"counts": "gaussian"},
            "parameters": DETECTORS
            | {"n_background": backgrounds, "distance": distances, "rep_rate": 5e8},
            "optimise": {
                "maximise": "advantage",
                "free": {"n_signal": [1e-3, 1]},
                "constraints": {"time_qi": {"max": "10 ms"}},
            },
        },
        "best.nc",
    )
    assert best.status.values.tolist() == [[3, 2, 2, 2], [3, 0, 0, 7], [3, 0, 7, 7]]
    solved = best.status == 0
    for flag in (best.feasible, best.converged, best.n_signal.notnull(), best.advantage.notnull()):
        np.testing.assert_array_equal(flag, solved)
    assert (best.n_signal[1, 1], best.active_n_signal[1, 1], best.active_time_qi[1, 1]) == (
        1e-3,
        -1,
        0,
    )
    for i, j in ((1, 2), (2, 1)):
        point = DETECTORS | {
            "n_background": backgrounds[i],
            "xi": 1 / (4 * np.pi * distances[j] ** 2),
        }
        root = optimize.brentq(
            lambda n, point=point: shots("qi", n_signal=n, **point) - 5e6, 1e-3, 1, xtol=1e-15
        )
        close(best.n_signal[i, j], root, 1e-7)
    xr.testing.assert_equal(qisweep.run("best.nc"), best)
    [line] = qisweep.plot.auto(best, at={"n_background": 0.0506}).axes[0].lines
    np.testing.assert_array_equal(line.get_ydata(), best.n_signal[1])


@pytest.mark.long
def test_the_cw_window():
    best = qisweep.optimise(SWEEPS / "cw_window.toml")
    close([best.time_qi, best.window], [0.0663034, 0.75181e-9], 5e-6)
    assert best.converged and best.active_window == 0


@pytest.mark.long
def test_two_free_parameters_along_a_constraint():
    def regime(rate, window):
        return {
            "n_signal": rate * window, "n_background": 1e6 * window,
            "n_background_idler": 1e4 * window,
            "xi": 1e-3, "eta_idler": 0.5, "statistics": "poisson",
            "pair_fraction": special.erf(window / (8**0.5 * 250e-12)),
        }  # fmt: skip

    free = {"pair_rate": [1e4, 1e9], "window": [1e-11, 1e-7]}
    best = qisweep.optimise(
        {
            "model": {"statistics": "poisson", "counts": "gaussian"},
            "parameters": {
                "background_rate": 1e6,
                "idler_dark_rate": 1e4,
                "xi": 1e-3,
                "eta_idler": 0.5,
                "jitter": "250 ps",
            },
            "optimise": {
                "minimise": "time_qi",
                "free": free,
                "constraints": {"advantage": {"min": 30}},
            },
        }
    )
    expected = slsqp(
        lambda rate, window: window * shots("qi", **regime(rate, window)),
        [lambda *x: 30 * shots("qi", **regime(*x)) / shots("ci", **regime(*x))],
        list(free.values()),
    )
    close([best.pair_rate, best.window, best.advantage], [*expected, 30], 1e-5)
    assert best.converged and (
        best.active_advantage,
        best.active_pair_rate,
        best.active_window,
    ) == (-1, 0, 0)


@pytest.mark.long
def test_three_free_parameters_with_two_constraints_and_a_bound():
    def point(n, eta, distance):
        return {
            "n_signal": n,
            "eta_idler": eta,
            "xi": 1 / (4 * np.pi * distance**2),
            "n_background": 0.05,
        }

    free = {"n_signal": [1e-4, 1], "eta_idler": [0.05, 0.8], "distance": [0.5, 100]}
    limits = {"shots_qi": {"max": 1e8}, "p_idler": {"min": 1e-4, "max": 0.01}}
    best = qisweep.optimise(
        {
            "parameters": {"n_background": 0.05},
            "optimise": {"maximise": "distance", "free": free, "constraints": limits},
        }
    )
    expected = slsqp(
        lambda n, eta, distance: 1 / distance,
        [
            lambda *x: shots("qi", **point(*x)) / 1e8,
            lambda *x: float(oracle.clicks(**point(*x))["p_idler"]) / 0.01,
        ],
        list(free.values()),
    )
    close([best[name] for name in free], expected, 1e-5)
    close([best.shots_qi, best.p_idler], [1e8, 0.01], 1e-7)
    assert best.converged and (best.active_shots_qi, best.active_p_idler) == (1, 1)


@pytest.mark.exhaustive
def test_gaussian_validity_can_be_required():
    fixed = DETECTORS | {"n_signal": 0.02, "n_background": [1e-3, 0.05]}
    problem = {
        "minimise": "shots_qi",
        "free": {"xi": [0, 1]},
        "constraints": {"gaussian_valid_qi": True},
    }
    best = qisweep.optimise({"parameters": fixed, "optimise": problem})
    scan = qisweep.evaluate(**fixed, xi=np.geomspace(1e-3, 1, 200_000))
    close(best.xi, scan.xi.where(scan.gaussian_valid_qi).max("xi"), 1e-4)
    assert best.gaussian_valid_qi.all() and (best.active_gaussian_valid_qi == -1).all()


@pytest.mark.long
def test_the_dimmest_source_that_reaches_a_range():
    best = qisweep.optimise(SWEEPS / "dimmest_source.toml").isel(n_background=20, time_budget=1)
    point = DETECTORS | {"n_signal": float(best.n_signal), "n_background": float(best.n_background)}
    close([best.max_range_qi, shots("qi", **point, xi=1 / (400 * np.pi))], [10, 5e8], 1e-7)
