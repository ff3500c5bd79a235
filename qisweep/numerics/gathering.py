"""Runs a costly function on only the points that need it, inside a compiled program.

A compiled program has arrays of fixed shapes, so it cannot index by a mask. Here the wanted points
are gathered into batches of a fixed size, and a loop runs for as many batches as they fill.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

_Tree = TypeVar("_Tree")


def taken(tree: _Tree, points: Array) -> _Tree:
    """The values at these places on the last axis of every array."""

    def of_array(x: Array) -> Array:
        # With `x[..., points]`, XLA would leave each later loop to read the values with a stride.
        places = jnp.broadcast_to(points, x.shape[:-1] + points.shape)
        return jnp.take_along_axis(x, places, axis=-1, mode="promise_in_bounds")

    return jax.tree.map(of_array, tree)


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
        points = _owners(ranks, jnp.minimum(rank, count) - 1)
        found = function(*lax.optimization_barrier((*taken(arguments, points), rank <= count)))

        def stored(old: Array, new: Array) -> Array:
            return lax.dynamic_update_slice_in_dim(old, new.astype(old.dtype), number * size, -1)

        return jax.tree.map(stored, packed, found)

    nothing = jax.tree.map(lambda x: jnp.zeros((*x.shape[:-1], room), x.dtype), otherwise)
    packed = lax.fori_loop(0, -(-count // size), add_batch, nothing)
    return either(is_wanted, taken(packed, jnp.maximum(ranks - 1, 0)), otherwise)


def _owners(ends: Array, row: Array) -> Array:
    """`searchsorted` from the right, by bisection."""
    found = jnp.zeros_like(row)
    for bit in reversed(range((ends.size - 1).bit_length())):
        further = found + (1 << bit)
        found = jnp.where(ends.at[further - 1].get(mode="clip") <= row, further, found)
        found = lax.optimization_barrier(found)
    return found


def summed_over_rows(
    function: Callable[[_Tree, Array], Array], points: _Tree, rows: Array, size: int
) -> Array:
    """For each point, the sum of the function over that point's own number of rows.

    The rows of all points are taken `size` at a time, so no point waits for a costlier one. The
    function gets the values of each row's point, and the row's number within that point.
    """
    leaves, structure = jax.tree.flatten(points)
    table = lax.optimization_barrier(jnp.concatenate([x.reshape(-1, rows.size) for x in leaves]))
    rows = rows.astype(jnp.int32)
    starts = np.cumsum([x.size // rows.size for x in leaves])[:-1]
    ends = jnp.cumsum(rows)

    @jax.jit  # so that it is traced only once
    def of_rows(row: Array) -> tuple[Array, Array]:
        owner = _owners(ends, jnp.minimum(row, ends[-1] - 1))
        gathered = lax.optimization_barrier(taken(table, owner))
        own = (
            part.reshape(*x.shape[:-1], size).astype(x.dtype)
            for part, x in zip(jnp.split(gathered, starts), leaves, strict=True)
        )
        number = lax.optimization_barrier(row - (ends - rows)[owner])
        found = function(jax.tree.unflatten(structure, own), number)
        return owner, jnp.where(row < ends[-1], found, 0).astype(float)

    def add_rows(batch: Array, sums: Array) -> Array:
        owner, found = of_rows(batch * size + first_rows)
        return sums.at[..., owner].add(found, indices_are_sorted=True)

    first_rows = jnp.arange(size, dtype=ends.dtype)
    nothing = jnp.zeros((*jax.eval_shape(of_rows, first_rows)[1].shape[:-1], rows.size))
    return lax.fori_loop(jnp.int32(0), -(-ends[-1] // size), add_rows, nothing)
