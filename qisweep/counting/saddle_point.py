"""A tail of Λ where the counts are many, by the saddle-point approximation.

Let K(s) be the cumulant generating function of Λ, and s the saddle point, at which K'(s) = τ.
Barndorff-Nielsen's form of the Lugannani-Rice approximation is

    P(Λ > τ) = Q(r*),   r* = w + log(u/w)/w,   w = ±√(2·(s·τ − K(s))),   u = s·√K''(s).

Unlike a Gaussian, it keeps a small relative error far out in the tail.

Solving for s at every point would be slow. Instead, K is fixed by the first four cumulants. As s
tilts the distribution so that its mean moves by z standard deviations, its variance is taken to
change by the factor

    V(z) = 1 + γ·z + q·z²,   with the skewness γ, and q = (excess kurtosis − γ²)/2.

That is exact for a binomial, Poisson or gamma variable, which have a quadratic variance function
(Morris, 1982). With the threshold at z, it follows that

    w² = B·z²,   B = 2·∫ (1 − x)/V(x·z) dx,   for x from 0 to 1.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ..numerics.arithmetic import inverse_sqrt, normal_tail, once, reciprocal, total
from .experiment import Experiment, Level, Sample, with_levels
from .tails import Plan, Tail

# Three-point Gauss-Jacobi quadrature on [0, 1] with the weight function 2·(1 − x), for B.
_NODES = 0.08858795951270395, 0.4094668644407347, 0.7876594617608471
_WEIGHTS = 0.4018638274779192, 0.4584822127191725, 0.1396539598029083
_LEAST_V = 0.1  # V falls to 0 where a count reaches 0, and the approximation fails there
_FARTHEST = 60.0  # in standard deviations. A tail beyond this underflows.
ROUNDING = 1e-14  # a sum within this relative error of the threshold counts as equal to it


class Cumulants(NamedTuple):
    """The first four cumulants of a distribution. Those of independent variables add up."""

    mean: Array
    variance: Array
    third: Array
    fourth: Array

    @classmethod
    def of(cls, chances: Array, scores: Array, mean: Array) -> "Cumulants":
        """The cumulants of one trial's score, given its mean. The outcomes are on axis 0."""
        second, third, fourth = (total(chances * (scores - mean) ** n) for n in (2, 3, 4))
        return cls(mean, second, third, fourth - 3 * second**2)

    @classmethod
    def of_sum(cls, trials: Sequence[Array], each: Sequence["Cumulants"]) -> "Cumulants":
        """The cumulants of a sum of trials, given the number and the cumulants of each kind."""
        terms = [[n * x for x in one] for n, one in zip(trials, each, strict=True)]
        return cls(*(sum(column[1:], column[0]) for column in zip(*terms, strict=True)))

    @classmethod
    def of_samples(cls, samples: Sequence[Sample]) -> "Cumulants":
        """The cumulants of Λ."""
        each = [cls.of(sample.chances, sample.scores, sample.mean) for sample in samples]
        return cls.of_sum([sample.trials for sample in samples], each)


class Lattice(NamedTuple):
    """The equally spaced values that a sum can take, if its trials have only two scores.

    A smooth approximation to such a sum needs a continuity correction.
    """

    origins: list[Array]  # the score of the commonest outcome, for each kind of trial
    spacing: Array  # the difference of the two scores, or 0 if there is no lattice

    @classmethod
    def of(cls, samples: Sequence[Sample], plan: Plan) -> "Lattice":
        """The lattice of the outcomes that the plan does not list."""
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
        """The continuity correction: the threshold, moved to half way between two lattice values.

        The same values of the sum lie above it as before. A value equal to it is not above it.
        """
        origin = sum(n * each for n, each in zip(trials, self.origins, strict=True))
        count = (threshold - origin) * reciprocal(jnp.maximum(self.spacing, 1e-300))
        shift = jnp.floor(count + ROUNDING * jnp.minimum(abs(count), 1e9)) + 0.5 - count
        return (
            threshold
            + jnp.where((self.spacing > 0) & (abs(count) < 2.0**48), shift, 0) * self.spacing
        )


def gaussian_score(cumulants: Cumulants, threshold: Array, blur: Array, spacing: Array) -> Array:
    """The score r* for which P(Λ > τ) = Q(r*), by the formulas at the top of this module.

    Args:
        cumulants: Those of Λ.
        threshold: τ. On a lattice, it must be half way between two values.
        blur: The standard deviation of any Gaussian noise that is added to Λ.
        spacing: That of the lattice of Λ, for Daniels's continuity correction, or 0 for none.
    """
    # A floor on the variance, as small as the precision allows without overflow below.
    least = 1e-140 if threshold.dtype == jnp.float64 else 1e-17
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
    # log(u/w)/w is 0/0 at z = 0, so its series γ/6 + per_z·z is used.
    per_z = q / 4 - skewness**2 / 72 + jnp.minimum(spacing**2 * per_variance, 1) / 24
    return z * jnp.sqrt(b) + (skewness / 6 + per_z * z) * jnp.minimum(b, 2)


def chance(
    experiment: Experiment, tail: Tail, plan: Plan, level: Level, weight: Array, _: Array
) -> Array:
    """Σ weight·T(level) over the nodes, with the saddle-point formula for the tail T."""
    samples = experiment.samples(tail.trials, tail.threshold, level)
    lattice = Lattice.of(samples, plan)
    threshold = lattice.centred([sample.trials for sample in samples], tail.threshold)
    whole, threshold, spacing = once((Cumulants.of_samples(samples), threshold, lattice.spacing))
    score = once(tail.side * gaussian_score(whole, threshold, tail.blur, spacing))
    return jnp.ones(len(weight)) @ once(weight * normal_tail(score))
