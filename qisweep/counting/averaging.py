"""Averages a tail probability over fading, background drift and clustered counts.

Each of these effects makes the outcome probabilities themselves random from one sample to the next.
The tail probability T is then a mixture, E[T] = ∫ T(g)·p(g) dg, over the level g of the return or
of the background. This module gives the quadrature nodes and weights of that integral, and
`saddle_point` or `enumeration` evaluates T at the nodes.

As a function of g, T goes from 0 to 1 around the level at which the mean of Λ crosses the
threshold. That transition may be far narrower than the distribution of g, so fixed nodes would miss
it. The nodes are therefore placed around it, using the mean and the variance of Λ to locate it.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ..numerics.arithmetic import log1p, once, total
from ..numerics.gamma import Nodes, Transition, gamma_nodes
from ..numerics.gathering import either
from . import clusters
from .experiment import Drift, Experiment, Fading, Level
from .tails import Tail

# These are the nodes in each of the three panels of `gamma_nodes`. With fading, a search for the
# trials is right to 1% with few nodes, because the probability is steep in the trials. A
# probability that is itself the answer needs more, and is then right to 1e-4 of its value.
NODES_FOR_A_SEARCH, NODES_FOR_A_PROBABILITY = 5, 12
_DRIFT_NODES = 12  # in a search too, since drift sets the false alarms, far out in a tail
_CLUSTER_NODES = 9
# Floors, since the formulas divide by these.
_LEAST_SKEWNESS, _LEAST_BEND, _LEAST_SLOPE = 1e-5, 1e-9, 1e-9


class Average(NamedTuple):
    """A quadrature rule: E[T] = `constant` + Σ weight·T(level), summed over the first axis.

    The constant is the probability of the levels beyond the nodes at which the tail T is 1.
    """

    level: Level
    weight: Array
    constant: Array


def _scatter(experiment: Experiment, tail: Tail, effect: Array | float) -> Array:
    """An estimate of the variance of Λ at a fixed effect h, from the counting noise and the blur.

    It is the second moment of the scores about their mean with no object. That is linear in h, and
    is never below the true variance.
    """
    samples = experiment.samples(tail.trials, tail.threshold, Level(effect))
    found = sum(
        sample.trials * total(sample.chances * (sample.scores - kind.mean_absent) ** 2)
        for sample, kind in zip(samples, experiment.kinds, strict=True)
    )
    return found + tail.blur**2 + 1e-300


def _mean(experiment: Experiment, tail: Tail, level: Level) -> Array:
    """The mean of Λ at this level."""
    samples = experiment.samples(tail.trials, tail.threshold, level)
    return jnp.asarray(sum(sample.trials * sample.mean for sample in samples))


class _Variation(NamedTuple):
    """Drift and clusters combined into one random variable x, of mean 0 and variance 1.

    Each contributes in proportion to the variance that it gives Λ, which saves one nested integral.
    With no object, both simply scale the background's counts, so their variances add exactly.
    """

    effect: Array  # the object's effect h at x = 0
    of_background: Array  # the background's relative change at x = 1
    of_effect: Array  # the effect's relative change at x = 1
    skewness: Array  # of x
    bend: Array  # as in `Drift`
    is_clustered: Array  # whether the clusters give more variance than the drift

    @classmethod
    def of(cls, experiment: Experiment, tail: Tail, effect: Array | float) -> "_Variation":
        zero = jnp.zeros_like(tail.trials * effect)
        drift = experiment.drift or Drift(zero, zero, zero, zero, zero)
        if experiment.clusters is None:
            return cls(
                zero + effect,
                drift.deviation,
                drift.of_effect,
                drift.skewness,
                drift.bend,
                zero > 0,
            )
        background, rise = abs(experiment.of_background), effect * experiment.rise
        spread = jnp.sqrt(clusters.with_object(experiment.clusters, background, rise) / tail.trials)

        # Each is weighted by how much it moves the mean of Λ, and changes its counting noise.
        noise = jnp.sqrt(_scatter(experiment, tail, effect)) / tail.trials
        of_drift = drift.deviation * (background + noise)
        of_clusters = spread * (background + rise + noise)
        both = jnp.hypot(of_drift, of_clusters) + 1e-300
        drifted, clustered = of_drift / both, of_clusters / both
        skewness = drift.skewness * drifted**3 + 1.5 * spread * clustered**3
        # A cross term: a brighter background also has more clusters.
        skewness += 3 * drift.deviation * drifted * clustered**2
        return once(
            cls(
                effect=zero + effect,
                of_background=drifted * drift.deviation + clustered * spread,
                of_effect=drifted * drift.of_effect + clustered * spread,
                skewness=skewness,
                bend=drifted**3 * drift.bend,
                is_clustered=clustered > drifted,
            )
        )

    def at(self, x: Array | float) -> Level:
        """The effect and the background at x."""
        return Level(self.effect * (1 + self.of_effect * x), self.of_background * x)

    def swing(self, experiment: Experiment, tail: Tail) -> Array:
        """The change in the mean of Λ from x = 0 to x = 1."""
        return _mean(experiment, tail, self.at(1.0)) - _mean(experiment, tail, self.at(0.0))


def _average(nodes: Nodes, level: Level, is_falling: Array) -> Average:
    """Completes a rule whose nodes cover one side of the transition.

    On the other side the tail is 0 or 1. `is_falling` says whether it falls as the level rises.
    """
    is_one = (nodes.is_lower != is_falling) & ~nodes.is_whole
    return Average(level, nodes.weight, jnp.where(is_one, 1 - nodes.weight.sum(axis=0), 0))


def _over_fading(experiment: Experiment, fading: Fading, tail: Tail, count: int) -> Average:
    """The rule for averaging over the level of the return.

    The transition is centred on the effect h at which the mean of Λ equals the threshold. It ends
    where the mean is `tail.reach` standard deviations away. Variances here are in units of h².
    """
    centre = experiment.effect_at(tail.trials, tail.threshold)
    unit = (tail.trials * experiment.rise) ** 2
    without, with_object = (_scatter(experiment, tail, effect) / unit for effect in (0.0, 1.0))
    growth = jnp.maximum(with_object - without, 0)
    variance = without + growth * jnp.maximum(centre, 0)
    if experiment.drift is not None or experiment.clusters is not None:
        variation = _Variation.of(experiment, tail, jnp.clip(centre, 0, 1))
        variance *= 1 + tail.reach * jnp.minimum(variation.of_background, 1)
        variance += 2 * variation.swing(experiment, tail) ** 2 / unit

    # The variance grows with h, so the upper end solves (h − centre)² = reach²·variance(h).
    lean, spread = tail.depth * growth, 2 * tail.depth * variance
    ends = centre - jnp.sqrt(spread), centre, centre + lean + jnp.sqrt(lean**2 + spread)
    transition = once(Transition(*map(fading.level_for, once(ends))))
    nodes = gamma_nodes(fading.shape(tail.trials), transition, tail.reach, count)
    return _average(nodes, Level(fading.effect(nodes.level)), is_falling=tail.side < 0)


def _over_drift(experiment: Experiment, variation: _Variation, tail: Tail) -> Average:
    """The rule for averaging over a drifting background.

    The variable 1 + x·skewness/2 has a gamma distribution of mean 1. The mean of Λ is linear in the
    y of `Drift`, so the ends of the transition are found in y, and then converted.
    """
    effect, skewness = variation.effect, variation.skewness
    scale = jnp.maximum(skewness, _LEAST_SKEWNESS) / 2
    slope, bend = variation.swing(experiment, tail), jnp.minimum(variation.bend, -_LEAST_BEND)
    at_threshold = jnp.maximum(experiment.effect_at(tail.trials, tail.threshold), effect)
    variance = jnp.maximum(*(_scatter(experiment, tail, h) for h in (0.0, at_threshold)))
    width = tail.reach * jnp.sqrt(variance * (1 + tail.reach * variation.of_background))
    # A receiver that cancels its background has a slope that is only a rounding error. Its sign
    # cannot be relied on to order the ends, so it is replaced by a small positive slope.
    slope = jnp.where(abs(slope) < _LEAST_SLOPE * width, _LEAST_SLOPE * width, slope)

    above_mean = tail.threshold - _mean(experiment, tail, Level(effect))
    ends = ((above_mean + side * jnp.sign(slope) * width) / slope for side in (-1, 0, 1))
    transition = Transition(
        *(1 + scale * log1p(jnp.clip(bend * y, 1e-15 - 1, 1e15)) / bend for y in ends)
    )
    nodes = gamma_nodes(scale**-2, once(transition), tail.reach, _DRIFT_NODES)
    level = variation.at(jnp.expm1(bend * (nodes.level - 1) / scale) / bend)
    return _average(nodes, level, is_falling=tail.side * slope < 0)


def _over_clusters(
    experiment: Experiment, variation: _Variation, tail: Tail, count: int
) -> Average:
    """The rule for averaging over the clusters' factor g = 1 + x·spread on the counts."""
    spread = variation.of_background + 1e-100
    slope = variation.swing(experiment, tail) / spread
    per_variance = slope / _scatter(experiment, tail, variation.effect)
    above_mean = tail.threshold - _mean(experiment, tail, Level(variation.effect))
    pull = jnp.where(tail.side * above_mean > 0, above_mean * per_variance, 0)
    changes, weight = clusters.nodes(spread**2, pull, slope * per_variance, count)
    return Average(variation.at(changes / spread), weight, jnp.zeros_like(pull))


def _over_counts(experiment: Experiment, tail: Tail, effect: Array) -> Average:
    """The rule for drift and clusters together, with the distribution of the stronger one."""
    variation = _Variation.of(experiment, tail, effect)
    if experiment.drift is None:
        return _over_clusters(experiment, variation, tail, _CLUSTER_NODES)
    drifted = _over_drift(experiment, variation, tail)
    if experiment.clusters is None:
        return drifted
    clustered = _over_clusters(experiment, variation, tail, len(drifted.weight))
    return either(variation.is_clustered, clustered, drifted)


def average(experiment: Experiment, tail: Tail, fading_nodes: int) -> Average:
    """The quadrature rule for all the random effects of an experiment, as (node, point).

    Fading is the outer integral, and drift with clusters the inner one. With none of them, there is
    one node of weight 1. If the experiment fades, the tail must be one with the object.
    """
    zero = jnp.zeros_like(tail.effect)
    outer = Average(Level(tail.effect[None]), zero[None] + 1, zero)
    if experiment.fading is not None:
        outer = _over_fading(experiment, experiment.fading, tail, fading_nodes)
    if experiment.drift is None and experiment.clusters is None:
        return outer._replace(level=outer.level._replace(background=zero[None]))

    inner = _over_counts(experiment, tail, jnp.asarray(outer.level.effect))
    return Average(
        level=Level(*(jnp.reshape(each, (-1, zero.size)) for each in inner.level)),
        weight=(inner.weight * outer.weight).reshape(-1, zero.size),
        constant=outer.constant + (inner.constant * outer.weight).sum(axis=0),
    )
