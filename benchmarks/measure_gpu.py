"""Holds a GPU to the CPU's values, and times both: python benchmarks/measure_gpu.py [--emulated]

Each side runs in a process of its own, and compiles all its jobs at once before it times any.
With --emulated the jobs are small, and two emulated devices stand in for the card.
"""

import contextlib
import itertools
import os
import pickle
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import formulas
import jax
import numpy as np
import xarray as xr
from timing import medians, processor, table

import qisweep
from qisweep.engine import self_check, task
from qisweep.engine.devices import find_devices
from qisweep.engine.preparation import prepare
from qisweep.engine.programs import Runner
from qisweep.running.sources import read_sweep
from qisweep.running.sweeping import kernels_for
from qisweep.store.stream import TileFile

MOST_SECONDS = 470
IS_EMULATED = "--emulated" in sys.argv
MAIN, RESUMED = "the main grid", "the same to a file, stopped and resumed"
DEMAND = {"p_detect_target": 0.9, "p_false_alarm_target": 1e-6, "rep_rate": 5e8}


def _axis(low: float, high: float, length: int, if_emulated: int) -> np.ndarray:
    return np.geomspace(low, high, if_emulated if IS_EMULATED else length)


def _plane(side: int, if_emulated: int = 16) -> dict[str, Any]:
    """From few counts to many. Up to 256 points are one tile, which compiles quickly."""
    ends = {"n_signal": (1e-3, 1), "n_background": (1e-7, 1)}
    return {name: _axis(*each, side, if_emulated) for name, each in ends.items()} | formulas.FIXED


GRID = {
    "n_signal": _axis(1e-3, 1, 256, 32),
    "n_background": _axis(1e-3, 10, 256, 256),
    "xi": _axis(1e-6, 0.5, 256, 256),
}
MAIN_SWEEP = {
    "outputs": formulas.OUTPUTS,
    "model": formulas.MODEL,
    "parameters": GRID | formulas.FIXED,
}
# Each job's sweep, and the relative difference that is allowed in its values.
JOBS: dict[str, tuple[dict[str, Any], float]] = {
    MAIN: (MAIN_SWEEP, 1e-8),
    RESUMED: (MAIN_SWEEP, 1e-8),
    "a reduction": (
        {
            "outputs": "advantage",
            "model": formulas.MODEL,
            "parameters": GRID | {"xi": _axis(1e-6, 0.5, 4096, 256)} | formulas.FIXED,
            "reduce": {"over": "xi", "by": ["max", "mean"]},
        },
        1e-8,
    ),
    "the main grid by default": (
        {
            "outputs": formulas.OUTPUTS,
            "parameters": GRID | formulas.FIXED | {"xi": _axis(1e-6, 0.5, 64, 4)},
        },
        3e-3,
    ),
    "`shots_exact_qi`": (
        {"outputs": "shots_exact_qi", "parameters": _plane(512, 20) | {"xi": 0.02}},
        3e-3,
    ),
    "`time_to_detect_qi` and `range_to_detect_qi`": (
        {
            "outputs": ["time_to_detect_qi", "range_to_detect_qi"],
            "parameters": _plane(512) | DEMAND | {"distance": 2, "time_budget": 0.01},
        },
        3e-3,
    ),
    "`shots_qi` and `time_to_detect_qi`, with fading": (
        {
            "outputs": ["shots_qi", "time_to_detect_qi"],
            "model": formulas.MODEL,
            "parameters": _plane(256) | DEMAND | {"xi": 0.02, "fading": 0.3},
        },
        3e-3,
    ),
    "constrained optimisations": (
        {
            "model": formulas.MODEL,
            "parameters": formulas.FIXED
            | {"n_background": _axis(1e-3, 0.3, 256, 16), "distance": _axis(1, 5, 256, 16)}
            | {"rep_rate": 5e8},
            "optimise": {
                "maximise": "advantage",
                "free": {"n_signal": [1e-4, 1]},
                "constraints": {"time_qi": {"max": 0.01}},
            },
        },
        1e-6,
    ),
}


class Measured(NamedTuple):
    values: dict[str, np.ndarray]
    seconds: float


def _resumed(sweep: dict[str, Any], device: str) -> xr.Dataset:
    """The run is stopped, as by Ctrl-C, once two tiles are in its file. Those must be kept."""
    write, tiles, numbers = TileFile.write, [], itertools.count()

    def writing(is_stopped: bool, file: TileFile, tile: int, *rest: Any) -> None:
        if is_stopped and next(numbers) >= 2:
            raise KeyboardInterrupt
        write(file, tile, *rest)
        tiles.append(tile)

    with tempfile.TemporaryDirectory() as folder:
        run = partial(qisweep.run, sweep, Path(folder, "resumed.nc"), device=device, progress=False)
        with mock.patch.object(TileFile, "write", lambda *given: writing(True, *given)):
            with contextlib.suppress(KeyboardInterrupt):
                run()
            assert len(tiles) == 2, "the run was not stopped"
        with (
            mock.patch.object(TileFile, "write", lambda *given: writing(False, *given)),
            run() as ds,
        ):
            assert len(tiles) == len(set(tiles)), "the resumed run computed a tile again"
            return ds.load()


def _computing_seconds(device: Any) -> float:
    """Of one device on all the main grid's tiles, which are queued on it and never fetched."""
    sweep = read_sweep(MAIN_SWEEP)
    job = prepare(sweep, kernels_for(sweep, "float64"), device.platform)
    roots = task.roots_on(job.task.phis, "float64", device)
    tiles = [
        (job.inputs(x), roots, x.points) for x in map(job.tiling.tile, range(job.tiling.count))
    ]

    def compute() -> None:
        jax.block_until_ready([job.task.results(*tile, Runner(device)) for tile in tiles])

    return medians({"": compute}, 3)[""].median


def _measure(side: str, path: Path) -> None:
    """Stores each job's values and time. For the card, it adds the main grid's other timings."""
    warnings.simplefilter("ignore", qisweep.SweepWarning)
    device = "gpu" if side == "card" and not IS_EMULATED else "cpu"
    devices = find_devices(device)
    if side == "card":
        self_check.is_trusted = lambda _: False  # so that emulated devices are checked too
    calls: dict[str, Callable[[], xr.Dataset]] = {
        name: partial(qisweep.run, sweep, device=device, progress=False)
        for name, (sweep, _) in JOBS.items()
    }
    calls[RESUMED] = partial(_resumed, MAIN_SWEEP, device)
    with ThreadPoolExecutor(len(calls)) as pool:
        results = dict(zip(calls, pool.map(lambda call: call(), calls.values()), strict=True))
    found: dict[str, Any] = {"devices": f"{len(devices)} × {devices[0].device_kind}"}
    for name, result in results.items():
        values = {str(key): variable.values for key, variable in result.items()}
        found[name] = Measured(values, medians({"": calls[name]}, 1)[""].median)
        print(f"{side}: {name}: {found[name].seconds:.3g} s", file=sys.stderr, flush=True)
    if side == "card":
        with jax.default_device(devices[0]):
            plain = partial(formulas.with_jax, *GRID.values())
            found["plain"] = medians({"": plain}, 3)[""].median
        found["busy"] = _computing_seconds(devices[0]) / len(devices) / found[MAIN].seconds
    path.write_bytes(pickle.dumps(found))


def _side(side: str, deadline: float) -> dict[str, Any]:
    own = {"JAX_PLATFORMS": "cpu"} if side == "cpu" or IS_EMULATED else {}
    if side == "card" and IS_EMULATED:
        own["XLA_FLAGS"] = "--xla_force_host_platform_device_count=2"
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "measured")
        command = sys.executable, __file__, side, path, *sys.argv[1:]
        try:
            done = subprocess.run(
                command, env=os.environ | own, timeout=deadline - time.monotonic()
            )
        except subprocess.TimeoutExpired:
            sys.exit(
                f"The {side} did not finish in time. Run this again: its compiled code is kept."
            )
        if done.returncode:
            sys.exit(done.returncode)
        return pickle.loads(path.read_bytes())


def _difference(found: dict[str, np.ndarray], expected: dict[str, np.ndarray]) -> float:
    """The largest relative one. A status or a flag that differs counts as 1 or more."""
    return max(self_check.differences(found[n], expected[n], n).max() for n in expected)


def _report() -> None:
    deadline = time.monotonic() + MOST_SECONDS
    card, cpu = _side("card", deadline), _side("cpu", deadline)
    rows, failed = [], []
    for name, (sweep, allowed) in JOBS.items():
        ours, theirs, points = card[name], cpu[name], read_sweep(sweep).points
        difference = _difference(ours.values, cpu[MAIN if name == RESUMED else name].values)
        if difference > allowed:
            failed.append(name)
        rates = (f"{float(f'{points / each.seconds:.2g}'):,.0f}" for each in (theirs, ours))
        speed_up = theirs.seconds / ours.seconds
        rows.append((name, f"{points:,}", *rates, f"{speed_up:.2g}", f"{difference:.0e}"))
    print(f"\n{card['devices']}, against {processor()}, with JAX {jax.__version__}.\n")
    header = "job", "points", "CPU (points/s)", "card (points/s)", "speed-up", "largest difference"
    table(header, *rows)
    print(
        f"On the main grid, qisweep is {card['plain'] / card[MAIN].seconds:.2g} times as fast as "
        f"plain jitted JAX on one such card. The card is busy {card['busy']:.0%} of the time."
    )
    if failed:
        sys.exit(f"The card differs from the CPU by more than is allowed in: {', '.join(failed)}.")


if __name__ == "__main__":
    warnings.simplefilter("ignore", qisweep.SweepWarning)
    try:
        if sys.argv[1:2] in (["cpu"], ["card"]):
            _measure(sys.argv[1], Path(sys.argv[2]))
        else:
            _report()
    except (qisweep.InputError, qisweep.RunError) as error:
        sys.exit(str(error))
