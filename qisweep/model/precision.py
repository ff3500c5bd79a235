"""How precisely a peak in a histogram of delays gives a distance. See "Range precision".

The peak is a Gaussian g(t) of true coincidences at the rate s, over a flat floor of accidental
coincidences at the rate b per unit of delay, and it is counted for a time T.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from .apparatus_limits import Loads
from .channels import idler_live
from .choices import Protocol
from .clicks import afterpulsed, classical_channel
from .constants import SPEED_OF_LIGHT
from .declaring import gives
from .fading import at_level, median_level
from .limits import Limit
from .moments import live_trials
from .regime import Regime
from .spectra import photons_in_a_trial

_STEP = 0.25  # of the integrals over the peak, in standard deviations
_PLACES = np.arange(_STEP / 2, 8, _STEP)  # on one side of the peak
_HEIGHTS = np.exp(-(_PLACES**2) / 2) / math.sqrt(math.tau)
_LEAST_EVIDENCE = 12.5  # as a log-likelihood ratio, which is that of 5 standard deviations
_FEWEST_PAIRS = 3


class DelayPeak(NamedTuple):
    """A Gaussian peak over a flat floor of accidentals, in a histogram of delays."""

    pairs: Array  # s·T, the true coincidences in the peak
    accidentals: Array  # b·σ/s, the accidentals in a delay of σ, for each true coincidence
    jitter: Array  # σ, the peak's standard deviation in s


@gives(
    "delay_peak_p",
    regime="regime64_p",
    shots="budget_shots",
    jitter="peak_width_p",
    if_chosen=("statistics", "poisson"),
)
def delay_peak(
    regime: Regime, protocol: Protocol, shots: Array, exposure: Array, jitter: Array
) -> DelayPeak:
    """The peak that this many shots build up, if its standard deviation is `jitter`, in s.

    A shot's accidental clicks are spread evenly over the `exposure`, in s. For CI the pulses take
    the place of the heralds. A fading return is taken at its median level, so half of the samples
    do worse than this.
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
    return DelayPeak(shots * live * twins, starts * signal * jitter / exposure / twins, jitter)


@gives("has_timing_qi")
def pairs_have_timing(peak_width_qi: Array) -> Array | bool:
    """Pairs always give a distance, since each herald marks when its twin left."""
    return True


@gives("has_timing_ci")
def rival_has_timing(
    gate: Array | None = None, classical_duty_cycle: Array | None = None
) -> Array | bool:
    """Whether the rival pulses. A steady beam says nothing of the distance."""
    return gate is not None or (classical_duty_cycle is not None and classical_duty_cycle < 1)


@gives("range_precision_p", peak="delay_peak_p", has_timing="has_timing_p")
def range_precision(peak: DelayPeak, has_timing: Array | bool) -> Array:
    """The Cramér-Rao bound on the standard error of the distance, in m.

    It is (c/2)/√(T·∫ (s·g′)²/(s·g + b) dt), and the midpoint rule gives the integral.
    """
    each = zip(_PLACES, _HEIGHTS, strict=True)
    information = 2 * _STEP * sum((x * g) ** 2 / (g + peak.accidentals) for x, g in each)
    bound = SPEED_OF_LIGHT / 2 * peak.jitter / jnp.sqrt(peak.pairs * information)
    return jnp.where((peak.pairs != 0) & has_timing, bound, jnp.inf)


@gives("load_of_the_peak_p", peak="delay_peak_p")
def peak_load(peak: DelayPeak) -> Loads:
    """The true coincidences that it would take to find the peak, over those that it has.

    The bound on the precision holds only once the peak stands out from the accidentals.
    """
    level = jnp.maximum(peak.accidentals, 1e-30)
    evidence = 2 * _STEP * sum((g + level) * jnp.log1p(g / level) - g for g in _HEIGHTS)
    return {Limit.WEAK_PEAK: jnp.maximum(_LEAST_EVIDENCE / evidence, _FEWEST_PAIRS) / peak.pairs}
