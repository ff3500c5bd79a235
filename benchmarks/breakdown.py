"""Where the main grid's time goes, with the tiles that a CPU gets and with those of a GPU."""

import time
from collections import Counter
from typing import Any

import formulas
import jax
import numpy as np
from speed import GRID, POINTS
from timing import table

from qisweep.engine import local, task
from qisweep.engine.preparation import prepare
from qisweep.engine.programs import Runner
from qisweep.running.sources import read_sweep
from qisweep.running.sweeping import kernels_for


def _seconds(platform: str) -> Counter[str]:
    """Of each step of a run, taken in turn on one thread. The kernel always runs on the CPU."""
    seconds: Counter[Any] = Counter()
    last = time.perf_counter()

    def lap(step: str) -> None:
        nonlocal last
        seconds[step] += -last + (last := time.perf_counter())

    sweep = read_sweep(
        {"outputs": formulas.OUTPUTS, "model": formulas.MODEL, "parameters": GRID | formulas.FIXED}
    )
    job, device = prepare(sweep, kernels_for(sweep, "float64"), platform), jax.devices("cpu")[0]
    roots, arrays = task.roots_on(job.task.phis, "float64", device), {}
    lap("reading the sweep")
    for tile in map(job.tiling.tile, range(job.tiling.count)):
        results = job.task.results(job.inputs(tile), roots, tile.points, Runner(device))
        lap("cutting and sending the tiles")
        jax.block_until_ready(results)
        lap("the kernel")
        computed = task._fetch(results, tile.points)
        lap("counting the statuses")
        for name, values in computed.variables.items():
            whole = arrays.setdefault(name, np.empty(POINTS, values.dtype))
            whole[tile.start : tile.stop] = values
        del results, computed
        lap("copying into the result's fresh memory")
    return seconds


def breakdown() -> None:
    local._keep_tile_memory()
    runs = [[_seconds(platform) for _ in range(6)][1:] for platform in ("cpu", "gpu")]
    rows = (
        (step, *(f"{1e3 * np.median([run[step] for run in own]):.0f}" for own in runs))
        for step in runs[0][0]
    )
    table(("ms on one core", "a CPU's tiles", "a GPU's tiles"), *rows)
