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

_MOST_ROOTS = 1 << 23
_setting_up = threading.Lock()


class Computed(NamedTuple):
    """A tile's variables, flat and with `status` among them, and its points counted."""

    variables: Mapping[str, np.ndarray]
    tally: Tally


@functools.lru_cache(16)
def _table(phis: tuple[float, ...], precision: str, device: Any) -> Roots | None:
    return jax.device_put(build_roots(phis, precision, _MOST_ROOTS), device)


def _fetch(results: TileResults, points: int) -> Computed:
    for array in jax.tree.leaves(results):
        array.copy_to_host_async()
    variables, verdicts = jax.tree.map(lambda x: np.asarray(x).reshape(-1)[:points], results)
    tally = Tally.of(verdicts)
    status = verdicts & STATUS_BITS if any(tally.doubts.values()) else verdicts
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

    def __call__(self, inputs: TileInputs, points: int, device: Any) -> Computed:
        with settings(device):
            with _setting_up:
                table = _table(self.phis, self.kernels[0].precision, device) if self.phis else None
            result = _fetch(self._results(inputs, table, device), points)
            if table and result.tally.statuses[Status.NO_CONVERGENCE]:  # a point is off the table
                result = _fetch(self._results(inputs, None, device), points)
        return result

    def _results(self, inputs: TileInputs, table: Roots | None, device: Any) -> TileResults:
        """A tile nearly always has one variant. If it has more, each is computed everywhere."""
        results = None
        for variant in np.unique(inputs.variant).tolist():
            with _setting_up:
                function = compiled(self.kernels[variant], device.platform)
            found = function(inputs, table)
            results = _merged(inputs.variant == variant, results, found) if results else found
        assert results is not None
        return results
