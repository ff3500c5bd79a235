"""The paper's Gaussian model of Λ, averaged over a return that fades.

At each level g of the return, Λ is Gaussian, with a mean and a variance that depend on g. So

    P_D = ∫ Q((τ − mean(g))/σ(g))·p(g) dg,

where p(g) is a gamma density of mean 1. The integral is taken by `numerics.gamma`.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ..numerics.arithmetic import inverse_sqrt, normal_tail, once, polynomial, reciprocal, total
from ..numerics.gamma import Transition, gamma_nodes

_TINY = 1e-30
# Q(z) is taken as 0 or 1 beyond this many standard deviations.
_STEP_SIGMAS = 5.5
_LEVEL_SIGMAS = 6.5  # the gamma distribution is cut off at this many standard deviations
_NODES = 8  # in each of three panels


class Sides(NamedTuple):
    """P(Λ ≤ τ) and P(Λ > τ). They add up to 1, and the smaller keeps its relative precision."""

    below: Array
    above: Array


def _effect(level: Array, bend: Array) -> Array:
    """The effect h = g·(1 + κ)/(1 + κ·g) of the level g, on a detector that saturates.

    h is the rise in the mean of Λ, over its value at g = 1. The `bend` κ is 0 for no saturation.
    """
    return level * (1 + bend) * reciprocal(1 + bend * level)


def _level_for(effect: Array, bend: Array) -> Array:
    """The level g that has the effect h. It is very large if the detector saturates below h."""
    return effect * reciprocal(jnp.maximum(1 + bend * (1 - effect), 1e-9))


class Response(NamedTuple):
    """The mean and the variance of a sample's Λ, as functions of the object's effect h.

    Λ is shifted and scaled so that its mean is h itself: 0 with no object, and 1 at the mean
    return.
    """

    threshold: Array  # on that scale
    bend: Array  # κ of `_effect`
    # The coefficients of a polynomial in h, with the constant first.
    variance: tuple[Array, Array, Array]

    def variance_at(self, effect: Array | float) -> Array:
        return jnp.maximum(polynomial(self.variance, effect), _TINY)

    def score(self, effect: Array | float) -> Array:
        """How many standard deviations the threshold is above the mean."""
        return (self.threshold - effect) * inverse_sqrt(self.variance_at(effect))

    def _transition(self) -> Transition:
        """The levels between which P_D goes from 0 to 1.

        The ends solve (h − threshold)² = z²·variance(h), with z = `_STEP_SIGMAS`. The variance is
        replaced by its tangent, so that this is a quadratic.
        """
        centre = jnp.maximum(self.threshold, 0)
        tangent = self.variance[1] + 2 * self.variance[2] * centre
        at_threshold = self.variance_at(centre) + tangent * (self.threshold - centre)
        lean = _STEP_SIGMAS**2 * tangent / 2
        reach = jnp.sqrt(jnp.maximum(lean * lean + _STEP_SIGMAS**2 * at_threshold, _TINY))
        ends = self.threshold + lean - reach, self.threshold, self.threshold + lean + reach
        return Transition(*(_level_for(end, self.bend) for end in ends))

    @property
    def false_alarm(self) -> Array:
        """P_FA. It does not depend on the fading, since there is no return."""
        return normal_tail(self.score(0.0))

    def averaged(self, shape: Array, score_at: Callable[[Array], Array] | None = None) -> Sides:
        """The probabilities of a miss and of a detection, averaged over the level.

        Args:
            shape: The gamma shape M of the sample's level, which is 1 over its variance.
            score_at: The Gaussian score of the threshold at each effect, if Λ is skewed. By default
                it is `score`.
        """
        kept = once(self)
        nodes = gamma_nodes(shape, kept._transition(), _LEVEL_SIGMAS, _NODES)
        score = (score_at or kept.score)(_effect(nodes.level, kept.bend))
        chance = once(normal_tail(once(jnp.where(nodes.is_lower, -score, score))))
        mean = jnp.clip(once(total(nodes.weight * chance)), 0, 1)
        return Sides(
            below=jnp.where(nodes.is_lower, mean, 1 - mean),
            above=jnp.where(nodes.is_lower, 1 - mean, mean),
        )

    def penalty(self, shape: Array) -> Array:
        """A first guess, for a search, at the factor by which fading raises the shots needed."""
        spread = reciprocal(2 * shape * self.variance_at(1.0))
        return jnp.minimum(1 + spread + spread**2, 4)
