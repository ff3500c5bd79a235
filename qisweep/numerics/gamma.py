"""Quadrature over a gamma distribution of mean 1, for an integrand that is a smoothed step.

The integral is ∫ f(g)·p(g) dg, where p(g) = M^M·g^(M−1)·exp(−M·g)/Γ(M) has the shape M and the
variance 1/M. The function f goes from one constant to another over a transition, which may be far
narrower than the distribution or far wider.

Only the side of the transition that holds less probability is integrated, so that a small result
keeps its relative precision. That side is cut into three Gauss-Legendre panels, the last two of
which close in on the transition. The variable of integration is the cube root v = g^(1/3), whose
density is nearly Gaussian, with the mean 1 − 1/(9M) and the variance 1/(9M) (the Wilson-Hilferty
transformation).
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from .arithmetic import decay, inverse_sqrt, log, log_and_remainder, once, reciprocal, total

_LEAST = 1e-9  # of v
_SINGULAR = 2 / 3  # under this shape the density of v rises too steeply from 0


class Transition(NamedTuple):
    """Where a function goes from one constant to another."""

    low: Array
    centre: Array
    high: Array


class Nodes(NamedTuple):
    """With the nodes on the first axis of the first two."""

    level: Array
    weight: Array
    is_lower: Array  # whether they cover the side under the transition
    is_whole: Array  # whether they cover all of the distribution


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
    is_lower: Array
    is_whole: Array
    edges: tuple[Array, Array, Array, Array]  # of v, from the outer end inwards

    @classmethod
    def of(cls, shape: Array, transition: Transition, sigmas: Array | float) -> "_Panels":
        low, centre, high = map(_cube_root, transition)
        middle, deviation = 1 - reciprocal(9 * shape), inverse_sqrt(9 * shape)
        is_lower = (centre < middle) | ((shape < _SINGULAR) & (transition.low <= 0))
        inwards = jnp.where(is_lower, 1, -1)
        outer = jnp.maximum(middle - inwards * sigmas * deviation, 0)
        farthest = jnp.maximum(middle + inwards * sigmas * deviation, 0)
        whole = farthest - outer
        reach = (jnp.where(is_lower, high, low) - outer) * reciprocal(whole)
        length = whole * jnp.clip(reach, _LEAST, 1)
        first = jnp.clip((jnp.where(is_lower, low, high) - outer) * reciprocal(length), 1 / 3, 1)
        second = jnp.clip((centre - outer) * reciprocal(length), (1 + first) / 2, 0.6 + 0.4 * first)
        edges = outer, outer + first * length, outer + second * length, outer + length
        return once(cls(is_lower, reach >= 1 - 1e-6, edges))


def gamma_nodes(shape: Array, transition: Transition, sigmas: Array | float, count: int) -> Nodes:
    """Three panels of `count` nodes, out to so many standard deviations of v.

    With 8 in each, the error is under 1e-4 for shapes from 1/4 up.
    """
    shape, *ends = jnp.broadcast_arrays(shape, *transition)
    is_lower, is_whole, edges = _Panels.of(shape, Transition(*ends), sigmas)
    along, weights = (
        x.astype(shape.dtype).reshape(-1, *[1] * shape.ndim)
        for x in np.polynomial.legendre.leggauss(count)
    )
    along, weights = (along + 1) / 2, weights / 2

    # Nodes that crowd towards 0 as a power take the singularity out.
    power = jnp.where(is_lower, jnp.maximum(_SINGULAR * reciprocal(shape), 1), 1)
    crowded = once(decay(-power * np.log(along))[0])
    places = crowded, along, along
    shares = weights / along * power * crowded, weights, weights
    panels = list(zip(edges[:-1], edges[1:], places, shares, strict=True))
    v = jnp.concatenate([start + (stop - start) * place for start, stop, place, _ in panels])
    width = jnp.concatenate([abs(stop - start) * share for start, stop, _, share in panels])
    v, width = once((jnp.maximum(v, _LEAST), width))

    d = v - 1
    log_v, remainder = log_and_remainder(d, v)
    log_density = once(_log_height(shape)) + shape * (3 * remainder - d * d * (3 + d)) - log_v
    weight = once(3 * width * decay(-once(log_density))[0])
    weight *= once(reciprocal(jnp.where(is_whole, total(weight), 1)))
    return Nodes(v * v * v, weight, is_lower, is_whole)
