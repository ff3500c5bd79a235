"""A sum that is nearly Gaussian at each level g, and its chance of passing a threshold."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ...numerics.arithmetic import inverse_sqrt, normal_tail, once, polynomial, reciprocal
from ...numerics.gamma import STEP_SIGMAS, Sides, Step, gamma_average
from .levels import effect, level_for

_TINY = 1e-30
_MOST_SKEW = 0.3
_FAR = 8.0  # standard deviations


def unskewed(score: Array, skewness: Array) -> Array:
    """The Gaussian score with the same tail, to first order in the skewness (Cornish-Fisher)."""
    near = jnp.clip(score, -_FAR, _FAR)
    return score - jnp.clip(skewness, -_MOST_SKEW, _MOST_SKEW) * (near * near - 1) / 6


class Response(NamedTuple):
    """It is scaled so that its mean is the effect h: 0 with no object, and 1 at the level 1."""

    threshold: Array
    bend: Array
    variance: tuple[Array, Array, Array]  # as a polynomial in h
    third: tuple[Array, Array] | None = None  # the same, for its third central moment

    def variance_at(self, effect: Array | float) -> Array:
        return jnp.maximum(polynomial(self.variance, effect), _TINY)

    def score(self, effect: Array | float) -> Array:
        """How many standard deviations the threshold is above the mean."""
        per_deviation = inverse_sqrt(self.variance_at(effect))
        score = (self.threshold - effect) * per_deviation
        if self.third is None:
            return score
        return unskewed(score, polynomial(self.third, effect) * per_deviation**3)

    def _step(self) -> Step:
        """It ends where (h − threshold)² = z²·variance, with that taken along its tangent."""
        centre = jnp.maximum(self.threshold, 0)
        tangent = self.variance[1] + 2 * self.variance[2] * centre
        at_threshold = self.variance_at(centre) + tangent * (self.threshold - centre)
        lean = STEP_SIGMAS**2 * tangent / 2
        reach = jnp.sqrt(jnp.maximum(lean * lean + STEP_SIGMAS**2 * at_threshold, _TINY))
        ends = self.threshold + lean - reach, self.threshold, self.threshold + lean + reach
        return Step(*(level_for(end, self.bend) for end in ends))

    @property
    def false_alarm(self) -> Array:
        return normal_tail(self.score(0.0))

    def averaged(self, shape: Array) -> Sides:
        """The chances that the sum is below and above the threshold, with the object."""
        kept = once(self)

        def chance(level: Array, is_lower: Array) -> Array:
            score = kept.score(effect(level, kept.bend))
            return normal_tail(once(jnp.where(is_lower, -score, score)))

        return gamma_average(shape, kept._step(), chance)

    def penalty(self, shape: Array) -> Array:
        """A first guess at the factor by which the levels lengthen a test with this threshold."""
        spread = reciprocal(2 * shape * self.variance_at(1.0))
        return jnp.minimum(1 + spread + spread**2, 4)

    def deciding_level(self, shape: Array) -> Array:
        """The level at which a sample is likeliest to end on the threshold, about."""
        noise = self.variance_at(jnp.clip(self.threshold, 0, 1)) * shape
        return jnp.clip((self.threshold + noise) * reciprocal(1 + noise), 1e-3, 1)
