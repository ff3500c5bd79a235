"""Reduces a tile on its device.

A *group* is the points that become one point of the result. The reduced axes come last, so a tile
holds either whole groups, or part of one.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ..quantities.status import STATUS_BITS
from ..spec.reduction import Partial
from .devices import compiler_options
from .kernel import TileResults
from .tiling import Tile

_LONGEST_UNFOLDED = 8


class Reducer(NamedTuple):
    partials: tuple[Partial, ...]
    group: int  # points in a group


def _folded(combine: Any, whole: Any, x: Array) -> Array:
    """Reduces the last axis. Slices are first combined point by point, which vectorises."""
    while (length := x.shape[-1]) > 1:
        ways = next((n for n in range(_LONGEST_UNFOLDED, 1, -1) if length % n == 0), 0)
        if not ways:
            if length < 64:
                return whole(x, axis=-1)
            even = length // _LONGEST_UNFOLDED * _LONGEST_UNFOLDED
            return combine(_folded(combine, whole, x[..., :even]), whole(x[..., even:], axis=-1))
        x = functools.reduce(combine, jnp.split(x, ways, axis=-1))
    return x[..., 0]


def reduced(
    reducer: Reducer, folds: bool, results: TileResults, start: Array, points: Array
) -> dict[str, Array]:
    """`folds` is for a CPU. A GPU has quick reductions of its own."""
    size = results.verdicts.size
    length = min(reducer.group, size)

    def rows(x: Array) -> Array:
        return x.reshape(-1)[: size // length * length].reshape(-1, length)

    place = jnp.arange(length, dtype=jnp.int32)
    is_real = place < points  # false in the padding of a tile that is part of a group

    def along_rows(combine: Any, whole: Any) -> Any:
        return functools.partial(_folded, combine, whole) if folds else lambda x: whole(x, axis=-1)

    total = along_rows(jnp.add, jnp.sum)
    least, greatest = along_rows(jnp.minimum, jnp.min), along_rows(jnp.maximum, jnp.max)
    found = {"status": greatest(rows(results.verdicts) & STATUS_BITS).astype(jnp.int8)}
    for partial in reducer.partials:
        values = rows(results.variables[partial.output]).astype(jnp.float64)
        is_number = ~jnp.isnan(values)
        if partial.kind == "skipped":
            value = total((is_real & ~is_number).astype(jnp.int32))
        elif partial.kind == "sum":
            value = total(jnp.where(is_real & is_number, values, 0))
        else:
            extreme, worst = (least, jnp.inf) if "min" in partial.kind else (greatest, -jnp.inf)
            value = extreme(jnp.where(is_number, values, worst))
            if partial.kind.startswith("arg"):
                first = least(jnp.where(values == value[:, None], place, length))
                value = start % reducer.group + first
        found[partial.name] = value.astype(partial.dtype)
    return found


@functools.cache
def _compiled(platform: str) -> Any:
    return jax.jit(reduced, static_argnums=(0, 1), compiler_options=compiler_options(platform))


def reduce_tile(
    reducer: Reducer, results: TileResults, tile: Tile, platform: str
) -> dict[str, Array]:
    """Each partial for each group in the tile. Padding can add some at the end."""
    return _compiled(platform)(reducer, platform == "cpu", results, tile.start, tile.points)
