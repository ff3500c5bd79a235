"""Answers in closed form, for a steady target with many counts, and for trivial cases.

The Cornish-Fisher expansion gives a quantile of Λ from its first four cumulants. For the Gaussian
quantile z, and a sum with the standard deviation σ, the skewness γ and the excess kurtosis κ, it is

    mean + σ·[z + γ·(z² − 1)/6 + κ·(z³ − 3z)/24 − γ²·(2z³ − 5z)/36].

A test just meets a demand when one threshold is both the upper α quantile with no object, and the
lower β quantile with the object. That is an equation in √N, which needs no search.

The expansion is smooth, so it is used only where single counts are too small to matter. The other
points are left unsettled, for `solving`.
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

_MOST_ROUGHNESS = 0.06  # the largest step of one count, in standard deviations of Λ
_MOST_STEP = 0.5  # the largest step of one count, in Λ itself
# For each question that has a closed form: the largest square of a step, over the variance of Λ, if
# no finer counts smooth that step.
_MOST_RIPPLE = {
    Distinguishability: 2e-5,
    TrialsToDistinguish: 2e-5,
    TrialsToMeet: 2e-3,
    Gap: 2e-3,
    Power: 2e-4,
}
_CERTAIN = 1e-9  # a miss probability below this is taken as 0
# Fixed-point iterations, where the number of tests grows with N. The trials depend only on the
# logarithm of that number, so each iteration cuts the error by a factor of about 20.
_GROWTH_ROUNDS = 4


class _Quantile(NamedTuple):
    """A quantile of Λ, less its mean, as a function of N: first·√N + second + third/√N."""

    first: Array
    second: Array
    third: Array

    @classmethod
    def of(cls, trial: Cumulants, z: Array) -> "_Quantile":
        """From the cumulants of one trial's score, for the Gaussian quantile z."""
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
    """The cumulants of one trial's score under each hypothesis, and the difference of the means."""

    absent: Cumulants
    present: Cumulants
    rise: Array

    @classmethod
    def of(cls, experiment: Experiment) -> "_Trial":
        """Only the first kind of trial is used. In a likelihood ratio, the others score nothing."""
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
        """The number of trials, not rounded, that just meets the demand, and its threshold."""
        alarms = _Quantile.of(self.absent, -once(ndtri(demand.false_alarm)))
        misses = _Quantile.of(self.present, once(ndtri(demand.miss)))
        first, second, third = (a - b for a, b in zip(alarms, misses, strict=True))
        half = first * reciprocal(2 * self.rise)
        root = 2 * half
        # Equal quantiles mean rise·N = first·√N + second + third/√N. That is a quadratic in √N,
        # once the small last term is taken from the previous estimate.
        for _ in range(2):
            root = half + jnp.sqrt(half**2 + (second + third * reciprocal(root)) / self.rise)
        return root**2, root**2 * self.absent.mean + alarms.at(root)

    def trials_to_meet(self, demand: Demand) -> Array:
        """The trials that meet a demand whose α may be shared among a growing number of tests."""
        trials = self.test_for(demand)[0]
        for _ in range(0 if demand.test_growth is None else _GROWTH_ROUNDS):
            trials = self.test_for(demand.after(trials))[0]
        return trials

    def power(self, trials: Array, false_alarm: Array) -> Array:
        """P_D at the threshold that has this P_FA. Its tail is from the saddle-point formula."""
        alarms = _Quantile.of(self.absent, -once(ndtri(false_alarm)))
        threshold, zero = trials * self.absent.mean + alarms.at(jnp.sqrt(trials)), 0 * trials
        present = Cumulants.of_sum([trials], [self.present])
        return normal_tail(once(gaussian_score(present, threshold, zero, zero)))

    def trials_to_distinguish(self, target: Array) -> Array:
        """The trials at which φ reaches the target.

        They start from the test with α = β, whose threshold τ is close to 0. The threshold 0
        minimises α + β, so it needs fewer trials, by the fraction (τ/2z)², where z = Q⁻¹(α).
        """
        demand = Demand.with_equal_errors(target)
        trials, threshold = self.test_for(demand)
        return trials * (1 - (threshold / once(2 * ndtri(demand.miss))) ** 2)

    def distinguishability(self, trials: Array) -> Array:
        """φ = P_D − P_FA at the threshold 0, by the saddle-point formula."""
        zero = jnp.zeros_like(trials)
        absent, present = (
            gaussian_score(Cumulants.of_sum([trials], [each]), zero, zero, zero)
            for each in (self.absent, self.present)
        )
        return normal_tail(once(present)) - normal_tail(once(absent))


def _are_many(experiment: Experiment, trials: Array, most_ripple: float) -> Array:
    """Whether the counts are so many that Λ can be treated as a continuous variable.

    The experiment must be steady, and each outcome's step must be small. Each step must also be
    smoothed by outcomes with less than half its size, or else be smaller still, by `most_ripple`.
    """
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
    """Whether the best test misses with a probability below `_CERTAIN`.

    By the Bhattacharyya bound, the likelihood-ratio test has α·β ≤ exp(−N·Σ (√p1 − √p0)²).
    """
    outcomes = experiment.kinds[0].outcomes
    exponent = sum(each.absent * jnp.expm1(each.score / 2) ** 2 for each in outcomes)
    return experiment.is_best_at_zero & (trials * exponent > -log(_CERTAIN * false_alarm))


def in_closed_form(question: Question) -> Answer:
    """The answer to a question, marked as settled wherever a closed form is accurate.

    Besides the expansion, that covers the trivial cases: an object that changes nothing, a sample
    of no trials, a demand that guessing meets, and a detection that is certain.
    """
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
            is_free = demand.false_alarm + demand.miss >= 1  # a guess meets such a demand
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
