"""Writing to disk, and memory against size."""

import os
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import formulas
import psutil
import xarray as xr
from speed import ENDS, GRID, POINTS, evaluate
from timing import medians, table

import qisweep

COMMAND = [sys.executable, "-m", "qisweep"]


def disk() -> None:
    """Both writers flush to the disk and replace an earlier file, as every run does."""
    result, sweep = (
        evaluate(**GRID),
        {"outputs": formulas.OUTPUTS, "model": formulas.MODEL, "parameters": GRID | formulas.FIXED},
    )

    def write_alone() -> None:
        result.to_netcdf("new.nc")
        with Path("new.nc").open("r+b") as file:
            os.fsync(file.fileno())
        Path("new.nc").replace("alone.nc")

    def run(**options: bool) -> None:
        qisweep.run(sweep, "run.nc", progress=False, **options).close()

    times = medians(
        {
            "computing alone": partial(evaluate, **GRID),
            "writing alone": write_alone,
            "a run to disk": run,
        }
    )
    slower = max(times["computing alone"][0], times["writing alone"][0])
    times |= medians({"a run to disk, compressed": partial(run, compress=True)}, 1)
    with qisweep.load("run.nc") as stored:
        xr.testing.assert_equal(stored, result)
    table(
        ("", "million points/s", "time against the slower alone"),
        *((name, f"{POINTS / t / 1e6:.3g}", f"{t / slower:.2f}") for name, (t, _) in times.items()),
    )


def command(*arguments: str, **environment: str) -> tuple[float, float]:
    """Seconds, and the peak resident megabytes."""
    start, peak = time.perf_counter(), 0
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with psutil.Popen([*COMMAND, *arguments], env=os.environ | environment, **quiet) as process:
        while process.poll() is None:
            peak = max(peak, process.memory_info().rss)
            time.sleep(0.005)
        assert process.returncode == 0, arguments
    return time.perf_counter() - start, peak / 1e6


def sweep_file(points: float, outputs: list[str]) -> str:
    lengths = int(points / 1e6), 1000, 1000
    lines = [
        f"outputs = {outputs}",
        "model.counts = 'gaussian'",
        "[parameters]",
        *(f"{k} = {v}" for k, v in formulas.FIXED.items()),
    ]
    for (name, (start, stop)), num in zip(ENDS.items(), lengths, strict=True):
        lines.append(f"{name} = {{ start = {start}, stop = {stop}, num = {num}, scale = 'log' }}")
    Path("scale.toml").write_text("\n".join(lines))
    return "scale.toml"


def memory(
    sizes: tuple[float, ...] = (1e7, 3e7, 1e8), outputs: list[str] = formulas.OUTPUTS
) -> None:
    command("run", sweep_file(1e7, outputs))  # compiles
    rows = []
    for points in sizes:
        Path("scale.nc").unlink()
        seconds, peak = command("run", sweep_file(points, outputs))
        size = Path("scale.nc").stat().st_size / 1e9
        reading = (command(name, "scale.nc")[1] for name in ("show", "plot"))
        rows.append(
            (
                f"{points:.0e}",
                f"{size:.2f}",
                f"{seconds:.1f}",
                *(f"{mb:.0f}" for mb in (peak, *reading)),
            )
        )
    table(("points", "file (GB)", "`run` (s)", "`run` (MB)", "`show` (MB)", "`plot` (MB)"), *rows)


def billion() -> None:
    memory((1e9,), ["advantage"])
