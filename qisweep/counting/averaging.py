"""The levels of the return and of the background at which a tail is taken, and their weights.

Against either level a tail is a step, which may be far narrower than the level's distribution. So
the nodes are placed about that step, which the first two moments of Λ locate.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ..numerics.arithmetic import once, total
from ..numerics.gamma import Nodes, Step, gamma_nodes
from .experiment import Drift, Experiment, Fading, Level
from .tails import Tail

_FADING_NODES, _DRIFT_NODES = 5, 8  # in each of three panels
_LEAST_SKEWNESS = 1e-5


class Average(NamedTuple):
    """The mean of a tail T is `constant` + Σ weight·T(level), over the first axis."""

    level: Level
    weight: Array
    constant: Array


def _scatter(experiment: Experiment, tail: Tail, effect: Array | float) -> Array:
    """The mean square of Λ's counting noise. It is linear in the effect, and not too small."""
    samples = experiment.samples(tail.trials, tail.threshold, Level(effect))
    found = sum(
        sample.trials * total(sample.chances * (sample.scores - kind.mean_absent) ** 2)
        for sample, kind in zip(samples, experiment.kinds, strict=True)
    )
    return found + tail.blur**2 + 1e-300


def _mean(experiment: Experiment, tail: Tail, level: Level) -> Array:
    samples = experiment.samples(tail.trials, tail.threshold, level)
    return jnp.asarray(sum(sample.trials * sample.mean for sample in samples))


def swing(experiment: Experiment, tail: Tail, effect: Array | float) -> Array:
    """What one standard deviation of the drift adds to the mean of Λ."""
    return _mean(experiment, tail, Level(effect, 1.0)) - _mean(experiment, tail, Level(effect))


def _average(nodes: Nodes, level: Level, is_falling: Array) -> Average:
    """Beyond the nodes the tail is 0 or 1."""
    is_one = (nodes.is_lower != is_falling) & ~nodes.is_whole
    return Average(level, nodes.weight, jnp.where(is_one, 1 - nodes.weight.sum(axis=0), 0))


def _over_fading(experiment: Experiment, fading: Fading, tail: Tail) -> Average:
    centre = experiment.effect_at(tail.trials, tail.threshold)
    unit = (tail.trials * experiment.rise) ** 2
    without, with_object = (_scatter(experiment, tail, effect) / unit for effect in (0.0, 1.0))
    growth = jnp.maximum(with_object - without, 0)
    variance = without + growth * jnp.maximum(centre, 0)
    if experiment.drift is not None:
        variance *= 1 + tail.reach * experiment.drift.deviation
        variance += 2 * swing(experiment, tail, jnp.clip(centre, 0, 1)) ** 2 / unit

    # Above the step the variance grows, so (h − centre)² = reach²·variance(h) there.
    lean, spread = tail.depth * growth, 2 * tail.depth * variance
    ends = centre - jnp.sqrt(spread), centre, centre + lean + jnp.sqrt(lean**2 + spread)
    step = once(Step(*map(fading.level_for, once(ends))))
    nodes = gamma_nodes(fading.shape(tail.trials), step, tail.reach, _FADING_NODES)
    return _average(nodes, Level(fading.effect(nodes.level)), is_falling=tail.side < 0)


def _over_drift(experiment: Experiment, drift: Drift, tail: Tail, effect: Array) -> Average:
    """The gamma variable is 1 + x·skewness/2, at x standard deviations of the drift."""
    scale = jnp.where(abs(drift.skewness) > _LEAST_SKEWNESS, drift.skewness, _LEAST_SKEWNESS) / 2
    slope = swing(experiment, tail, effect) / scale
    slope = jnp.where(slope == 0, 1e-200, slope)
    at_threshold = jnp.maximum(experiment.effect_at(tail.trials, tail.threshold), effect)
    variance = jnp.maximum(*(_scatter(experiment, tail, h) for h in (0.0, at_threshold)))
    width = tail.reach * jnp.sqrt(variance * (1 + tail.reach * drift.deviation))

    distance = tail.threshold - _mean(experiment, tail, Level(effect))
    step = Step(*(1 + (distance + side * jnp.sign(slope) * width) / slope for side in (-1, 0, 1)))
    nodes = gamma_nodes(scale**-2, once(step), tail.reach, _DRIFT_NODES)
    level = Level(jnp.broadcast_to(effect, nodes.level.shape), (nodes.level - 1) / scale)
    return _average(nodes, level, is_falling=tail.side * slope < 0)


def average(experiment: Experiment, tail: Tail) -> Average:
    """With an experiment that fades, the tail must be one with the object."""
    zero = jnp.zeros_like(tail.effect)
    outer = Average(Level(tail.effect[None]), zero[None] + 1, zero)
    if experiment.fading is not None:
        outer = _over_fading(experiment, experiment.fading, tail)
    if experiment.drift is None:
        return outer._replace(level=outer.level._replace(drift=zero[None]))

    inner = _over_drift(experiment, experiment.drift, tail, jnp.asarray(outer.level.effect))
    return Average(
        level=Level(*(jnp.reshape(each, (-1, zero.size)) for each in inner.level)),
        weight=(inner.weight * outer.weight).reshape(-1, zero.size),
        constant=outer.constant + (inner.constant * outer.weight).sum(axis=0),
    )
