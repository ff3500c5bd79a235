"""What every receiver is: the channels that it counts, and what a click in each adds to its LLV."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ...counting.experiment import MOST_SCORE
from ..choices import Protocol
from ..clicks import Channel, Channels, Noise, over_channels, signal_noise
from ..llv import Moments
from ..regime import Regime


class Score(NamedTuple):
    """What one shot of a channel adds to the LLV."""

    channel: Channel
    click: Array  # M + C of Eq. (D4)
    dark: Array  # C
    mean: Array  # with no object. It is given apart, since its terms cancel.
    per_threshold: Array | float = 0.0  # see `counting.experiment.Outcome`

    @property
    def slope(self) -> Array:
        """M."""
        return self.click - self.dark

    def finite(self, background: Noise) -> "Score":
        """An outcome that is proof gets a score that outweighs all others."""
        click = jnp.where(jnp.isfinite(self.click) & (background.p0 > 0), self.click, MOST_SCORE)
        dark = jnp.where(jnp.isfinite(self.dark), self.dark, -MOST_SCORE)
        is_kept = (click == self.click) & (dark == self.dark) & jnp.isfinite(self.mean)
        mean = jnp.where(is_kept, self.mean, background.p0 * click + background.q0 * dark)
        return self._replace(click=click, dark=dark, mean=mean)


@dataclass(frozen=True)
class Receiver(ABC):
    """It is set for one regime. The light that then comes may be that of another, the *actual*.

    Where a method takes `channels`, those stand in for the receiver's own.
    """

    regime: Regime
    protocol: Protocol = field(metadata={"static": True})

    @abstractmethod
    def channels_in(self, actual: Regime) -> Channels:
        """Those that it counts."""

    @abstractmethod
    def scores(self, channels: Channels) -> tuple[Score, ...]:
        """One for each channel."""

    @property
    def background(self) -> Noise:
        return signal_noise(self.regime)

    @property
    def channels(self) -> Channels:
        return self.channels_in(self.regime)

    @property
    def ignored(self) -> Array | None:
        """The share of the shots that it does not count, where chance decides which those are."""
        return None

    @property
    def compared(self) -> Channels:
        """The channels whose rates of clicks it compares, if it has no calibration."""
        return ()

    def slopes(self, channels: Channels) -> list[Array]:
        """M of Eqs. (D6) and (D7)."""
        return [score.slope for score in self.scores(channels)]

    def mean_slope(self, channels: Channels) -> Array:
        """Σ w·M: what a click adds that is as likely in one channel as in another."""
        return over_channels(channels, self.slopes(channels))

    def excess_score(self, channels: Channels, seen: Channels) -> Array:
        """Σ w·M·excess, for the excess that is seen. Times q0, it is the rise of the mean LLV."""
        each = zip(self.slopes(channels), seen, strict=True)
        return over_channels(channels, (slope * part.excess for slope, part in each))

    def moments(self, channels: Channels) -> Moments:
        """Of a live shot, with no afterpulses: Eqs. (E6) and (E7)."""
        background, scores = self.background, self.scores(channels)
        mean = over_channels(channels, (each.mean for each in scores))
        clicks = (x.slope * x.channel.click(background) for x in scores)
        darks = (x.slope * background.q0 * x.channel.dark for x in scores)
        absent = ((x.slope * background.p0) * (x.slope * background.q0) for x in scores)
        return Moments(
            mean_present=mean + background.q0 * self.excess_score(channels, channels),
            mean_absent=mean,
            variance_present=over_channels(channels, map(jnp.multiply, clicks, darks)),
            variance_absent=over_channels(channels, absent),
        )
