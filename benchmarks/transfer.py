"""Reductions and lazy datasets: their speed, and how little of the grid has to move."""

import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scale import command, sweep_file
from speed import GRID, POINTS, evaluate
from timing import medians, table

import qisweep


def reductions() -> None:
    def reduced(by: list[str], *over: str, **changes: Any) -> Callable[[], object]:
        return partial(evaluate, **GRID | changes, reduce={"over": over, "by": by})

    best, every = ["max", "argmax"], ["min", "max", "argmin", "argmax", "mean"]
    wide = {name: np.geomspace(1e-3, 1, 2365) for name in ("n_signal", "n_background")}
    times = medians(
        {
            "no reduction": partial(evaluate, **GRID),
            "the greatest, and where, over the last axis": reduced(best, "xi"),
            "the same, over the first axis": reduced(best, "n_signal"),
            "the same, over all axes": reduced(best, *GRID),
            "the same, over an axis of length 3": reduced(best, "xi", **wide, xi=[1e-6, 1e-3, 0.5]),
            "the mean over two axes": reduced(["mean"], "n_signal", "xi"),
            "all five, over the last axis": reduced(every, "xi"),
        },
        5,
        2,
    )
    base = times["no reduction"].median
    table(
        ("", "million points/s", "time against no reduction"),
        *((name, f"{POINTS / t / 1e6:.3g}", f"{t / base:.2f}") for name, (t, _) in times.items()),
    )


def ten_billion() -> None:
    path = Path(sweep_file(1e10, ["advantage"]))
    path.write_text(path.read_text() + '\n[reduce]\nover = ["n_signal"]\nby = ["max", "argmax"]\n')
    seconds, peak = command("run", str(path))
    size = path.with_suffix(".nc").stat().st_size / 1e6
    table(
        ("points", "file (MB)", "`run` (s)", "`run` (MB)"),
        ("1e+10", f"{size:.0f}", f"{seconds:.0f}", f"{peak:.0f}"),
    )


def cluster() -> None:
    """Every message to this process, which has the client and the scheduler, is counted."""
    import dask
    import distributed
    from distributed.comm import tcp

    received, read = [0], tcp.read_bytes_rw

    async def counted(stream: Any, size: int) -> Any:
        received[0] += size
        return await read(stream, size)

    tcp.read_bytes_rw = counted
    loopback = {"host": "127.0.0.1", "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with (
        distributed.LocalCluster(
            2, threads_per_worker=1, dashboard_address=None, **loopback
        ) as workers,
        distributed.Client(workers, set_as_default=False, direct_to_workers=True) as client,
        dask.config.set(scheduler=client),
    ):
        client.run(warnings.simplefilter, "ignore")
        lazy, store = evaluate(**GRID, chunks="auto"), Path("result.zarr").resolve()
        best = {"over": ["xi"], "by": ["max"]}
        calls = {
            "`scheduler=`": partial(evaluate, **GRID, scheduler=client),
            "`scheduler=` and `reduce=`": partial(evaluate, **GRID, scheduler=client, reduce=best),
            '`chunks=`, then `.max("xi")`': lazy.max("xi").compute,
            "`chunks=`, then `.to_zarr()`": partial(
                lazy.to_zarr, store, mode="w", consolidated=False
            ),
        }
        rows = []
        for name, call in calls.items():
            call()
            received[0], start = 0, time.perf_counter()
            call()
            rate = POINTS / (time.perf_counter() - start)
            rows.append((name, f"{rate / 1e6:.3g}", f"{received[0] / 1e6:.3g}"))
    tcp.read_bytes_rw = read
    table(("", "million points/s", "MB that reach the client"), *rows)

    axis = np.geomspace(1e-4, 1, 10_000)
    huge = partial(qisweep.evaluate, n_signal=axis, n_background=axis, xi=axis, chunks="auto")
    print(f"A lazy dataset of 1e12 points takes {medians({'': huge}, 1)[''].median:.2f} s.\n")
