"""Sines, cosines and the complex logarithm, for the characteristic function in `counting.overlap`.

They are polynomials with the precision of float32, because XLA's own versions do not vectorise.
"""

import functools
import math
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .arithmetic import economised, log_and_remainder, polynomial, reciprocal

Pair = tuple[Array, Array]


@functools.cache
def _series(first: int) -> list[Any]:
    """−Σ (−y)^k/(2k + first)! as a short polynomial in y = x², for |x| ≤ π.

    It is (cos x − 1)/x² for `first` = 2, and (sin x − x)/x³ for `first` = 3.
    """
    series = [-((-1) ** k) / math.factorial(2 * k + first) for k in range(16)]
    return economised(series, 0, math.pi**2, 6)


@functools.cache
def _arctangent() -> list[Any]:
    """arctan(x)/x as a polynomial in x², for |x| ≤ 1."""
    fit = np.polynomial.Chebyshev.interpolate(lambda y: np.arctan(y**0.5) / y**0.5, 8, [0, 1])
    return fit.convert(kind=np.polynomial.Polynomial).coef.tolist()


def sin_and_cos_remainders(t: Array, frequency: Any = 1.0, period: Any = math.tau) -> Pair:
    """(sin x − x)/ω² and (cos x − 1)/ω², where x = ω·t and ω is the angular `frequency`.

    Both keep their relative precision however small ω is. Whole periods are first removed from t,
    so the caller also gives the `period`, 2π/ω. It may be given as 0 if |x| stays under π.
    """
    turns = lax.round(t * (frequency * (1 / math.tau)), lax.RoundingMethod.TO_NEAREST_EVEN)
    skipped = turns * period
    rest = t - skipped
    x = rest * frequency
    sin = rest * rest * x * polynomial(_series(3), x * x) - skipped * period * (1 / math.tau)
    return sin, rest * rest * polynomial(_series(2), x * x)


def complex_log1p(real: Array, imaginary: Array) -> Pair:
    """The real and imaginary parts of log(1 + z), which keep their precision where z is small."""
    x, y = 1 + real, imaginary
    log_square = log_and_remainder(real * (1 + x) + y * y, x * x + y * y + 1e-30)[0]
    ratio = jnp.minimum(abs(x), abs(y)) * reciprocal(jnp.maximum(abs(x), abs(y)) + 1e-30)
    angle = ratio * polynomial(_arctangent(), ratio * ratio)
    angle = jnp.where(abs(y) > abs(x), math.pi / 2 - angle, angle)
    angle = jnp.where(x < 0, math.pi - angle, angle)
    return log_square / 2, jnp.where(y < 0, -angle, angle)
