"""The mean of a falling step over a gamma distribution of mean 1, by Gauss-Legendre quadrature.

The step may be far narrower than the distribution, or far wider. So the nodes cover only its
lighter side, in three panels, two of which close in on it. They are spaced in the cube root v of
the variable g, in which the density is nearly Gaussian (Wilson and Hilferty).
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from .arithmetic import decay, inverse_sqrt, log, log_and_remainder, once, reciprocal, total

STEP_SIGMAS = 5.5  # beyond which a Gaussian step is complete
_OUTER_SIGMAS = 6.5
_NODES = 8  # in a panel
_LEAST = 1e-9  # of v
_SINGULAR = 2 / 3  # under this shape the density of v rises too steeply from 0


class Step(NamedTuple):
    """Where the function falls. It is 1 under `low`, and 0 over `high`."""

    low: Array
    centre: Array
    high: Array


class Sides(NamedTuple):
    """Two chances that add up to 1. The smaller keeps its digits."""

    below: Array
    above: Array


def _log_height(shape: Array) -> Array:
    """log(M^M·exp(−M)/Γ(M)), by Stirling's series at M + 4, where that is good for any M."""
    inverse = once(reciprocal(shape + 4))
    error = inverse * (1 / 12 - inverse**2 * (1 / 360 - inverse**2 / 1260))
    rising = math.prod((shape + k) * inverse for k in range(4))
    log_ratio, _ = log_and_remainder(-4 * inverse, shape * inverse)
    return shape * log_ratio + 4 + log(rising**2 * (shape + 4) / math.tau) / 2 - error


def _cube_root(level: Array) -> Array:
    return decay(once(-log(jnp.clip(level, _LEAST**3, 1e6)) / 3))[0]


class _Panels(NamedTuple):
    is_lower: Array  # whether they cover the side under the step
    is_whole: Array  # whether they cover all of the distribution
    edges: tuple[Array, Array, Array, Array]  # of v, from the outer end inwards

    @classmethod
    def of(cls, shape: Array, step: Step) -> "_Panels":
        low, centre, high = map(_cube_root, step)
        middle, deviation = 1 - reciprocal(9 * shape), inverse_sqrt(9 * shape)
        is_lower = (centre < middle) | ((shape < _SINGULAR) & (step.low <= 0))
        inwards = jnp.where(is_lower, 1, -1)
        outer = jnp.maximum(middle - inwards * _OUTER_SIGMAS * deviation, 0)
        farthest = jnp.maximum(middle + inwards * _OUTER_SIGMAS * deviation, 0)
        whole = farthest - outer
        reach = (jnp.where(is_lower, high, low) - outer) * reciprocal(whole)
        length = whole * jnp.clip(reach, _LEAST, 1)
        first = jnp.clip((jnp.where(is_lower, low, high) - outer) * reciprocal(length), 1 / 3, 1)
        second = jnp.clip((centre - outer) * reciprocal(length), (1 + first) / 2, 0.6 + 0.4 * first)
        edges = outer, outer + first * length, outer + second * length, outer + length
        return once(cls(is_lower, reach >= 1 - 1e-6, edges))


def gamma_average(shape: Array, step: Step, chance: Callable[[Array, Array], Array]) -> Sides:
    """The mean of a chance that falls from 1 to 0 as g grows, and that of its complement.

    `chance(g, is_lower)` gives the chance where `is_lower`, and else its complement. Its g has the
    nodes on a new first axis. The error is under 1e-4 for shapes from 1/4 up.
    """
    shape, *ends = jnp.broadcast_arrays(shape, *step)
    is_lower, is_whole, edges = _Panels.of(shape, Step(*ends))
    along, weights = (
        x.astype(shape.dtype).reshape(-1, *[1] * shape.ndim)
        for x in np.polynomial.legendre.leggauss(_NODES)
    )
    along, weights = (along + 1) / 2, weights / 2
    height = once(_log_height(shape))

    def panel(start: Array, stop: Array, along: Array, weights: Array) -> tuple[Array, Array]:
        v = jnp.maximum(start + (stop - start) * along, _LEAST)
        d = v - 1
        log_v, remainder = log_and_remainder(d, v)
        log_density = once(height + shape * (3 * remainder - d * d * (3 + d)) - log_v)
        mass = once(3 * jnp.abs(stop - start) * weights * decay(-log_density)[0])
        return total(mass), total(mass * once(chance(v * v * v, is_lower)))

    # Nodes that crowd towards 0 as a power take the singularity out.
    power = jnp.where(is_lower, jnp.maximum(_SINGULAR * reciprocal(shape), 1), 1)
    crowded = once(decay(-power * np.log(along))[0])
    parts = (
        panel(edges[0], edges[1], crowded, weights / along * power * crowded),
        panel(edges[1], edges[2], along, weights),
        panel(edges[2], edges[3], along, weights),
    )
    mass, mean = once([sum(each) for each in zip(*once(parts), strict=True)])
    mean = jnp.clip(mean * reciprocal(jnp.where(is_whole, mass, 1)), 0, 1)
    return Sides(jnp.where(is_lower, mean, 1 - mean), jnp.where(is_lower, 1 - mean, mean))
