"""The moments of a receiver's LLV with afterpulses and dead time, and how drift moves them."""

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
    """The standard deviation that drift gives the mean LLV of a shot, under each hypothesis."""

    present: Array
    absent: Array


def afterpulse_yield(regime: Regime) -> Array:
    """The mean number of afterpulses that one click leads to: y = P·q0/(1 − P·q0).

    P is the afterpulse probability. The sum is over all generations, since an afterpulse can have
    one too. With a software gate, only those that fall in a gate are counted.
    """
    q0 = noise(regime.n_background, regime.statistics).q0
    chance = regime.afterpulse_signal * q0  # it is no new click if the shot clicks anyway
    counted = 1 if regime.gate_share_signal is None else regime.gate_share_signal
    return counted * chance / (1 - chance)


def afterpulse_score(receiver: Receiver, channels: Channels) -> Array:
    """What any click adds to the LLV through its afterpulses: M' = y·Σ w·M. See "Afterpulses".

    The channels count afterpulses as more background. This corrects for the fact that they follow
    clicks, and so are not independent of them.
    """
    return afterpulse_yield(receiver.regime) * receiver.mean_slope(channels)


def afterpulse_gain(receiver: Receiver) -> Array | float:
    """The factor G by which the afterpulses of the object's clicks raise the object's effect.

    They bring no new evidence, so the receiver divides the weight of every click by G. It is 1/(1 −
    P) for steady classical light, and nearly 1 for QI where few shots are heralded.
    """
    if receiver.regime.afterpulse_signal is None:
        return 1.0
    channels, light = receiver.channels, beam(receiver.regime, receiver.protocol)
    direct = receiver.excess_score(channels, channels)
    return 1 + afterpulse_score(receiver, channels) * light.excess / jnp.where(
        direct > 0, direct, 1
    )


def applied_scores(receiver: Receiver, channels: Channels | None = None) -> list[Score]:
    """The scores that the receiver really adds up: finite, and with each M divided by G."""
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
    """For each channel, M·p·(1 − p), with the receiver's M and the p of the light `seen`."""
    background, each = receiver.background, zip(receiver.slopes(channels), seen, strict=True)
    return [slope * part.click(background) * background.q0 * part.dark for slope, part in each]


def live_moments(receiver: Receiver, channels: Channels) -> Moments:
    """The moments of the LLV of one trial in which the signal detector is live.

    With afterpulses, each variance gains 2·M'·Σ w·M·p·(1 − p), and is then divided by G².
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
    """The mean number of trials in a shot that find the signal detector live, by hypothesis.

    That is the live fraction L times the number of spectral channels.
    """
    live, trials = signal_live(regime, protocol), trials_in_a_shot(regime, protocol)
    return Live(present=live.present * trials, absent=live.absent * trials)


def receiver_moments(receiver: Receiver, channels: Channels | None = None) -> Moments:
    """The moments of the LLV per shot: those of a live trial, times the live trials in a shot.

    See "Dead time".
    """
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


class ActualMoments(NamedTuple):
    """The moments of one shot's LLV, on a return that may not be the one that is expected."""

    mean: Array
    rise: Array  # the mean, minus the mean with no object
    variance: Array


def moments_on(receiver: Receiver, actual: Regime) -> ActualMoments:
    """The LLV's moments for a receiver that is set up for one return, and gets the `actual` one."""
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
    return ActualMoments(live.absent * absent + rise, rise, live.present * variance / gain**2)


def lasting_share(drift_shots: Array | None, shots: Array | float) -> Array | float:
    """The share of a level's variance that is left in its mean over a sample of N shots.

    It is min(1, n/N) if one level lasts for n shots, and 1 if a level lasts for the whole sample.
    """
    if drift_shots is None:
        return 1.0
    span = jnp.maximum(drift_shots, 1)
    return span / jnp.maximum(shots, span)


def drift_spread(receiver: Receiver) -> DriftSpread:
    """The standard deviation that a relative drift δ gives the mean LLV of a shot.

    The receiver keeps the coefficients M of the nominal background, so to first order this is
    δ·n̄_B·Σ w·M·∂p/∂n̄_B.
    """
    regime, channels, gain = receiver.regime, receiver.channels, afterpulse_gain(receiver)

    def means(n_background: Array) -> DriftSpread:
        """The mean LLV of a live shot on this background, but for a constant."""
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
    """The part of `drift_spread` that does not average out in a sample of this length."""
    kept = lasting_share(receiver.regime.drift_shots, shots) ** 0.5
    return DriftSpread(*(kept * each for each in drift_spread(receiver)))
