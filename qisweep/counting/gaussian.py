"""A sum that is Gaussian at each level g, and its chance of passing a threshold."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ..numerics.arithmetic import inverse_sqrt, normal_tail, once, polynomial, reciprocal, total
from ..numerics.gamma import Transition, gamma_nodes

_TINY = 1e-30
_STEP_SIGMAS = 5.5  # beyond which a Gaussian step is complete
_LEVEL_SIGMAS = 6.5
_NODES = 8  # in each of three panels


class Sides(NamedTuple):
    """Two chances that add up to 1. The smaller keeps its digits."""

    below: Array
    above: Array


def _effect(level: Array, bend: Array) -> Array:
    """h = g·(1 + κ)/(1 + κ·g): what the level g does, over what the level 1 does."""
    return level * (1 + bend) * reciprocal(1 + bend * level)


def _level_for(effect: Array, bend: Array) -> Array:
    """The inverse of `_effect`. It is huge where no level does so much."""
    return effect * reciprocal(jnp.maximum(1 + bend * (1 - effect), 1e-9))


class Response(NamedTuple):
    """It is scaled so that its mean is the effect h: 0 with no object, and 1 at the level 1."""

    threshold: Array
    bend: Array
    variance: tuple[Array, Array, Array]  # as a polynomial in h

    def variance_at(self, effect: Array | float) -> Array:
        return jnp.maximum(polynomial(self.variance, effect), _TINY)

    def score(self, effect: Array | float) -> Array:
        """How many standard deviations the threshold is above the mean."""
        return (self.threshold - effect) * inverse_sqrt(self.variance_at(effect))

    def _transition(self) -> Transition:
        """It ends where (h − threshold)² = z²·variance, with that taken along its tangent."""
        centre = jnp.maximum(self.threshold, 0)
        tangent = self.variance[1] + 2 * self.variance[2] * centre
        at_threshold = self.variance_at(centre) + tangent * (self.threshold - centre)
        lean = _STEP_SIGMAS**2 * tangent / 2
        reach = jnp.sqrt(jnp.maximum(lean * lean + _STEP_SIGMAS**2 * at_threshold, _TINY))
        ends = self.threshold + lean - reach, self.threshold, self.threshold + lean + reach
        return Transition(*(_level_for(end, self.bend) for end in ends))

    @property
    def false_alarm(self) -> Array:
        return normal_tail(self.score(0.0))

    def averaged(self, shape: Array, score_at: Callable[[Array], Array] | None = None) -> Sides:
        """The chances that the sum is below and above the threshold, with the object.

        A sum that is not quite Gaussian may give its own score at each effect.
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
        """A first guess at the factor by which the levels lengthen a test with this threshold."""
        spread = reciprocal(2 * shape * self.variance_at(1.0))
        return jnp.minimum(1 + spread + spread**2, 4)
