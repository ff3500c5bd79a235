"""Runs tiles on this machine's devices."""

import itertools
import os
import threading
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from typing import Protocol

import jax
import jaxlib
import numpy as np

from .devices import find_devices
from .task import Computed, Task
from .tile_data import TileInputs
from .tiling import Tile

_MOST_THREADS = 24  # each holds a tile, so this bounds memory
TILES_ON_A_GPU = 6  # at once, so that it computes some while others go to it and come back

Inputs = Callable[[Tile], TileInputs]
Deliver = Callable[[Tile, Computed], None]


class Workers(Protocol):
    """Something that computes tiles."""

    @property
    def environment(self) -> dict[str, str]:
        """The kind of device and the libraries that do the computing."""

    @property
    def count(self) -> int:
        """Of the devices."""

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
        self.count = len(self.devices)
        libraries = {"jax_version": jax.__version__, "jaxlib_version": jaxlib.__version__}
        self.environment = {"device": self.devices[0].platform, **libraries}

    def run(
        self, task: Task, tiles: Iterable[Tile], inputs: Inputs, deliver: Deliver
    ) -> Generator[Tile, None, None]:
        # Most of a GPU's tile is work for the host: its results are copied into fresh memory.
        threads = max(min(_cores() + 2, _MOST_THREADS), self.count)
        at_once = threads if self.environment["device"] == "cpu" else TILES_ON_A_GPU
        rooms = [threading.Semaphore(at_once) for _ in self.devices]

        def work(tile: Tile) -> Tile:
            given, which = inputs(tile), tile.number % self.count
            with rooms[which]:
                computed = task(given, tile, self.devices[which])
            deliver(tile, computed)
            return tile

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
