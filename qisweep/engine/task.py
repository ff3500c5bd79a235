"""Computes one tile on one device. The same code runs on local threads and on Dask workers."""

import functools
import threading
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import numpy as np

from ..numerics.root_series import Roots, build_roots
from ..numerics.root_table import twice_squared_root
from ..quantities import FLAGS, Status, Tally
from . import self_check
from .devices import settings
from .kernel import Kernel
from .programs import Program, Runner
from .reducing import Reducer, reduce_tile, tally_of
from .tile_data import TileInputs, TileResults
from .tiling import Tile

_MOST_ROOTS = 1 << 23  # entries in a table of roots
_setting_up = threading.Lock()


class Computed(NamedTuple):
    """A finished tile: its variables as flat arrays, and a count of its statuses and flags."""

    variables: Mapping[str, np.ndarray]
    tally: Tally


@functools.lru_cache(16)
def roots_on(phis: tuple[float, ...], precision: str, device: Any) -> Roots | None:
    """The table of the Gaussian formula's roots for these φ_t, built once on each device."""
    by_newton = functools.partial(Runner(device), Program(twice_squared_root))
    with settings(device):
        return jax.device_put(build_roots(phis, precision, _MOST_ROOTS, by_newton), device)


def _flat(arrays: Any, length: int) -> Any:
    """Copies arrays to the host, flattened, and cuts off the padding after `length` values."""
    for array in jax.tree.leaves(arrays):
        array.copy_to_host_async()
    return jax.tree.map(lambda x: np.asarray(x).reshape(-1)[:length], arrays)


def _fetch(results: TileResults, points: int) -> Computed:
    variables, status, flags = _flat(results, points)
    return Computed(variables | {"status": status, FLAGS: flags}, Tally.of(status, flags))


def _merged(is_second: jax.Array, first: TileResults, second: TileResults) -> TileResults:
    return jax.tree.map(lambda a, b: jax.numpy.where(is_second, b, a), first, second)


@dataclass(frozen=True)
class Task:
    """All that is done to each tile of a sweep. It can be pickled, for a Dask worker."""

    kernels: tuple[Kernel, ...]  # one for each combination of the model choices
    phis: tuple[float, ...] = ()  # the targets φ_t for which the formula's roots are tabulated
    is_unoptimised: bool = False  # whether to compile quickly, to slower code
    reducer: Reducer | None = None

    def __call__(self, inputs: TileInputs, tile: Tile, device: Any) -> Computed:
        """Computes a tile, reduces it if that was asked for, and copies it to the host."""
        runner = Runner(device, self.is_unoptimised)
        with _setting_up:
            table = roots_on(self.phis, self.kernels[0].precision, device) if self.phis else None
        results = self.results(inputs, table, tile.points, runner)
        computed = self._computed(results, tile, device)
        if table and computed.tally.statuses[Status.NO_CONVERGENCE]:  # a point is off the table
            results = self.results(inputs, None, tile.points, runner)
            computed = self._computed(results, tile, device)
        if self_check.is_due(device, tile):
            self_check.check_tile(self, inputs, results, tile, device)
        return computed

    def _computed(self, results: TileResults, tile: Tile, device: Any) -> Computed:
        if self.reducer is None:
            return _fetch(results, tile.points)
        tally = tally_of(results, tile, device)
        has_failed = tally.statuses[Status.OK] < tile.points
        partials = reduce_tile(self.reducer, results, tile, has_failed, device)
        return Computed(_flat(partials, max(tile.points // self.reducer.group, 1)), tally)

    def results(
        self, inputs: TileInputs, table: Roots | None, points: int, runner: Runner
    ) -> TileResults:
        """The tile's results, still on the device.

        A tile nearly always has one variant. If it has several, each is computed at every point,
        and each point keeps the results of its own.
        """
        results = None
        for variant in np.unique(inputs.variant).tolist():
            found = self.kernels[variant].compute(inputs, table, points, runner)
            if results:
                found = runner(Program(_merged), inputs.variant == variant, results, found)
            results = found
        assert results is not None
        return results
