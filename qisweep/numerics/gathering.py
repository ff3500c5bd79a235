"""Runs a costly function on only the points that need it, inside a compiled program.

The arrays of a compiled JAX program have fixed shapes, so `x[mask]` is not available. Instead, the
wanted points are gathered into batches of a fixed size, and a loop runs once for each batch that
they fill. The cost is then proportional to the number of wanted points.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

_Tree = TypeVar("_Tree")


def taken(tree: _Tree, points: Array) -> _Tree:
    """`x[..., points]` for every array x in a record of arrays."""

    def of_array(x: Array) -> Array:
        # Plain indexing would give a layout that every later loop has to read with a stride.
        places = jnp.broadcast_to(points, x.shape[:-1] + points.shape)
        return jnp.take_along_axis(x, places, axis=-1, mode="promise_in_bounds")

    return jax.tree.map(of_array, tree)


def either(is_first: Array, first: _Tree, second: _Tree) -> _Tree:
    """`jnp.where` applied to each array of two records. The result has the dtypes of the second."""
    return jax.tree.map(lambda a, b: jnp.where(is_first, a, b).astype(b.dtype), first, second)


def only_where(
    is_wanted: Array,
    function: Callable[..., _Tree],
    arguments: tuple[Any, ...],
    otherwise: _Tree,
    size: int | None = None,
) -> _Tree:
    """The function's results at the wanted points, and `otherwise` at the rest.

    If no point is wanted, the function is not run at all.

    Args:
        is_wanted: A mask, with one entry for each point.
        function: It is called with a batch of the arguments, followed by a mask of the entries
            whose results will be used. The other entries only fill up the batch.
        arguments: Arrays, or records of arrays, with the points on their last axis.
        otherwise: The results for the other points, with the same structure as the function's.
        size: The points in a batch. With None, the function gets all points at once.
    """
    if size is None or is_wanted.size <= size:
        return lax.cond(
            is_wanted.any(),
            lambda: either(is_wanted, function(*arguments, is_wanted), otherwise),
            lambda: otherwise,
        )

    ranks = jnp.cumsum(is_wanted, dtype=jnp.int32)  # numbers the wanted points, from 1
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
    """The point to which each row belongs, given the cumulative number of rows of the points.

    This is `searchsorted(ends, row, side="right")`, as a bisection that is unrolled for speed.
    """
    found = jnp.zeros_like(row)
    for bit in reversed(range((ends.size - 1).bit_length())):
        further = found + (1 << bit)
        found = jnp.where(ends.at[further - 1].get(mode="clip") <= row, further, found)
        found = lax.optimization_barrier(found)
    return found


def summed_over_rows(
    function: Callable[[_Tree, Array], Array], points: _Tree, rows: Array, size: int
) -> Array:
    """Σ function(point, row) over row = 0, …, rows − 1, with its own `rows` for each point.

    A *row* is one unit of work, such as a group of terms of a sum. Padding every point to the
    largest number of rows would waste most of the work. So the rows of all points are laid end to
    end, and evaluated `size` at a time.

    Args:
        function: It is called with the values of each row's point, and the row's number within that
            point. It returns an array with the rows on its last axis.
        points: A record of arrays, with the points on their last axis.
        rows: The number of rows of each point. A point with none gets the sum 0.
        size: The rows in a batch.
    """
    leaves, structure = jax.tree.flatten(points)
    # All the values of a point go in one column, so that one gather fetches them.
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
