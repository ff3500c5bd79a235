"""Answers in closed form: for trials that tell nothing, and for a steady target with many counts.

With many counts, Cornish and Fisher's expansion gives each hypothesis's quantiles from four
cumulants. The trials that meet a demand are those at which two quantiles meet.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import ndtri

from ..numerics.arithmetic import log, normal_tail, once, reciprocal, total
from . import clusters
from .demand import Demand
from .experiment import Experiment
from .questions import (
    Answer,
    Distinguishability,
    Exceedance,
    Gap,
    Power,
    Question,
    TrialsToDistinguish,
    TrialsToMeet,
)
from .saddle_point import Cumulants, gaussian_score

_MOST_ROUGHNESS = 0.06  # one count's step, over Λ's standard deviation
_MOST_STEP = 0.5
_MOST_RIPPLE = {
    Distinguishability: 2e-5,
    TrialsToDistinguish: 2e-5,
    TrialsToMeet: 2e-3,
    Gap: 2e-3,
    Power: 2e-4,
}
_CERTAIN = 1e-9  # a chance of a miss that is as good as none
_GROWTH_ROUNDS = 4  # the trials go as the logarithm of the tests, so each gains a factor of 20


class _Quantile(NamedTuple):
    """Of Λ less its mean: first·√N + second + third/√N."""

    first: Array
    second: Array
    third: Array

    @classmethod
    def of(cls, trial: Cumulants, z: Array) -> "_Quantile":
        per_variance = reciprocal(trial.variance)
        deviation, step = jnp.sqrt(trial.variance), trial.third * per_variance
        kurtosis = trial.fourth * per_variance * (z * z - 3) / 24
        skewness = step * step * (2 * z * z - 5) / 36
        return cls(
            first=deviation * z,
            second=step * (z * z - 1) / 6,
            third=z * (kurtosis - skewness) * (deviation * per_variance),
        )

    def at(self, root_trials: Array) -> Array:
        return self.first * root_trials + self.second + self.third * reciprocal(root_trials)


class _Trial(NamedTuple):
    absent: Cumulants
    present: Cumulants
    rise: Array

    @classmethod
    def of(cls, experiment: Experiment) -> "_Trial":
        """Where the test is that of the likelihood ratio, only the first kind of trial scores."""
        kind = experiment.kinds[0]
        shape = jnp.broadcast_shapes(*map(jnp.shape, jax.tree.leaves((kind, experiment.clusters))))
        spread = functools.partial(jnp.broadcast_to, shape=shape)
        table = jax.tree.map(spread, kind).stacked().table
        absent = Cumulants.of(table.absent, table.score, kind.mean_absent)
        present = Cumulants.of(table.present, table.score, kind.mean_absent + kind.rise)
        if (variance := experiment.clusters) is not None:
            of_background = total(table.of_background * table.score)

            def clustered(trial: Cumulants, effect: float) -> Cumulants:
                counts = table.of_background + effect * (table.present - table.absent)
                own = clusters.with_object(variance, of_background, effect * kind.rise)
                growth = total(counts * (table.score - trial.mean) ** 2)
                return clusters.clustered(trial, own, of_background + effect * kind.rise, growth)

            absent, present = clustered(absent, 0.0), clustered(present, 1.0)
        return once(cls(absent, present, kind.rise))

    def test_for(self, demand: Demand) -> tuple[Array, Array]:
        """The real number of trials that just meets the demand, and its threshold."""
        alarms = _Quantile.of(self.absent, -once(ndtri(demand.false_alarm)))
        misses = _Quantile.of(self.present, once(ndtri(demand.miss)))
        first, second, third = (a - b for a, b in zip(alarms, misses, strict=True))
        half = first * reciprocal(2 * self.rise)
        root = 2 * half
        for _ in range(2):  # rise·N = first·√N + second + third/√N
            root = half + jnp.sqrt(half**2 + (second + third * reciprocal(root)) / self.rise)
        return root**2, root**2 * self.absent.mean + alarms.at(root)

    def trials_to_meet(self, demand: Demand) -> Array:
        trials = self.test_for(demand)[0]
        for _ in range(0 if demand.test_growth is None else _GROWTH_ROUNDS):
            trials = self.test_for(demand.after(trials))[0]
        return trials

    def power(self, trials: Array, false_alarm: Array) -> Array:
        alarms = _Quantile.of(self.absent, -once(ndtri(false_alarm)))
        threshold, zero = trials * self.absent.mean + alarms.at(jnp.sqrt(trials)), 0 * trials
        present = Cumulants.of_sum([trials], [self.present])
        return normal_tail(once(gaussian_score(present, threshold, zero, zero)))

    def trials_to_distinguish(self, target: Array) -> Array:
        """The threshold 0 does a little better than the one at which the two errors are equal."""
        demand = Demand.with_equal_errors(target)
        trials, threshold = self.test_for(demand)
        return trials * (1 - (threshold / once(2 * ndtri(demand.miss))) ** 2)

    def distinguishability(self, trials: Array) -> Array:
        zero = jnp.zeros_like(trials)
        absent, present = (
            gaussian_score(Cumulants.of_sum([trials], [each]), zero, zero, zero)
            for each in (self.absent, self.present)
        )
        return normal_tail(once(present)) - normal_tail(once(absent))


def _are_many(experiment: Experiment, trials: Array, most_ripple: float) -> Array:
    """Whether no count matters much, and those with larger steps are blurred by the others."""
    outcomes = experiment.kinds[0].outcomes
    commonest = outcomes[0]
    for each in outcomes[1:]:
        is_commoner = each.absent > commonest.absent
        commonest = jax.tree.map(functools.partial(jnp.where, is_commoner), each, commonest)
    squares = [(each.score - commonest.score) ** 2 for each in outcomes]
    variances = [
        trials * x.absent * (1 - x.absent) * s for x, s in zip(outcomes, squares, strict=True)
    ]
    variance = sum(variances)
    are_many = experiment.is_steady & (variance < jnp.inf)
    for square in squares:
        finer = sum(
            jnp.where(4 * s < square, v, 0) for s, v in zip(squares, variances, strict=True)
        )
        are_many &= square < jnp.minimum(_MOST_ROUGHNESS**2 * variance, _MOST_STEP**2)
        are_many &= (finer > square) | (square < most_ripple * variance)
    return are_many


def _is_certain(experiment: Experiment, trials: Array, false_alarm: Array) -> Array:
    """By Bhattacharyya's bound on the likelihood ratio's test, α·β ≤ exp(−N·Σ (√P1 − √P0)²)."""
    outcomes = experiment.kinds[0].outcomes
    exponent = sum(each.absent * jnp.expm1(each.score / 2) ** 2 for each in outcomes)
    return experiment.is_best_at_zero & (trials * exponent > -log(_CERTAIN * false_alarm))


def in_closed_form(question: Question) -> Answer:
    experiment = question.experiment
    is_blind = experiment.rise == 0
    if isinstance(question, Exceedance):
        return Answer(1.0 * (question.threshold < 0), is_blind | (question.trials == 0))
    if type(question) not in _MOST_RIPPLE:
        return Answer(jnp.zeros(()), is_blind)

    trial = _Trial.of(experiment)
    match question:
        case Distinguishability(_, trials):
            is_plain, plain = is_blind | (trials == 0), jnp.zeros(())
            value = trial.distinguishability(trials)
        case TrialsToDistinguish(_, target):
            is_plain, plain = is_blind, jnp.asarray(jnp.inf)
            trials = value = jnp.ceil(trial.trials_to_distinguish(target))
        case TrialsToMeet(_, demand):
            is_free = demand.false_alarm + demand.miss >= 1  # a guess meets it
            is_plain, plain = is_blind | is_free, jnp.where(is_free, 1, jnp.inf)
            trials = value = jnp.ceil(trial.trials_to_meet(demand))
        case Gap(_, demand, given):
            is_plain, plain = is_blind, jnp.asarray(-jnp.inf)
            trials = trial.test_for(demand)[0]
            value = log(given / trials) / 2
        case Power(_, trials, false_alarm):
            is_plain = is_blind | _is_certain(experiment, trials, false_alarm)
            plain = jnp.where(is_blind, false_alarm, 1)
            value = trial.power(trials, false_alarm)
    trials, value = once((trials, value))
    is_many = _are_many(experiment, trials, _MOST_RIPPLE[type(question)])
    return Answer(jnp.where(is_plain, plain, value), is_plain | is_many)
