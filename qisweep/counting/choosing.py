"""Which outcomes must be enumerated, because the saddle-point formula would err too much on them.

An outcome's *step* is what it adds to Λ when it takes the place of the commonest. The outcomes with
the largest steps are listed, and as few as will do. For the others, the formula has two errors:

- It has only four cumulants, so it misses about the fifth.
- It is smooth, where whole counts of an outcome with the step a make a ripple of the period a. The
  other outcomes damp that by the modulus of their characteristic function at 2π/a.

Each is estimated relative to the tail. Where a test is the best one, an error in one tail is nearly
made good in the other, and only the second order is left.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from ..numerics.arithmetic import total
from .experiment import Experiment, Level
from .saddle_point import Cumulants
from .tails import Plan, Tail

_FIFTH_CUMULANT = 0.03  # the error near the mean, for a standardised fifth cumulant of 1
_BLUR, _MOST_BLUR = 2e-3, 0.01  # relative to Λ's standard deviation, and in all
_BLURS_A_STEP = 16  # on a lattice, where it only has to keep two values apart


class Accuracy(NamedTuple):
    tolerance: Array  # on a tail, relative
    is_best_test: Array  # whether only the second order counts
    is_randomised: Array


class Choice(NamedTuple):
    plan: Plan
    blur: Array
    deviation: Array  # of Λ, in a sample that ends near the threshold
    unlisted_mean: Array  # of the score of a trial that has no listed outcome, with no object


class _Counts(NamedTuple):
    """The outcomes of all kinds on the first axis, in a sample that ends near the threshold."""

    step: Array
    count: Array  # its variance
    is_commonest: Array

    @classmethod
    def of(cls, experiment: Experiment, tail: Tail) -> "_Counts":
        effect = jnp.clip(experiment.effect_at(tail.trials, tail.threshold), 1e-9, 1 - 1e-9)
        kinds = []
        for sample in experiment.samples(tail.trials, tail.threshold, Level(effect)):
            chances, scores = jnp.stack(sample.chances), jnp.stack(sample.scores)
            is_commonest = np.arange(len(chances))[:, None] == chances.argmax(axis=0)
            step = abs(scores - total(jnp.where(is_commonest, scores, 0)))
            step = jnp.where((chances > 0) & (sample.trials > 0), step, jnp.inf)
            kinds.append(cls(step, sample.trials * chances * (1 - chances), is_commonest))
        return cls(*map(jnp.concatenate, zip(*kinds, strict=True)))


def _versine(turns: Array) -> Array:
    """1 − cos(2π·turns), to 0.1%. XLA's own cosine does not vectorise."""
    x = turns - jnp.round(turns)
    return 2 * (x * (math.pi - x * x * (5.1442 - 2.3113 * x * x))) ** 2


def _damping(step: Array, count: Array, is_kept: Array, blur: Array) -> Array:
    """Of each outcome's ripple by those that are kept, as (choice, outcome, point)."""
    period = jnp.where(step > 0, step, jnp.inf)
    versine = _versine(step[:, None] / period)  # (damping outcome, outcome, point)

    def by_kept(terms: Array) -> Array:
        return total(jnp.where(is_kept.swapaxes(0, 1)[:, :, None], terms[:, None], 0))

    first = jnp.exp(-by_kept(count[:, None] * versine))
    second = jnp.exp(-by_kept(count[:, None] * 2 * versine * (2 - versine))) / 2
    # The higher harmonics add up to about the chance of one set of the other counts.
    is_other = ~np.eye(len(step), dtype=bool)[..., None] & (step[:, None] > 0)
    is_finer = step[:, None] < period / 2
    higher = jnp.exp(-by_kept(is_finer * count[:, None] * versine))
    higher /= 2 * jnp.sqrt(1 + by_kept(is_other * count[:, None]))
    return jnp.maximum(jnp.maximum(first, second), higher) * jnp.exp(
        -2 * (math.pi * blur / period) ** 2
    )


def choose(experiment: Experiment, tail: Tail, accuracy: Accuracy) -> Choice:
    """The plan serves both hypotheses, and any threshold near this one."""
    counts = _Counts.of(experiment, tail)
    is_possible = counts.step < jnp.inf
    step, count = jnp.where(is_possible, counts.step, 0), counts.count
    absent = Cumulants.of_samples(experiment.samples(tail.trials, tail.threshold, Level(0.0)))
    deviation = jnp.sqrt(total(count * step**2)) + 1e-150

    is_lattice = total((step > 0).astype(int)) == 1
    blur = jnp.minimum(_BLUR * deviation, _MOST_BLUR)
    blur = accuracy.is_randomised * jnp.where(is_lattice, step.max(axis=0) / _BLURS_A_STEP, blur)

    above_mean = tail.threshold - absent.mean
    distance = jnp.maximum(abs(above_mean), abs(above_mean - tail.trials * experiment.rise))
    sigmas = jnp.minimum(distance / deviation, tail.reach)
    tilt = jnp.maximum(
        sigmas / deviation, jnp.minimum(sigmas / jnp.sqrt(absent.variance + 1e-300), 1)
    )

    # Each choice keeps the outcomes up to one step: (choice, outcome, point).
    is_kept = step[None] <= step[:, None]

    def of_kept(terms: Array) -> Array:
        return total(jnp.where(is_kept, terms, 0).swapaxes(0, 1))

    spread = jnp.sqrt(of_kept(count * step**2) + blur**2) + 1e-50
    ratio_slope = 1 + 1 / deviation  # of the likelihood ratio, against the gain over guessing
    near = jnp.minimum(_FIFTH_CUMULANT * of_kept(count * step**5) / spread**5, 1)
    near *= jnp.where(accuracy.is_best_test, jnp.minimum(spread * ratio_slope, 1), 1)
    tilted_step = jnp.minimum(tilt * step, 100)
    far = of_kept(count * tilted_step**5 * jnp.exp(tilted_step)) / 120
    far /= jnp.where(accuracy.is_best_test, 1 + sigmas**2, 1)

    shift = step / 2 * jnp.where(accuracy.is_best_test, jnp.minimum(step * ratio_slope / 6, 1), 1)
    ripples = jnp.minimum(count, 1) * shift * _damping(step, count, is_kept, blur)
    is_corrected = (of_kept((step > 0).astype(int)) == 1) & ~accuracy.is_randomised
    ripple = jnp.where(is_corrected, 0, of_kept(ripples) * (tilt + 1 / spread))

    is_enough = (near + far + ripple <= accuracy.tolerance) | (step == 0)
    largest = jnp.where(is_enough, step, 0).max(axis=0)
    is_listed = (step > largest) | ~is_possible
    plan = Plan(
        is_listed=_by_kind(experiment, is_listed),
        is_commonest=_by_kind(experiment, counts.is_commonest),
        lists_any=step.max(axis=0) > largest,
        is_lattice=(is_corrected & (step == largest)).any(axis=0),
    )
    return Choice(plan, blur, deviation, _unlisted_mean(experiment, plan))


def _by_kind(experiment: Experiment, flags: Array) -> tuple[tuple[Array, ...], ...]:
    rows = iter(flags)
    return tuple(tuple(next(rows) for _ in kind.outcomes) for kind in experiment.kinds)


def _unlisted_mean(experiment: Experiment, plan: Plan) -> Array:
    found = jnp.zeros(())
    for kind, listed in zip(experiment.kinds, plan.is_listed, strict=True):
        chances = [
            jnp.where(x, 0, each.absent) for x, each in zip(listed, kind.outcomes, strict=True)
        ]
        scores = sum(p * each.score for p, each in zip(chances, kind.outcomes, strict=True))
        found += kind.share * scores / (sum(chances) + 1e-300)
    return found
