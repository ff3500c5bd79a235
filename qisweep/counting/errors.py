"""A tail of Λ, averaged over what varies: at a given threshold, or the threshold for a tail."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ..numerics import secant
from ..numerics.arithmetic import once
from ..numerics.gathering import only_where
from . import enumeration, saddle_point
from .averaging import average
from .demand import sigmas
from .experiment import Experiment
from .tails import Plan, Tail

# In standard deviations, by which a last trial may miss the false alarms.
_NEGLIGIBLE, _NEGLIGIBLE_IF_RANDOMISED = 1e-4, 2e-4


class Aim(NamedTuple):
    """Where the threshold is to be moved."""

    false_alarm: Array  # NaN to leave it where it is
    slope: Array  # about that of Q⁻¹(α) against the threshold
    deviation: Array  # of Λ


class Test(NamedTuple):
    chance: Array  # of the tail
    threshold: Array
    slope: Array


def chance(experiment: Experiment, tail: Tail, plan: Plan, is_wanted: Array) -> Array:
    """The one place that picks a method. One that no point needs is not run."""
    if experiment.drift is not None:
        experiment = experiment._replace(drift=once(experiment.drift.over(tail.trials)))
    level, weight, constant = once(average(experiment, tail))
    given, found = (experiment, tail, plan, level, weight), jnp.full(is_wanted.shape, jnp.nan)
    found = only_where(is_wanted & ~plan.lists_any, saddle_point.chance, given, found)
    found = only_where(is_wanted & plan.lists_any, enumeration.chance, given, found)
    return jnp.clip(constant + found, 0, 1)


def test(experiment: Experiment, tail: Tail, plan: Plan, aim: Aim | None, is_wanted: Array) -> Test:
    """At the tail's threshold, or from there to the least that has at most the false alarms."""
    if aim is None:
        return Test(chance(experiment, tail, plan, is_wanted), tail.threshold, 0 * tail.threshold)
    is_fixed, target = jnp.isnan(aim.false_alarm), once(sigmas(aim.false_alarm))

    def surplus(threshold: Array, is_open: Array) -> Array:
        found = chance(experiment, tail._replace(threshold=threshold), plan, is_open)
        return jnp.where(is_fixed, found, sigmas(found) - target)

    negligible = jnp.where(tail.blur > 0, _NEGLIGIBLE_IF_RANDOMISED, _NEGLIGIBLE)
    search = secant.Search(
        start=tail.threshold,
        slope=aim.slope,
        tolerance=jnp.where(tail.blur > 0, 1e-3 * tail.blur, 2e-5 * aim.deviation),
        longest_first_step=2 * aim.deviation,
        local=jnp.where(tail.blur > 0, tail.blur, 0),
        negligible=jnp.where(is_fixed, jnp.inf, negligible),
    )
    root = secant.find_root(surplus, search, is_wanted)
    return Test(jnp.where(is_fixed, root.value, aim.false_alarm), root.x, root.slope)
