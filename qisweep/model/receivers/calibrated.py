"""The paper's receivers, which know their background and use the likelihood ratio, Eq. (13)."""

from dataclasses import dataclass

import jax
from jax import Array

from ..channels import all_channels
from ..clicks import Channels, pooled
from ..llv import Moments, coefficients, weighted_moments
from ..regime import Regime
from .receiver import Receiver, Score


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Full(Receiver):
    """The receiver that counts the signal's clicks in every shot."""

    def channels_in(self, actual: Regime) -> Channels:
        return all_channels(actual, self.protocol)

    def scores(self, channels: Channels) -> tuple[Score, ...]:
        background = self.background
        each = ((channel, coefficients(channel, background)) for channel in channels)
        return tuple(
            Score(channel, llv.click, llv.dark, llv.mean_absent(background.p0, background.q0))
            for channel, llv in each
        )

    def moments(self, channels: Channels) -> Moments:
        """The same moments as any receiver's, in a faster form that keeps its digits at any ξ."""
        return weighted_moments(self.regime, channels)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Coincidence(Full):
    """The receiver that counts only the heralded shots, or for CI only the lit ones."""

    def channels_in(self, actual: Regime) -> Channels:
        return tuple(x for x in all_channels(actual, self.protocol) if x.name.is_expected)

    @property
    def ignored(self) -> Array | None:
        if self.protocol == "ci":
            return None
        return pooled(all_channels(self.regime, "qi"), is_expected=False).weight
