"""Picks the points of a result that the sentences speak of, and says where they lie.

A rival is a classical lidar with which the photon pairs are compared. A result has several if it
sweeps something that affects only that lidar, such as `classical_duty_cycle`.
"""

import itertools
from collections.abc import Collection, Hashable

import numpy as np
import xarray as xr

from ..model.choices import CHOICES
from ..plot.rival import rival_name
from ..plot.times import RANGES, TIMES
from ..quantities import PARAMETERS
from ..store.export import grid_dims
from ..store.record import Record
from ..store.shown import naming, value_of
from ..store.thinning import thinning

Index = dict[Hashable, int]  # a position along each dimension, for `isel`
_OF_THE_RIVAL = {name for name in (*PARAMETERS, *CHOICES) if name.startswith("classical")}
_IN_ITS_NAME = "classical", "classical_duty_cycle"  # the inputs that `rival_name` describes
_MOST_RIVALS = 4  # that are each named
_MOST_COLUMNS_NAMED = 4


def count_of(result: xr.Dataset) -> int:
    """The number of points in a result."""
    return max((variable.size for variable in result.values()), default=1)


def first_stem(result: xr.Dataset, stems: Collection[str]) -> str | None:
    """The first of these stems for which the result has a `_qi` or a `_ci` variable."""
    return next((x for x in stems if f"{x}_qi" in result or f"{x}_ci" in result), None)


def rival_dims(result: xr.Dataset) -> list[Hashable]:
    """The dimensions along which only the classical lidar changes."""
    record = Record.of(result)
    held = record.optimisation.outputs if record.optimisation else []
    if any(not (name.endswith("_qi") or name in PARAMETERS) for name in held):
        return []  # the optimum depends on the rival, so the pairs' values change with it too
    needs, inputs = record.own.needs, {*PARAMETERS, *CHOICES, *record.own.arguments}
    inputs.update(record.swept_limits)
    shared = {need for name in needs.keys() - _OF_THE_RIVAL for need in needs[name]}
    its_own = _OF_THE_RIVAL | (record.own.arguments - shared - PARAMETERS.keys())

    def is_the_rivals(dim: Hashable) -> bool:
        along = {name for name, x in result.coords.items() if dim in x.dims and name in inputs}
        return bool(along) and along <= its_own

    return list(filter(is_the_rivals, grid_dims(result)))


def thinned(result: xr.Dataset, most: int) -> xr.Dataset:
    """An evenly spaced part of a result, of about `most` points.

    Every rival is kept, since any of them may be the best.
    """
    rivals = rival_dims(result)
    others = {dim: result.sizes[dim] for dim in grid_dims(result) if dim not in rivals}
    return result.isel(thinning(others, most / np.prod([result.sizes[dim] for dim in rivals])))


def reference_index(result: xr.Dataset) -> Index:
    """The point that the sentences quote, on every dimension but those of the rivals.

    It is the middle of each numeric axis, and the first entry of any other. If the result has the
    range of the photon pairs, it takes the distance nearest to that instead.
    """
    rivals = rival_dims(result)
    dims = [dim for dim in grid_dims(result) if dim not in rivals]
    is_numeric = {dim: dim != "case" and result[dim].dtype.kind in "iuf" for dim in dims}
    index = {dim: result.sizes[dim] // 2 * is_numeric[dim] for dim in dims}
    reach = next((f"{stem}_qi" for stem in RANGES if f"{stem}_qi" in result), None)
    if reach and "distance" in index:
        there = float(np.ravel(result[reach].isel(index, missing_dims="ignore"))[0])
        if there > 0:
            index["distance"] = int(np.abs(np.log(result.distance.values / there)).argmin())
    return index


def best_rival(point: xr.Dataset, stem: str | None = None) -> Index:
    """The rival with the greatest range or the least time, as the output `stem` measures it.

    By default that is the output that names the winner. `point` has only the rivals' dimensions.
    """
    stem, dims = stem or first_stem(point, RANGES + TIMES), rival_dims(point)
    if f"{stem}_ci" not in point or not dims:
        return dict.fromkeys(dims, 0)
    costs = point[f"{stem}_ci"].transpose(*dims).values * (-1 if stem in RANGES else 1)
    order = np.argsort(costs, axis=None, stable=True)  # unlike argmin, this puts NaN last
    best = np.unravel_index(order[0], costs.shape)
    return dict(zip(dims, map(int, best), strict=True))


def named_rivals(point: xr.Dataset, stem: str | None = None) -> dict[str, Index]:
    """The index of each rival by its name, or of only the best one if there are many."""
    dims = rival_dims(point)
    lengths = [point.sizes[dim] for dim in dims]
    indices = [best_rival(point, stem)]
    if (count := int(np.prod(lengths))) <= _MOST_RIVALS:
        indices = [dict(zip(dims, x, strict=True)) for x in itertools.product(*map(range, lengths))]
    found = {}
    for index in indices:
        kind, _, rate = rival_name(rival := point.isel(index)).partition(", ")
        place = place_of(rival, [dim for dim in dims if dim not in _IN_ITS_NAME], point)
        details = [rate, place, f"the best of {count:,} rivals" * (count > _MOST_RIVALS)]
        found[f"{kind} ({', '.join(filter(None, details))})" if any(details) else kind] = index
    return found


def _assignments(point: xr.Dataset, names: Collection[Hashable]) -> list[str]:
    return [f"{name} = {value_of(point[name])}" for name in names if name in point.coords]


def place_of(point: xr.Dataset, dims: Collection[Hashable], whole: xr.Dataset) -> str:
    """Where a point lies along these dimensions of the whole result, as in "distance = 3 m".

    A case is named by the columns that tell it from the other cases.
    """
    names = [x.name for dim in dims if whole.sizes[dim] > 1 for x in naming(whole, dim)]
    return ", ".join(_assignments(point, names))


def whole_place(
    point: xr.Dataset, dims: Collection[Hashable], whole: xr.Dataset, idle: Collection[str] = ()
) -> str:
    """As `place_of`, but beginning with any values at which the user has sliced the result.

    The inputs in `idle` are left out, because they do not affect what the sentence says.
    """
    record = Record.of(whole)
    columns = [name for name in record.sliced if name in record.case_columns]
    texts = (name for name, x in whole.coords.items() if x.size == 1 and x.dtype.kind in "OU")
    labels = [name for name in texts if not record.is_choice(name)] if columns else []
    axes = [name for name in record.sliced if name not in {*columns, *idle}]
    sliced = _assignments(whole, [*labels, *columns[:_MOST_COLUMNS_NAMED], *axes])
    return ", ".join(filter(None, [*sliced, place_of(point, dims, whole)]))
