"""How each receiver sorts the shots into channels, and for how many of them it is live."""

from dataclasses import replace
from typing import NamedTuple

from jax import Array

from ..numerics.arithmetic import reciprocal
from .choices import PROTOCOLS, Protocol, require_choice
from .clicks import Channel, classical_channel, heralded_channels, mixture, signal_noise
from .detectors import live_fraction
from .regime import Regime


class Live(NamedTuple):
    """The share of shots in which the signal detector is live."""

    present: Array
    absent: Array


def beam(regime: Regime, protocol: Protocol) -> Channel:
    """All of the protocol's shots as one channel. Without its idler, QI's beam is thermal."""
    return classical_channel(replace(regime, classical="thermal") if protocol == "qi" else regime)


def signal_live(regime: Regime, protocol: Protocol) -> Live:
    """L = 1/(1 + m·p), with p the click probability over all shots under each hypothesis."""
    background = signal_noise(regime)
    return Live(
        present=live_fraction(regime.dead_shots_signal, beam(regime, protocol).click(background)),
        absent=live_fraction(regime.dead_shots_signal, background.p0),
    )


def idler_channels(regime: Regime) -> tuple[Channel, ...]:
    """The shots in which the idler clicked, stayed dark and, if it has a dead time, was blind.

    Their weights are L_I·Pr_I, L_I·(1 − Pr_I) and 1 − L_I. The first two are the terms of Eq. (13).
    """
    heralded, quiet = heralded_channels(regime)
    if regime.dead_shots_idler is None:
        return heralded, quiet
    live = live_fraction(regime.dead_shots_idler, heralded.weight)
    blind = regime.dead_shots_idler * heralded.weight * live
    return (
        heralded._replace(weight=live * heralded.weight),
        quiet._replace(weight=live * quiet.weight),
        beam(regime, "qi")._replace(weight=blind),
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
    """The channels that a receiver counts: one for CI, Eq. (D4), and both for QI, Eq. (13).

    `regime` holds arrays: see `as_arrays`.
    """
    require_choice("protocol", protocol, PROTOCOLS)
    if protocol == "ci":
        return (classical_channel(regime),)
    if regime.receiver == "tracking":
        return herald_or_none(regime)
    parts = idler_channels(regime)
    return parts if regime.receiver == "full" else parts[:1]


def is_tracking(regime: Regime, protocol: Protocol) -> bool:
    return protocol == "qi" and regime.receiver == "tracking"
