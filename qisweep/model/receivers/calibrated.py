"""The paper's receivers, which know their background and take the likelihood ratio, Eq. (13)."""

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
    """It counts every shot."""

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
        """In a form that keeps its digits at any return, and is the fastest."""
        return weighted_moments(self.regime, channels)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Coincidence(Full):
    """It counts only the shots in which it expects a return: the heralded, or the lit, ones."""

    def channels_in(self, actual: Regime) -> Channels:
        return tuple(x for x in all_channels(actual, self.protocol) if x.name.is_expected)

    @property
    def ignored(self) -> Array | None:
        if self.protocol == "ci":
            return None
        return pooled(all_channels(self.regime, "qi"), is_expected=False).weight
