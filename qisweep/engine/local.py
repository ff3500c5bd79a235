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

_MOST_THREADS = 24  # each thread holds a tile, so this bounds the memory
TILES_ON_A_GPU = 6  # at once, so that it computes some while others are copied in and out

Inputs = Callable[[Tile], TileInputs]
Deliver = Callable[[Tile, Computed], None]


class Workers(Protocol):
    """Whatever computes tiles: this machine's threads, or a Dask cluster."""

    @property
    def environment(self) -> dict[str, str]:
        """The kind of device, and the versions of the libraries, which a result records."""

    @property
    def count(self) -> int:
        """The number of devices."""

    def run(
        self, task: Task, tiles: Iterable[Tile], inputs: Inputs, deliver: Deliver
    ) -> Generator[Tile, None, None]:
        """Computes the tiles in any order, and yields each one once it has been delivered.

        `inputs` makes a tile's inputs, and `deliver` stores its results. Only a bounded number of
        tiles are in memory at once.
        """


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _keep_tile_memory() -> None:
    """Makes the allocator reuse each tile's memory, which spares the page faults of fresh memory.

    glibc keeps freed memory up to twice the largest block that it has seen freed, if that is under
    32 MiB. The block that is made and freed here is never touched, so it costs nothing.
    """
    np.empty(31 << 20, np.uint8)


class LocalWorkers:
    """A pool of threads. Each computes a tile on a device, and then stores it in the result."""

    def __init__(self, device: str) -> None:
        self.devices = find_devices(device)
        self.count = len(self.devices)
        libraries = {"jax_version": jax.__version__, "jaxlib_version": jaxlib.__version__}
        self.environment = {"device": self.devices[0].platform, **libraries}

    def run(
        self, task: Task, tiles: Iterable[Tile], inputs: Inputs, deliver: Deliver
    ) -> Generator[Tile, None, None]:
        # A GPU needs these threads too: most of a tile's time goes on copying its results.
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
