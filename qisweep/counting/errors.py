"""A method, averaged over what varies: a tail at a threshold, or the threshold for a tail.

This is compiled once for each method, whatever the physics before them and the question.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ..numerics import secant
from ..numerics.arithmetic import log, once
from ..numerics.secant import Values
from .averaging import average
from .experiment import Experiment, Level
from .tails import Plan, Tail

# The weighted sum of a tail over some levels, at the points that are wanted.
Method = Callable[[Experiment, Tail, Plan, Level, Array, Array], Array]

# In standard deviations, by which a last trial may miss the false alarms.
_NEGLIGIBLE, _NEGLIGIBLE_IF_RANDOMISED = 1e-4, 2e-4


class Aim(NamedTuple):
    """Where the threshold is to be moved."""

    false_alarm: Values  # NaN to leave it where it is
    slope: Values  # about that of Q⁻¹(α) against the threshold
    deviation: Values  # of Λ


class Test(NamedTuple):
    chance: Array  # of the tail
    threshold: Array
    slope: Array


def _sigmas(chance: Array) -> Array:
    """About Q⁻¹, by Pólya's formula."""
    chance = jnp.clip(chance, 1e-300, 1 - 1e-16)
    size = jnp.sqrt(-math.pi / 2 * jnp.minimum(log(4 * chance * (1 - chance)), 0))
    return jnp.where(chance < 0.5, size, -size)


def test(
    method: Method, experiment: Experiment, tail: Tail, plan: Plan, aim: Aim, is_wanted: Array
) -> Test:
    """At the tail's threshold, or from there to the least that has at most the false alarms."""
    if experiment.drift is not None:
        experiment = experiment._replace(drift=once(experiment.drift.over(tail.trials)))
    is_fixed, target = jnp.isnan(aim.false_alarm), once(_sigmas(aim.false_alarm))

    def surplus(threshold: Array, is_open: Array) -> Array:
        moved = tail._replace(threshold=threshold)
        level, weight, constant = once(average(experiment, moved))
        chance = jnp.clip(constant + method(experiment, moved, plan, level, weight, is_open), 0, 1)
        return jnp.where(is_fixed | jnp.isnan(chance), chance, _sigmas(chance) - target)

    negligible = jnp.where(tail.blur > 0, _NEGLIGIBLE_IF_RANDOMISED, _NEGLIGIBLE)
    search = secant.Search(
        start=tail.threshold,
        slope=aim.slope,
        tolerance=jnp.where(tail.blur > 0, 1e-3 * tail.blur, 2e-5 * aim.deviation),
        longest_first_step=2 * aim.deviation,
        local=jnp.where(tail.blur > 0, tail.blur, 0),
        negligible=jnp.where(is_fixed, jnp.inf, negligible),
    )
    root = secant.in_jax(surplus, search, is_wanted)
    return Test(jnp.where(is_fixed, root.value, aim.false_alarm), root.x, root.slope)
