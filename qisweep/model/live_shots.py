"""Dead time in the exact outputs, as a smaller number of independent shots.

A sample with k signal clicks has N − m·k live shots. Only the samples whose LLV is near the
threshold could fall on either side, so their k is the one that counts, under both hypotheses.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from .choices import Protocol
from .clicks import signal_noise
from .llv import weighted_moments
from .receivers import beam, channels
from .regime import Regime


class LiveShots(NamedTuple):
    """N = each·live + extra, for a sample whose LLV is at the threshold."""

    each: Array | float = 1.0
    extra: Array | float = 0.0

    @classmethod
    def of(cls, regime: Regime, protocol: Protocol, threshold: Array | float) -> "LiveShots":
        """The clicks are taken to be linear in the LLV, between their two expected numbers."""
        if regime.dead_shots_signal is None:
            return cls()
        background = signal_noise(regime)
        moments = weighted_moments(regime, channels(regime, protocol))
        rise = background.q0 * beam(regime, protocol).excess
        apart = moments.mean_present - moments.mean_absent
        is_known = apart > 0  # it is NaN with no background, where the first click decides
        clicks_per_llv = jnp.where(is_known, rise / apart, 0)
        p_click = background.p0 - jnp.where(is_known, clicks_per_llv * moments.mean_absent, 0)
        dead = regime.dead_shots_signal
        return cls(each=1 + dead * p_click, extra=dead * clicks_per_llv * threshold)

    def among(self, shots: Array) -> Array:
        """The live ones among this many shots."""
        return jnp.clip(jnp.floor((shots - self.extra) / self.each), 0, shots)

    def shots_for(self, live: Array) -> Array:
        """The fewest shots that have this many live ones."""
        return jnp.maximum(jnp.ceil(live * self.each + self.extra), live)
