"""Runs tiles on this machine's devices."""

import itertools
import os
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from typing import Protocol

import jax
import jaxlib
import numpy as np

from .devices import find_devices
from .kernel import TileInputs
from .task import Computed, Task
from .tiling import Tile

_MOST_THREADS = 24  # each holds a tile, so this bounds memory
THREADS_A_GPU = 3  # one computes while one sends inputs and one fetches results

Inputs = Callable[[Tile], TileInputs]
Deliver = Callable[[Tile, Computed], None]


class Workers(Protocol):
    """Something that computes tiles."""

    @property
    def environment(self) -> dict[str, str]:
        """The kind of device and the libraries that do the computing."""

    def run(
        self, task: Task, tiles: Iterable[Tile], inputs: Inputs, deliver: Deliver
    ) -> Generator[Tile, None, None]:
        """Compute and deliver tiles in any order, a bounded number at once, yielding each after."""


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _keep_tile_memory() -> None:
    """Spare each tile the page faults of fresh memory.

    glibc keeps freed memory up to twice the largest block that it has seen freed, if that is under
    32 MiB. The block made here is never touched, so it costs nothing.
    """
    np.empty(31 << 20, np.uint8)


class LocalWorkers:
    """Threads that each take a tile through a device and on to its place in the result."""

    def __init__(self, device: str) -> None:
        self.devices = find_devices(device)
        libraries = {"jax_version": jax.__version__, "jaxlib_version": jaxlib.__version__}
        self.environment = {"device": self.devices[0].platform, **libraries}

    def run(
        self, task: Task, tiles: Iterable[Tile], inputs: Inputs, deliver: Deliver
    ) -> Generator[Tile, None, None]:
        def work(tile: Tile) -> Tile:
            device = self.devices[tile.number % len(self.devices)]
            deliver(tile, task(inputs(tile), tile, device))
            return tile

        threads = THREADS_A_GPU * len(self.devices)
        if self.environment["device"] == "cpu":
            threads = max(min(_cores() + 2, _MOST_THREADS), len(self.devices))
        _keep_tile_memory()
        pool, waiting = ThreadPoolExecutor(threads, "qisweep"), iter(tiles)
        running: set[Future[Tile]] = set()
        try:
            while True:
                more = itertools.islice(waiting, 2 * threads - len(running))
                running |= {pool.submit(work, tile) for tile in more}
                if not running:
                    return
                done, running = wait(running, return_when=FIRST_COMPLETED)
                yield from (future.result() for future in done)
        finally:
            pool.shutdown(cancel_futures=True)
