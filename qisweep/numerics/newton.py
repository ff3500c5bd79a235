"""Newton's method for erf(x) + erf(k·x) = 2φ, with two more orders near the root."""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from .arithmetic import erf_part, log_and_remainder, once, reciprocal

# Most roots take two steps. At φ = 1/2 it takes about ln(k) of them.
_MOST_STEPS = 400


class Goal(NamedTuple):
    """2φ less 0, 1 and 2, subtracted before φ is rounded to the working precision."""

    less_none: Array
    less_one: Array
    less_two: Array

    @classmethod
    def of(cls, phi: Any, dtype: Any) -> "Goal":
        phi = phi if isinstance(phi, float) else jnp.asarray(phi)
        return cls(*(jnp.asarray(2 * phi - whole, dtype) for whole in range(3)))


def _below_erfinv(y: Array, one_less_y: Array) -> Array:
    """Within 1% under erfinv(y), by Winitzki's approximation."""
    log = log_and_remainder(-y * y, one_less_y * (1 + y))[0]
    half_b, c = 2 / (math.pi * 0.147) + log / 2, -log / 0.147
    return 0.995 * jnp.sqrt(c * reciprocal(jnp.sqrt(half_b * half_b + c) + half_b))


def _step(x: Array, k: Array, goal: Goal) -> tuple[Array, Array]:
    """The change in x, and a measure of it whose fourth power bounds the error left.

    An erf near 1 is taken as 1 − erfc, and the 1 is cancelled against the goal.
    """
    y = k * x
    bell_x, bell_y = once(jnp.exp(-x * x)), once(jnp.exp(-y * y))
    rest = jnp.where(y < 1, goal.less_none, jnp.where(x < 1, goal.less_one, goal.less_two))
    residual = erf_part(x, bell_x) + erf_part(y, bell_y) - rest
    per_slope = reciprocal(x * bell_x + y * bell_y)
    newton = -residual * (math.sqrt(math.pi) / 2) * per_slope  # relative to x
    # The inverse function's series has the means of z² and z⁴, over z = x and y.
    x2, y2 = x * x, jnp.where(bell_y > 0, y * y, 0)
    share_x, share_y = x * bell_x * per_slope, y * bell_y * per_slope
    square = share_x * x2 + share_y * y2
    fourth = share_x * x2 * x2 + share_y * y2 * y2
    bend = square * newton
    higher = bend + (2 * square * square + (square - 2 * fourth) / 3) * newton * newton
    size = jnp.abs(newton) + jnp.abs(bend)
    return x * newton * (1 + jnp.where(size < 0.5, higher, 0)), size


def solve(k: Array, goal: Goal) -> Array:
    """The root x for k ≥ 1, or NaN where it is not found.

    The left side is concave in x and both first guesses lie below the root, so plain steps rise to
    it and never overshoot. A point stops on its own, so it does not depend on its neighbours.
    """
    tolerance = 2 * float(jnp.finfo(k.dtype).eps) ** 0.25
    if_equal = once(_below_erfinv(goal.less_none / 2, -goal.less_two / 2))
    is_high = goal.less_one > 0
    if_saturated = once(
        _below_erfinv(is_high * goal.less_one, jnp.where(is_high, -goal.less_two, 1))
    )
    start = jnp.maximum(2 * if_equal / (1 + k), if_saturated)

    # A settled root is stored negated. One array of state keeps each step a single fused loop.
    def unsettled(state: tuple[Array, int]) -> Array:
        return (state[0] > 0).any() & (state[1] < _MOST_STEPS)

    def step(state: tuple[Array, int]) -> tuple[Array, int]:
        x, count = state
        change, size = _step(x, k, goal)
        signed = jnp.where(size > tolerance, x + change, -(x + change))
        return jnp.where(x > 0, signed, x), count + 1

    root, _ = lax.while_loop(unsettled, step, (start, 0))
    return jnp.where(root <= 0, -root, jnp.nan)
