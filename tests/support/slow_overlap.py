"""A slow and plain method for the exact overlap, 1 − φ, one point at a time.

A shot has a few outcomes, with probabilities P0 and P1 and log-likelihood l = log(P1/P0). The
overlap of N shots is Σ min(P0, P1) over all their counts, which equals B^N·E[exp(−|Λ|/2)]. Here
B = Σ √(P0·P1), and the LLV Λ is the sum of N draws of l with the tilted weights √(P0·P1)/B.

The expectation is a cosine series in Λ, whose terms are the characteristic function of one shot
to the power N. That holds for one shot or 1e30, for few counts or many, and it is summed until it
settles. Outcomes that are rare and far out would only widen the series, so they are summed apart.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

_WIDEST = 30.0  # cutting the series' period at ±W errs by under 2·exp(−W)
_BLOCK = 256  # terms to a step of the loop
_LEVELS = 10  # the sum doubles in length at most this often, which bounds time and memory
_TOLERANCE = 2e-7  # on the change from one doubling, relative to the smaller of φ and 1 − φ
_RARE = 3e-3  # expected count under which an outcome may be summed apart
_MANY = 1e4  # expected count over which the steps between counts are too fine to matter
_ODD_TAIL = [1 / math.factorial(2 * k + 3) for k in range(6)]  # (sinh(x) − x)/x³ in x²


def polynomial(coefficients, x):
    return jnp.polyval(jnp.array(coefficients[::-1], float), x)


class Outcomes(NamedTuple):
    """The tilted distribution of one shot's log-likelihood."""

    weight: Array
    llv: Array
    mean: Array  # Σ weight·llv, from a form that does not cancel
    log_b: Array

    @classmethod
    def of(cls, absent: Array, present: Array, llv: Array) -> "Outcomes":
        """From each outcome's two probabilities and its log-likelihood."""
        shared = jnp.sqrt(absent) * jnp.sqrt(present)
        llv = jnp.where(shared > 0, llv, 0)
        close, half = (shared > 0) & (jnp.abs(llv) < 0.5), llv / 2
        gap = jnp.where(
            close, jnp.sqrt(absent) * jnp.expm1(half), jnp.sqrt(present) - jnp.sqrt(absent)
        )
        # Σ (P1 − P0) = 0 is taken from the mean, which removes its first two orders.
        series = -2 * shared * half**3 * polynomial(_ODD_TAIL, half**2)
        moment = jnp.where(close, series, shared * llv - (present - absent))
        b = jnp.maximum(shared.sum(), 1e-300)
        log_b = jnp.where(b > 0.5, jnp.log1p(-(gap**2).sum() / 2), jnp.log(b))
        weight = shared / b
        mean = jnp.where(b > 0.5, moment.sum() / b, (weight * llv).sum())
        return cls(weight, llv, mean, log_b)

    def spread(self, shots: Array) -> Array:
        return jnp.sqrt(shots * (self.weight * (self.llv - self.mean) ** 2).sum())

    def characteristic(self, t: Array, shots: Array) -> Array:
        """E[cos(t·Λ)]."""
        drop, imaginary = jnp.zeros_like(t), t * self.mean
        for weight, llv in zip(self.weight, self.llv, strict=True):
            x = t * llv
            sine, cosine = jnp.sin(x / 2), jnp.cos(x / 2)
            series = -(x**3) * polynomial(_ODD_TAIL, -(x**2))
            drop += 2 * weight * sine**2
            imaginary += weight * jnp.where(jnp.abs(x) < 0.25, series, 2 * sine * cosine - x)
        log_modulus = jnp.log1p(jnp.maximum(drop * (drop - 2) + imaginary**2, -1)) / 2
        return jnp.exp(shots * log_modulus) * jnp.cos(shots * jnp.arctan2(imaginary, 1 - drop))


def _taper(x: Array) -> Array:
    """1 up to x = 1/4, then smoothly down to 0 at x = 1, so that a cut-off series does not ring."""
    y = jnp.clip((1 - x) / 0.75, 0, 1)
    return y**4 * polynomial([35, -84, 70, -20], y)


def _series(outcomes: Outcomes, shots: Array, scale: Array) -> Array:
    """E[exp(−|Λ|/2)]. The overlap is about `scale` times it."""
    counts, occurs = shots * outcomes.weight, outcomes.weight > 0
    jump = jnp.where(occurs, jnp.abs(outcomes.llv), 0).max()
    reach = 2 * jnp.abs(shots * outcomes.mean) + 7 * outcomes.spread(shots) + 6 * jump
    width = jnp.clip(reach, 1e-100, _WIDEST)
    edge = jnp.expm1(-width / 2)
    lengths = _BLOCK * 2.0 ** jnp.arange(-1, _LEVELS)
    fewest_blocks = jnp.where((occurs & (counts < _MANY)).any(), 4, 1)

    def add_block(state: tuple[Array, Array]) -> tuple[Array, Array]:
        block, sums = state
        j = block * _BLOCK + jnp.arange(1, _BLOCK + 1)
        t = j * (math.pi / width)
        amplitude = jnp.where(j % 2 == 0, -edge, 2 + edge) / (width * (0.25 + t * t))
        terms = amplitude * outcomes.characteristic(t, shots)
        return block + 1, sums + _taper(j / lengths[:, None]) @ terms

    def level(blocks: Array) -> Array:
        """The longest of the tapered sums that is complete after this many blocks."""
        return (lengths <= blocks * _BLOCK).sum() - 1

    def unsettled(state: tuple[Array, Array]) -> Array:
        blocks, sums = state
        new, old = sums[level(blocks)], sums[level(blocks) - 1]
        moving = jnp.abs(new - old) * scale > _TOLERANCE * jnp.minimum(new * scale, 1 - new * scale)
        moving &= jnp.abs(new - old) > 1e-14
        return (blocks < fewest_blocks) | (moving & (blocks * _BLOCK < lengths[-1]))

    constant = jnp.full(lengths.shape, -2 * edge / width)
    blocks, sums = lax.while_loop(unsettled, add_block, (jnp.array(0), constant))
    return sums[level(blocks)]


def overlap(outcomes: Outcomes, shots: Array) -> Array:
    """1 − φ after a whole number of shots, at least one."""
    weight, llv = outcomes.weight, outcomes.llv
    centre = shots * outcomes.mean
    apart = (shots * weight < _RARE) & (jnp.abs(llv) > 8 * outcomes.spread(shots) + abs(centre))
    rare, common = jnp.where(apart, weight, 0), jnp.where(apart, 0, weight)
    rest = 1 - rare.sum()
    mean = (outcomes.mean - (rare * llv).sum()) / rest
    scale = jnp.exp(shots * outcomes.log_b)

    log_none = shots * jnp.log1p(-rare.sum())
    once = jnp.exp(log_none) * shots * rare / rest
    shares = rare / jnp.maximum(rare.sum(), 1e-300)
    twice = (-jnp.expm1(log_none) - once.sum()) * jnp.outer(shares, shares)
    expectation = (
        jnp.exp(log_none)
        * _series(Outcomes(common / rest, llv, mean, outcomes.log_b), shots, scale)
        + (once * jnp.exp(-jnp.abs(llv + (shots - 1) * mean) / 2)).sum()
        + (twice * jnp.exp(-jnp.abs(llv + llv[:, None] + (shots - 2) * mean) / 2)).sum()
    )
    return scale * jnp.clip(expectation, 0, 1)
