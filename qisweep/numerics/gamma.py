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

_LEAST = 1e-9  # the smallest v that is used, so that its logarithm is finite
# The density of v goes as v^(3M − 1) near 0. For a shape M below this, its slope is infinite there.
_SINGULAR = 2 / 3
_SHIFT = 8  # of the argument of Γ, for Stirling's series


class Transition(NamedTuple):
    """The values of g where the integrand starts to change, is half way, and stops changing."""

    low: Array
    centre: Array
    high: Array


class Nodes(NamedTuple):
    """A quadrature rule: the integral over the side that it covers is Σ weight·f(level)."""

    level: Array  # the values of g, with the nodes on the first axis
    weight: Array  # the same shape. It includes the probability density.
    is_lower: Array  # whether the nodes cover the side below the transition, or that above it
    is_whole: Array  # whether they reach across the whole distribution


def _log_height(shape: Array) -> Array:
    """log p(1) = log(M^M·exp(−M)/Γ(M)), the logarithm of the density at its mean.

    Stirling's series is poor for a small M. So it is applied to Γ(M + 8), and the recurrence
    Γ(M + 1) = M·Γ(M) leads back to Γ(M). The error is under 1e-11, which matters where a small
    probability is found as 1 less the sum of the weights.
    """
    inverse = once(reciprocal(shape + _SHIFT))
    square = inverse**2
    error = inverse * (1 / 12 - square * (1 / 360 - square * (1 / 1260 - square / 1680)))
    rising = math.prod((shape + k) * inverse for k in range(_SHIFT))
    log_ratio, _ = log_and_remainder(-_SHIFT * inverse, shape * inverse)
    return shape * log_ratio + _SHIFT + log(rising**2 * (shape + _SHIFT) / math.tau) / 2 - error


def _cube_root(level: Array) -> Array:
    return decay(once(-log(jnp.clip(level, _LEAST**3, 1e6)) / 3))[0]


class _Panels(NamedTuple):
    """The three intervals of v that are integrated, from one end of the distribution inwards.

    The first runs up to the transition. The second and the third cover the transition, and meet
    near its centre. Their lengths are limited so that no panel takes nearly all of the range.
    """

    is_lower: Array
    is_whole: Array
    edges: tuple[Array, Array, Array, Array]  # values of v, from the outer end inwards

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
    """Nodes and weights for integrating over one side of a transition.

    With 8 nodes in each panel, the error is under 1e-4 for shapes from 1/4 up.

    Args:
        shape: The shape M of the gamma distribution, which is 1 over its variance.
        transition: Where the integrand changes.
        sigmas: The distribution is cut off at this many standard deviations of v from its mean.
        count: The number of nodes in each of the three panels.
    """
    shape, *ends = jnp.broadcast_arrays(shape, *transition)
    is_lower, is_whole, edges = _Panels.of(shape, Transition(*ends), sigmas)
    along, weights = (
        x.astype(shape.dtype).reshape(-1, *[1] * shape.ndim)
        for x in np.polynomial.legendre.leggauss(count)
    )
    along, weights = (along + 1) / 2, weights / 2

    # For a small shape, the density is singular at v = 0. Substituting v ∝ u^power in the first
    # panel makes the integrand smooth in u.
    power = jnp.where(is_lower, jnp.maximum(_SINGULAR * reciprocal(shape), 1), 1)
    crowded = once(decay(-power * np.log(along))[0])
    places = crowded, along, along
    shares = weights / along * power * crowded, weights, weights
    panels = list(zip(edges[:-1], edges[1:], places, shares, strict=True))
    v = jnp.concatenate([start + (stop - start) * place for start, stop, place, _ in panels])
    width = jnp.concatenate([abs(stop - start) * share for start, stop, _, share in panels])
    v, width = once((jnp.maximum(v, _LEAST), width))

    # The density of v is 3·p(1)·exp(M·(3·log v − v³ + 1))/v. Its exponent is written in d = v − 1,
    # so that the first order cancels exactly, which matters for a large M.
    d = v - 1
    log_v, remainder = log_and_remainder(d, v)
    log_density = once(_log_height(shape)) + shape * (3 * remainder - d * d * (3 + d)) - log_v
    weight = once(3 * width * decay(-once(log_density))[0])
    # Weights that cover the whole distribution are normalised to add up to 1.
    weight *= once(reciprocal(jnp.where(is_whole, total(weight), 1)))
    return Nodes(v * v * v, weight, is_lower, is_whole)
