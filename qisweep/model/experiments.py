"""A receiver's shots as an `Experiment`, which is all that `counting` is told of the lidar.

A trial is a live shot of one spectral channel, and for CI a lit one. See "Exact statistics".
"""

from dataclasses import replace

import jax
import jax.numpy as jnp
from jax import Array

from ..counting.experiment import Drift, Experiment, Outcome, Trials
from . import fading
from .channels import counted_trials, quiet_live
from .clicks import pooled, signal_noise
from .moments import afterpulse_gain
from .receivers import Receiver, Score


def _outcomes(receiver: Receiver, score: Score, weight: Array) -> tuple[Outcome, Outcome]:
    """A click and none, with the chances w·p and w·(1 − p)."""
    background = receiver.background
    clicks, darks = weight * background.p0, weight * background.q0
    click = Outcome(clicks, weight * score.channel.click(background), score.click)
    dark = Outcome(darks, darks * score.channel.dark, score.dark)
    if receiver.regime.background_drift is not None:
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


def _kinds(receiver: Receiver) -> tuple[Trials, ...]:
    channels, background = receiver.channels, receiver.background
    scores = [score.finite(background) for score in receiver.scores(channels)]
    if receiver.protocol == "ci":  # which of its shots are lit is not left to chance
        lit = pooled(channels, is_expected=True).weight
        return tuple(_trials(receiver, [x], [jnp.ones(())], x.channel.weight / lit) for x in scores)
    trials = _trials(receiver, scores, [channel.weight for channel in channels], 1.0)
    if (ignored := receiver.ignored) is None:
        return (trials,)
    nothing = jax.tree.map(lambda _: jnp.zeros(()), trials.outcomes[0])
    nothing = nothing._replace(absent=ignored, present=ignored)
    return (trials._replace(outcomes=(*trials.outcomes, nothing)),)


def _drift(receiver: Receiver, samples: Array | float) -> Drift:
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
    deviation = regime.background_drift / jnp.sqrt(samples)
    gain_in_clicks = jnp.nan_to_num(afterpulse_gain(receiver), nan=1)
    level_shots = jnp.inf if regime.drift_shots is None else jnp.maximum(regime.drift_shots, 1)
    return Drift(
        span=level_shots * counted_trials(regime, receiver.protocol) * samples,
        deviation=jnp.where(p0 > 0, deviation * rise / p0 / gain_in_clicks, 0),
        skewness=deviation * (2 + 3 * (bend / rise + 2 * blinding / live)),
        of_effect=jnp.where(effect > 0, deviation * loss / effect, 0),
    )


def experiment(receiver: Receiver, samples: Array | float = 1.0) -> Experiment:
    """For the sum of so many samples' LLVs."""
    regime = receiver.regime
    return Experiment(
        kinds=_kinds(receiver),
        fading=None if regime.fading is None else fading.levels(regime, receiver.protocol, samples),
        drift=None if regime.background_drift is None else _drift(receiver, samples),
    )
