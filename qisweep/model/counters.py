"""The rates that a laboratory's counters read from a pair source, with the object there.

They include dead time and afterpulses. See "What counters read".
"""

from dataclasses import replace
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from .channels import beam, idler_blindness, signal_blindness
from .clicks import heralded_channels, idler_noise, pooled, signal_noise
from .declaring import gives
from .regime import Regime, as_arrays
from .spectra import photons_in_a_trial, trials_in_a_shot


class Readings(NamedTuple):
    """The mean number of clicks in a shot, summed over any spectral channels."""

    signal: Array
    coincidences: Array  # accidental ones included
    accidentals: Array  # as a coincidence window at another delay counts them


@gives("idler_rate", regime="idler_in_time")
def idler_rate(regime: Regime, window: Array) -> Array:
    """The idler's singles rate in 1/s: L_I·Pr_I/τ, summed over any spectral channels."""
    regime = as_arrays(regime)
    p_idler = idler_noise(regime).p0
    return trials_in_a_shot(regime, "qi") * idler_blindness(regime).live(p_idler) * p_idler / window


def _with_afterpulses_of_the_return(regime: Regime) -> Regime:
    """The regime with the afterpulses of the returned photons added to its background.

    A counter cannot tell them from background, and on a laboratory bench they may be most of it.
    """
    if regime.afterpulse_signal is None:
        return regime
    returned = regime.eta_signal * regime.xi * photons_in_a_trial(regime, "qi")
    return replace(regime, n_background=regime.n_background + regime.afterpulse_signal * returned)


@gives("counter_readings", regime="regime64_qi")
def readings(regime: Regime) -> Readings:
    """The signal's singles, the coincidences and the accidental coincidences, per shot.

    Each is a click probability times the share of shots in which the detectors are live. A true
    coincidence blinds both detectors at once, so they are live together more often than L_I·L_S. If
    the shorter dead time is m shots, and a live shot has c true coincidences, that share is
    L_I·L_S/(1 − m·c/(1 + m·(p_I + p_S)/2)), to second order in m·p.
    """
    regime = _with_afterpulses_of_the_return(as_arrays(regime))
    background, heralded = signal_noise(regime), pooled(heralded_channels(regime), is_expected=True)
    p_idler, p_signal = heralded.weight, beam(regime, "qi").click(background)
    p_both = p_idler * heralded.click(background)
    signal_live = signal_blindness(regime).live(p_signal)
    apart = together = idler_blindness(regime).live(p_idler) * signal_live
    if regime.dead_shots_idler is not None and regime.dead_shots_signal is not None:
        shorter = jnp.minimum(regime.dead_shots_idler, regime.dead_shots_signal)
        true = p_both - p_idler * p_signal
        together = apart / (1 - shorter * true / (1 + shorter * (p_idler + p_signal) / 2))
    channels = trials_in_a_shot(regime, "qi")
    return Readings(
        signal=channels * signal_live * p_signal,
        coincidences=channels * together * p_both,
        accidentals=channels * apart * p_idler * p_signal,
    )


@gives("signal_rate")
def signal_rate(counter_readings: Readings, window: Array) -> Array:
    """The signal's singles rate in 1/s."""
    return counter_readings.signal / window


@gives("coincidence_rate")
def coincidence_rate(counter_readings: Readings, window: Array) -> Array:
    """The rate of coincidences in 1/s, the accidental ones included."""
    return counter_readings.coincidences / window


@gives("accidental_rate")
def accidental_rate(counter_readings: Readings, window: Array) -> Array:
    """The rate of accidental coincidences in 1/s."""
    return counter_readings.accidentals / window
