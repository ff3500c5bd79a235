"""Runs a costly function on only the points that need it, inside a compiled program.

A compiled program has arrays of fixed shapes, so it cannot index by a mask. Here the wanted points
are gathered into batches of a fixed size, and a loop runs for as many batches as they fill.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

_Tree = TypeVar("_Tree")


def taken(tree: _Tree, points: Array) -> _Tree:
    """The values at these places on the last axis of every array."""
    return jax.tree.map(lambda x: x.at[..., points].get(mode="promise_in_bounds"), tree)


def either(is_first: Array, first: _Tree, second: _Tree) -> _Tree:
    """`where`, for records of arrays. The result has the types of the second."""
    return jax.tree.map(lambda a, b: jnp.where(is_first, a, b).astype(b.dtype), first, second)


def only_where(
    is_wanted: Array,
    function: Callable[..., _Tree],
    arguments: tuple[Any, ...],
    otherwise: _Tree,
    size: int | None = None,
) -> _Tree:
    """The function's results at the wanted points, and `otherwise` at the rest.

    All arrays have the points on their last axis. The function gets `size` points of the arguments
    at a time, or all of them, and then a mask that is false where a batch is only padded.
    """
    if size is None or is_wanted.size <= size:
        return lax.cond(
            is_wanted.any(),
            lambda: either(is_wanted, function(*arguments, is_wanted), otherwise),
            lambda: otherwise,
        )

    ranks = jnp.cumsum(is_wanted, dtype=jnp.int32)  # of each wanted point among those, from 1
    count, room = ranks[-1], -(-is_wanted.size // size) * size

    def add_batch(number: Array, packed: _Tree) -> _Tree:
        rank = number * size + jnp.arange(1, size + 1, dtype=ranks.dtype)
        points = jnp.searchsorted(ranks, jnp.minimum(rank, count))
        found = function(*lax.optimization_barrier((*taken(arguments, points), rank <= count)))

        def stored(old: Array, new: Array) -> Array:
            return lax.dynamic_update_slice_in_dim(old, new.astype(old.dtype), number * size, -1)

        return jax.tree.map(stored, packed, found)

    nothing = jax.tree.map(lambda x: jnp.zeros((*x.shape[:-1], room), x.dtype), otherwise)
    packed = lax.fori_loop(0, -(-count // size), add_batch, nothing)
    return either(is_wanted, taken(packed, jnp.maximum(ranks - 1, 0)), otherwise)
