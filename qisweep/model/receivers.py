"""How each receiver sorts the shots into channels, and for how many of them it is live."""

from dataclasses import replace
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ..numerics.arithmetic import reciprocal
from .choices import PROTOCOLS, Protocol, require_choice
from .clicks import (
    Channel,
    afterpulsed,
    classical_channel,
    heralded_channels,
    idler_afterpulses_between_gates,
    idler_noise,
    mixture,
    noise,
    signal_noise,
)
from .detectors import Blindness
from .regime import Regime


class Live(NamedTuple):
    """The share of shots in which the signal detector is live."""

    present: Array
    absent: Array


def beam(regime: Regime, protocol: Protocol) -> Channel:
    """All of the protocol's shots as one channel. Without its idler, QI's beam is thermal."""
    if protocol == "qi":
        return classical_channel(replace(regime, classical="thermal", classical_duty_cycle=None))
    lit = classical_channel(regime)
    if regime.classical_duty_cycle is None:
        return lit
    excess = lit.weight * lit.excess
    return Channel(jnp.ones_like(excess), excess, 1 - excess)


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


def idler_live(regime: Regime) -> Array:
    """L_I."""
    return idler_blindness(regime).live(idler_noise(regime).p0)


def idler_channels(regime: Regime) -> tuple[Channel, ...]:
    """The shots in which the idler clicked, stayed dark and, if it has a dead time, was blind.

    Their weights are L_I·Pr_I, L_I·(1 − Pr_I) and 1 − L_I. The first two are the terms of Eq. (13).
    """
    heralded, quiet = heralded_channels(regime)
    if regime.dead_shots_idler is None:
        return heralded, quiet
    blindness = idler_blindness(regime)
    live = blindness.live(heralded.weight)
    return (
        heralded._replace(weight=live * heralded.weight),
        quiet._replace(weight=live * quiet.weight),
        beam(regime, "qi")._replace(weight=blindness.missed(heralded.weight) * live),
    )


def herald_or_none(regime: Regime) -> tuple[Channel, Channel]:
    """The shots with an idler click, and all the others."""
    heralded, quiet, *rest = idler_channels(regime)
    if not rest:
        return heralded, quiet
    [blind] = rest
    weight = quiet.weight + blind.weight
    return heralded, mixture(blind, quiet, quiet.weight * reciprocal(weight), weight)


def channels(regime: Regime, protocol: Protocol) -> tuple[Channel, ...]:
    """The channels that a receiver counts: CI's lit shots, Eq. (D4), and both of QI's, Eq. (13).

    One that subtracts its background counts them all. `regime` holds arrays: see `as_arrays`.
    """
    require_choice("protocol", protocol, PROTOCOLS)
    is_subtracting = regime.sample_shots is not None
    if protocol == "ci":
        lit = classical_channel(regime)
        if not is_subtracting:
            return (lit,)
        return lit, Channel(1 - lit.weight, jnp.zeros_like(lit.excess), jnp.ones_like(lit.excess))
    if tracks(regime, protocol):
        return herald_or_none(regime)
    parts = idler_channels(regime)
    return parts if regime.receiver == "full" or is_subtracting else parts[:1]


def tracks(regime: Regime, protocol: Protocol) -> bool:
    """Whether the receiver needs no calibration. CI's keeps one: see `subtraction.py`."""
    return protocol == "qi" and regime.receiver == "tracking"
