"""Optimisation, exact statistics and rangefinding. A first call includes compiling."""

import math
import time
from functools import partial
from pathlib import Path
from typing import Any

import formulas
import numpy as np
import rivals
from scipy import optimize
from timing import medians, table

import qisweep

SWEEPS = Path(__file__).resolve().parent.parent / "sweeps"
PAPER = formulas.FIXED | {"n_signal": 0.0219, "n_background": 0.0506, "rep_rate": 5e8}
PROBLEMS: dict[str, Any] = {
    "parameters": {
        "n_background": np.geomspace(1e-3, 0.3, 100).tolist(),
        "distance": np.geomspace(1, 5, 100).tolist(),
        "rep_rate": 5e8,
        **formulas.FIXED,
    },
    "optimise": {
        "maximise": "advantage",
        "free": {"n_signal": [1e-4, 1]},
        "constraints": {"time_qi": {"max": 0.01}},
    },
}


def _slsqp(background: float, distance: float) -> float:
    def logs(x: np.ndarray) -> np.ndarray:
        return np.log(
            rivals.scalar_point(math.exp(x[0]), background, 1 / (4 * math.pi * distance**2))
        )

    found = optimize.minimize(
        lambda x: -logs(x)[2],
        [math.log(1e-2)],
        method="SLSQP",
        bounds=[(math.log(1e-4), 0)],
        constraints={"type": "ineq", "fun": lambda x: math.log(5e6) - logs(x)[0]},
        options={"ftol": 1e-10},
    )
    return math.exp(found.x[0]) if found.success else math.nan


def optimiser() -> None:
    grid, ours = (
        PROBLEMS["parameters"],
        partial(qisweep.optimise, PROBLEMS | {"model": formulas.MODEL}, progress=False),
    )
    [(repeated, first)] = medians({"": ours}, 3).values()
    [by_default] = medians({"": partial(qisweep.optimise, PROBLEMS, progress=False)}, 1).values()
    start = time.perf_counter()
    theirs = np.array([[_slsqp(b, d) for d in grid["distance"]] for b in grid["n_background"]])
    loop, best = time.perf_counter() - start, ours()
    difference = np.nanmax(np.abs(best.n_signal.values / theirs - 1))
    assert difference < 1e-6 and best.converged.all()
    table(
        ("10,000 problems", "first call (s)", "repeated (s)", "solved", "largest difference"),
        ("qisweep", f"{first:.1f}", f"{repeated:.1f}", int(best.converged.sum()), ""),
        ("the same by default", f"{by_default.first:.1f}", f"{by_default.median:.1f}", "", ""),
        (
            "SLSQP, from one start",
            f"{loop:.1f}",
            "",
            np.isfinite(theirs).sum(),
            f"{difference:.0e}",
        ),
    )


def other_jobs() -> None:
    ranging = {"distances": 0.3 * np.arange(4, 104), "target": 3, "duration": 0.336}
    sweep = {"parameters": PAPER, "ranging": ranging}
    qisweep.simulate_tags(sweep, "tags.npz")
    tags = np.load("tags.npz")["channel"].size
    locate = partial(qisweep.locate, sweep, "tags.npz")
    times = medians(
        {
            "`exact_map.toml`, 100 × 100": partial(
                qisweep.run, SWEEPS / "exact_map.toml", progress=False
            ),
            "`rangefinding.toml`, 10,000 runs": partial(
                qisweep.simulate, SWEEPS / "rangefinding.toml", progress=False
            ),
            f"`locate`, {tags:.1e} tags, 100 distances": locate,
        },
        rounds=1,
    )
    table(
        ("", "first call (s)", "repeated (s)"),
        *((n, f"{first:.1f}", f"{t:.1f}") for n, (t, first) in times.items()),
    )
