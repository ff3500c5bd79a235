"""What every method is asked: the chance that Λ is on one side of a threshold."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

ABOVE, NOT_ABOVE = 1.0, -1.0
MARGIN = 7.0  # in the exponent, by which what is left out must be rarer than the tail


class Tail(NamedTuple):
    trials: Array  # N
    threshold: Array  # τ
    side: Array  # ABOVE or NOT_ABOVE
    effect: Array  # 1 with the object, and 0 without
    depth: Array  # what is less likely than exp(−depth) is left out
    # A randomised test adds Gaussian noise of this standard deviation to Λ, to break its ties.
    blur: Array

    @classmethod
    def of_alarms(cls, trials: Array, threshold: Array | float, depth: Array | float) -> "Tail":
        """The chance of passing the threshold with no object."""
        zero = jnp.zeros(trials.shape)
        return cls(trials, zero + threshold, zero + ABOVE, zero, zero + depth, zero)

    def with_object(self, side: float, depth: Array) -> "Tail":
        zero = jnp.zeros(self.trials.shape)
        return self._replace(side=zero + side, effect=zero + 1, depth=zero + depth)

    @property
    def reach(self) -> Array:
        """The depth, in the standard deviations of a Gaussian."""
        return jnp.sqrt(2 * self.depth)

    @property
    def sigmas(self) -> Array:
        """How far out the smallest tail is that this depth serves."""
        return jnp.sqrt(2 * (self.depth - MARGIN))


class Plan(NamedTuple):
    """How each outcome is treated. For each kind of trial, the first two have a row an outcome."""

    is_listed: tuple[Array, ...]  # whether its counts are enumerated
    is_commonest: tuple[Array, ...]
    lists_any: Array
    is_lattice: Array  # whether the others have just two scores, and no blur hides that
