"""Plans a sweep: what to compute on each tile, how large tiles are, and what they are cut from."""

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

# The Gaussian formula solves an equation for each target distinguishability φ_t. A table of its
# roots is quicker than Newton's method, if enough points share each φ_t to repay building it.
_LEAST_POINTS = 1 << 17  # in the sweep
_LEAST_POINTS_EACH = 1 << 13  # for each φ_t
_MOST_PHIS = 1024
# Up to these numbers of points, compiling takes longer than computing, so it is not optimised.
_FEW_POINTS, _FEW_COSTLY_POINTS = 4096, 256
_FEW_UNCERTAIN_POINTS = 16
_LEAST_POINTS_APART = 64  # in a row with one variant, for those points to get tiles of their own
_LEAST_TILES = 16  # a tile is stretched only if the sweep still has this many, to share out
_MOST_WITH_MANY_STEPS = {"cpu": 1 << 16}  # points, so that the intermediate arrays stay in cache
_MOST_COPIED = 1 << 20  # points in a GPU's tile. The host reuses memory only for blocks this small.
_ZERO = Values((), np.zeros((), np.int32))


@dataclass(frozen=True)
class Job:
    """A sweep that is ready to run. `variant` and `table_row` are as in `TileInputs`."""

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
    """The values of φ_t to tabulate roots for, and the index of each point's among them."""

    phis: tuple[float, ...] = ()
    row: Values | None = None


def _tabulated_for(needs: Requirements) -> str:
    """The name of the parameter that a table of roots is made for, or "" if no output uses one."""
    return next(filter(None, (each.tabulated_for for each in needs.outputs)), "")


def _roots(sweep: Sweep, precision: str) -> _Roots:
    """Decides whether a table of roots is worth building. If it is not, there are no `phis`."""
    needs, name = sweep.requirements, _tabulated_for(sweep.requirements)
    is_wanted = sweep.kind == "sweep" and sweep.points >= _LEAST_POINTS and not needs.is_costly
    if not is_wanted or not name or name in needs.computed:
        return _Roots()
    phi = sweep.parameters.get(name) or Values((), np.asarray(needs.defaults[name]))
    most = min(_MOST_PHIS, sweep.points // _LEAST_POINTS_EACH)
    if np.unique(phi.data.flat[: 4 * most]).size > most:  # which spares sorting a huge array
        return _Roots()
    rows, phis = pd.factorize(phi.data.ravel())
    if phis.size > most:
        return _Roots()
    rows = rows.astype(precision.replace("float", "int"), copy=False).reshape(phi.data.shape)
    return _Roots(tuple(phis.tolist()), Values(phi.dims, rows) if phi.dims else None)


def variant_numbers(sweep: Sweep) -> Values:
    """The index in `sweep.variants` of each point's combination of model choices."""
    if not sweep.swept_choices:
        return _ZERO
    index = xr.Variable((), np.int32(0))
    choices = {n: xr.Variable(v.dims, v.data) for n, v in sweep.swept_choices.items()}
    for number, variant in enumerate(sweep.variants):
        matches = math.prod(values == variant[name] for name, values in choices.items())
        index = index + number * matches
    return Values(tuple(map(str, index.dims)), index.values.astype(np.int32))


def _has_many_steps(sweep: Sweep, task: Task) -> bool:
    """Whether a tile needs many intermediate arrays, as solvers and derivatives do."""
    needs = sweep.requirements
    used = [sweep.catalogue.node(name) for name in (*needs.given, *needs.computed)]
    solves_anew = bool(_tabulated_for(needs)) and not task.phis
    return solves_anew or any(isinstance(each, Quantity) and each.is_iterative for each in used)


def tile_size(sweep: Sweep, task: Task, platform: str) -> TileSize:
    """The size of tile that suits this sweep on a "cpu" or a "gpu".

    If a model choice is swept, tiles are kept short enough to hold one variant where that is
    practical, because a tile with several is computed once for each.
    """
    most, least, stretch = min(kernel.tile_size(platform) for kernel in task.kernels)
    most *= int(np.clip(sweep.points // (_LEAST_TILES * most), 1, stretch))
    if platform != "cpu" and not task.reducer:
        most = min(most, _MOST_COPIED)
    if _has_many_steps(sweep, task):
        # With fading, estimating the formula's error takes an array for each level of the return.
        on_a_gpu = 1 << (18 if sweep.requirements.deferred else 20)
        most = min(most, _MOST_WITH_MANY_STEPS.get(platform, on_a_gpu))
    choice_dims = {dim for values in sweep.swept_choices.values() for dim in values.dims}
    inner = itertools.takewhile(lambda dim: dim not in choice_dims, reversed(list(sweep.sizes)))
    alike = math.prod(sweep.sizes[dim] for dim in inner)  # points in a row with the same choices
    if choice_dims and alike >= max(_LEAST_POINTS_APART, min(most, sweep.points // 4) // 16):
        most = min(most, alike)
    return TileSize(most, least)


def _is_costly(sweep: Sweep) -> bool:
    """Whether every point needs a search, by the optimiser or on the true counts."""
    return bool(sweep.optimisation) or sweep.requirements.is_costly


def _is_small(sweep: Sweep) -> bool:
    """Whether compiling would take far longer than computing, even with slow code."""
    is_costly = _is_costly(sweep)
    if sweep.uncertainty:  # each point stands for thousands of draws
        return sweep.points <= (1 if is_costly else _FEW_UNCERTAIN_POINTS)
    return sweep.points <= (_FEW_COSTLY_POINTS if is_costly else _FEW_POINTS)


def prepare(sweep: Sweep, kernels: tuple[Kernel, ...], platform: str, devices: int = 1) -> Job:
    """Plans a sweep for so many devices of one platform, with a kernel for each variant."""
    needs = sweep.requirements
    checked = [*sweep.outputs, *needs.flags, *(each.flag for each in needs.limits)]
    used = requirements_of_all(checked, sweep.given, sweep.variants, sweep.catalogue).given
    used |= set(sweep.uncertain_inputs)
    # A swept parameter that no output uses is still passed, since it sets the tile's shape.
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
