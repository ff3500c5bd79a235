"""Solves erf(x) + erf(k·x) = 2φ for x by Newton's method, with higher orders near the root.

This is Eq. (H4) of the paper (arXiv:2307.10785), which gives the shots N at which two Gaussian
hypotheses reach the distinguishability φ = P_D − P_FA. There the arguments of the two error
functions are g0·√N and g1·√N. Here x is the smaller of them, and k ≥ 1 is their ratio.
"""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from .arithmetic import erf_part, log_and_remainder, once, reciprocal

# Most roots take two steps. The worst case is φ = 1/2, which takes about ln(k) of them.
_MOST_STEPS = 400


class Goal(NamedTuple):
    """The right side of the equation in three forms: 2φ, 2φ − 1 and 2φ − 2.

    Where an erf is close to 1, the equation is written with erfc, and the 1 moves to the right
    side. The subtraction is done before φ is rounded to the working precision, so that a φ close to
    1/2 or to 1 keeps its digits.
    """

    less_none: Array
    less_one: Array
    less_two: Array

    @classmethod
    def of(cls, phi: Any, dtype: Any) -> "Goal":
        phi = phi if isinstance(phi, float) else jnp.asarray(phi)
        return cls(*(jnp.asarray(2 * phi - whole, dtype) for whole in range(3)))


def _below_erfinv(y: Array, one_less_y: Array) -> Array:
    """A value up to 1% below erfinv(y), by Winitzki's approximation with the constant 0.147."""
    log = log_and_remainder(-y * y, one_less_y * (1 + y))[0]
    half_b, c = 2 / (math.pi * 0.147) + log / 2, -log / 0.147
    return 0.995 * jnp.sqrt(c * reciprocal(jnp.sqrt(half_b * half_b + c) + half_b))


def _step(x: Array, k: Array, goal: Goal) -> tuple[Array, Array]:
    """One correction to x, and a relative size whose fourth power bounds the error that is left.

    Near the root, the second and third orders of the inverse function's Taylor series are added to
    Newton's step, so the convergence is of the fourth order. Far from the root they are left out.
    """
    y = k * x
    bell_x, bell_y = once(jnp.exp(-x * x)), once(jnp.exp(-y * y))
    rest = jnp.where(y < 1, goal.less_none, jnp.where(x < 1, goal.less_one, goal.less_two))
    residual = erf_part(x, bell_x) + erf_part(y, bell_y) - rest
    per_slope = reciprocal(x * bell_x + y * bell_y)
    newton = -residual * (math.sqrt(math.pi) / 2) * per_slope  # relative to x
    # The higher derivatives depend on the means of z² and z⁴ over z = x and z = k·x, where each z
    # is weighted by its share of the slope.
    x2, y2 = x * x, jnp.where(bell_y > 0, y * y, 0)
    share_x, share_y = x * bell_x * per_slope, y * bell_y * per_slope
    square = share_x * x2 + share_y * y2
    fourth = share_x * x2 * x2 + share_y * y2 * y2
    bend = square * newton
    higher = bend + (2 * square * square + (square - 2 * fourth) / 3) * newton * newton
    size = jnp.abs(newton) + jnp.abs(bend)
    return x * newton * (1 + jnp.where(size < 0.5, higher, 0)), size


def solve(k: Array, goal: Goal) -> Array:
    """The root x for k ≥ 1, or NaN where the iteration does not converge.

    The left side is concave in x, so Newton's steps from below rise to the root and never
    overshoot. The start is the larger of two lower bounds:

    - 2·erfinv(φ)/(1 + k), by the concavity of erf. It is exact for k = 1.
    - erfinv(2φ − 1), because erf(k·x) < 1. It is exact as k goes to infinity.

    Each point stops when it has converged, so its result does not depend on the other points.
    """
    tolerance = 2 * float(jnp.finfo(k.dtype).eps) ** 0.25
    if_equal = once(_below_erfinv(goal.less_none / 2, -goal.less_two / 2))
    is_high = goal.less_one > 0
    if_saturated = once(
        _below_erfinv(is_high * goal.less_one, jnp.where(is_high, -goal.less_two, 1))
    )
    start = jnp.maximum(2 * if_equal / (1 + k), if_saturated)

    # A root that has converged is marked by a minus sign. With no separate array of flags, XLA
    # compiles each step to a single loop.
    def unsettled(state: tuple[Array, int]) -> Array:
        return (state[0] > 0).any() & (state[1] < _MOST_STEPS)

    def step(state: tuple[Array, int]) -> tuple[Array, int]:
        x, count = state
        change, size = _step(x, k, goal)
        signed = jnp.where(size > tolerance, x + change, -(x + change))
        return jnp.where(x > 0, signed, x), count + 1

    root, _ = lax.while_loop(unsettled, step, (start, 0))
    return jnp.where(root <= 0, -root, jnp.nan)
