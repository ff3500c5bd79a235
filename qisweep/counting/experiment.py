"""The statistical model of a lidar: its trials, and what varies from one sample to the next.

This is all that the methods know of the physics. `model/experiments.py` builds it. Within one
sample, the probability of each outcome is

    p = p0 + h·(p1 − p0) + b·(∂p/∂b).

The object's *effect* h is 0 with no object and 1 with the object at its mean return. Fading makes
it random. The relative change b of the background is 0, unless the background drifts or the counts
come in clusters.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ..numerics.arithmetic import decay, log1p, reciprocal, total

# The log-likelihood ratio of an outcome that one hypothesis rules out is infinite. It is limited to
# this size.
MOST_SCORE = 200.0


def with_levels(table: Array, dimensions: int) -> Array:
    """Adds axes for the quadrature nodes to a table of (outcome, point), so that it broadcasts.

    `dimensions` is the number of axes of the arrays that have a value for each node and point.
    """
    return jnp.expand_dims(table, range(1, dimensions))


class Outcome(NamedTuple):
    """One result that a trial can have, such as a coincidence."""

    absent: Array  # p0, its probability with no object
    present: Array  # p1, its probability with the object at its mean return
    score: Array  # what it adds to Λ
    # ∂p/∂b: the slope of either probability against the relative change of the background.
    of_background: Array | None = None
    # A receiver that tracks its background tests a ratio of two sums. A/B > t is the same as
    # A − t·B > 0, which is a test of one sum whose scores depend on the threshold. This is the
    # slope of the score against τ/N, measured from the mean score with no object.
    per_threshold: Array | None = None


class Trials(NamedTuple):
    """Independent trials of one kind, which all have the same outcomes and probabilities.

    A pulsed laser, for instance, has two kinds: the shots that are lit and those that are not. The
    mean scores are given separately, because summing them over the outcomes would cancel most of
    their digits.
    """

    outcomes: tuple[Outcome, ...]
    share: Array  # a sample of N trials has share·N of this kind
    mean_absent: Array  # the mean score of one trial, with no object
    rise: Array  # the mean score with the object, less that with no object

    def stacked(self, least: int = 0) -> "Trials":
        """The same trials with their outcomes stacked into one record, as (outcome, point).

        The methods take this form. Outcomes of probability 0 pad it to `least` rows, so that
        different experiments have one shape and can share compiled code.
        """
        impossible = jax.tree.map(jnp.zeros_like, self.outcomes[0])
        rows = self.outcomes + (impossible,) * (least - len(self.outcomes))
        return self._replace(outcomes=(jax.tree.map(lambda *each: jnp.stack(each), *rows),))

    @property
    def table(self) -> Outcome:
        """The outcomes as (outcome, point). The trials must have been `stacked`."""
        [table] = self.outcomes
        return table


def gamma_shape(variance: Array, levels: Array | float) -> Array:
    """The shape M = levels/σ² of the mean of independent gamma variables with the variance σ².

    Each variable has the mean 1. M is limited, so that it is finite at σ = 0.
    """
    least = float(jnp.finfo(variance.dtype).eps) ** 0.75
    return reciprocal(jnp.maximum(variance / levels, least))


class Fading(NamedTuple):
    """A return that is multiplied by a random *level* g, with a gamma distribution of mean 1.

    The probability that the return causes a click in a trial is 1 − exp(−g·x) for Poisson light,
    and g·x/(1 + g·x) for thermal light, which is bunched. The object's effect h(g) is that
    probability divided by its value at g = 1. For a weak return, h = g.
    """

    variance: Array  # σ² of one level
    span: Array  # the number of trials after which a new, independent level is drawn
    strength: Array  # x, which sets how soon that probability saturates
    is_bunched: Array

    def shape(self, trials: Array) -> Array:
        """The gamma shape M of the level, averaged over a sample of this many trials."""
        return gamma_shape(self.variance, jnp.maximum(trials / self.span, 1))

    def _shown(self, level: Array | float) -> Array:
        """The probability that the return causes a click, at this level."""
        x = level * jnp.maximum(self.strength, 1e-100)
        return jnp.where(self.is_bunched, x * reciprocal(1 + x), decay(x)[1])

    def effect(self, level: Array) -> Array:
        """The effect h at the level g."""
        return self._shown(level) * reciprocal(self._shown(1.0))

    def level_for(self, effect: Array) -> Array:
        """The level g that has the effect h. It is inf if the detector saturates below h."""
        shown = jnp.clip(effect * self._shown(1.0), 0, 1 - 1e-15)
        x = jnp.where(self.is_bunched, shown / (1 - shown), -log1p(-shown))
        return jnp.where(shown < 1 - 1e-14, x / jnp.maximum(self.strength, 1e-100), jnp.inf)


class Drift(NamedTuple):
    """A background that changes at random, with a gamma distribution of mean 1.

    Let x be the background's departure from its mean, in standard deviations. The background's part
    of the outcome probabilities then changes by the fraction `deviation`·y, where

        y = (exp(bend·x) − 1)/bend.

    For a linear detector the bend is 0 and y = x. It is negative for one that saturates.
    """

    span: Array  # the number of trials after which a new, independent level is drawn
    deviation: Array  # the relative standard deviation of the background's clicks
    skewness: Array  # of x
    bend: Array
    of_effect: Array  # the relative change of the object's effect at y = 1

    def over(self, trials: Array) -> "Drift":
        """The drift of the mean over a sample. With n levels in it, each measure falls as 1/√n."""
        kept = jnp.sqrt(jnp.minimum(self.span / trials, 1))
        return Drift(self.span, *(kept * each for each in self[1:]))


class Level(NamedTuple):
    """The state of the return and of the background during one sample."""

    effect: Array | float  # h: 0 with no object, and 1 with the object at its mean return
    background: Array | float = 0.0  # b: the background's change, relative to its mean


class Sample(NamedTuple):
    """The trials of one kind in one sample, at a given `Level`. Their counts are multinomial."""

    trials: Array  # how many there are, as a whole number
    chances: Array  # the probability of each outcome, with the outcomes on the first axis
    scores: Array  # the score of each outcome
    mean: Array  # of one trial's score


class Experiment(NamedTuple):
    """The kinds of trial in a sample, and the random effects on them. None means no such effect."""

    kinds: tuple[Trials, ...]
    fading: Fading | None = None
    drift: Drift | None = None
    # Afterpulses make counts come in clusters, which acts as a random factor on all counts: see
    # `clusters.py`. This is N times the variance of that factor, with no object.
    clusters: Array | None = None

    @property
    def is_likelihood_ratio(self) -> bool:
        """Whether the scores are log(p1/p0), and not those of a receiver that compares rates."""
        return self.kinds[0].outcomes[0].per_threshold is None

    @property
    def mean_absent(self) -> Array:
        """The mean of Λ/N with no object."""
        return jnp.asarray(sum(kind.share * kind.mean_absent for kind in self.kinds))

    @property
    def rise(self) -> Array:
        """The mean of Λ/N with the object, less that with no object."""
        return jnp.asarray(sum(kind.share * kind.rise for kind in self.kinds))

    @property
    def is_steady(self) -> Array:
        """At each point, whether the scores are log(p1/p0) and nothing fades or drifts."""
        is_steady = jnp.asarray(self.is_likelihood_ratio)
        if self.fading is not None:
            is_steady &= self.fading.variance == 0
        if self.drift is not None:
            is_steady &= self.drift.deviation == 0
        return is_steady

    @property
    def is_best_at_zero(self) -> Array:
        """At each point, whether Λ is the true log-likelihood ratio of the whole sample.

        That needs a steady experiment with no clusters. The threshold 0 then gives the least α + β
        of any test, and φ is the total variation between the two hypotheses.
        """
        return self.is_steady if self.clusters is None else self.is_steady & (self.clusters == 0)

    @property
    def is_plain(self) -> bool:
        """Whether `is_best_at_zero` holds whatever the values, which is known when compiling."""
        varying = self.fading, self.drift, self.clusters
        return self.is_likelihood_ratio and all(each is None for each in varying)

    @property
    def of_background(self) -> Array:
        """The slope of the mean of Λ/N against the background's relative change b.

        The kinds of trial must have been `stacked`.
        """
        found = jnp.zeros(())
        for kind in self.kinds:
            assert kind.table.of_background is not None
            found += kind.share * total(kind.table.score * kind.table.of_background)
        return found

    def effect_at(self, trials: Array, threshold: Array) -> Array:
        """The effect h at which the mean of Λ would equal the threshold."""
        return (threshold / trials - self.mean_absent) / jnp.maximum(self.rise, 1e-300)

    def samples(self, trials: Array, threshold: Array, level: Level) -> list[Sample]:
        """The number, probabilities and scores of each kind of trial, at this level.

        The threshold matters only where the scores depend on it. The level may have axes for
        quadrature nodes before that of the points.
        """
        above_mean, effect = threshold / trials - self.mean_absent, level.effect
        found, dimensions = [], max(jnp.ndim(effect), jnp.ndim(level.background), 1)
        for kind in self.kinds:
            table = jax.tree.map(lambda x: with_levels(x, dimensions), kind.table)
            scores = table.score
            if table.per_threshold is not None:
                scores += above_mean * table.per_threshold
            chances = (1 - effect) * table.absent + effect * table.present
            mean = kind.mean_absent + effect * kind.rise
            if self.drift is not None or self.clusters is not None:
                chances += level.background * table.of_background
                mean += level.background * total(table.of_background * scores)
            chances = jnp.maximum(chances, 0)
            # In a very short sample the factor can push a probability above 1, so renormalise.
            if self.clusters is not None:
                chances *= reciprocal(total(chances))
            found.append(Sample(jnp.round(trials * kind.share), chances, scores, mean))
        return found
