"""A receiver's shots as an `Experiment`, which is all that `counting` is told of the lidar.

A trial is a live shot of one spectral channel, or a rival's pulse. See "Exact statistics".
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
    """A click and none, with the chances w·p and w·(1 − p)."""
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
    """Each of which is in one of these channels, by chance."""
    each = list(zip(scores, weights, strict=True))
    excess = sum(w * score.slope * score.channel.excess for score, w in each)
    return Trials(
        outcomes=tuple(x for score, w in each for x in _outcomes(receiver, score, w)),
        share=jnp.asarray(share),
        mean_absent=jnp.asarray(sum(w * score.mean for score, w in each)),
        rise=receiver.background.q0 * excess,
    )


def _with_afterpulses(receiver: Receiver, channel: Channel) -> Channel:
    """With those of the object's own clicks, which fall in every channel alike."""
    if receiver.regime.afterpulse_signal is None:
        return channel
    further = afterpulse_yield(receiver.regime) * beam(receiver.regime, receiver.protocol).excess
    kept = 1 / (1 + further)
    return Channel(
        channel.name, channel.weight, (channel.excess + further) * kept, channel.dark * kept
    )


def _kinds(receiver: Receiver) -> tuple[Trials, ...]:
    channels = receiver.channels
    scores = [
        x._replace(channel=_with_afterpulses(receiver, x.channel)) for x in applied_scores(receiver)
    ]
    if receiver.protocol == "qi":
        trials = _trials(receiver, scores, [channel.weight for channel in channels], 1.0)
        return (_with_no_score(trials, receiver.ignored),)
    # Which of CI's shots are lit is not left to chance. Which of those find the detector live is.
    (lit, *unlit), missed = scores, missed_pulses(receiver.regime, "ci")
    kept = jnp.ones(()) if missed is None else 1 - missed
    per_pulse = kept / lit.channel.weight
    others = (_trials(receiver, [x], [jnp.ones(())], x.channel.weight * per_pulse) for x in unlit)
    return _with_no_score(_trials(receiver, [lit], [kept], 1.0), missed), *others


def _with_no_score(trials: Trials, chance: Array | None) -> Trials:
    """With a further outcome, which the receiver ignores."""
    if chance is None:
        return trials
    nothing = jax.tree.map(lambda _: jnp.zeros(()), trials.outcomes[0])
    nothing = nothing._replace(absent=chance, present=chance)
    return trials._replace(outcomes=(*trials.outcomes, nothing))


def _drift(receiver: Receiver) -> Drift:
    """n̄_B has a gamma distribution. A click's chance, and the live time, bend it."""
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
    # The live shots are those at the threshold already, as far as that fixes the number of clicks.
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
    """N·v = 2·y·q0/p0, by which afterpulses raise the variance of the clicks. See "Afterpulses".

    A pulsed rival's trials are its lit shots, and only that share of the afterpulses falls in one.
    """
    regime, odds = receiver.regime, receiver.background.odds
    every = quiet_live(regime) * trials_in_a_shot(regime, receiver.protocol)
    lit = counted_trials(regime, receiver.protocol) / every
    return jnp.where(odds > 0, 2 * afterpulse_yield(regime) * lit / odds, 0)


def experiment(receiver: Receiver) -> Experiment:
    regime = receiver.regime
    return Experiment(
        kinds=_kinds(receiver),
        fading=None if regime.fading is None else fading.levels(regime, receiver.protocol),
        drift=None if regime.background_drift is None else _drift(receiver),
        clusters=None if regime.afterpulse_signal is None else _clusters(receiver),
    )
