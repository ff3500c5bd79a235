"""A receiver that measures a drifting background in its other shots, and subtracts it.

A search sees the background at every delay, and a pulsed rival that tracks sees it between its
pulses. A click in those other shots suggests a high background, so it counts against the object.
Its weight is the best one for Gaussian counts. That is zero while the drift is small beside the
noise of measuring it, and tends to the weight of the `tracking` receiver once the drift is large.
So the weight depends on the length of a sample.

See "A drifting background".
"""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jax import Array

from ..channels import all_channels, quiet_live
from ..clicks import Channel, Channels, afterpulsed, over_channels, pooled
from ..regime import Regime
from ..spectra import trials_in_a_shot
from .receiver import Receiver, Score


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Subtracting(Receiver):
    """A calibrated receiver, with a lower weight for the clicks where it expects no return."""

    calibrated: Receiver  # the receiver that this is with no drift
    watched_shots: Array  # the shots in which it measures one level of the background

    def channels_in(self, actual: Regime) -> Channels:
        return all_channels(actual, self.protocol)

    def _drift_over_noise(self) -> Array:
        """The ratio X of two variances of a sample's clicks: that from drift, to the binomial."""
        regime, background = self.regime, self.background
        photons = afterpulsed(regime.n_background, regime.afterpulse_signal)
        slope = background.q0 if regime.statistics == "poisson" else background.q0**2
        swing = regime.background_drift * photons * slope
        noise = jnp.where(background.p0 > 0, background.p0 * background.q0, 1)
        trials = self.watched_shots * quiet_live(regime) * trials_in_a_shot(regime, self.protocol)
        return trials * swing * (swing / noise)

    def scores(self, channels: Channels) -> tuple[Score, ...]:
        """The calibrated scores, with each weight M lowered by X·M̄·(M₁ − M)/(M₁ + X·(M₁ − M̄)).

        M̄ is the mean weight Σ w·M, and M₁ is the mean weight in the shots where a return is
        expected. This is Fisher's linear discriminant: the inverse of the counts' covariance
        matrix, times the change that the object makes in them. It is scaled so that M₁ stays as it
        was.
        """
        background, variance_ratio = self.background, self._drift_over_noise()
        plain = self.calibrated.scores(channels)
        # A weight is infinite where a herald's twin is never lost, or there is no background.
        slopes = [each.finite(background).slope for each in plain]
        is_expected = (each.name.is_expected for each in channels)
        first = over_channels(channels, map(jnp.multiply, is_expected, slopes))
        first /= pooled(channels, is_expected=True).weight
        mean = over_channels(channels, slopes)
        scale = first + variance_ratio * over_channels(channels, (first - x for x in slopes))
        share = variance_ratio * (mean / jnp.where(scale > 0, scale, 1))
        counted = {channel.name for channel in self.calibrated.channels}

        def lowered(channel: Channel, score: Score, slope: Array) -> Score:
            if channel.name.is_expected:
                return score
            # The rise in this channel's click rate that brings its mean LLV to the threshold 0. For
            # Gaussian counts it is half of the rise that the object causes, and for few it is less.
            to_threshold = -score.mean / jnp.where(slope == 0, 1, slope)
            change = -share * (first - slope)
            if channel.name not in counted:  # it takes no evidence for the object from these
                change = jnp.minimum(slope + change, 0)
                score = Score(channel, *[jnp.zeros_like(change)] * 3)
            offset = -change * to_threshold  # so that the new weight keeps the threshold there
            click, dark = offset + change * background.q0, offset - change * background.p0
            return Score(channel, score.click + click, score.dark + dark, score.mean + offset)

        return tuple(map(lowered, channels, plain, slopes))
