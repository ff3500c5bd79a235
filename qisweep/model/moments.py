"""The moments of a receiver's LLV with real detectors, and how a drifting background moves it."""

import itertools
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from . import subtraction, tracking
from .choices import Protocol
from .clicks import Channel, noise, signal_noise
from .llv import Moments, coefficients, weighted_moments
from .receivers import beam, channels, signal_live, tracks
from .regime import Regime


class DriftSpread(NamedTuple):
    """The standard deviation, from sample to sample, of the LLV's mean per shot."""

    present: Array
    absent: Array


def slopes(regime: Regime, protocol: Protocol, parts: tuple[Channel, ...]) -> tuple[Array, ...]:
    """What a click adds to the LLV in each channel: M of Eqs. (D6) and (D7)."""
    background = signal_noise(regime)
    if tracks(regime, protocol):
        return tracking.slopes(parts, background)
    if regime.sample_shots is not None:
        return subtraction.slopes(regime, protocol, parts)
    return tuple(coefficients(part, background).slope for part in parts)


def over_channels(parts: tuple[Channel, ...], values: Iterable[Array]) -> Array:
    """Σ weight·value."""
    return jnp.asarray(sum(part.weight * x for part, x in zip(parts, values, strict=True)))


def afterpulse_yield(regime: Regime) -> Array:
    """y = P·q0/(1 − P·q0): the further clicks that follow from one, over all generations."""
    q0 = noise(regime.n_background, regime.statistics).q0
    chance = regime.afterpulse_signal * q0  # one adds nothing to a shot that clicks anyway
    counted = 1 if regime.gate_share_signal is None else regime.gate_share_signal
    return counted * chance / (1 - chance)


def afterpulse_gain(regime: Regime, protocol: Protocol) -> Array | float:
    """G: the factor by which the afterpulses of the object's own clicks raise its effect.

    They bring no new evidence, so the receiver divides the weight of every click by G. It is
    1/(1 − P) for steady classical light, and nearly 1 where few shots are heralded.
    """
    if regime.afterpulse_signal is None:
        return 1.0
    parts = channels(regime, protocol)
    own = slopes(regime, protocol, parts)
    direct = over_channels(parts, (m * part.excess for m, part in zip(own, parts, strict=True)))
    later = afterpulse_yield(regime) * over_channels(parts, own) * beam(regime, protocol).excess
    return 1 + later / jnp.where(direct > 0, direct, 1)


class Seen(NamedTuple):
    """One shot's LLV on some actual return."""

    mean: Array
    rise: Array  # of the mean, over that with no object
    variance: Array


def _seen_live(
    regime: Regime, protocol: Protocol, parts: tuple[Channel, ...], actual: Regime
) -> tuple[Array, Array]:
    """The rise Σ w·M·(p − p0) and the variance Σ w·M²·p·(1 − p), with the afterpulses' clusters.

    The channels count afterpulses as more background, but they follow clicks. So every click adds
    M' = y·Σ w·M to the LLV, through its afterpulses. See "Afterpulses".
    """
    background, own = signal_noise(regime), slopes(regime, protocol, parts)
    both = list(zip(own, channels(actual, protocol), strict=True))
    spreads = [m * part.click(background) * background.q0 * part.dark for m, part in both]
    rise = over_channels(parts, (m * background.q0 * part.excess for m, part in both))
    variance = over_channels(parts, (m * x for m, x in zip(own, spreads, strict=True)))
    if regime.afterpulse_signal is not None:
        later = afterpulse_yield(regime) * over_channels(parts, own)
        rise += later * background.q0 * beam(actual, protocol).excess
        variance += 2 * later * over_channels(parts, spreads)
    gain = afterpulse_gain(regime, protocol)
    return rise / gain, variance / gain**2


def moments_on(regime: Regime, protocol: Protocol, actual: Regime) -> Seen:
    """For a receiver that expects one return, and gets another."""
    parts, live = channels(regime, protocol), signal_live(actual, protocol)
    absent = live_moments(regime, protocol, parts).mean_absent
    rise, variance = _seen_live(regime, protocol, parts, actual)
    rise = live.present * rise + (live.present - live.absent) * absent
    return Seen(live.absent * absent + rise, rise, live.present * variance)


def _with_clusters(
    moments: Moments, regime: Regime, protocol: Protocol, parts: tuple[Channel, ...]
) -> Moments:
    """The variances gain 2·M'·Σ w·M·p·(1 − p), and are divided by G². The means stay.

    For the tracking receiver Σ w·M is 0, since afterpulses fall in both of its channels alike.
    """
    background, own = signal_noise(regime), slopes(regime, protocol, parts)
    later = afterpulse_yield(regime) * over_channels(parts, own)
    spreads = (part.click(background) * background.q0 * part.dark for part in parts)
    with_object = over_channels(parts, (m * x for m, x in zip(own, spreads, strict=True)))
    without = over_channels(parts, own) * background.p0 * background.q0
    gain = afterpulse_gain(regime, protocol)
    return moments._replace(
        variance_present=(moments.variance_present + 2 * later * with_object) / gain**2,
        variance_absent=(moments.variance_absent + 2 * later * without) / gain**2,
    )


def subtraction_offsets(
    regime: Regime, protocol: Protocol, parts: tuple[Channel, ...]
) -> list[Array]:
    """What a shot of each channel adds to the LLV, so that 0 stays midway between the two means."""
    background, plain = signal_noise(regime), replace(regime, sample_shots=None)
    before = slopes(plain, protocol, channels(plain, protocol))
    each = itertools.zip_longest(parts, before, slopes(regime, protocol, parts), fillvalue=0.0)
    return [(old - new) * background.q0 * part.excess / 2 for part, old, new in each]  # type: ignore[union-attr]


def _subtracted_moments(regime: Regime, protocol: Protocol, parts: tuple[Channel, ...]) -> Moments:
    background, own = signal_noise(regime), slopes(regime, protocol, parts)
    plain = weighted_moments(regime, channels(replace(regime, sample_shots=None), protocol))
    offset = over_channels(parts, subtraction_offsets(regime, protocol, parts))
    spreads = (part.click(background) * background.q0 * part.dark for part in parts)
    return Moments(
        mean_present=plain.mean_present - offset,
        mean_absent=plain.mean_absent + offset,
        variance_present=over_channels(
            parts, (m * m * x for m, x in zip(own, spreads, strict=True))
        ),
        variance_absent=over_channels(parts, (m * m for m in own)) * background.p0 * background.q0,
    )


def live_moments(regime: Regime, protocol: Protocol, parts: tuple[Channel, ...]) -> Moments:
    """Eqs. (E6) and (E7), per shot in which the signal detector is live."""
    if tracks(regime, protocol):
        moments = tracking.moments(parts, signal_noise(regime))
    elif regime.sample_shots is not None:
        moments = _subtracted_moments(regime, protocol, parts)
    else:
        moments = weighted_moments(regime, parts)
    if regime.afterpulse_signal is None:
        return moments
    return _with_clusters(moments, regime, protocol, parts)


def receiver_moments(regime: Regime, protocol: Protocol, parts: tuple[Channel, ...]) -> Moments:
    """Per shot: L times those of a live one, with the L of each hypothesis. See "Dead time"."""
    moments = live_moments(regime, protocol, parts)
    if regime.dead_shots_signal is None:
        return moments
    live = signal_live(regime, protocol)
    return Moments(
        mean_present=live.present * moments.mean_present,
        mean_absent=live.absent * moments.mean_absent,
        variance_present=live.present * moments.variance_present,
        variance_absent=live.absent * moments.variance_absent,
    )


def drift_spread(regime: Regime, protocol: Protocol) -> DriftSpread:
    """δ·n̄_B·Σ w·M·∂p/∂n̄_B, since the LLV keeps the coefficients of the declared background."""
    parts, background = channels(regime, protocol), signal_noise(regime)

    def means(n_background: Array) -> DriftSpread:
        """Up to a constant."""
        actual = replace(regime, n_background=n_background)
        seen, actual_noise = channels(actual, protocol), signal_noise(actual)
        if tracks(regime, protocol):
            present = tracking.gain(parts, background) * tracking.difference(seen, actual_noise)
            return DriftSpread(present, jnp.zeros_like(present))
        own, gain = slopes(regime, protocol, parts), afterpulse_gain(regime, protocol)
        clicks = (m * part.click(actual_noise) for part, m in zip(seen, own, strict=True))
        return DriftSpread(
            present=over_channels(parts, clicks) / gain,
            absent=over_channels(parts, own) * actual_noise.p0 / gain,
        )

    n_background, change = jnp.broadcast_arrays(
        regime.n_background, regime.n_background * regime.background_drift
    )
    _, moved = jax.jvp(means, (n_background,), (change,))
    live = signal_live(regime, protocol)
    return DriftSpread(live.present * moved.present, live.absent * moved.absent)
