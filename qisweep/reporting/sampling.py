"""Picks the points of a result that a summary reads, so that a huge one is never loaded."""

import math
from collections.abc import Collection, Hashable

import numpy as np
import xarray as xr

from ..store.export import grid_dims
from ..store.shown import value_of

RIVALS = "classical_duty_cycle"
_MOST_RIVALS = 4


def count_of(result: xr.Dataset) -> int:
    return max((variable.size for variable in result.values()), default=1)


def thinned(result: xr.Dataset, most: int) -> xr.Dataset:
    """Evenly, by halving its longest axis until it has no more points than this."""
    strides = dict.fromkeys(grid_dims(result), 1)

    def length(dim: Hashable) -> int:
        return math.ceil(result.sizes[dim] / strides[dim])

    while math.prod(map(length, strides)) > most:
        strides[max(strides, key=length)] *= 2
    return result.isel({dim: slice(None, None, stride) for dim, stride in strides.items()})


def has_few_rivals(result: xr.Dataset) -> bool:
    return result.sizes.get(RIVALS, math.inf) <= _MOST_RIVALS


def reference_index(result: xr.Dataset) -> dict[Hashable, int]:
    """The middle of each axis but the rivals', the first case, and about the pairs' range."""
    dims = [dim for dim in grid_dims(result) if dim != RIVALS or not has_few_rivals(result)]
    is_numeric = {dim: dim != "case" and result[dim].dtype.kind in "iuf" for dim in dims}
    index = {dim: result.sizes[dim] // 2 * is_numeric[dim] for dim in dims}
    reach = next((name for name in ("range_to_detect_qi", "max_range_qi") if name in result), None)
    if reach and "distance" in index:
        there = float(np.ravel(result[reach].isel(index, missing_dims="ignore"))[0])
        if there > 0:
            index["distance"] = int(np.abs(np.log(result.distance.values / there)).argmin())
    return index


def place_of(point: xr.Dataset, dims: Collection[Hashable], whole: xr.Dataset) -> str:
    """Where a point is along these dimensions of the whole. A case goes by its label."""
    parts = []
    for dim in (dim for dim in dims if whole.sizes[dim] > 1):
        labels = [n for n, x in whole.coords.items() if x.dims == (dim,) and x.dtype.kind in "OU"]
        if (name := labels[0] if labels else dim) in point.coords:
            parts.append(f"{name} = {value_of(point[name])}")
    return ", ".join(parts)
