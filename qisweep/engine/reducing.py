"""Takes the min, max or mean over some axes on the device, so that only those leave it.

A *group* is the points that become one point of the result. The reduced axes come last, so a tile
holds either whole groups, or part of one. A *partial* is a tile's share of a statistic, such as its
own sum or least value, which `store/reduced.py` combines with those of the other tiles.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..quantities import FLAGS, Status, Tally
from ..quantities.flags import MASKS
from ..spec.reduction import Partial
from .programs import Program, Runner
from .tile_data import TileResults
from .tiling import Tile

_MOST_SLICES = 8


class Reducer(NamedTuple):
    """What to reduce each tile to."""

    partials: tuple[Partial, ...]
    group: int  # points in a group


def _folded(combine: Any, whole: Any, x: Array) -> Array:
    """Reduces the last axis in a way that a CPU can vectorise.

    The axis is split into up to eight slices, which `combine` joins element by element, and so on
    again. `whole` is the plain reduction, for a length that cannot be split.
    """
    while (length := x.shape[-1]) > 1:
        ways = next((n for n in range(_MOST_SLICES, 1, -1) if length % n == 0), 0)
        if not ways:
            if length < 64:
                return whole(x, axis=-1)
            even = length // _MOST_SLICES * _MOST_SLICES
            return combine(_folded(combine, whole, x[..., :even]), whole(x[..., even:], axis=-1))
        x = functools.reduce(combine, jnp.split(x, ways, axis=-1))
    return x[..., 0]


def reduced(
    reducer: Reducer,
    folds: bool,
    has_failed: bool,
    results: TileResults,
    start: Array,
    points: Array,
) -> dict[str, Array]:
    """Each partial for each group in a tile, with the group's worst status and all its flags.

    Args:
        reducer: The partials to compute, and the size of a group.
        folds: Whether to reduce by `_folded`, which is for a CPU. A GPU's own way is quicker.
        has_failed: Whether any point has failed. If not, no value is NaN, which spares work.
        results: The tile's values. A NaN among them is skipped, and counted.
        start: The position of the tile's first point in the flattened grid.
        points: How many of the tile's points are real, and not padding.
    """
    size = results.status.size
    length = min(reducer.group, size)

    def rows(x: Array) -> Array:
        return x.reshape(-1)[: size // length * length].reshape(-1, length)

    def along_rows(combine: Any, whole: Any) -> Any:
        return functools.partial(_folded, combine, whole) if folds else lambda x: whole(x, axis=-1)

    total = along_rows(jnp.add, jnp.sum)
    # With no NaN left, a comparison does for `minimum` and `maximum`, in one instruction.
    least = along_rows(lambda a, b: jnp.where(a < b, a, b), jnp.min)
    greatest = along_rows(lambda a, b: jnp.where(a > b, a, b), jnp.max)
    place = jnp.arange(length, dtype=jnp.float64)
    is_real = place < points  # false in the padding of a tile that is part of a group

    def partial_of(values: Array, kind: str) -> Array:
        def without_nan(neutral: float) -> Array:
            return jnp.where(jnp.isnan(values), neutral, values) if has_failed else values

        if kind == "skipped":
            counted = jnp.where(is_real & jnp.isnan(values), 1.0, 0.0)
            return total(counted) if has_failed else jnp.zeros(len(values))
        if kind == "sum":
            return total(jnp.where(is_real, without_nan(0), 0))
        extreme = least(without_nan(jnp.inf)) if "min" in kind else greatest(without_nan(-jnp.inf))
        if not kind.startswith("arg"):
            return extreme
        return start % reducer.group + least(jnp.where(values == extreme[:, None], place, length))

    found = {}
    for partial in reducer.partials:
        values = rows(results.variables[partial.output]).astype(jnp.float64)
        found[partial.name] = partial_of(values, partial.kind).astype(partial.dtype)
    statuses = rows(results.status)
    worst = greatest(statuses) if has_failed else jnp.zeros(len(statuses))
    flags = along_rows(jnp.bitwise_or, jnp.bitwise_or.reduce)(rows(results.flags))
    return found | {"status": worst.astype(jnp.int8), FLAGS: flags}


def _counted(status: Array, flags: Array, points: Array) -> Array:
    """Counts the points with each status other than OK, and then those with each flag set."""
    is_real = jnp.arange(status.size, dtype=points.dtype) < points
    status, flags = (jnp.where(is_real, each.ravel(), 0) for each in (status, flags))
    worst, seen = status.max(), jnp.bitwise_or.reduce(flags)  # most tiles have little to count

    def count(is_seen: Array, is_counted: Callable[[], Array]) -> Array:
        return lax.cond(is_seen, lambda: is_counted().sum(dtype=jnp.int32), lambda: jnp.int32(0))

    statuses = np.array(list(Status)[1:], status.dtype)
    masks = np.array(list(MASKS.values())) & np.iinfo(flags.dtype).max
    counts = (
        lax.map(lambda each: count(each <= worst, lambda: status == each), statuses),
        lax.map(lambda x: count(x & seen != 0, lambda: x & flags != 0), masks.astype(flags.dtype)),
    )
    return jnp.concatenate(counts)


def tally_of(results: TileResults, tile: Tile, device: Any) -> Tally:
    """Counts a tile's statuses and flags on the device, so that they need not be copied."""
    counts = Runner(device)(Program(_counted), *results[1:], np.int32(tile.points)).tolist()
    return Tally.from_list([tile.points - sum(counts[: len(Status) - 1]), *counts])


def reduce_tile(
    reducer: Reducer, results: TileResults, tile: Tile, has_failed: bool, device: Any
) -> dict[str, Array]:
    """Runs `reduced` on a tile. Padding can add groups at the end, which the caller drops."""
    program = Program(reduced, (reducer, device.platform == "cpu", has_failed))
    return Runner(device)(program, results, np.int64(tile.start), np.int64(tile.points))
