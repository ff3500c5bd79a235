"""Keeps a series short, by summing apart the outcomes that are rare and decide the test alone.

One of them puts Λ far from the threshold whatever else happens. So a tail is the chance that one
occurs, plus the chance that none does times the tail of the common outcomes.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ..numerics.arithmetic import expm1, log1p, total
from .outcomes import Outcomes, Tilted


def without_rare(
    outcomes: Outcomes,
    tilts: tuple[Array | float, ...],
    trials: Array,
    threshold: Array,
    most: float,
) -> Outcomes:
    """Leave out what is rare and would decide the test. It would only widen the series.

    It must be rare under the first of the tilts, and outweigh the rest under all of them.
    """
    if len(outcomes.llv) == 2:
        return outcomes
    weight = outcomes.tilted(tilts[0]).weight
    is_rare = is_far = (trials * weight < most) & (weight < 0.1)
    for tilt in tilts:
        rest = outcomes._replace(left_out=outcomes.left_out | is_rare).tilted(tilt)
        reach = jnp.abs(trials * rest.mean - threshold) + 8 * jnp.sqrt(trials * rest.variance)
        is_far &= jnp.abs(outcomes.llv - rest.mean) > reach + 3 * rest.jump
    # One that stays in must not be able to undo one that is left out.
    nearest = jnp.where(is_rare & ~is_far, jnp.abs(outcomes.llv - rest.mean), 0).max(axis=0)
    is_far &= jnp.abs(outcomes.llv - rest.mean) > reach + nearest
    return outcomes._replace(left_out=outcomes.left_out | is_far)


class Rare(NamedTuple):
    """The outcomes that are left out, under one hypothesis. Of several, the largest decides."""

    steps: Array
    log_none: Array  # of the chance that a trial has none of them
    log_no_larger: Array  # for each, that it has none that is larger
    log_not_this: Array  # and then not this one either

    @classmethod
    def of(cls, outcomes: Outcomes, chances: Array, common: Tilted) -> "Rare":
        steps, rare = outcomes.llv - common.mean, jnp.where(outcomes.left_out, chances, 0)
        sizes, larger = jnp.abs(steps), []
        for own, size in enumerate(sizes):
            is_earlier = (jnp.arange(len(steps)) < own)[:, None]
            larger.append(
                total(jnp.where(jnp.where(is_earlier, sizes >= size, sizes > size), rare, 0))
            )
        no_larger = jnp.maximum(1 - jnp.stack(larger), 1e-300)
        return cls(steps, log1p(-total(rare)), log1p(-jnp.stack(larger)), log1p(-rare / no_larger))

    def none(self, trials: Array) -> Array:
        return jnp.exp(trials * self.log_none)

    def deciding(self, trials: Array, side: int) -> Array:
        """The chance that they put the sum above the threshold, for side = 1, or below it."""
        each = jnp.exp(trials * self.log_no_larger) * -expm1(trials * self.log_not_this)
        return total(jnp.where(side * self.steps > 0, each, 0))
