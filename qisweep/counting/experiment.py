"""All that the methods know of a lidar: its trials, and what varies from sample to sample."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ..numerics.arithmetic import decay, log1p, reciprocal, total

MOST_SCORE = 200.0  # an outcome that one hypothesis rules out scores this much, in place of inf


def with_levels(table: Array, dimensions: int) -> Array:
    """A value for each outcome and point, to go with arrays of so many dimensions."""
    return jnp.expand_dims(table, range(1, dimensions))


class Outcome(NamedTuple):
    """One thing that a trial can show."""

    absent: Array  # its probability with no object
    present: Array  # with the object, at its mean level
    score: Array
    of_background: Array | None = None  # what twice the background would add to either probability
    # A test of a ratio of two sums is a test of one sum, whose scores depend on the threshold.
    # Then this score gains so much for each unit by which τ/N is above the mean with no object.
    per_threshold: Array | None = None


class Trials(NamedTuple):
    """Independent trials of one kind. The means are given apart, since their terms cancel."""

    outcomes: tuple[Outcome, ...]
    share: Array  # how many of them go with each of the N
    mean_absent: Array  # of the score
    rise: Array  # of that mean, by the object

    def stacked(self, least: int = 0) -> "Trials":
        """As the methods take them: with one record, whose arrays have a row for each outcome.

        Impossible outcomes fill it up to `least` rows, so that experiments can share one shape.
        """
        impossible = jax.tree.map(jnp.zeros_like, self.outcomes[0])
        rows = self.outcomes + (impossible,) * (least - len(self.outcomes))
        return self._replace(outcomes=(jax.tree.map(lambda *each: jnp.stack(each), *rows),))

    @property
    def table(self) -> Outcome:
        """The one record of trials that are `stacked`."""
        [table] = self.outcomes
        return table


def gamma_shape(variance: Array, levels: Array | float) -> Array:
    """M = levels/σ², for the mean of so many independent levels. It is finite at σ = 0."""
    least = float(jnp.finfo(variance.dtype).eps) ** 0.75
    return reciprocal(jnp.maximum(variance / levels, least))


class Fading(NamedTuple):
    """The object's return has a level g in each sample, with a gamma distribution of mean 1.

    At that level, a trial's chance of showing nothing is times exp(−g·x), or 1/(1 + g·x) if the
    return is bunched. The *effect* h is what that does to the probabilities, over what g = 1 does.
    """

    variance: Array  # σ² of one level
    span: Array  # the trials for which one level lasts at most
    strength: Array  # x
    is_bunched: Array

    def shape(self, trials: Array) -> Array:
        return gamma_shape(self.variance, jnp.maximum(trials / self.span, 1))

    def _shown(self, level: Array | float) -> Array:
        x = level * jnp.maximum(self.strength, 1e-100)
        return jnp.where(self.is_bunched, x * reciprocal(1 + x), decay(x)[1])

    def effect(self, level: Array) -> Array:
        return self._shown(level) * reciprocal(self._shown(1.0))

    def level_for(self, effect: Array) -> Array:
        """The inverse of `effect`. It is huge where no level does so much."""
        shown = jnp.clip(effect * self._shown(1.0), 0, 1 - 1e-15)
        x = jnp.where(self.is_bunched, shown / (1 - shown), -log1p(-shown))
        return jnp.where(shown < 1 - 1e-14, x / jnp.maximum(self.strength, 1e-100), jnp.inf)


class Drift(NamedTuple):
    """The background has a level in each sample, with a gamma distribution of mean 1.

    At x standard deviations of that level, its part in the probabilities changes by the share
    `deviation`·y. A detector that saturates makes y = (exp(b·x) − 1)/b, where b is the `bend`.
    """

    span: Array  # the trials for which one level lasts at most
    deviation: Array
    skewness: Array  # of x
    bend: Array
    of_effect: Array  # the relative change in the object's effect that goes with y = 1

    def over(self, trials: Array) -> "Drift":
        """That of the mean level of a sample."""
        kept = jnp.sqrt(jnp.minimum(self.span / trials, 1))
        return Drift(self.span, *(kept * each for each in self[1:]))


class Level(NamedTuple):
    """How the object and the background are in one sample."""

    effect: Array | float  # 0 with no object, and 1 at its mean level
    background: Array | float = 0.0  # its change, relative to its mean


class Sample(NamedTuple):
    """The trials of one kind in one sample, with the outcomes on the first axis of two."""

    trials: Array
    chances: Array
    scores: Array
    mean: Array  # of one trial's score


class Experiment(NamedTuple):
    kinds: tuple[Trials, ...]
    fading: Fading | None = None
    drift: Drift | None = None
    # Counts that come in clusters act as a random factor on all of them: see `clusters.py`. This
    # is the variance of that factor with no object, times N.
    clusters: Array | None = None

    @property
    def is_likelihood_ratio(self) -> bool:
        """Whether the scores are log(P1/P0), where nothing varies."""
        return self.kinds[0].outcomes[0].per_threshold is None

    @property
    def mean_absent(self) -> Array:
        """Of Λ/N."""
        return jnp.asarray(sum(kind.share * kind.mean_absent for kind in self.kinds))

    @property
    def rise(self) -> Array:
        """Of the mean of Λ/N, by the object."""
        return jnp.asarray(sum(kind.share * kind.rise for kind in self.kinds))

    @property
    def is_steady(self) -> Array:
        """Whether all samples are alike, and the test is that of the likelihood ratio."""
        is_steady = jnp.asarray(self.is_likelihood_ratio)
        if self.fading is not None:
            is_steady &= self.fading.variance == 0
        if self.drift is not None:
            is_steady &= self.drift.deviation == 0
        return is_steady

    @property
    def is_best_at_zero(self) -> Array:
        """Whether, besides, the trials are independent, so that no threshold beats 0."""
        return self.is_steady if self.clusters is None else self.is_steady & (self.clusters == 0)

    @property
    def is_plain(self) -> bool:
        """Whether it is known before any value is that `is_best_at_zero` holds at every point."""
        varying = self.fading, self.drift, self.clusters
        return self.is_likelihood_ratio and all(each is None for each in varying)

    @property
    def of_background(self) -> Array:
        """What twice the background would add to the mean of Λ/N, if the kinds are `stacked`."""
        found = jnp.zeros(())
        for kind in self.kinds:
            assert kind.table.of_background is not None
            found += kind.share * total(kind.table.score * kind.table.of_background)
        return found

    def effect_at(self, trials: Array, threshold: Array) -> Array:
        """The effect that would bring the mean of Λ to the threshold."""
        return (threshold / trials - self.mean_absent) / jnp.maximum(self.rise, 1e-300)

    def samples(self, trials: Array, threshold: Array, level: Level) -> list[Sample]:
        """One for each kind of trial."""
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
            if self.clusters is not None:  # a sample of very few trials can have a factor too large
                chances *= reciprocal(total(chances))
            found.append(Sample(jnp.round(trials * kind.share), chances, scores, mean))
        return found
