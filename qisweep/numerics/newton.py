"""Newton's method for erf(x) + erf(k·x) = 2φ."""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import erfinv

from .arithmetic import erf_part, reciprocal

# Most roots take under six steps. At φ = 1/2 it takes about ln(k) of them.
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


def _improve(x: Array, k: Array, goal: Goal) -> Array:
    """One step. An erf near 1 is taken as 1 − erfc, and the 1 is cancelled against the goal."""
    y = k * x
    bell_x, bell_y = jnp.exp(-x * x), jnp.exp(-y * y)
    rest = jnp.where(y < 1, goal.less_none, jnp.where(x < 1, goal.less_one, goal.less_two))
    residual = erf_part(x, bell_x) + erf_part(y, bell_y) - rest
    return x - residual * (math.sqrt(math.pi) / 2) * reciprocal(bell_x + k * bell_y)


def solve(k: Array, goal: Goal) -> Array:
    """The root x for k ≥ 1, or NaN where it is not found.

    The left side is concave in x and both first guesses lie below the root, so the steps rise to
    it and never overshoot. A point stops on its own, so it does not depend on its neighbours.
    """
    eps = float(jnp.finfo(k.dtype).eps)
    tolerance = math.sqrt(eps) / 4  # convergence is quadratic: the next step would be rounding
    if_equal = 2 * erfinv(jnp.minimum(goal.less_none / 2, 1 - eps)) / (1 + k)
    if_saturated = erfinv(jnp.clip(goal.less_one, 0, 1 - eps))
    start = jnp.maximum(if_equal, if_saturated)

    # A settled root is stored negated. One array of state keeps each step a single fused loop.
    def unsettled(state: tuple[Array, int]) -> Array:
        return (state[0] > 0).any() & (state[1] < _MOST_STEPS)

    def step(state: tuple[Array, int]) -> tuple[Array, int]:
        x, count = state
        better = _improve(x, k, goal)
        signed = jnp.where(jnp.abs(better - x) > tolerance * x, better, -better)
        return jnp.where(x > 0, signed, x), count + 1

    root, _ = lax.while_loop(unsettled, step, (start, 0))
    return jnp.where(root <= 0, -root, jnp.nan)
