"""Computes one tile on one device. The same code runs on local threads and on Dask workers."""

import functools
import threading
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import numpy as np

from ..numerics.root_series import Roots, build_roots
from ..quantities import Status, Tally
from ..quantities.status import STATUS_BITS
from .devices import compiled, settings
from .kernel import Kernel, TileInputs, TileResults
from .reducing import Reducer, reduce_tile
from .tiling import Tile
from .traces import remembered

_MOST_ROOTS = 1 << 23
_setting_up = threading.Lock()


class Computed(NamedTuple):
    """A tile's variables, flat and with `status` among them, and its points counted."""

    variables: Mapping[str, np.ndarray]
    tally: Tally


@functools.lru_cache(16)
def _table(phis: tuple[float, ...], precision: str, device: Any) -> Roots | None:
    return jax.device_put(build_roots(phis, precision, _MOST_ROOTS), device)


@functools.lru_cache(128)
def _compiled(kernel: Kernel, platform: str, is_unoptimised: bool) -> Any:
    return compiled(remembered(kernel, platform), platform, is_unoptimised)


def _flat(arrays: Any, length: int) -> Any:
    for array in jax.tree.leaves(arrays):
        array.copy_to_host_async()
    return jax.tree.map(lambda x: np.asarray(x).reshape(-1)[:length], arrays)


def _fetch(results: TileResults, points: int) -> Computed:
    variables, codes = _flat(results, points)
    tally = Tally.of(codes)
    status = codes & STATUS_BITS if any(tally.violations.values()) else codes
    return Computed(
        variables | {"status": status.astype(np.uint8, copy=False).view(np.int8)}, tally
    )


@jax.jit
def _merged(is_second: jax.Array, first: TileResults, second: TileResults) -> TileResults:
    return jax.tree.map(lambda a, b: jax.numpy.where(is_second, b, a), first, second)


@dataclass(frozen=True)
class Task:
    kernels: tuple[Kernel, ...]  # one for each combination of the model choices
    phis: tuple[float, ...] = ()  # the φ_t whose roots are read from a table
    is_unoptimised: bool = False  # compiled quickly, to slower code
    reducer: Reducer | None = None

    def __call__(self, inputs: TileInputs, tile: Tile, device: Any) -> Computed:
        with settings(device):
            with _setting_up:
                table = _table(self.phis, self.kernels[0].precision, device) if self.phis else None
            result = self._computed(self._results(inputs, table, device), tile, device)
            if table and result.tally.statuses[Status.NO_CONVERGENCE]:  # a point is off the table
                result = self._computed(self._results(inputs, None, device), tile, device)
        return result

    def _computed(self, results: TileResults, tile: Tile, device: Any) -> Computed:
        if self.reducer is None:
            return _fetch(results, tile.points)
        tally = Tally.of(_flat(results.codes, tile.points))
        has_failed = tally.statuses[Status.OK] < tile.points
        partials = reduce_tile(self.reducer, results, tile, has_failed, device.platform)
        return Computed(_flat(partials, max(tile.points // self.reducer.group, 1)), tally)

    def _results(self, inputs: TileInputs, table: Roots | None, device: Any) -> TileResults:
        """A tile nearly always has one variant. If it has more, each is computed everywhere."""
        results = None
        for variant in np.unique(inputs.variant).tolist():
            with _setting_up:
                function = _compiled(self.kernels[variant], device.platform, self.is_unoptimised)
            found = function(inputs, table)
            results = _merged(inputs.variant == variant, results, found) if results else found
        assert results is not None
        return results
