"""Sines, cosines and angles as plain arithmetic. XLA's own float64 ones do not vectorise."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from .arithmetic import economised, polynomial, reciprocal

TURN = 2 * math.pi
_EIGHTH_TANGENT = math.tan(math.pi / 8)


@functools.cache
def _economised(coefficient: Callable[[int], float], reach: float, terms: int) -> list[Any]:
    """A power series in x², cut to the best short polynomial for |x| ≤ reach."""
    return economised([coefficient(k) for k in range(30)], 0, reach**2, terms)


def _of_versine(k: int) -> float:
    return (-1) ** k / math.factorial(2 * k + 2)


def _of_sine(k: int) -> float:
    return -((-1) ** k) / math.factorial(2 * k + 3)


def _of_arctangent(k: int) -> float:
    return (-1) ** k / (2 * k + 1)


class Rotation(NamedTuple):
    """exp(ix) less its first two orders, each part to full relative precision."""

    versine: Array  # 1 − cos x
    sine_remainder: Array  # sin x − x


def rotation(turns: Array) -> Rotation:
    """For the angle x = 2π·turns."""
    whole = jnp.round(turns)
    x = TURN * (turns - whole)
    square = x * x
    return Rotation(
        versine=square * polynomial(_economised(_of_versine, math.pi, 10), square),
        sine_remainder=x * square * polynomial(_economised(_of_sine, math.pi, 9), square)
        - TURN * whole,
    )


def cosine(turns: Array) -> Array:
    return 1 - rotation(turns).versine


def turns_of(real: Array, imaginary: Array) -> Array:
    """The argument of a complex number, in turns."""
    x, y = jnp.abs(real), jnp.abs(imaginary)
    small, large = jnp.minimum(x, y), jnp.maximum(x, y)
    is_wide = small > _EIGHTH_TANGENT * large
    ratio = jnp.where(is_wide, small - large, small) * reciprocal(
        jnp.where(is_wide, small + large, large + 1e-300)
    )
    series = polynomial(_economised(_of_arctangent, _EIGHTH_TANGENT, 11), ratio * ratio)
    turns = ratio * series / TURN + jnp.where(is_wide, 1 / 8, 0)
    turns = jnp.where(y > x, 1 / 4 - turns, turns)
    turns = jnp.where(real < 0, 1 / 2 - turns, turns)
    return jnp.where(imaginary < 0, -turns, turns)
