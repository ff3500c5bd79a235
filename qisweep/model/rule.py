"""The receiver's rule, in the terms in which it is set up: weights, a threshold and a count.

See "Detection at a false-alarm rate".
"""

from dataclasses import replace
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ..counting.outcomes import MOST_LLV
from . import tracking
from .choices import Protocol
from .clicks import Channel, classical_channel, signal_noise
from .live_shots import LiveShots
from .llv import coefficients
from .moments import afterpulse_gain, slopes, subtraction_offsets
from .receivers import (
    channels,
    herald_or_none,
    idler_channels,
    idler_live,
    quiet_live,
    signal_blindness,
    tracks,
)
from .regime import Regime
from .subtraction import for_sample, subtracts

_MARGIN = 3.0  # standard deviations
_RARE_LOSS = 0.002  # shots in a sample
_MANY_CLICKS, _FEW_COINCIDENCES = 100, 20
_SLIGHT_LOSS = 0.05  # of the shots


class Weights(NamedTuple):
    """The LLV is Σ per_click·(clicks − p0·live shots) + per_shot·(live shots), over the channels.

    Each has a row for the heralded (or lit) shots, the quiet (or unlit) ones, and those in which
    the idler is blind.
    """

    per_click: Array
    per_shot: Array


def _rows(*values: Array) -> Array:
    """With 0 for the channels that the receiver ignores."""
    return jnp.stack(jnp.broadcast_arrays(*values, *[0.0] * (3 - len(values))))


def likelihood_weights(regime: Regime, protocol: Protocol, parts: tuple[Channel, ...]) -> Weights:
    """The log-likelihood ratio of these channels. An outcome that is proof gets a finite weight."""
    background = signal_noise(regime)
    each = [coefficients(part, background) for part in parts]
    per_click = _rows(*(llv.slope for llv in each)) / afterpulse_gain(regime, protocol)
    per_shot = _rows(*(llv.mean_absent(background.p0, background.q0) for llv in each))
    is_finite = jnp.isfinite(per_click + per_shot).all(axis=0)
    dark = _rows(*(jnp.fmax(llv.dark, -MOST_LLV) for llv in each))
    click = _rows(*(jnp.fmin(llv.click, MOST_LLV) for llv in each))
    return Weights(
        per_click=jnp.where(is_finite, per_click, click - dark),
        per_shot=jnp.where(is_finite, per_shot, background.p0 * click + background.q0 * dark),
    )


def weights(regime: Regime, protocol: Protocol, shots: Array) -> Weights:
    """Those of the chosen receiver, for samples of this many shots."""
    parts = channels(regime, protocol)
    if tracks(regime, protocol):
        mean = tracking.moments(parts, signal_noise(regime)).mean_absent
        heralded, others = slopes(regime, protocol, parts)
        return Weights(_rows(heralded, others, others), _rows(mean, mean, mean))
    plain = likelihood_weights(regime, protocol, parts)
    if not subtracts(regime, protocol):
        return plain
    regime = for_sample(regime, protocol, shots)
    parts = channels(regime, protocol)
    per_click = _rows(*slopes(regime, protocol, parts)) / afterpulse_gain(regime, protocol)
    per_shot = plain.per_shot + _rows(*subtraction_offsets(regime, protocol, parts))
    is_finite = jnp.isfinite(per_click + per_shot).all(axis=0)
    return Weights(
        per_click=jnp.where(is_finite, per_click, plain.per_click),
        per_shot=jnp.where(is_finite, per_shot, plain.per_shot),
    )


def heralded_share(regime: Regime) -> Array:
    return herald_or_none(regime)[0].weight


def counter(regime: Regime, protocol: Protocol) -> Regime:
    """A receiver that only counts the clicks in the heralded, or the lit, shots.

    For QI a coincidence is then the one event of a shot, as a click is for steady classical light.
    So the counter is given as the CI regime that has the same chances.
    """
    if protocol == "ci":
        return replace(regime, receiver="full", other_bins=None)
    background, (heralded, _) = signal_noise(regime), herald_or_none(regime)
    accidental = heralded.weight * background.p0
    true = heralded.weight * background.q0 * heralded.excess / (1 - accidental)
    drift = regime.background_drift
    if drift is not None and regime.statistics == "thermal":
        drift = drift * background.q0
    live = quiet_live(regime)
    return Regime(
        n_signal=-jnp.log1p(-true) / jnp.where(regime.xi > 0, regime.xi, 1),
        n_background=-jnp.log1p(-accidental),
        xi=regime.xi,
        background_drift=drift,
        fading=regime.fading,
        fading_shots=None if regime.fading_shots is None else regime.fading_shots * live,
        statistics="poisson",
    )


class _Lattice(NamedTuple):
    """What a click and its absence add to CI's LLV. They are finite, as in the exact counts."""

    click: Array
    dark: Array

    @classmethod
    def of(cls, regime: Regime) -> "_Lattice":
        llv = coefficients(classical_channel(regime), signal_noise(regime))
        return cls(llv.click, jnp.fmax(llv.dark, -MOST_LLV))

    @property
    def slope(self) -> Array:
        return self.click - self.dark


def clicks_above(regime: Regime, live_shots: Array, threshold: Array) -> Array:
    """The fewest clicks of CI's one channel whose LLV is above the threshold."""
    llv = _Lattice.of(regime)
    clicks = jnp.floor((threshold - live_shots * llv.dark) / llv.slope) + 1
    return jnp.where(regime.n_background == 0, 1, jnp.maximum(clicks, 0))


def _between_clicks(regime: Regime, live_shots: Array, least: Array) -> Array:
    """Half a click under the count that is needed.

    Where the gap allows, it is also over all that one click fewer gives, however many dark shots
    are lost to dead time.
    """
    llv = _Lattice.of(regime)
    clicks = clicks_above(regime, live_shots, least)
    enough = clicks * llv.slope + live_shots * llv.dark
    half_way, most_with_fewer = enough - llv.slope / 2, (clicks - 1) * llv.click * (1 + 1e-9)
    return jnp.where(most_with_fewer < enough, jnp.maximum(half_way, most_with_fewer), half_way)


def margin(
    regime: Regime, protocol: Protocol, shots: Array, live_shots: Array, llv: Array
) -> Array:
    """How far dead time can move a sample that the exact counts put at this LLV.

    It changes how the numbers of dark shots scatter, which those counts do not follow. The margin
    covers that scatter, up to half a click.
    """
    per_click, per_shot = weights(regime, protocol, shots)
    dark = per_shot - per_click * signal_noise(regime).p0
    live, variance = quiet_live(regime), live_shots * dark[0] ** 2
    if protocol == "qi":
        live *= idler_live(regime)
        shares = _rows(*(part.weight for part in idler_channels(regime)))
        if tracks(regime, protocol):  # a further herald dilutes the others' rate of clicks
            dark = dark.at[0].add((per_shot[0] - llv / live_shots) / shares[0])
        variance = live_shots * (shares * dark**2).sum(axis=0)
    return jnp.nan_to_num(jnp.minimum(_MARGIN * jnp.sqrt(variance * (1 - live)), per_click[0] / 2))


def _is_clear_of_coincidences(regime: Regime, shots: Array, threshold: Array) -> Array:
    """Dead time changes how the heralds scatter, and with them the LLV of each whole count."""
    counted = LiveShots.at_threshold(regime, "qi", threshold).among(shots)
    per_click, per_shot = weights(regime, "qi", shots)
    shares = _rows(*(part.weight for part in idler_channels(regime)))
    mean = counted * (shares * per_shot).sum(axis=0)
    accidentals = counted * shares[0] * signal_noise(regime).p0
    clicks = accidentals + (threshold - mean) / per_click[0]
    scatter = margin(regime, "qi", shots, counted, threshold) / per_click[0]
    is_tipped = (abs(clicks - jnp.round(clicks)) < scatter) & (clicks < _FEW_COINCIDENCES)
    return ~is_tipped | (quiet_live(regime) * idler_live(regime) > 1 - _SLIGHT_LOSS)


def is_clear_of_clicks(regime: Regime, protocol: Protocol, shots: Array, threshold: Array) -> Array:
    """Whether the LLV stays on its side of a threshold when dead time takes shots by chance.

    The exact counts give every sample the same losses, but for those that its own clicks cause.
    They also take it to start with a live detector.
    """
    missed = signal_blindness(regime).dead_shots
    is_long = missed is None or missed * (1 - quiet_live(regime)) <= _SLIGHT_LOSS * shots
    if protocol == "qi":
        return is_long & _is_clear_of_coincidences(regime, shots, threshold)
    llv, lit, live = _Lattice.of(regime), classical_channel(regime).weight, quiet_live(regime)
    counted = LiveShots.at_threshold(regime, "ci", threshold).among(shots)
    lost = counted * (1 - live) * ((lit < 1) | (regime.dead_gates_signal is not None))
    scatter = -llv.dark / llv.slope * (2 * jnp.sqrt(lost) + (lost > _RARE_LOSS))  # in clicks
    clicks = (threshold - counted * llv.dark) / llv.slope
    return is_long & ~((abs(clicks - jnp.round(clicks)) < scatter) & (clicks < _MANY_CLICKS))


def _blur(regime: Regime, live_shots: Array) -> Array | float:
    """The standard deviation that the unlit shots add to the LLV of a rival that subtracts them."""
    if regime.sample_shots is None:
        return 0.0
    background, (lit, unlit) = signal_noise(regime), channels(regime, "ci")
    _, slope = slopes(regime, "ci", (lit, unlit))
    return abs(slope) * jnp.sqrt(
        live_shots * unlit.weight / lit.weight * background.p0 * background.q0
    )


def safe_threshold(
    regime: Regime, protocol: Protocol, shots: Array, live_shots: Array, least: Array
) -> Array:
    """A threshold that keeps the false alarms of the least one, clear of what the LLV can be.

    The least one sits on a value that whole clicks give, so that a single lost shot would tip it.
    """
    safe = least + margin(regime, protocol, shots, live_shots, least)
    if protocol == "ci":
        click = _Lattice.of(regime).slope
        blur = _MARGIN * _blur(for_sample(regime, protocol, shots), live_shots)
        is_whole_clicks = blur < click / 10  # or else the unlit shots break the ties
        safe = jnp.where(is_whole_clicks, _between_clicks(regime, live_shots, least + blur), safe)
    return jnp.where(jnp.isfinite(safe) & (regime.n_background > 0), safe, least)
