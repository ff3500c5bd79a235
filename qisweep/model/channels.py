"""Sorts a lidar's shots into channels, and finds in what share of them each detector is live.

A detector is *live* when it is not in the dead time of an earlier click. See "Dead time".
"""

from dataclasses import replace
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from .choices import Protocol
from .clicks import (
    Channel,
    Channels,
    ShotKind,
    afterpulsed,
    classical_channel,
    heralded_channels,
    idler_afterpulses_between_gates,
    idler_noise,
    noise,
    pooled,
    signal_noise,
    unlit_channel,
)
from .declaring import gives
from .detectors import Blindness
from .regime import Regime, as_arrays
from .spectra import trials_in_a_shot


class Live(NamedTuple):
    """A value for the signal detector under each hypothesis, such as its live fraction."""

    present: Array
    absent: Array


def beam(regime: Regime, protocol: Protocol) -> Channel:
    """All of a protocol's shots as one channel, as the signal detector alone would see them.

    Without its idler, QI's signal beam is steady thermal light.
    """
    if protocol == "qi":
        kept = None if regime.spilled_pairs is None else regime.pair_fraction
        steady = replace(regime, classical_duty_cycle=None, classical="thermal")
        return classical_channel(
            replace(steady, pulse_fraction=kept, spilled_fraction=regime.spilled_pairs)
        )
    lit = classical_channel(regime)
    if regime.classical_duty_cycle is None:
        return lit
    unlit = unlit_channel(regime)
    excess = lit.weight * lit.excess + unlit.weight * unlit.excess
    return Channel(ShotKind.LIT, jnp.ones_like(excess), excess, 1 - excess)


def signal_blindness(regime: Regime) -> Blindness:
    """What makes the signal detector miss shots. If it runs free, clicks between gates do too."""
    if regime.dead_shots_signal is None or regime.dead_gates_signal is None:
        return Blindness(regime.dead_shots_signal)
    photons = afterpulsed(regime.n_background, regime.afterpulse_signal)
    return Blindness.running_free(
        regime.dead_shots_signal, regime.dead_gates_signal, photons, signal_noise(regime).p0
    )


def idler_blindness(regime: Regime) -> Blindness:
    """What makes the idler detector miss shots.

    If it runs free, its background and its afterpulses between the gates do too.
    """
    if regime.dead_shots_idler is None or regime.dead_gates_idler is None:
        return Blindness(regime.dead_shots_idler)
    photons = afterpulsed(regime.n_background_idler, regime.afterpulse_idler)
    p_click = noise(photons, regime.statistics).p0
    steady = Blindness.running_free(
        regime.dead_shots_idler, regime.dead_gates_idler, photons, p_click
    )
    if regime.gate_share_idler is None:
        return steady
    dead_time = regime.dead_gates_idler * regime.gate_share_idler  # in shots
    return steady._replace(stray=steady.stray + dead_time * idler_afterpulses_between_gates(regime))


def quiet_live(regime: Regime) -> Array:
    """The signal detector's live fraction with no object: L = 1/(1 + m·p0)."""
    return signal_blindness(regime).live(signal_noise(regime).p0)


def signal_live(regime: Regime, protocol: Protocol) -> Live:
    """The signal detector's live fraction L = 1/(1 + m·p), with the object and without.

    p is the click probability averaged over all the shots, since any click blinds the detector.
    """
    p_present = beam(regime, protocol).click(signal_noise(regime))
    return Live(present=signal_blindness(regime).live(p_present), absent=quiet_live(regime))


def missed_pulses(regime: Regime, protocol: Protocol) -> Array | None:
    """The chance that a rival's pulse is missed because of a click between pulses.

    It is b = (1 − L)·(1 − u), at the duty cycle u. It is None for pairs and for a steady beam,
    since every click that blinds their detector is itself counted.
    """
    if protocol == "qi" or regime.classical_duty_cycle is None or regime.dead_shots_signal is None:
        return None
    return (1 - quiet_live(regime)) * (1 - regime.classical_duty_cycle)


def live_counted(regime: Regime, protocol: Protocol) -> Array:
    """The mean number of trials in a shot that the receiver can count, with no object.

    A *trial* is one shot of one spectral channel. It counts if the signal detector is live, and for
    a pulsed rival only if it is lit too.
    """
    live = quiet_live(regime) * trials_in_a_shot(regime, protocol)
    is_pulsed = protocol == "ci" and regime.classical_duty_cycle is not None
    return live * regime.classical_duty_cycle if is_pulsed else live


def counted_trials(regime: Regime, protocol: Protocol) -> Array:
    """The mean number of trials in a shot, as the true counts number them.

    These are the live trials, and also a rival's missed pulses, which are trials that score
    nothing.
    """
    live, missed = live_counted(regime, protocol), missed_pulses(regime, protocol)
    return live if missed is None else live / (1 - missed)


def idler_live(regime: Regime) -> Array:
    """The idler detector's live fraction: L_I = 1/(1 + m·Pr_I)."""
    return idler_blindness(regime).live(idler_noise(regime).p0)


def idler_channels(regime: Regime) -> Channels:
    """QI's channels: the shots in which the idler clicked, stayed dark, or was blind.

    Their weights are L_I·Pr_I, L_I·(1 − Pr_I) and 1 − L_I. The first two are the terms of Eq. (13).
    The third exists only with a dead time, and in it the signal detector sees the unheralded beam.
    """
    channels = heralded_channels(regime)
    if regime.dead_shots_idler is None:
        return channels
    blindness, p_click = idler_blindness(regime), pooled(channels, is_expected=True).weight
    live = blindness.live(p_click)
    blind = beam(regime, "qi")._replace(
        name=ShotKind.BLIND, weight=blindness.missed(p_click) * live
    )
    return *(each._replace(weight=live * each.weight) for each in channels), blind


def herald_or_none(regime: Regime) -> tuple[Channel, Channel]:
    """QI's shots as just two channels: those with an idler click, and all the others."""
    channels = idler_channels(regime)
    return pooled(channels, is_expected=True), pooled(channels, is_expected=False)


def all_channels(regime: Regime, protocol: Protocol) -> Channels:
    """The channels of a protocol: Eq. (13) for QI, and Eq. (D4) and any unlit shots for CI."""
    if protocol == "qi":
        return idler_channels(regime)
    lit = classical_channel(regime)
    return (lit,) if regime.classical_duty_cycle is None else (lit, unlit_channel(regime))


@gives("live_fraction_signal")
def live_fraction_signal(background_in_time: Regime) -> Array:
    """`quiet_live`, for a sweep that need not give a source."""
    return quiet_live(as_arrays(background_in_time))


@gives("live_fraction_idler")
def live_fraction_idler(idler_in_time: Regime) -> Array:
    """`idler_live`, for a sweep that need not give a return or a background."""
    return idler_live(as_arrays(idler_in_time))
