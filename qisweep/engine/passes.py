"""Computes a tile in two passes, as counts = "auto" asks.

The first pass uses the paper's Gaussian formulas at every point, and flags the points where they
may be inaccurate. The second gathers only those points into batches of one size, and computes them
from the true counting statistics. So the other points cost no more than under counts = "gaussian",
and a sweep with no flagged point never compiles the second pass.
"""

import functools
import math
from dataclasses import replace
from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..numerics.root_series import Roots
from ..quantities.flags import bits_of, type_for
from .programs import FEW_POINTS, Program, Runner, batch_size
from .tile_data import TileInputs, TileResults

if TYPE_CHECKING:
    from .kernel import SweepKernel

_BATCH_ON_A_CPU = 8192


def first_pass(
    kernel: "SweepKernel", inputs: TileInputs, table: Roots | None
) -> tuple[TileResults, dict[str, Array]]:
    """The results by the Gaussian formulas alone, and the flags of where each is in doubt."""
    needs = kernel.needs(inputs.parameters)
    inputs = inputs._replace(parameters=inputs.parameters | dict.fromkeys(needs.deferred))
    point = kernel.point(inputs, table)
    flags = {name: jnp.broadcast_to(point[name], inputs.shape) for name in needs.deferred.values()}
    results = kernel.results(point, inputs)
    widest = type_for(bits_of(needs))  # the type that holds the flags of both passes
    return results._replace(flags=results.flags.astype(widest)), flags


def any_of(flags: dict[str, Array]) -> np.ndarray:
    """The points at which any of these flags is set."""
    return functools.reduce(np.logical_or, jax.device_get(flags).values())


def _gathered(inputs: TileInputs, places: Array) -> TileInputs:
    """The inputs at these flat positions. A parameter that never varies stays one number."""
    indices = jnp.unravel_index(places, inputs.shape)

    def taken(x: Array) -> Array:
        x = x.reshape((1,) * (len(indices) - x.ndim) + x.shape)
        return x[tuple(i if length > 1 else 0 for i, length in zip(indices, x.shape, strict=True))]

    return TileInputs(jax.tree.map(taken, inputs.parameters), jnp.zeros(places.shape, jnp.int8))


def _placed(results: TileResults, places: Array, found: TileResults) -> TileResults:
    """The results with `found` written in at these flat positions. Padding is dropped."""

    def placed(old: Array, new: Array) -> Array:
        return old.ravel().at[places].set(new, mode="drop").reshape(old.shape)

    return jax.tree.map(placed, results, found)


def in_two_passes(
    kernel: "SweepKernel", inputs: TileInputs, table: Roots | None, points: int, runner: Runner
) -> TileResults:
    """Computes a tile whose first `points` are real, and whose others are padding."""
    results, flags = runner(Program(first_pass, (kernel,)), inputs, table)
    doubted = np.flatnonzero(any_of(flags).ravel()[:points]).astype(np.int32)
    inputs = inputs._replace(parameters=inputs.parameters | flags)
    if runner.is_unoptimised and doubted.size > FEW_POINTS:  # too many for slow code
        runner = replace(runner, is_unoptimised=False)
    size = batch_size(runner, doubted.size, _BATCH_ON_A_CPU)
    for start in range(0, doubted.size, size):
        own = doubted[start : start + size]
        places = np.pad(own, (0, size - own.size), constant_values=math.prod(inputs.shape))
        found = kernel.in_one_pass(runner(Program(_gathered), inputs, places), own.size, runner)
        results = runner(Program(_placed, overwrites=True), results, places, found)
    return results
