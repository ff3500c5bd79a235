"""A lidar's shots sorted into channels, and for how many of them each detector is live."""

from dataclasses import replace
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from .choices import Protocol
from .clicks import (
    Channel,
    Channels,
    Shots,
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
    """The share of shots in which the signal detector is live."""

    present: Array
    absent: Array


def beam(regime: Regime, protocol: Protocol) -> Channel:
    """All of the protocol's shots as one channel. Without its idler, QI's beam is thermal."""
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
    return Channel(Shots.LIT, jnp.ones_like(excess), excess, 1 - excess)


def signal_blindness(regime: Regime) -> Blindness:
    if regime.dead_shots_signal is None or regime.dead_gates_signal is None:
        return Blindness(regime.dead_shots_signal)
    photons = afterpulsed(regime.n_background, regime.afterpulse_signal)
    return Blindness.running_free(
        regime.dead_shots_signal, regime.dead_gates_signal, photons, signal_noise(regime).p0
    )


def idler_blindness(regime: Regime) -> Blindness:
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
    """The signal detector's live fraction with no object."""
    return signal_blindness(regime).live(signal_noise(regime).p0)


def signal_live(regime: Regime, protocol: Protocol) -> Live:
    """L, with p the click probability over all shots under each hypothesis."""
    p_present = beam(regime, protocol).click(signal_noise(regime))
    return Live(present=signal_blindness(regime).live(p_present), absent=quiet_live(regime))


def missed_pulses(regime: Regime, protocol: Protocol) -> Array | None:
    """b = (1 − L)·(1 − u): the chance that a click between a rival's pulses blinds one of them.

    It is None for pairs and for a steady beam, whose blind shots all follow clicks that count.
    """
    if protocol == "qi" or regime.classical_duty_cycle is None or regime.dead_shots_signal is None:
        return None
    return (1 - quiet_live(regime)) * (1 - regime.classical_duty_cycle)


def live_counted(regime: Regime, protocol: Protocol) -> Array:
    """The trials of a mean shot in which the signal detector is live, and of CI's only the lit."""
    live = quiet_live(regime) * trials_in_a_shot(regime, protocol)
    is_pulsed = protocol == "ci" and regime.classical_duty_cycle is not None
    return live * regime.classical_duty_cycle if is_pulsed else live


def counted_trials(regime: Regime, protocol: Protocol) -> Array:
    """Those that the true counts have: the same, and the pulses that are missed by chance."""
    live, missed = live_counted(regime, protocol), missed_pulses(regime, protocol)
    return live if missed is None else live / (1 - missed)


def idler_live(regime: Regime) -> Array:
    """L_I."""
    return idler_blindness(regime).live(idler_noise(regime).p0)


def idler_channels(regime: Regime) -> Channels:
    """The shots in which the idler clicked, stayed dark and, if it has a dead time, was blind.

    Their weights are L_I·Pr_I, L_I·(1 − Pr_I) and 1 − L_I. The first two are the terms of Eq. (13).
    """
    channels = heralded_channels(regime)
    if regime.dead_shots_idler is None:
        return channels
    blindness, p_click = idler_blindness(regime), pooled(channels, is_expected=True).weight
    live = blindness.live(p_click)
    blind = beam(regime, "qi")._replace(name=Shots.BLIND, weight=blindness.missed(p_click) * live)
    return *(each._replace(weight=live * each.weight) for each in channels), blind


def herald_or_none(regime: Regime) -> tuple[Channel, Channel]:
    """The shots with an idler click, and all the others."""
    channels = idler_channels(regime)
    return pooled(channels, is_expected=True), pooled(channels, is_expected=False)


def all_channels(regime: Regime, protocol: Protocol) -> Channels:
    """QI's of Eq. (13), or CI's of Eq. (D4) and the shots between its pulses."""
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
