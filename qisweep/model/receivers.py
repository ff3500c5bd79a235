"""How each receiver sorts the shots into channels, and for how many of them it is live."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array

from ..numerics.arithmetic import reciprocal
from .choices import PROTOCOLS, Protocol, require_choice
from .clicks import (
    Channel,
    afterpulsed,
    classical_channel,
    heralded_channels,
    idler_noise,
    mixture,
    noise,
    signal_noise,
)
from .detectors import Blindness
from .regime import Regime

_Result = TypeVar("_Result")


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
    return Blindness.running_free(
        regime.dead_shots_idler, regime.dead_gates_idler, photons, p_click
    )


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

    `regime` holds arrays: see `as_arrays`.
    """
    require_choice("protocol", protocol, PROTOCOLS)
    if protocol == "ci":
        lit = classical_channel(regime)
        if not may_track(regime, protocol):
            return (lit,)
        return lit, Channel(1 - lit.weight, jnp.zeros_like(lit.excess), jnp.ones_like(lit.excess))
    if regime.receiver == "tracking":
        return herald_or_none(regime)
    parts = idler_channels(regime)
    return parts if regime.receiver == "full" else parts[:1]


def may_track(regime: Regime, protocol: Protocol) -> bool:
    """Whether the receiver compares two kinds of shot. CI has two only if it pulses."""
    has_two_kinds = protocol == "qi" or regime.classical_duty_cycle is not None
    return has_two_kinds and regime.receiver == "tracking"


def by_receiver(
    regime: Regime,
    protocol: Protocol,
    if_tracking: Callable[[], _Result],
    otherwise: Callable[[], _Result],
) -> _Result:
    """One of two results. A duty cycle of 1 is a steady beam, which cannot track."""
    if not may_track(regime, protocol):
        return otherwise()
    if protocol == "qi":
        return if_tracking()
    pulses = regime.classical_duty_cycle < 1
    return jax.tree.map(lambda a, b: jnp.where(pulses, a, b), if_tracking(), otherwise())
