"""The tracking receiver, which measures its own background.

It takes the signal's click rate in heralded shots less that in the others. The background is in
both, and cancels. With no object that difference D has the mean 0 and the variance v/N, where
v = p0·q0·(1/w_heralded + 1/w_others). With the object it has the mean Δ. Its LLV is
N·(Δ/v)·(D − Δ/2), which is positive beyond half-way.

The paper does not have it. See "A drifting background".
"""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jax import Array

from ..channels import herald_or_none
from ..clicks import Channel, Channels, pooled
from ..regime import Regime
from ..rounding import by_strength
from .receiver import Receiver, Score

_TIE_BREAK = 1e-4  # a sample with no herald is otherwise on any threshold


def _sides(channels: Channels) -> tuple[Channel, Channel]:
    return pooled(channels, is_expected=True), pooled(channels, is_expected=False)


def _contrast(channels: Channels) -> Array:
    """Δ/q0."""
    heralded, others = _sides(channels)
    return by_strength(
        heralded, if_weak=heralded.excess - others.excess, if_strong=others.dark - heralded.dark
    )


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Tracking(Receiver):
    def channels_in(self, actual: Regime) -> Channels:
        return herald_or_none(actual)

    @property
    def compared(self) -> Channels:
        return self.channels

    def _gain(self, channels: Channels) -> Array:
        """Δ/v. With no background it is NaN."""
        (heralded, others), background = _sides(channels), self.background
        pooled_weight = heralded.weight * (others.weight / (heralded.weight + others.weight))
        p0 = jnp.where(background.odds > 0, background.p0, jnp.nan)
        return pooled_weight * (_contrast(channels) / p0)

    def scores(self, channels: Channels) -> tuple[Score, ...]:
        """Times the number of heralds, the difference of two rates is a sum over the shots.

        That leaves out only the scatter in the number of the other shots.
        """
        (heralded, others), background = _sides(channels), self.background
        mean = -self._gain(channels) * background.q0 * _contrast(channels) / 2
        unit = _contrast(channels) / background.p0 / (heralded.weight + others.weight)

        def score(channel: Channel) -> Score:
            is_heralded = channel.name.is_expected
            slope = unit * (others.weight if is_heralded else -heralded.weight)
            per_threshold = -others.weight / heralded.weight if is_heralded else 1 - _TIE_BREAK
            click, dark = mean + slope * background.q0, mean - slope * background.p0
            return Score(channel, click, dark, mean, per_threshold)

        return tuple(map(score, channels))

    def mean_slope(self, channels: Channels) -> Array:
        return jnp.zeros_like(self.regime.xi)

    def excess_score(self, channels: Channels, seen: Channels) -> Array:
        return self._gain(channels) * _contrast(seen)
