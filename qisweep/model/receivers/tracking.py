"""The tracking receiver, which needs no calibration because it measures its own background.

It subtracts the signal's click rate in the unheralded shots from that in the heralded ones. The
background is in both rates, and cancels. With no object, the difference D has the mean 0 and the
variance v/N, where v = p0·q0·(1/w_heralded + 1/w_others). With the object it has the mean Δ. The
Gaussian log-likelihood ratio is then N·(Δ/v)·(D − Δ/2), which is positive where D is over Δ/2.

The paper does not have this receiver. See "A drifting background".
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

_TIE_BREAK = 1e-4  # without this, a sample with no herald would tie with any threshold


def _sides(channels: Channels) -> tuple[Channel, Channel]:
    """The heralded shots as one channel, and all the others as another."""
    return pooled(channels, is_expected=True), pooled(channels, is_expected=False)


def _contrast(channels: Channels) -> Array:
    """The difference that the object makes between the two click rates, divided by q0: Δ/q0."""
    heralded, others = _sides(channels)
    return by_strength(
        heralded, if_weak=heralded.excess - others.excess, if_strong=others.dark - heralded.dark
    )


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Tracking(Receiver):
    """The receiver that compares the signal's click rates in heralded and unheralded shots."""

    def channels_in(self, actual: Regime) -> Channels:
        return herald_or_none(actual)

    @property
    def compared(self) -> Channels:
        return self.channels

    def _gain(self, channels: Channels) -> Array:
        """The factor Δ/v that turns the difference of rates into an LLV. NaN with no background."""
        (heralded, others), background = _sides(channels), self.background
        pooled_weight = heralded.weight * (others.weight / (heralded.weight + others.weight))
        p0 = jnp.where(background.odds > 0, background.p0, jnp.nan)
        return pooled_weight * (_contrast(channels) / p0)

    def scores(self, channels: Channels) -> tuple[Score, ...]:
        """The score of each shot, for a test that is the same as comparing the two rates.

        Multiplied by the number of heralds, the difference of the rates is a sum over the shots.
        That leaves out only the scatter in the number of the unheralded shots.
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
