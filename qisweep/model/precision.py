"""How well a peak of coincidences or of pulses gives a distance. See "Range precision"."""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from .channels import idler_live
from .choices import Protocol
from .clicks import afterpulsed, classical_channel
from .constants import SPEED_OF_LIGHT
from .fading import at_level, median_level
from .moments import live_trials
from .regime import Regime
from .spectra import photons_in_a_trial

_STEP = 0.25  # standard deviations
_PLACES = np.arange(_STEP / 2, 8, _STEP)  # on one side of the peak
_HEIGHTS = np.exp(-(_PLACES**2) / 2) / math.sqrt(math.tau)
_LEAST_EVIDENCE = 12.5  # as a log-likelihood ratio, which is that of 5 standard deviations
_FEWEST_PAIRS = 3


class Peak(NamedTuple):
    """A Gaussian peak over flat accidentals, in a histogram of delays."""

    pairs: Array  # s·T
    accidentals: Array  # b·σ/s: those in one standard deviation of delay, for each true pair
    jitter: Array

    @classmethod
    def of(
        cls, regime: Regime, protocol: Protocol, shots: Array, exposure: Array, jitter: Array
    ) -> "Peak":
        """`exposure` is the time over which a shot's signal clicks are spread.

        A return that fades is taken at its median level, so half of the samples do worse.
        """
        if regime.fading is not None:
            regime = at_level(regime, median_level(regime, shots))
        sent, returned = photons_in_a_trial(regime, protocol), regime.eta_signal * regime.xi
        signal = afterpulsed(sent * returned + regime.n_background, regime.afterpulse_signal)
        live = live_trials(regime, protocol).present
        if protocol == "qi":
            heralds = sent * regime.eta_idler
            starts = afterpulsed(heralds + regime.n_background_idler, regime.afterpulse_idler)
            twins, live = heralds * returned, live * idler_live(regime)
        else:  # a pulse gives one click at most
            starts = classical_channel(regime).weight
            twins = -starts * jnp.expm1(-sent * returned / starts)
        return cls(shots * live * twins, starts * signal * jitter / exposure / twins, jitter)

    def precision(self, has_timing: Array | bool) -> Array:
        """(c/2)/√(T·∫ (s·g′)²/(s·g + b) dt): the Cramér-Rao bound on the distance."""
        each = zip(_PLACES, _HEIGHTS, strict=True)
        information = 2 * _STEP * sum((x * g) ** 2 / (g + self.accidentals) for x, g in each)
        bound = SPEED_OF_LIGHT / 2 * self.jitter / jnp.sqrt(self.pairs * information)
        return jnp.where((self.pairs != 0) & has_timing, bound, jnp.inf)

    def weakness(self) -> Array:
        """The pairs that it would take to find the peak, over those that it has."""
        level = jnp.maximum(self.accidentals, 1e-30)
        evidence = 2 * _STEP * sum((g + level) * jnp.log1p(g / level) - g for g in _HEIGHTS)
        return jnp.maximum(_LEAST_EVIDENCE / evidence, _FEWEST_PAIRS) / self.pairs
