"""Division, logarithms, exponentials and Gaussian tails, written for speed and relative precision.

A sweep evaluates the same formula at millions of points. That is fast only if XLA, the compiler
behind JAX, fuses the formula into one loop of vector instructions. Several of its own functions
prevent this on a CPU, so they are rebuilt here from polynomials and operations on the bits of a
float.

A weak return also changes a click probability by a tiny fraction, so the physics needs differences
such as log(1 + x) − x and 1 − exp(−x). They are computed directly, since subtracting would lose
most of their digits.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

# `once` leaves smaller arrays alone: a loop of their own takes longer to compile than it saves.
_LEAST_KEPT = 512
_LONGEST_CHAIN = 4  # the most coefficients that one pass of Horner's rule takes
# The Taylor coefficients of (exp(x) − 1 − x)/x².
_REMAINDER = [1 / math.factorial(k + 2) for k in range(13)]
# log 2 in two parts. The first has so few digits that its product with a whole number is exact
# (Cody and Waite's argument reduction).
_SHORT_LOG_2, _REST_OF_LOG_2 = 355 / 512, -2.1219444005469058e-4
_Tree = TypeVar("_Tree")


@jax.custom_jvp
def reciprocal(x: Array) -> Array:
    """1/x, in a form that XLA keeps inside the surrounding loop.

    XLA's CPU backend writes a quotient to memory when two operations read it. Here only the
    negation reads it, so the whole formula around it stays in registers.
    """
    return -(-1 / x)


@reciprocal.defjvp
def _reciprocal_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    inverse = reciprocal(*primals)
    return inverse, -inverse * (inverse * tangents[0])


@jax.custom_jvp
def own_reciprocal(x: Array) -> Array:
    """1/x, computed afresh even if `reciprocal` is also called on the same x.

    XLA would merge two identical divisions and pass the result through memory, which is slower on a
    CPU than dividing twice. The changed signs keep it from seeing that they are the same.
    """
    return lax.platform_dependent(x, cpu=lambda x: -reciprocal(-x), default=reciprocal)


own_reciprocal.defjvp(_reciprocal_jvp)


def inverse_sqrt(x: Array) -> Array:
    """1/√x. XLA rewrites the plain expression to its `rsqrt`, which does not vectorise on AVX2."""
    return jnp.sqrt(reciprocal(x))


def once(values: _Tree, least: int = _LEAST_KEPT) -> _Tree:
    """Returns the values unchanged, and makes XLA compute them only once.

    XLA tends to copy a calculation into every loop that uses its result, which can cost ten times
    as much. An optimisation barrier makes it compute the values in a loop of their own, and store
    them. The calls of `once` throughout the package are tuning for speed, and have no mathematical
    meaning.

    Args:
        values: An array, or any nested tuple or record of arrays.
        least: The barrier is left out unless some array has at least this many elements.
    """
    is_large = any(leaf.size >= least for leaf in jax.tree.leaves(values))
    return lax.optimization_barrier(values) if is_large else values


def total(values: Array) -> Array:
    """The sum over the first axis, unrolled so that it stays inside one vectorised loop."""
    return sum(values[1:], values[0])


def polynomial(coefficients: Any, x: Any) -> Any:
    """Σ c_k·x^k by Horner's rule, with the constant coefficient c_0 first.

    A long polynomial is split into its even and odd powers, which a processor can evaluate side by
    side.
    """
    if len(coefficients) > _LONGEST_CHAIN:
        even, odd = (polynomial(coefficients[first::2], x * x) for first in (0, 1))
        return even + x * odd
    return functools.reduce(lambda total, c: total * x + c, reversed(coefficients))


def as_bits(x: Array) -> Array:
    """The bit pattern of a float, as a signed integer of the same width."""
    return lax.bitcast_convert_type(x, f"int{8 * x.dtype.itemsize}")


def bits_of(value: float, dtype: Any) -> int:
    """The bit pattern that a constant has as a float of this type, as a Python integer."""
    return int(np.array(value, dtype).view(f"i{np.dtype(dtype).itemsize}"))


def rough_reciprocal(x: Array) -> Array:
    """1/x to within 13%, for x > 0. One subtraction of bit patterns negates the exponent."""
    return lax.bitcast_convert_type(2 * bits_of(1, x.dtype) - as_bits(x), x.dtype)


def economised(series: list[float], low: float, high: float, terms: int) -> list[Any]:
    """Shortens a power series by Chebyshev economisation.

    The series is rewritten in Chebyshev polynomials on [low, high], and cut to `terms` of them. The
    result has nearly the smallest worst-case error that any polynomial of its degree can have on
    that interval. It is returned as ordinary coefficients, with the constant first.
    """
    chebyshev = np.polynomial.Polynomial(series).convert([low, high], np.polynomial.Chebyshev)
    return chebyshev.truncate(terms).convert(kind=np.polynomial.Polynomial).coef.tolist()


@functools.cache
def _atanh_tail(terms: int) -> list[Any]:
    """2·(atanh(s) − s)/s³ as a polynomial in s², for |s| ≤ 3 − √8."""
    return economised([2 / (2 * k + 3) for k in range(16)], 0, (3 - math.sqrt(8)) ** 2, terms)


@functools.cache
def _short_remainder(terms: int) -> list[Any]:
    """(exp(r) − 1 − r)/r² as a polynomial, for |r| ≤ (log 2)/2."""
    return economised(_REMAINDER, -math.log(2) / 2, math.log(2) / 2, terms)


def _split(x: Array) -> tuple[Array, Array]:
    """The exponent k and the mantissa m of x = 2^k·m, with √½ ≤ m < √2, both as floats.

    AVX2 has no instruction to shift a signed 64-bit integer, or to convert one to a float. So the
    exponent's bits are added to the last digits of a large float, and that float is then
    subtracted.
    """
    dtype, digits = x.dtype, jnp.finfo(x.dtype).nmant
    large = 1.5 * 2.0**digits
    one, lowest = bits_of(1, dtype), bits_of(math.sqrt(0.5), dtype)
    bits = as_bits(x) + (one - lowest)
    biased = lax.shift_right_logical(bits, jnp.asarray(digits, bits.dtype))
    k = lax.bitcast_convert_type(biased + (bits_of(large, dtype) - (one >> digits)), dtype)
    mantissa = bits & ((1 << digits) - 1)
    return k - large, lax.bitcast_convert_type(mantissa + lowest, dtype)


@jax.custom_jvp
def log_and_remainder(x: Array, one_plus_x: Array) -> tuple[Array, Array]:
    """log(1 + x) and h(x) = log(1 + x) − x, each to full relative precision.

    The caller gives 1 + x too, because near x = −1 its digits cannot be recovered from x. It is
    split as 2^k·(1 + f), and then log(1 + f) = 2·atanh(s), with s = f/(2 + f). Since 2s = f − s·f,
    the series of atanh gives

        h(f) = 2·(atanh(s) − s) − s·f,

    in which the first order has already cancelled.
    """
    k, reduced = _split(one_plus_x)
    f = jnp.where(k == 0, x, reduced - 1)
    s = f * reciprocal(reduced + 1)
    terms = 6 if one_plus_x.dtype == jnp.float64 else 3
    remainder = s * (s * s * polynomial(_atanh_tail(terms), s * s) - f)
    log = (k * math.log(2) + f) + remainder
    return log, jnp.where(k == 0, remainder, log - x)


@log_and_remainder.defjvp
def _log_and_remainder_jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> Any:
    (x, one_plus_x), (dx, d_one_plus_x) = primals, tangents
    dlog = jnp.where(x > -0.5, dx, d_one_plus_x) * reciprocal(one_plus_x)
    return log_and_remainder(x, one_plus_x), (dlog, -x * dlog)


def log(x: Array) -> Array:
    """log(x) for a finite x > 0. Unlike `jnp.log`, it has no special case for 0, inf or NaN."""
    return log_and_remainder(x - 1, x)[0]


def log1p(x: Array) -> Array:
    """log(1 + x), to full relative precision for a small x. It stays finite for x ≤ −1."""
    return log_and_remainder(x, jnp.maximum(1 + x, 1e-300))[0]


def short_exp_remainder(x: Array) -> Array:
    """exp(x) − 1 − x, for |x| ≤ (log 2)/2."""
    return x * x * polynomial(_short_remainder(11 if x.dtype == jnp.float64 else 6), x)


@jax.custom_jvp
def decay(x: Array) -> tuple[Array, Array]:
    """exp(−x) and 1 − exp(−x), each to full relative precision, while exp(−x) does not overflow.

    With x = k·log 2 − r for a whole k, exp(−x) = 2^−k·exp(r), where |r| ≤ (log 2)/2. One short
    series in r then gives both results, in half the time of XLA's own exponential.
    """
    info = jnp.finfo(x.dtype)
    bias, large = 1 - info.minexp, 2.0**info.nmant
    # At this limit the bits of 2^−k are all zero, so exp(−x) underflows cleanly to 0.
    x = jnp.where(x > bias * math.log(2), bias * math.log(2), x)
    k = lax.round(x / math.log(2), lax.RoundingMethod.TO_NEAREST_EVEN)
    r = (k * _SHORT_LOG_2 - x) + k * _REST_OF_LOG_2
    scale = lax.bitcast_convert_type(as_bits((large + bias) - k) << info.nmant, x.dtype)
    rise = scale * (r + short_exp_remainder(r))
    return scale + rise, (1 - scale) - rise


@decay.defjvp
def _decay_jvp(primals: tuple[Array], tangents: tuple[Array]) -> Any:
    left, gone = decay(*primals)
    return (left, gone), (-left * tangents[0], left * tangents[0])


@functools.cache
def _interpolant(function: Callable[[np.ndarray], np.ndarray], terms: int) -> list[Any]:
    """The polynomial that matches a function at the Chebyshev nodes of [−1, 1]."""
    fit = np.polynomial.Chebyshev.interpolate(function, terms - 1)
    return fit.convert(kind=np.polynomial.Polynomial).coef.tolist()


def _erf_over_z(t: np.ndarray) -> np.ndarray:
    """erf(z)/z for 0 ≤ z ≤ 1, as a function of t = 2z² − 1."""
    from scipy import special  # slow to import, and needed only while JAX traces the code

    z = np.sqrt((1 + t) / 2)
    return special.erf(z) / z


def _scaled_erfc(t: np.ndarray) -> np.ndarray:
    """(z + 3)·exp(z²)·erfc(z) for z ≥ 1, as a function of t = 8/(z + 3) − 1."""
    from scipy import special

    z = 8 / (1 + t) - 3
    return special.erfcx(z) * (z + 3)


def erf_part(z: Array, gaussian: Array) -> Array:
    """erf(z) for 0 ≤ z < 1, and erf(z) − 1 = −erfc(z) for z ≥ 1. `gaussian` is exp(−z²).

    Leaving out the 1 keeps the digits of the tail. JAX's own float64 erf and erfc would make a step
    of Newton's method several times slower.
    """
    double = z.dtype == jnp.float64
    near = z * polynomial(_interpolant(_erf_over_z, 12 if double else 7), 2 * z * z - 1)
    w = reciprocal(z + 3)
    far = gaussian * w * polynomial(_interpolant(_scaled_erfc, 20 if double else 10), 8 * w - 1)
    return jnp.where(z < 1, near, -far)


def _scaled_normal_tail(t: np.ndarray) -> np.ndarray:
    """(z + 4)·exp(z²/2)·Q(z) for z ≥ 0, as a function of t = 8/(z + 4) − 1."""
    from scipy import special

    z = 8 / (1 + t) - 4
    return special.erfcx(z / math.sqrt(2)) * (z + 4) / 2


def _scaled_tail(z: Array) -> Array:
    """Q(|z|)·exp(z²/2), normalised so that Q(0) is exactly 1/2 and Q has no jump there."""
    coefficients = _interpolant(_scaled_normal_tail, 12 if z.dtype == jnp.float64 else 9)
    exact_at_zero = [2 * each / sum(coefficients) for each in coefficients]
    w = reciprocal(jnp.where(z < 0, -z, z) + 4)
    return w * polynomial(exact_at_zero, 8 * w - 1)


def normal_tail(z: Array) -> Array:
    """The Gaussian Q-function: the probability that a standard normal variable is above z.

    In float64, the smaller of Q and 1 − Q has an error of about 1e-8 of its own size.
    """
    smaller = decay(z * z / 2)[0] * _scaled_tail(z)
    return jnp.where(z < 0, 1 - smaller, smaller)


def normal_tail_in_parts(z: Array) -> tuple[Array, Array]:
    """x and f with Q(z) = f·exp(x), for a tail so small that Q would underflow in float32."""
    scaled = _scaled_tail(z)
    factor = jnp.where(z < 0, 1 - decay(z * z / 2)[0] * scaled, scaled)
    return jnp.where(z < 0, 0, -z * z / 2), factor
