"""A tail of Λ where the counts are many, from Barndorff-Nielsen's saddle-point formula.

The tail is Q(r*), with r* = w + log(u/w)/w. That needs the variance V of the exponentially tilted
distribution, as its mean moves z standard deviations. The first four cumulants give

    V = 1 + γ·z + q·z²,   with the skewness γ, and q = (excess kurtosis − γ²)/2,

which is exact for a binomial, Poisson or gamma variable (Morris, 1982). Then w² = B·z², where
B = 2·∫ (1 − s)/V(s·z) ds from 0 to 1, and no equation has to be solved for the tilt.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ..numerics.arithmetic import inverse_sqrt, normal_tail, once, reciprocal, total
from .experiment import Experiment, Level, Sample, with_levels
from .tails import Plan, Tail

# Gauss's rule of three nodes, for the weight 2·(1 − s).
_NODES = 0.08858795951270395, 0.4094668644407347, 0.7876594617608471
_WEIGHTS = 0.4018638274779192, 0.4584822127191725, 0.1396539598029083
_LEAST_V = 0.1  # V falls to 0 where a count does, and the formula fails there
_FARTHEST = 60.0  # standard deviations
ROUNDING = 1e-14  # relative: a sum so near the threshold is a tie


class Cumulants(NamedTuple):
    mean: Array
    variance: Array
    third: Array
    fourth: Array

    @classmethod
    def of(cls, chances: Array, scores: Array, mean: Array) -> "Cumulants":
        """Of one trial's score."""
        second, third, fourth = (total(chances * (scores - mean) ** n) for n in (2, 3, 4))
        return cls(mean, second, third, fourth - 3 * second**2)

    @classmethod
    def of_sum(cls, trials: Sequence[Array], each: Sequence["Cumulants"]) -> "Cumulants":
        """Of so many trials of each kind."""
        terms = [[n * x for x in one] for n, one in zip(trials, each, strict=True)]
        return cls(*(sum(column[1:], column[0]) for column in zip(*terms, strict=True)))

    @classmethod
    def of_samples(cls, samples: Sequence[Sample]) -> "Cumulants":
        each = [cls.of(sample.chances, sample.scores, sample.mean) for sample in samples]
        return cls.of_sum([sample.trials for sample in samples], each)


class Lattice(NamedTuple):
    """The values that a sum takes, if its trials have just two scores."""

    origins: list[Array]  # the score of the commonest outcome, for each kind of trial
    spacing: Array  # 0 if there is no lattice

    @classmethod
    def of(cls, samples: Sequence[Sample], plan: Plan) -> "Lattice":
        """For the outcomes that are not listed."""
        origins, spacing = [], jnp.zeros(())
        for sample, listed, commonest in zip(
            samples, plan.is_listed, plan.is_commonest, strict=True
        ):
            is_listed, is_commonest = (
                with_levels(x, sample.mean.ndim) for x in (listed, commonest)
            )
            origins.append(total(is_commonest * sample.scores))
            steps = jnp.where(is_listed, 0, abs(sample.scores - origins[-1]))
            spacing = jnp.maximum(spacing, steps.max(axis=0))
        return cls(origins, jnp.where(plan.is_lattice, spacing, 0))

    def centred(self, trials: Sequence[Array], threshold: Array) -> Array:
        """The equivalent threshold that is half-way between two values. A tie is not above it."""
        origin = sum(n * each for n, each in zip(trials, self.origins, strict=True))
        count = (threshold - origin) * reciprocal(jnp.maximum(self.spacing, 1e-300))
        shift = jnp.floor(count + ROUNDING * jnp.minimum(abs(count), 1e9)) + 0.5 - count
        return (
            threshold
            + jnp.where((self.spacing > 0) & (abs(count) < 2.0**48), shift, 0) * self.spacing
        )


def gaussian_score(cumulants: Cumulants, threshold: Array, blur: Array, spacing: Array) -> Array:
    """r*, with Daniels's correction if the sum is on a lattice with this spacing."""
    least = 1e-140 if threshold.dtype == jnp.float64 else 1e-17  # whose square can be inverted
    per_deviation = inverse_sqrt(cumulants.variance + (blur**2 + least))
    per_variance = per_deviation**2
    z = jnp.clip((threshold - cumulants.mean + 1e-60) * per_deviation, -_FARTHEST, _FARTHEST)
    skewness = jnp.clip(cumulants.third * per_variance * per_deviation, -1, 1)
    q = jnp.clip((cumulants.fourth * per_variance**2 - skewness**2) / 2, -0.25, 0.25)

    first, second, third = (
        jnp.maximum(1 + s * z * (skewness + s * z * q), _LEAST_V) for s in _NODES
    )
    numerator = _WEIGHTS[0] * second * third + first * (_WEIGHTS[1] * third + _WEIGHTS[2] * second)
    b = numerator * reciprocal(first * second * third)
    # log(u/w)/w, from its series in z.
    per_z = q / 4 - skewness**2 / 72 + jnp.minimum(spacing**2 * per_variance, 1) / 24
    return z * jnp.sqrt(b) + (skewness / 6 + per_z * z) * jnp.minimum(b, 2)


def chance(
    experiment: Experiment, tail: Tail, plan: Plan, level: Level, weight: Array, _: Array
) -> Array:
    """The tail at each level, times its weight, summed over the levels."""
    samples = experiment.samples(tail.trials, tail.threshold, level)
    lattice = Lattice.of(samples, plan)
    threshold = lattice.centred([sample.trials for sample in samples], tail.threshold)
    whole, threshold, spacing = once((Cumulants.of_samples(samples), threshold, lattice.spacing))
    score = once(tail.side * gaussian_score(whole, threshold, tail.blur, spacing))
    return jnp.ones(len(weight)) @ once(weight * normal_tail(score))
