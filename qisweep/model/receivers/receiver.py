"""What all receivers share: the channels that one counts, and what each click adds to its LLV."""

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
    """What one shot of a channel adds to the LLV, if the detector clicks and if it stays dark."""

    channel: Channel
    click: Array  # M + C of Eq. (D4)
    dark: Array  # C
    mean: Array  # the mean with no object. It is computed apart, since its two terms cancel.
    per_threshold: Array | float = 0.0  # see `counting.experiment.Outcome`

    @property
    def slope(self) -> Array:
        """The weight M of a click: what it adds to the LLV, beyond what a dark shot adds."""
        return self.click - self.dark

    def finite(self, background: Noise) -> "Score":
        """The score with a large finite value in place of an infinite one.

        A score is infinite for an outcome that one hypothesis rules out. Its stand-in outweighs all
        others.
        """
        click = jnp.where(jnp.isfinite(self.click) & (background.p0 > 0), self.click, MOST_SCORE)
        dark = jnp.where(jnp.isfinite(self.dark), self.dark, -MOST_SCORE)
        is_kept = (click == self.click) & (dark == self.dark) & jnp.isfinite(self.mean)
        mean = jnp.where(is_kept, self.mean, background.p0 * click + background.q0 * dark)
        return self._replace(click=click, dark=dark, mean=mean)


@dataclass(frozen=True)
class Receiver(ABC):
    """A rule for scoring clicks, set up for one regime.

    The light that then arrives may be that of another regime, the *actual* one, as it is with
    fading or drift. Where a method takes `channels`, those stand in for the receiver's own.
    """

    regime: Regime
    protocol: Protocol = field(metadata={"static": True})

    @abstractmethod
    def channels_in(self, actual: Regime) -> Channels:
        """The channels that the receiver counts, with their click probabilities in this regime."""

    @abstractmethod
    def scores(self, channels: Channels) -> tuple[Score, ...]:
        """The score of each of these channels."""

    @property
    def background(self) -> Noise:
        """The signal detector's click statistics with no object."""
        return signal_noise(self.regime)

    @property
    def channels(self) -> Channels:
        """The channels that the receiver counts, in the regime that it is set up for."""
        return self.channels_in(self.regime)

    @property
    def ignored(self) -> Array | None:
        """The share of the shots that it does not count, if chance decides which those are."""
        return None

    @property
    def compared(self) -> Channels:
        """The channels whose click rates it compares. A calibrated receiver has none."""
        return ()

    def slopes(self, channels: Channels) -> list[Array]:
        """The weight M of a click in each channel: Eqs. (D6) and (D7)."""
        return [score.slope for score in self.scores(channels)]

    def mean_slope(self, channels: Channels) -> Array:
        """The mean weight, Σ w·M, of a click that is as likely in one shot as in any other."""
        return over_channels(channels, self.slopes(channels))

    def excess_score(self, channels: Channels, seen: Channels) -> Array:
        """Σ w·M·excess, for the light that is `seen`. Times q0, it is the rise of the mean LLV."""
        each = zip(self.slopes(channels), seen, strict=True)
        return over_channels(channels, (slope * part.excess for slope, part in each))

    def moments(self, channels: Channels) -> Moments:
        """The moments of the LLV of one live shot, without afterpulses: Eqs. (E6) and (E7)."""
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
