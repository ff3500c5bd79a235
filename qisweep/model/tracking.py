"""The tracking receiver, which measures its own background.

It takes the signal's click rate in heralded shots less that in the others. The background is in
both, and cancels. With no object that difference D has the mean 0 and the variance v/N. With the
object it has the mean Δ. Its LLV is N·(Δ/v)·(D − Δ/2), which is positive beyond half-way.
"""

import jax.numpy as jnp
from jax import Array

from .clicks import Channel, Noise
from .llv import Moments


def difference(parts: tuple[Channel, ...], background: Noise) -> Array:
    """Δ."""
    heralded, others = parts
    is_weak = heralded.excess < 0.5
    return background.q0 * jnp.where(
        is_weak, heralded.excess - others.excess, others.dark - heralded.dark
    )


def gain(parts: tuple[Channel, ...], background: Noise) -> Array:
    """Δ/v. With no background one click is proof, and it is NaN."""
    heralded, others = parts
    pooled_weight = heralded.weight * (others.weight / (heralded.weight + others.weight))
    per_click = jnp.where(background.odds > 0, background.p0 * background.q0, jnp.nan)
    return pooled_weight * (difference(parts, background) / per_click)


def slopes(parts: tuple[Channel, ...], background: Noise) -> tuple[Array, Array]:
    """What a click adds to the LLV, in each channel."""
    heralded, others = parts
    contrast = difference(parts, background) / (background.p0 * background.q0)
    contrast /= heralded.weight + others.weight
    return contrast * others.weight, -contrast * heralded.weight


def moments(parts: tuple[Channel, ...], background: Noise) -> Moments:
    squared_distance = gain(parts, background) * difference(parts, background)
    variance_present = sum(
        part.weight * (slope * part.click(background)) * (slope * background.q0 * part.dark)
        for part, slope in zip(parts, slopes(parts, background), strict=True)
    )
    return Moments(
        mean_present=squared_distance / 2,
        mean_absent=-squared_distance / 2,
        variance_present=jnp.asarray(variance_present),
        variance_absent=squared_distance,
    )
