"""The rate of `evaluate` against its rivals, and on grids of other shapes."""

import os
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import formulas
import numpy as np
import rivals
import xarray as xr
from timing import medians, table

import qisweep

SIDE = 256
POINTS = SIDE**3
ENDS = {"n_signal": (1e-3, 1), "n_background": (1e-3, 10), "xi": (1e-6, 0.5)}
GRID = {name: np.geomspace(*ends, SIDE) for name, ends in ENDS.items()}


def evaluate(**parameters: Any) -> xr.Dataset:
    return qisweep.evaluate(
        **{"outputs": formulas.OUTPUTS, "progress": False}
        | formulas.FIXED
        | formulas.MODEL
        | parameters
    )


def _fill() -> np.ndarray:
    out = np.empty((3 * SIDE, SIDE * SIDE))
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        list(pool.map(lambda part: part.fill(1), np.array_split(out, 24)))
    return out


def against_rivals() -> None:
    ours = evaluate(**GRID)[formulas.OUTPUTS].to_dataarray().values
    strides = {"xyzpy and SciPy, every 8th value": (rivals.with_xyzpy, 8)}
    strides |= {"NumPy": (rivals.with_numpy, 1), "plain JAX": (formulas.with_jax, 1)}
    strides |= {"Numba": (rivals.with_numba, 1), "C": (rivals.with_c, 1)}
    calls, points, differences = {}, {}, {}
    for name, (rival, step) in strides.items():
        calls[name] = partial(rival, *(axis[::step].copy() for axis in GRID.values()))
        points[name] = POINTS / step**3
        differences[name] = np.abs(calls[name]() / ours[:, ::step, ::step, ::step] - 1).max()
        assert differences[name] < 1e-9, f"{name} disagrees by {differences[name]}"
    del ours
    calls |= {"qisweep": partial(evaluate, **GRID), "filling the arrays": _fill}
    rates = {name: points.get(name, POINTS) / t for name, (t, _) in medians(calls, 5, 2).items()}
    table(
        ("", "million points/s", "qisweep's speed-up", "largest difference"),
        *(
            (
                name,
                f"{rate / 1e6:.3g}",
                f"{rates['qisweep'] / rate:,.2f}",
                f"{differences[name]:.0e}" if name in differences else "",
            )
            for name, rate in rates.items()
        ),
    )


def default() -> None:
    """What counts = "auto" costs, where some points need the true counts and where none does."""
    rows = []
    grids = {"the benchmark grid": GRID, "ξ to 1e-4": GRID | {"xi": np.geomspace(1e-8, 1e-4, SIDE)}}
    for name, grid in grids.items():
        calls = {each: partial(evaluate, **grid, counts=each) for each in ("auto", "gaussian")}
        changed = float(
            (abs(calls["auto"]().shots_qi / calls["gaussian"]().shots_qi - 1) > 1e-9).mean()
        )
        ours, formula = (POINTS / t / 1e6 for t, _ in medians(calls, 3 if changed else 9).values())
        rows.append(
            (name, f"{changed:.0%}", f"{ours:.3g}", f"{formula:.3g}", f"{ours / formula:.2f}")
        )
    table(("", "true counts for QI", "`auto` (million points/s)", "`gaussian`", "ratio"), *rows)


def photons_sent(shots_qi: Any, n_signal: Any) -> Any:
    return shots_qi * n_signal


def shapes() -> None:
    rng = np.random.default_rng(0)
    cases = {
        n: xr.DataArray(np.exp(rng.uniform(*np.log(e), POINTS)), dims="case")
        for n, e in ENDS.items()
    }
    wide = {name: np.geomspace(*ENDS[name], 2365) for name in ("n_signal", "n_background")}
    plane = {name: GRID[name] for name in ("n_signal", "n_background")}
    variants = {
        "the benchmark grid": GRID,
        "one long axis": {
            "n_signal": 0.02,
            "n_background": 0.05,
            "xi": np.geomspace(1e-6, 0.5, POINTS),
        },
        "axes reversed": dict(reversed(GRID.items())),
        "last axis of length 3": wide | {"xi": [1e-6, 1e-3, 0.5]},
        "`phi_target`, 256 values": plane
        | {"xi": 0.02, "phi_target": np.linspace(0.5, 0.99, SIDE)},
        "`phi_target`, 16 values": {"phi_target": np.linspace(0.5, 0.99, 16)}
        | GRID
        | {"n_signal": GRID["n_signal"][::16]},
        "`distance` for `xi`": plane | {"distance": np.geomspace(0.4, 280, SIDE)},
        "scattered cases": cases,
        "scattered cases, with 5 values of `phi_target`": cases
        | {
            "phi_target": xr.DataArray(
                rng.choice([0.5, 0.8, 0.9, 0.95, 0.999], POINTS), dims="case"
            )
        },
        "scattered cases, each with its own `phi_target`": cases
        | {"phi_target": xr.DataArray(rng.uniform(0.5, 0.99, POINTS), dims="case")},
        "`advantage` alone": GRID | {"outputs": ["advantage"]},
        "`shots_qi` alone": GRID | {"outputs": ["shots_qi"]},
        "a user's function of `shots_qi`": GRID | {"outputs": [photons_sent]},
        "`poisson`": GRID | {"statistics": "poisson"},
        "dead time on both detectors": GRID
        | {"rep_rate": 5e8, "dead_time_signal": 5e-8, "dead_time_idler": 5e-8},
        "float32": GRID | {"precision": "float32"},
        "`dlog_shots_qi_dlog_xi`": GRID | {"outputs": ["dlog_shots_qi_dlog_xi"]},
        "`dlog_advantage_dlog_xi`": GRID | {"outputs": ["dlog_advantage_dlog_xi"]},
        "all seven `dlog_advantage_*`": GRID
        | {"outputs": [f"dlog_advantage_dlog_{n}" for n in (*GRID, *formulas.FIXED, "phi_target")]},
    }
    times = medians({name: partial(evaluate, **given) for name, given in variants.items()}, 5)
    base = times["the benchmark grid"][0]
    table(
        ("", "million points/s", "time against the grid's", "first call (s)"),
        *(
            (name, f"{POINTS / t / 1e6:.3g}", f"{t / base:.2f}", f"{first:.1f}")
            for name, (t, first) in times.items()
        ),
    )
