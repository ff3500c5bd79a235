"""A method, averaged over what varies: a tail at a threshold, and the threshold for a tail.

These are compiled once for each method, whatever the physics before them and the question.
"""

import math
from collections.abc import Callable

import jax.numpy as jnp
from jax import Array

from ..numerics import secant
from ..numerics.arithmetic import log, once
from .averaging import average
from .experiment import Experiment, Level
from .tails import Plan, Tail

# The weighted sum of a tail over some levels, at the points that are wanted.
Method = Callable[[Experiment, Tail, Plan, Level, Array, Array], Array]

_FALSE_ALARM_SIGMAS = 1e-4  # by which a threshold may miss its false alarms


def chance(
    method: Method, experiment: Experiment, tail: Tail, plan: Plan, is_wanted: Array
) -> Array:
    level, weight, constant = once(average(experiment, tail))
    return jnp.clip(constant + method(experiment, tail, plan, level, weight, is_wanted), 0, 1)


def _sigmas(chance: Array) -> Array:
    """About Q⁻¹, by Pólya's formula."""
    chance = jnp.clip(chance, 1e-300, 1 - 1e-16)
    size = jnp.sqrt(-math.pi / 2 * jnp.minimum(log(4 * chance * (1 - chance)), 0))
    return jnp.where(chance < 0.5, size, -size)


def threshold(
    method: Method,
    experiment: Experiment,
    tail: Tail,
    plan: Plan,
    false_alarm: Array,
    slope: Array,
    deviation: Array,
    is_wanted: Array,
) -> secant.Root:
    """The least threshold that has at most these false alarms, sought from that of the tail.

    `slope` is about that of Q⁻¹(α) against the threshold, and `deviation` is Λ's.
    """
    target = _sigmas(false_alarm)

    def surplus(threshold: Array, is_open: Array) -> Array:
        found = chance(method, experiment, tail._replace(threshold=threshold), plan, is_open)
        return jnp.where(jnp.isnan(found), jnp.nan, _sigmas(found) - target)

    search = secant.Search(
        start=tail.threshold,
        slope=slope,
        tolerance=jnp.where(tail.blur > 0, 1e-3 * tail.blur, 2e-5 * deviation),
        longest_first_step=2 * deviation,
        local=jnp.where(tail.blur > 0, tail.blur, 0),
        negligible=_FALSE_ALARM_SIGMAS,
    )
    return secant.in_jax(surplus, search, is_wanted)
