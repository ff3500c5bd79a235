"""The tracking receiver, which measures its own background.

It takes the signal's click rate in heralded shots less that in the others. The background is in
both, and cancels. With no object that difference D has the mean 0 and the variance v/N. With the
object it has the mean Δ. Its LLV is N·(Δ/v)·(D − Δ/2), which is positive beyond half-way.

The paper does not have it. See "A drifting background".
"""

import jax.numpy as jnp
from jax import Array

from .clicks import Channel, Noise
from .llv import Moments
from .rounding import by_strength


def difference(parts: tuple[Channel, ...], background: Noise) -> Array:
    """Δ = p_heralded − p_others."""
    heralded, others = parts
    return background.q0 * by_strength(
        heralded, if_weak=heralded.excess - others.excess, if_strong=others.dark - heralded.dark
    )


def gain(parts: tuple[Channel, ...], background: Noise) -> Array:
    """Δ/v, where v = p0·q0·(1/w_heralded + 1/w_others). With no background it is NaN."""
    heralded, others = parts
    pooled_weight = heralded.weight * (others.weight / (heralded.weight + others.weight))
    per_click = jnp.where(background.odds > 0, background.p0 * background.q0, jnp.nan)
    return pooled_weight * (difference(parts, background) / per_click)


def slopes(parts: tuple[Channel, ...], background: Noise) -> tuple[Array, Array]:
    """Δ/(v·w) for a heralded click, and its negative, with their own w, for the others."""
    heralded, others = parts
    contrast = difference(parts, background) / (background.p0 * background.q0)
    contrast /= heralded.weight + others.weight
    return contrast * others.weight, -contrast * heralded.weight


def moments(parts: tuple[Channel, ...], background: Noise) -> Moments:
    """The means ±Δ²/2v, the variance Δ²/v with no object, and Σ w·M²·p·(1 − p) with it."""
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
