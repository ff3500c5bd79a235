"""What every method is asked: the chance that Λ is on one side of a threshold."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ..numerics.secant import Values

ABOVE, NOT_ABOVE = 1.0, -1.0
MARGIN = 7.0  # in the exponent, by which what is left out must be rarer than the tail


class Tail(NamedTuple):
    trials: Values  # N
    threshold: Values  # τ
    side: Values  # ABOVE or NOT_ABOVE
    effect: Values  # 1 with the object, and 0 without
    depth: Values  # what is less likely than exp(−depth) is left out
    # A randomised test adds Gaussian noise of this standard deviation to Λ, to break its ties.
    blur: Values

    @property
    def reach(self) -> Array:
        """The depth, in the standard deviations of a Gaussian."""
        return jnp.sqrt(2 * self.depth)

    @property
    def sigmas(self) -> Array:
        """How far out the smallest tail is that this depth serves."""
        return jnp.sqrt(2 * (self.depth - MARGIN))


class Plan(NamedTuple):
    """How each outcome is treated. For each kind of trial, the first two have a flag an outcome."""

    is_listed: tuple[tuple[Values, ...], ...]  # whether its counts are enumerated
    is_commonest: tuple[tuple[Values, ...], ...]
    lists_any: Values
    is_lattice: Values  # whether the others have just two scores, and no blur hides that
