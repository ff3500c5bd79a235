"""Computes one tile on one device. The same code runs on local threads and on Dask workers."""

import functools
import threading
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd

from ..model.root_table import RootTable, build_table
from ..quantities import Status
from ..spec import Sweep, Values
from .devices import compiled, settings
from .kernel import OUTSIDE, TABLE_ROW, Kernel

_LEAST_POINTS = 1 << 17  # for a table of roots to repay its building
_LEAST_POINTS_EACH = 1 << 13  # for each φ_t in it
_MOST_PHIS = 1024
_MOST_ROOTS = 1 << 23
_setting_up = threading.Lock()


class Computed(NamedTuple):
    """A tile's variables, flat, and its points counted by status and then outside the regime."""

    variables: dict[str, np.ndarray]
    tally: np.ndarray


@functools.lru_cache(16)
def _table(phis: tuple[float, ...], precision: str, device: Any) -> RootTable | None:
    return jax.device_put(build_table(phis, precision, _MOST_ROOTS), device)


@dataclass(frozen=True)
class Task:
    kernel: Kernel
    phis: tuple[float, ...] = ()  # the φ_t whose roots are read from a table

    def __call__(self, inputs: dict[str, np.ndarray], points: int, device: Any) -> Computed:
        with settings(device):
            with _setting_up:
                table = _table(self.phis, self.kernel.precision, device) if self.phis else None
                function = compiled(self.kernel, device.platform)
            result = _fetch(function(inputs, table), points)
            if table and result.tally[Status.NO_CONVERGENCE]:  # a point is off the table
                result = _fetch(function(inputs, None), points)
        return result


def _fetch(results: Mapping[str, jax.Array], points: int) -> Computed:
    for array in results.values():
        array.copy_to_host_async()
    variables = {name: np.asarray(array).reshape(-1)[:points] for name, array in results.items()}
    status, tally = variables["status"], np.zeros(len(Status) + 1, np.int64)
    for code in (OUTSIDE, *range(1, status.max() + 1)):
        tally[code] = np.count_nonzero(status == code)
    tally[Status.OK] = points - tally[1:OUTSIDE].sum()
    if tally[OUTSIDE]:
        variables["status"] = status * (status > 0)
    return Computed(variables, tally)


def prepare(sweep: Sweep, kernel: Kernel) -> tuple[Task, dict[str, Values]]:
    """The task for a sweep, and the values that its tiles are cut from."""
    needs = sweep.requirements
    inputs = {name: values for name, values in sweep.parameters.items() if name in needs.given}
    # A dimension that no output depends on is still filled, so its parameter sets the shape.
    inputs |= {
        f"idle {name}": v for name, v in sweep.parameters.items() if v.dims and name not in inputs
    }
    solves = needs.uses("shots_qi") or needs.uses("shots_ci")
    if sweep.kind != "sweep" or not solves or sweep.points < _LEAST_POINTS:
        return Task(kernel), inputs
    phi = inputs.get("phi_target") or Values((), np.asarray(needs.defaults["phi_target"]))
    most = min(_MOST_PHIS, sweep.points // _LEAST_POINTS_EACH)
    if np.unique(phi.data.flat[: 4 * most]).size > most:  # a glance spares reading them all
        return Task(kernel), inputs
    rows, phis = pd.factorize(phi.data.ravel())
    if phis.size > most:
        return Task(kernel), inputs
    if phi.dims:
        rows = rows.astype(kernel.precision.replace("float", "int"), copy=False)
        inputs[TABLE_ROW] = Values(phi.dims, rows.reshape(phi.data.shape))
    return Task(kernel, tuple(phis.tolist())), inputs
