"""Describes a receiver's shots as an `Experiment`, which is all that `counting` knows of a lidar.

An experiment is a series of independent trials. Each has a few outcomes, and each outcome has a
probability under either hypothesis and a score, which it adds to the LLV. A trial is one live shot
of one spectral channel, or one of a rival's pulses. See "Exact statistics".
"""

from dataclasses import replace

import jax
import jax.numpy as jnp
from jax import Array

from ..counting.experiment import Drift, Experiment, Outcome, Trials
from . import fading
from .channels import beam, counted_trials, missed_pulses, quiet_live
from .clicks import Channel, pooled, signal_noise
from .moments import afterpulse_yield, applied_scores
from .receivers import Receiver, Score
from .spectra import trials_in_a_shot


def _outcomes(receiver: Receiver, score: Score, weight: Array) -> tuple[Outcome, Outcome]:
    """A channel's two outcomes, a click and no click, with the chances w·p and w·(1 − p)."""
    background = receiver.background
    clicks, darks = weight * background.p0, weight * background.q0
    click = Outcome(clicks, weight * score.channel.click(background), score.click)
    dark = Outcome(darks, darks * score.channel.dark, score.dark)
    regime = receiver.regime
    if regime.background_drift is not None or regime.afterpulse_signal is not None:
        click, dark = click._replace(of_background=clicks), dark._replace(of_background=-clicks)
    per_threshold = jnp.asarray(score.per_threshold) if receiver.compared else None
    return click._replace(per_threshold=per_threshold), dark._replace(per_threshold=per_threshold)


def _trials(
    receiver: Receiver, scores: list[Score], weights: list[Array], share: Array | float
) -> Trials:
    """Trials each of which falls in one of these channels at random, with these weights."""
    each = list(zip(scores, weights, strict=True))
    excess = sum(w * score.slope * score.channel.excess for score, w in each)
    return Trials(
        outcomes=tuple(x for score, w in each for x in _outcomes(receiver, score, w)),
        share=jnp.asarray(share),
        mean_absent=jnp.asarray(sum(w * score.mean for score, w in each)),
        rise=receiver.background.q0 * excess,
    )


def _with_afterpulses(receiver: Receiver, channel: Channel) -> Channel:
    """The channel with the afterpulses of the object's clicks, which fall in all channels alike."""
    if receiver.regime.afterpulse_signal is None:
        return channel
    further = afterpulse_yield(receiver.regime) * beam(receiver.regime, receiver.protocol).excess
    kept = 1 / (1 + further)
    return Channel(
        channel.name, channel.weight, (channel.excess + further) * kept, channel.dark * kept
    )


def _kinds(receiver: Receiver) -> tuple[Trials, ...]:
    """The kinds of trial in a sample. QI has one. CI has its lit shots, and any unlit ones."""
    channels = receiver.channels
    scores = [
        x._replace(channel=_with_afterpulses(receiver, x.channel)) for x in applied_scores(receiver)
    ]
    if receiver.protocol == "qi":
        trials = _trials(receiver, scores, [channel.weight for channel in channels], 1.0)
        return (_with_no_score(trials, receiver.ignored),)
    # A sample of CI has a fixed number of lit shots, but chance decides which of them are missed.
    (lit, *unlit), missed = scores, missed_pulses(receiver.regime, "ci")
    kept = jnp.ones(()) if missed is None else 1 - missed
    per_pulse = kept / lit.channel.weight
    others = (_trials(receiver, [x], [jnp.ones(())], x.channel.weight * per_pulse) for x in unlit)
    return _with_no_score(_trials(receiver, [lit], [kept], 1.0), missed), *others


def _with_no_score(trials: Trials, chance: Array | None) -> Trials:
    """The trials with one more outcome, of this chance, that the receiver scores as zero."""
    if chance is None:
        return trials
    nothing = jax.tree.map(lambda _: jnp.zeros(()), trials.outcomes[0])
    nothing = nothing._replace(absent=chance, present=chance)
    return trials._replace(outcomes=(*trials.outcomes, nothing))


def _drift(receiver: Receiver) -> Drift:
    """How a drifting background changes the click probabilities from sample to sample.

    n̄_B has a gamma distribution with the relative standard deviation δ, and so the skewness 2δ.
    The chance of a click, and the live time, are not linear in n̄_B. Their first and second
    derivatives say how far the change in the clicks is reduced and bent.
    """
    regime = receiver.regime

    def seen(n_background: Array) -> tuple[Array, Array, Array]:
        actual = replace(regime, n_background=n_background)
        background = signal_noise(actual)
        effect = background.q0 * pooled(receiver.channels_in(actual), is_expected=True).excess
        return background.p0, quiet_live(actual) + 0 * n_background, effect

    def slopes(n_background: Array) -> tuple[Array, Array, Array]:
        return jax.jvp(seen, (n_background,), (regime.n_background,))[1]

    p0, live, effect = seen(regime.n_background)
    (rise, blinding, loss), (bend, *_) = jax.jvp(
        slopes, (regime.n_background,), (regime.n_background,)
    )
    deviation = regime.background_drift
    # `LiveShots` counts the dead time of a sample at the threshold. As far as the threshold fixes
    # the number of clicks, drift cannot change the live time, so only the rest of it is counted.
    channels, light = receiver.channels, beam(regime, receiver.protocol)
    fixed = receiver.mean_slope(channels) * light.excess / receiver.excess_score(channels, channels)
    unfixed = 1 - jnp.clip(jnp.nan_to_num(fixed), 0, 1)
    level_shots = jnp.inf if regime.drift_shots is None else jnp.maximum(regime.drift_shots, 1)
    return Drift(
        span=level_shots * counted_trials(regime, receiver.protocol),
        deviation=jnp.where(p0 > 0, deviation * rise / p0, 0),
        skewness=2 * deviation,
        bend=jnp.where(p0 > 0, deviation * (bend / rise + 2 * unfixed * blinding / live), 0),
        of_effect=jnp.where(effect > 0, deviation * loss / effect, 0),
    )


def _clusters(receiver: Receiver) -> Array:
    """The relative variance that afterpulses add to a count of N trials, times N: 2·y·q0/p0.

    y is the `afterpulse_yield`. A pulsed rival's trials are its lit shots, and only that share of
    the afterpulses falls in one. See "Afterpulses".
    """
    regime, odds = receiver.regime, receiver.background.odds
    every = quiet_live(regime) * trials_in_a_shot(regime, receiver.protocol)
    lit = counted_trials(regime, receiver.protocol) / every
    return jnp.where(odds > 0, 2 * afterpulse_yield(regime) * lit / odds, 0)


def experiment(receiver: Receiver) -> Experiment:
    """The trials that this receiver scores, with the fading, drift and afterpulses that it has."""
    regime = receiver.regime
    return Experiment(
        kinds=_kinds(receiver),
        fading=None if regime.fading is None else fading.levels(regime, receiver.protocol),
        drift=None if regime.background_drift is None else _drift(receiver),
        clusters=None if regime.afterpulse_signal is None else _clusters(receiver),
    )
