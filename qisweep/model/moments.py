"""The moments of a receiver's LLV with real detectors, and how a drifting background moves it."""

from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from .channels import Live, beam, signal_live
from .choices import Protocol
from .clicks import Channels, noise, over_channels, signal_noise
from .llv import Moments
from .receivers import Receiver, Score
from .regime import Regime
from .spectra import trials_in_a_shot


class DriftSpread(NamedTuple):
    """The standard deviation, from sample to sample, of the LLV's mean per shot."""

    present: Array
    absent: Array


def afterpulse_yield(regime: Regime) -> Array:
    """y = P·q0/(1 − P·q0): the further clicks that follow from one, over all generations."""
    q0 = noise(regime.n_background, regime.statistics).q0
    chance = regime.afterpulse_signal * q0  # one adds nothing to a shot that clicks anyway
    counted = 1 if regime.gate_share_signal is None else regime.gate_share_signal
    return counted * chance / (1 - chance)


def afterpulse_score(receiver: Receiver, channels: Channels) -> Array:
    """M' = y·Σ w·M: what any click adds to the LLV through its afterpulses. See "Afterpulses".

    The channels count afterpulses as more background, but they follow clicks.
    """
    return afterpulse_yield(receiver.regime) * receiver.mean_slope(channels)


def afterpulse_gain(receiver: Receiver) -> Array | float:
    """G: the factor by which the afterpulses of the object's own clicks raise its effect.

    They bring no new evidence, so the receiver divides the weight of every click by G. It is
    1/(1 − P) for steady classical light, and nearly 1 where few shots are heralded.
    """
    if receiver.regime.afterpulse_signal is None:
        return 1.0
    channels, light = receiver.channels, beam(receiver.regime, receiver.protocol)
    direct = receiver.excess_score(channels, channels)
    return 1 + afterpulse_score(receiver, channels) * light.excess / jnp.where(
        direct > 0, direct, 1
    )


def applied_scores(receiver: Receiver, channels: Channels | None = None) -> list[Score]:
    """As the receiver adds them up: finite, and with the weight of each click divided by G."""
    background = receiver.background
    scores = [each.finite(background) for each in receiver.scores(channels or receiver.channels)]
    if receiver.regime.afterpulse_signal is None:
        return scores
    lost = 1 - 1 / jnp.nan_to_num(afterpulse_gain(receiver), nan=1)
    return [
        x._replace(
            click=x.click - lost * x.slope * background.q0,
            dark=x.dark + lost * x.slope * background.p0,
        )
        for x in scores
    ]


def _spreads(receiver: Receiver, channels: Channels, seen: Channels) -> list[Array]:
    """M·p·(1 − p), for each channel that is seen."""
    background, each = receiver.background, zip(receiver.slopes(channels), seen, strict=True)
    return [slope * part.click(background) * background.q0 * part.dark for slope, part in each]


def live_moments(receiver: Receiver, channels: Channels) -> Moments:
    """Per trial in which the signal detector is live.

    With afterpulses the variances gain 2·M'·Σ w·M·p·(1 − p), and are divided by G².
    """
    moments, background = receiver.moments(channels), receiver.background
    if receiver.regime.afterpulse_signal is None:
        return moments
    later, gain = afterpulse_score(receiver, channels), afterpulse_gain(receiver)
    with_object = over_channels(channels, _spreads(receiver, channels, channels))
    without = receiver.mean_slope(channels) * background.p0 * background.q0
    return moments._replace(
        variance_present=(moments.variance_present + 2 * later * with_object) / gain**2,
        variance_absent=(moments.variance_absent + 2 * later * without) / gain**2,
    )


def live_trials(regime: Regime, protocol: Protocol) -> Live:
    """L·M: those of a mean shot in which a signal detector is live, under each hypothesis."""
    live, trials = signal_live(regime, protocol), trials_in_a_shot(regime, protocol)
    return Live(present=live.present * trials, absent=live.absent * trials)


def receiver_moments(receiver: Receiver, channels: Channels | None = None) -> Moments:
    """Per shot: L·M times those of a live trial. See "Dead time"."""
    moments = live_moments(receiver, channels or receiver.channels)
    if receiver.regime.dead_shots_signal is None and receiver.regime.spectral_channels is None:
        return moments
    live = live_trials(receiver.regime, receiver.protocol)
    return Moments(
        mean_present=live.present * moments.mean_present,
        mean_absent=live.absent * moments.mean_absent,
        variance_present=live.present * moments.variance_present,
        variance_absent=live.absent * moments.variance_absent,
    )


class Seen(NamedTuple):
    """One shot's LLV on some actual return."""

    mean: Array
    rise: Array  # of the mean, over that with no object
    variance: Array


def moments_on(receiver: Receiver, actual: Regime) -> Seen:
    """For a receiver that expects one return, and gets another."""
    channels, seen = receiver.channels, receiver.channels_in(actual)
    spreads = _spreads(receiver, channels, seen)
    rise = receiver.excess_score(channels, seen)
    variance = over_channels(channels, map(jnp.multiply, receiver.slopes(channels), spreads))
    if actual.afterpulse_signal is not None:
        later = afterpulse_score(receiver, channels)
        rise += later * beam(actual, receiver.protocol).excess
        variance += 2 * later * over_channels(channels, spreads)

    gain, live = afterpulse_gain(receiver), live_trials(actual, receiver.protocol)
    absent = receiver.moments(channels).mean_absent
    rise = (
        live.present * receiver.background.q0 * rise / gain + (live.present - live.absent) * absent
    )
    return Seen(live.absent * absent + rise, rise, live.present * variance / gain**2)


def lasting_share(drift_shots: Array | None, shots: Array | float) -> Array | float:
    """min(1, drift_time/T): the share of the drift's variance that the mean of a sample keeps."""
    if drift_shots is None:
        return 1.0
    span = jnp.maximum(drift_shots, 1)
    return span / jnp.maximum(shots, span)


def drift_spread(receiver: Receiver) -> DriftSpread:
    """δ·n̄_B·Σ w·M·∂p/∂n̄_B, since the LLV keeps the coefficients of the declared background."""
    regime, channels, gain = receiver.regime, receiver.channels, afterpulse_gain(receiver)

    def means(n_background: Array) -> DriftSpread:
        """Up to a constant."""
        actual = replace(regime, n_background=n_background)
        background = signal_noise(actual)
        absent = receiver.mean_slope(channels) * background.p0
        rise = background.q0 * receiver.excess_score(channels, receiver.channels_in(actual))
        return DriftSpread(present=(absent + rise) / gain, absent=absent / gain)

    n_background, change = jnp.broadcast_arrays(
        regime.n_background, regime.n_background * regime.background_drift
    )
    _, moved = jax.jvp(means, (n_background,), (change,))
    live = live_trials(regime, receiver.protocol)
    return DriftSpread(live.present * moved.present, live.absent * moved.absent)


def sample_drift(receiver: Receiver, shots: Array) -> DriftSpread:
    """What is left of `drift_spread` in a sample of this length."""
    kept = lasting_share(receiver.regime.drift_shots, shots) ** 0.5
    return DriftSpread(*(kept * each for each in drift_spread(receiver)))
