"""A tail probability of Λ, as the methods are asked for it, and the plan by which to compute it.

Every error probability is a tail: α is P(Λ > τ) with no object, and β is P(Λ ≤ τ) with it. Each is
computed directly, and not as 1 less its complement, so that a small one keeps its digits.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

ABOVE, NOT_ABOVE = 1.0, -1.0  # the two sides: Λ > τ and Λ ≤ τ
# Events that a method neglects must be rarer than the tail by the factor exp(−MARGIN), or 0.1%.
MARGIN = 7.0


class Tail(NamedTuple):
    """Specifies the probability that Λ lies on one side of a threshold."""

    trials: Array  # N
    threshold: Array  # τ
    side: Array  # ABOVE or NOT_ABOVE
    effect: Array  # 1 with the object, and 0 without
    depth: Array  # events with a probability under exp(−depth) may be neglected
    # The randomised test breaks its ties by adding a little Gaussian noise to Λ. This is the
    # standard deviation of that noise, and is 0 for a plain test.
    blur: Array

    @classmethod
    def of_alarms(cls, trials: Array, threshold: Array | float, depth: Array | float) -> "Tail":
        """The tail P(Λ > τ) with no object, which is the false-alarm probability."""
        zero = jnp.zeros(trials.shape)
        return cls(trials, zero + threshold, zero + ABOVE, zero, zero + depth, zero)

    def with_object(self, side: float, depth: Array) -> "Tail":
        """A tail with the object, at the same trials and threshold."""
        zero = jnp.zeros(self.trials.shape)
        return self._replace(side=zero + side, effect=zero + 1, depth=zero + depth)

    @property
    def reach(self) -> Array:
        """The standard deviations at which a Gaussian density has fallen by exp(−depth)."""
        return jnp.sqrt(2 * self.depth)

    @property
    def sigmas(self) -> Array:
        """About how many standard deviations out the smallest tail is that this depth resolves."""
        return jnp.sqrt(2 * (self.depth - MARGIN))


class Plan(NamedTuple):
    """Which outcomes have their counts enumerated, or *listed*, at each point.

    The saddle-point formula takes the other outcomes. The first two fields have one array for each
    kind of trial, as (outcome, point).
    """

    is_listed: tuple[Array, ...]
    is_commonest: tuple[Array, ...]  # marks the most probable outcome
    lists_any: Array  # if not, the saddle-point formula alone gives the tail
    # Whether the unlisted outcomes have only two scores, and no blur is added. Their sum then takes
    # equally spaced values.
    is_lattice: Array
    patience: Array  # a factor on the most sets of counts that are enumerated
