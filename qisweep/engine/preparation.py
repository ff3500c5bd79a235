"""A sweep becomes a task, a tiling, and the values that its tiles are cut from."""

import itertools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from ..quantities import Quantity, Requirements
from ..spec import Sweep, Values
from ..spec.needs import requirements_of_all
from .kernel import Kernel, TileSize
from .reducing import Reducer
from .task import Task
from .tile_data import TileInputs
from .tiling import Tile, Tiling

_LEAST_POINTS = 1 << 17  # for a table of roots to repay its building
_LEAST_POINTS_EACH = 1 << 13  # for each φ_t in it
_MOST_PHIS = 1024
_FEW_POINTS, _FEW_COSTLY_POINTS = 4096, 256
_FEW_UNCERTAIN_POINTS = 16
_LEAST_POINTS_APART = 64  # of one variant, for tiles of its own
_LEAST_TILES = 16
_MOST_WITH_MANY_STEPS = {"cpu": 1 << 16}  # so that they stay in the cache
_MOST_COPIED = 1 << 20  # from a GPU: the host reuses blocks this small, and larger ones are fresh
_ZERO = Values((), np.zeros((), np.int32))


@dataclass(frozen=True)
class Job:
    task: Task
    tiling: Tiling
    parameters: dict[str, Values]
    variant: Values
    table_row: Values | None

    def inputs(self, tile: Tile) -> TileInputs:
        def cut(values: Values) -> np.ndarray:
            return self.tiling.cut(tile, values)

        return TileInputs(
            parameters={name: cut(values) for name, values in self.parameters.items()},
            variant=cut(self.variant),
            table_row=cut(self.table_row) if self.table_row else None,
        )


class _Roots(NamedTuple):
    """The φ_t to tabulate, and which of them each point has."""

    phis: tuple[float, ...] = ()
    row: Values | None = None


def _tabulated_for(needs: Requirements) -> str:
    """The parameter whose values a table of roots would be made for, if one would serve."""
    return next(filter(None, (each.tabulated_for for each in needs.outputs)), "")


def _roots(sweep: Sweep, precision: str) -> _Roots:
    needs, name = sweep.requirements, _tabulated_for(sweep.requirements)
    is_wanted = sweep.kind == "sweep" and sweep.points >= _LEAST_POINTS and not needs.is_costly
    if not is_wanted or not name or name in needs.computed:
        return _Roots()
    phi = sweep.parameters.get(name) or Values((), np.asarray(needs.defaults[name]))
    most = min(_MOST_PHIS, sweep.points // _LEAST_POINTS_EACH)
    if np.unique(phi.data.flat[: 4 * most]).size > most:  # a glance spares reading them all
        return _Roots()
    rows, phis = pd.factorize(phi.data.ravel())
    if phis.size > most:
        return _Roots()
    rows = rows.astype(precision.replace("float", "int"), copy=False).reshape(phi.data.shape)
    return _Roots(tuple(phis.tolist()), Values(phi.dims, rows) if phi.dims else None)


def variant_numbers(sweep: Sweep) -> Values:
    """Which of the sweep's variants each point has."""
    if not sweep.swept_choices:
        return _ZERO
    index = xr.Variable((), np.int32(0))
    choices = {n: xr.Variable(v.dims, v.data) for n, v in sweep.swept_choices.items()}
    for number, variant in enumerate(sweep.variants):
        matches = math.prod(values == variant[name] for name, values in choices.items())
        index = index + number * matches
    return Values(tuple(map(str, index.dims)), index.values.astype(np.int32))


def _has_many_steps(sweep: Sweep, task: Task) -> bool:
    """Whether a tile needs many arrays in between, as solvers and derivatives do."""
    needs = sweep.requirements
    used = [sweep.catalogue.node(name) for name in (*needs.given, *needs.computed)]
    solves_anew = bool(_tabulated_for(needs)) and not task.phis
    return solves_anew or any(isinstance(each, Quantity) and each.is_iterative for each in used)


def tile_size(sweep: Sweep, task: Task, platform: str) -> TileSize:
    most, least, stretch = min(kernel.tile_size(platform) for kernel in task.kernels)
    most *= int(np.clip(sweep.points // (_LEAST_TILES * most), 1, stretch))
    if platform != "cpu" and not task.reducer:
        most = min(most, _MOST_COPIED)
    if _has_many_steps(sweep, task):
        # With fading, the estimate of the formula's error holds every level of every point.
        on_a_gpu = 1 << (18 if sweep.requirements.deferred else 20)
        most = min(most, _MOST_WITH_MANY_STEPS.get(platform, on_a_gpu))
    choice_dims = {dim for values in sweep.swept_choices.values() for dim in values.dims}
    inner = itertools.takewhile(lambda dim: dim not in choice_dims, reversed(list(sweep.sizes)))
    alike = math.prod(sweep.sizes[dim] for dim in inner)  # points in a row with the same choices
    if choice_dims and alike >= max(_LEAST_POINTS_APART, min(most, sweep.points // 4) // 16):
        most = min(most, alike)
    return TileSize(most, least)


def _is_costly(sweep: Sweep) -> bool:
    return bool(sweep.optimisation) or sweep.requirements.is_costly


def _is_small(sweep: Sweep) -> bool:
    """Whether compiling would take far longer than computing, even with slow code."""
    is_costly = _is_costly(sweep)
    if sweep.uncertainty:  # each point is thousands
        return sweep.points <= (1 if is_costly else _FEW_UNCERTAIN_POINTS)
    return sweep.points <= (_FEW_COSTLY_POINTS if is_costly else _FEW_POINTS)


def prepare(sweep: Sweep, kernels: tuple[Kernel, ...], platform: str, devices: int = 1) -> Job:
    # A dimension that no output depends on is still filled, so its parameter sets the shape.
    needs = sweep.requirements
    checked = [*sweep.outputs, *needs.flags, *(each.flag for each in needs.limits)]
    used = requirements_of_all(checked, sweep.given, sweep.variants, sweep.catalogue).given
    used |= set(sweep.uncertain_inputs)
    parameters = {n: v for n, v in sweep.parameters.items() if n in used or v.dims}
    parameters |= sweep.swept_limits
    roots, variant = _roots(sweep, kernels[0].precision), variant_numbers(sweep)
    reducer = Reducer(sweep.partials, sweep.reduction.group) if sweep.reduction else None
    task = Task(kernels, roots.phis, is_unoptimised=_is_small(sweep), reducer=reducer)
    most, least, _ = tile_size(sweep, task, platform)
    if (_is_costly(sweep) or sweep.uncertainty) and not task.is_unoptimised:
        most = min(most, math.ceil(sweep.points / devices))  # so that each device gets a tile
    tiling = Tiling(sweep.sizes, most, least)
    return Job(task, tiling, parameters, variant, roots.row)
