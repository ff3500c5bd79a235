"""Runs a function on a few points at a time, so that its intermediate arrays stay in the cache."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

_ON_A_GPU = 64  # a chunk on a GPU has this many times the points of one on a CPU


def in_chunks(function: Callable[..., Any], size: int, *arguments: Any) -> Any:
    """The same as `function(*arguments)`, computed for `size` points at a time.

    If the function iterates until all its points have converged, each chunk also stops as soon as
    its own points have. A GPU needs longer chunks to be kept busy, so the length is chosen when the
    code is compiled for its device.

    Args:
        function: It must treat each point independently of the others.
        size: The points in a chunk on a CPU.
        arguments: Arrays, or records of arrays, with the points on their last axis.
    """
    points = jax.tree.leaves(arguments)[0].shape[-1]
    if points <= size:
        return function(*arguments)

    def of_size(size: int) -> Any:
        if points <= size:
            return function(*arguments)

        def part(start: Array | int) -> Any:
            return jax.tree.map(lambda x: lax.dynamic_slice_in_dim(x, start, size, -1), arguments)

        def add_chunk(number: Array, found: Any) -> Any:
            # The last chunk overlaps the one before it, so that all have one shape.
            start = jnp.minimum(number * size, points - size)
            return jax.tree.map(
                lambda old, new: lax.dynamic_update_slice_in_dim(old, new, start, -1),
                found,
                chunk(*part(start)),
            )

        chunk = jax.jit(function)  # traced once
        shapes = jax.eval_shape(chunk, *part(0))
        nothing = jax.tree.map(lambda x: jnp.zeros((*x.shape[:-1], points), x.dtype), shapes)
        return lax.fori_loop(0, -(-points // size), add_chunk, nothing)

    return lax.platform_dependent(
        cpu=lambda: of_size(size), default=lambda: of_size(_ON_A_GPU * size)
    )
