"""Decides which outcomes to enumerate, from an estimate of the saddle-point formula's error.

Enumerating, or *listing*, an outcome's counts is exact but costly. The formula is cheap, but it is
accurate only where the counts are many. An outcome's *step* is the change in Λ when it replaces the
most probable outcome in one trial. Those with the largest steps are listed first, and the formula
takes the *rest*. It then has two errors:

- It uses four cumulants, so it neglects the fifth and all higher ones.
- It is smooth, whereas whole counts with the step a give the true tail a ripple of the period a.
  The other outcomes damp that ripple by the modulus of their characteristic function at 2π/a.

Both errors are estimated relative to the tail, for each way of dividing the outcomes. Of the ways
that meet the tolerance, the one with the best balance of error and work is chosen. The numerical
factors in the estimates are heuristic.

For the best test, an error in Λ's distribution acts like a small shift of the threshold. Its
effects on α and β cancel to first order, so only the second order is counted.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from ..numerics.arithmetic import log, once, total
from .experiment import Experiment, Level
from .saddle_point import Cumulants
from .tails import Plan, Tail

# The standard deviation of the Gaussian noise that breaks the ties of a randomised test:
_BLUR = 5e-4  # as a fraction of the standard deviation of Λ
_MOST_BLUR = 0.004  # but no more than this
# If Λ is a single count, the noise only has to leave neighbouring counts apart. Its standard
# deviation is then one step divided by this.
_BLURS_A_STEP = 16
# Enumerating this many sets of counts is rated as bad as an error equal to the tolerance.
_CELLS_FOR_TOLERANCE = 2000


class Accuracy(NamedTuple):
    """How accurate a tail must be, and for what kind of test."""

    tolerance: Array | float  # the largest relative error of the tail
    is_best_test: Array | bool  # whether first-order errors cancel between α and β
    is_randomised: bool  # whether noise is added to Λ to break ties
    patience: Array | float = 1.0  # a factor on the most sets of counts that may be enumerated


class MethodChoice(NamedTuple):
    """A plan, with the quantities that were found in making it."""

    plan: Plan
    blur: Array  # the standard deviation of the noise that breaks ties
    deviation: Array  # the standard deviation of Λ, in a sample whose mean is at the threshold
    # The mean score of a trial that has no listed outcome, with no object.
    unlisted_mean: Array

    @classmethod
    def blank(cls, experiment: Experiment) -> "MethodChoice":
        """Zeros of the right shapes, with which a compiled loop can start."""
        flags = tuple(jnp.zeros(kind.table.score.shape, bool) for kind in experiment.kinds)
        no, zero = flags[0][0], jnp.zeros(flags[0].shape[1:])
        return cls(Plan(flags, flags, no, no, zero), zero, zero, zero)


class _Counts(NamedTuple):
    """The counts, as (outcome, point), in a sample whose mean is at the threshold."""

    step: Array  # 0 for the most probable outcome, and for an impossible one
    variance: Array  # of the count. For a rare outcome it is about the mean count.
    fewest: Array  # the mean count under the hypothesis that has fewer of this outcome
    is_commonest: Array
    is_possible: Array

    @classmethod
    def of(cls, experiment: Experiment, tail: Tail) -> "_Counts":
        effect = jnp.clip(experiment.effect_at(tail.trials, tail.threshold), 1e-9, 1 - 1e-9)
        samples, kinds = experiment.samples(tail.trials, tail.threshold, Level(effect)), []
        for sample, kind in zip(samples, experiment.kinds, strict=True):
            chances, scores = once((sample.chances, sample.scores))
            is_commonest = once(np.arange(len(chances))[:, None] == chances.argmax(axis=0))
            is_possible = (chances > 0) & (sample.trials > 0)
            step = jnp.where(is_possible, abs(scores - total(is_commonest * scores)), 0)
            rarest = jnp.minimum(kind.table.absent, kind.table.present)
            variance = sample.trials * chances * (1 - chances)
            kinds.append(cls(step, variance, sample.trials * rarest, is_commonest, is_possible))
        return once(cls(*map(jnp.concatenate, zip(*kinds, strict=True))))


def _versine(turns: Array) -> Array:
    """1 − cos(2π·turns), to 0.1%. XLA's own cosine does not vectorise."""
    x = turns - jnp.round(turns)
    return 2 * (x * (math.pi - x * x * (5.1442 - 2.3113 * x * x))) ** 2


class _Options(NamedTuple):
    """The candidate ways to divide the outcomes into those that are listed and the rest."""

    counts: _Counts
    is_rest: Array  # as (outcome, option, point)
    blur: Array

    @classmethod
    def of(cls, counts: _Counts, blur: Array) -> "_Options":
        """One option for each outcome, which lists all outcomes with a larger step.

        A further option lists every outcome with a step, except the one whose count varies most.
        """
        variance = jnp.where(counts.step > 0, counts.variance, 0)
        is_most_numerous = (variance == variance.max(axis=0)) | (counts.step == 0)
        up_to_step = counts.step[:, None] <= counts.step
        return cls(counts, once(jnp.concatenate([up_to_step, is_most_numerous[:, None]], 1)), blur)

    def of_rest(self, terms: Array) -> Array:
        """A sum over the outcomes that are not listed. `terms` may have an axis of options."""
        terms = terms[:, None] if terms.ndim == 2 else terms
        return once(total(jnp.where(self.is_rest, terms, 0)))

    def of_listed(self, terms: Array) -> Array:
        """A sum over the outcomes that are listed, as (option, point)."""
        return once(total(jnp.where(self.is_rest, 0, terms[:, None])))

    @property
    def deviation(self) -> Array:
        """The standard deviation that the rest and the blur give Λ."""
        variance = self.of_rest(self.counts.variance * self.counts.step**2)
        return once(jnp.sqrt(variance + self.blur**2) + 1e-50)

    @property
    def is_binomial(self) -> Array:
        """Whether the rest is a single binomial count, for which four cumulants are enough."""
        return self.of_rest(1.0 * (self.counts.step > 0)) == 1

    def error_near_mean(self) -> Array:
        """The error near the mean, which goes as the rest's fifth cumulant over σ⁵."""
        fifth = self.of_rest(self.counts.variance * self.counts.step**5) / self.deviation**5
        return jnp.minimum(jnp.where(self.is_binomial, 0.015, 0.03) * fifth, 1)

    def error_in_tail(self, tilt: Array) -> Array:
        """The error far out, from the terms of the cumulant generating function beyond the fourth.

        For a Poisson count with the mean μ and the step a, they are at most μ·x⁵·exp(x)/120, where
        x = s·a and the `tilt` s is the saddle point.
        """
        x = once(jnp.minimum(tilt * self.counts.step[:, None], 30))
        remainder = x**5 / 120 * jnp.exp(x) * jnp.where(self.is_binomial, x**3 / 4, 1)
        return self.of_rest(self.counts.variance[:, None] * remainder)

    def ripples(self, sizes: Array) -> Array:
        """The sum over the rest of each outcome's ripple, after damping by the others.

        At the frequency 2π/a, a Poisson count with the mean μ and the step b has a characteristic
        function of modulus exp(−μ·(1 − cos(2π·b/a))). The least damped of the first, the second and
        the higher harmonics is taken. `sizes` are the ripples before damping.
        """
        step, variance = self.counts.step, self.counts.variance[:, None]
        period = jnp.where(step > 0, step, jnp.inf)
        versine = once(_versine(step[:, None] / period))  # as (damping outcome, outcome, point)

        def by_rest(terms: Array) -> Array:
            return once(total(jnp.where(self.is_rest[:, None], once(terms)[:, :, None], 0)))

        first = by_rest(variance * versine)
        second = by_rest(variance * 2 * versine * (2 - versine)) + math.log(2)
        # The higher harmonics together are about the probability of one set of the other counts.
        is_other = ~np.eye(len(step), dtype=bool)[..., None] & (step[:, None] > 0)
        higher = by_rest((step[:, None] < period / 2) * variance * versine)
        higher += log(4 + 4 * by_rest(variance * is_other)) / 2
        by_blur = 2 * (math.pi * self.blur / period[:, None]) ** 2
        damping = once(jnp.minimum(jnp.minimum(first, second), higher) + by_blur)
        return self.of_rest(sizes[:, None] * jnp.exp(-damping))

    def cells(self, depth: Array) -> Array:
        """About how many sets of counts each option would have to enumerate."""
        lengths = jnp.sqrt(4 * depth * self.counts.variance) + 2
        return jnp.exp(self.of_listed(log(lengths)))


def _errors(
    options: _Options, tail: Tail, sigmas: Array, tilt: Array, is_best: Array | bool
) -> Array:
    """The estimated relative error of the tail, as (option, point).

    The threshold is `sigmas` standard deviations from the mean, and `tilt` is about the saddle
    point there. `is_best` says whether first-order errors cancel.
    """
    counts, deviation = options.counts, options.deviation
    # What is left of an error at second order grows with the slope of the likelihood ratio,
    # relative to the test's gain over guessing.
    ratio_slope = 1 + 1 / deviation.max(axis=0)
    near = options.error_near_mean()
    near *= jnp.where(is_best, jnp.minimum(deviation * ratio_slope, 1), 1)

    # If a listed outcome is rare, most samples lack it, and the rest decides the test. The rest's
    # tail then matters until it is as rare as that outcome.
    rarity = jnp.where(options.is_rest, 0, once(-log(counts.fewest + 1e-300))[:, None]).max(axis=0)
    tilt_of_rest = jnp.minimum(jnp.sqrt(2 * jnp.maximum(rarity, 0)), tail.sigmas) / deviation
    tilt_of_rest = jnp.where(is_best, jnp.minimum(tilt_of_rest, 1), tilt_of_rest)
    far = options.error_in_tail(jnp.maximum(tilt, tilt_of_rest))
    # A far tail falls steeply with N, so an error in it moves the trials that are needed less.
    far /= jnp.where(is_best, 1 + sigmas**2 / 8, 1)

    # Whole counts move the threshold by up to half a step.
    shifts = counts.step / 2 * jnp.where(is_best, jnp.minimum(counts.step * ratio_slope / 6, 1), 1)
    ripple = options.ripples(jnp.minimum(counts.variance, 1) * shifts) * (tilt + 1 / deviation)
    # On a lattice, the continuity correction already accounts for the ripple.
    is_lattice = options.is_binomial & (options.blur == 0)
    errors = near + far + jnp.where(is_lattice, 0, ripple)
    return jnp.where(options.of_rest(counts.step) > 0, errors, 0)


def _by_kind(experiment: Experiment, flags: Array) -> tuple[Array, ...]:
    """Splits an array of all outcomes into one for each kind of trial."""
    ends = np.cumsum([len(kind.table.score) for kind in experiment.kinds])
    return tuple(jnp.split(flags, ends[:-1]))


def _unlisted_mean(experiment: Experiment, plan: Plan) -> Array:
    """The mean of Λ/N with no object, in a sample that has no listed outcome."""
    found = jnp.zeros(())
    for kind, listed in zip(experiment.kinds, plan.is_listed, strict=True):
        chances = ~listed * kind.table.absent
        found += kind.share * total(chances * kind.table.score) / (total(chances) + 1e-300)
    return found


def choose(experiment: Experiment, tail: Tail, accuracy: Accuracy) -> MethodChoice:
    """The plan for computing a tail to this accuracy.

    It serves both hypotheses, and any trials and threshold near those of the tail. Fading, drift
    and clusters are left out of the estimate.
    """
    experiment = experiment._replace(fading=None, drift=None, clusters=None)
    counts = _Counts.of(experiment, tail)
    step, deviation = counts.step, once(jnp.sqrt(total(counts.variance * counts.step**2)) + 1e-150)
    blur = jnp.minimum(_BLUR * deviation, _MOST_BLUR)
    blur = jnp.where(total(1.0 * (step > 0)) == 1, total(step) / _BLURS_A_STEP, blur)
    options = _Options.of(counts, once(accuracy.is_randomised * blur))

    absent = Cumulants.of_samples(experiment.samples(tail.trials, tail.threshold, Level(0.0)))
    above_mean = tail.threshold - absent.mean
    farthest = jnp.maximum(abs(above_mean), abs(above_mean - tail.trials * experiment.rise))
    sigmas = jnp.minimum(farthest / deviation, tail.sigmas)
    tilt_if_rare = jnp.minimum(sigmas / jnp.sqrt(absent.variance + 1e-300), 1)
    sigmas, tilt = once((sigmas, jnp.maximum(sigmas / deviation, tilt_if_rare)))

    errors = _errors(options, tail, sigmas, tilt, accuracy.is_best_test) / accuracy.tolerance
    work = (options.cells(tail.depth) / _CELLS_FOR_TOLERANCE) ** 2
    costs = once(jnp.where(errors <= 1, errors + work, jnp.inf))
    is_chosen = once(np.arange(len(costs))[:, None] == costs.argmin(axis=0))
    is_listed = once(~(is_chosen & options.is_rest).any(axis=1))
    plan = Plan(
        is_listed=_by_kind(experiment, is_listed | ~counts.is_possible),
        is_commonest=_by_kind(experiment, counts.is_commonest),
        lists_any=is_listed.any(axis=0),
        is_lattice=(is_chosen & options.is_binomial).any(axis=0) & (not accuracy.is_randomised),
        patience=accuracy.patience + jnp.zeros_like(deviation),
    )
    return MethodChoice(plan, options.blur, deviation, _unlisted_mean(experiment, plan))
