"""Where the approximations for real detectors, a drifting background and fading hold.

The limits come from a simulation photon by photon. See "Where the approximations hold".
"""

import jax.numpy as jnp
from jax import Array

from .channels import beam, counted_trials, idler_live, quiet_live, signal_live
from .choices import Protocol
from .clicks import (
    classical_channel,
    classical_photons,
    heralded_channels,
    idler_noise,
    over_channels,
    pooled,
    signal_noise,
)
from .detectors import Blindness
from .fading import saturation
from .receivers import receiver_for
from .regime import Regime, as_arrays

_MOST_BLINDING = 0.1  # of the signal detector's live time, that the object itself takes
_MOST_SHARED_BLINDNESS = 0.1
_MOST_CW_CLICKS = 0.2  # in a shot, with dead time: a detector recovers part-way through one
_MOST_AFTERPULSE = 0.2
_MOST_OWN_AFTERPULSES = 0.1  # the object's, over the background's clicks
_MOST_CLUSTERING = 0.003
_MOST_MISCOUNT = 0.3  # p0·√clicks
_MOST_DRIFT = 0.3
_MOST_DRIFT_BEND = 1e-3
_FEWEST_OF_A_KIND = 20  # shots
_MOST_MISSED_PULSES = 0.1  # their share, times the chance that one would have been seen
_MOST_EARLY_PHOTONS = 0.02  # of a pulse, which blind the detector before its own shot
_MOST_IN_A_PULSE = 3.0  # photons that would each fire the detector
_MOST_SATURATION = 0.25  # κ·σ
_MOST_SATURATION_OF_SEVERAL = 0.02  # κ·σ², where a decision rests on several levels
_LEAST_IN_GATE = 0.95
_LEAST_LIVE = 0.1


def _shared_blindness(regime: Regime) -> Array:
    """A true coincidence blinds both detectors at once, which the model takes to be independent.

    This is the share of such coincidences in the busier detector's clicks, times the share of its
    time that they are then both blind for.
    """
    background, light = signal_noise(regime), beam(regime, "qi")
    heralded = pooled(heralded_channels(regime), is_expected=True)
    coincidences = heralded.weight * background.q0 * (heralded.excess - light.excess)
    busier = jnp.maximum(heralded.weight, light.click(background))
    both_blind = jnp.minimum(regime.dead_shots_signal, regime.dead_shots_idler)
    return coincidences * both_blind * Blindness(both_blind).live(busier)


def _dead_time_holds(regime: Regime, protocol: Protocol) -> Array:
    """L_present ≥ 0.9·L_absent, and the two detectors are seldom blinded by one pair."""
    live = signal_live(regime, protocol)
    holds = live.present >= (1 - _MOST_BLINDING) * live.absent
    if protocol == "qi" and regime.dead_shots_idler is not None:
        holds &= _shared_blindness(regime) <= _MOST_SHARED_BLINDNESS
    if protocol == "ci" and regime.classical_duty_cycle is not None:
        missed = (1 - live.absent) * (1 - regime.classical_duty_cycle)
        holds &= missed * classical_channel(regime).excess <= _MOST_MISSED_PULSES
    if protocol == "ci" and regime.pulse_fraction is not None:
        early = classical_photons(regime) * (1 / regime.pulse_fraction - 1) / 2
        holds &= (early <= _MOST_EARLY_PHOTONS) | (regime.dead_shots_signal == 0)
    return holds


def pulse_is_weak(regime: Regime) -> Array:
    """Whether a classical pulse brings so few photons that a real detector counts as modelled."""
    regime = as_arrays(regime)
    return ~(classical_photons(regime) > _MOST_IN_A_PULSE) | (regime.classical_duty_cycle == 1)


def levels_add_up(regime: Regime, protocol: Protocol) -> Array:
    """Whether several levels of the return act as their mean does."""
    return saturation(regime, protocol) * regime.fading**2 <= _MOST_SATURATION_OF_SEVERAL


def _fading_holds(regime: Regime, protocol: Protocol) -> Array:
    holds = regime.xi * (1 + 2 * regime.fading) <= 1
    holds &= saturation(regime, protocol) * regime.fading <= _MOST_SATURATION
    return holds if regime.fading_shots is None else holds & levels_add_up(regime, protocol)


def _afterpulses_hold(regime: Regime, protocol: Protocol) -> Array:
    """P ≤ 0.2, and P·(the object's clicks) ≤ 0.1·(the background's)."""
    own = regime.afterpulse_signal * beam(regime, protocol).excess
    is_weak = own <= _MOST_OWN_AFTERPULSES * signal_noise(regime).odds
    return is_weak & (regime.afterpulse_signal <= _MOST_AFTERPULSE)


def apparatus_valid(regime: Regime, protocol: Protocol, is_gated: bool) -> Array:
    """Whether φ is within 0.02 of the truth, as far as the detectors, drift and fading go."""
    regime, holds = as_arrays(regime), jnp.array(True)
    if regime.dead_shots_signal is not None:
        holds &= _dead_time_holds(regime, protocol)
    runs_free = regime.dead_gates_signal is not None or regime.dead_gates_idler is not None
    if runs_free or (regime.statistics == "poisson" and not is_gated):
        if regime.dead_shots_signal is not None:
            holds &= signal_noise(regime).p0 <= _MOST_CW_CLICKS
        if regime.dead_shots_idler is not None:
            holds &= idler_noise(regime).p0 <= _MOST_CW_CLICKS
    if regime.afterpulse_signal is not None:
        holds &= _afterpulses_hold(regime, protocol)
    if regime.background_drift is not None:
        holds &= regime.background_drift <= _MOST_DRIFT
    if regime.fading is not None:
        holds &= _fading_holds(regime, protocol)
    if is_gated:  # the model keeps a photon that misses its gate, as unheralded light
        holds &= regime.pair_fraction >= _LEAST_IN_GATE
    return holds


def clusters_negligible(regime: Regime, protocol: Protocol) -> Array:
    """Whether an exact tail can take afterpulses as independent clicks.

    They raise the LLV's variance by the share 2·P·κ, where κ = (Σ w·M)²/Σ w·M² is 1 for CI.
    """
    receiver = receiver_for(as_arrays(regime), protocol)
    channels = receiver.channels
    common = receiver.mean_slope(channels) ** 2
    squares = over_channels(channels, (slope**2 for slope in receiver.slopes(channels)))
    return ~(regime.afterpulse_signal * common > _MOST_CLUSTERING * squares)


def count_is_known(regime: Regime, clicks: Array) -> Array:
    """Whether a detector that can recover within a shot has the model's mean count, to its noise.

    That mean is off by up to about p0/8.
    """
    return signal_noise(as_arrays(regime)).p0 * jnp.sqrt(clicks) <= _MOST_MISCOUNT


def drift_tail_holds(regime: Regime, protocol: Protocol) -> Array:
    """Whether the clicks follow a drifting background in proportion, far into its tail."""
    regime = as_arrays(regime)
    bend = signal_noise(regime).p0 + 1 - quiet_live(regime)
    cancels = bool(receiver_for(regime, protocol).compared)
    return (regime.background_drift**2 * bend <= _MOST_DRIFT_BEND) | cancels


def tracking_holds(regime: Regime, protocol: Protocol, shots: Array) -> Array:
    """Whether a tracking receiver has enough shots of each kind to measure a rate in."""
    regime, holds = as_arrays(regime), shots >= 0
    for channel in receiver_for(regime, protocol).compared:
        holds &= shots * counted_trials(regime, protocol) * channel.weight >= _FEWEST_OF_A_KIND
    return holds


def unsaturated(regime: Regime, protocol: Protocol) -> Array:
    """Whether each live fraction L is at least 0.1.

    Real detectors depart from a fixed dead time long before they are blind all the time.
    """
    regime = as_arrays(regime)
    least = quiet_live(regime)
    if protocol == "qi":
        least = jnp.minimum(least, idler_live(regime))
    return least >= _LEAST_LIVE
