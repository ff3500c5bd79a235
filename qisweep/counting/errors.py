"""A tail of Λ, averaged over what varies: at a given threshold, or the threshold for a tail."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from ..numerics import secant
from ..numerics.arithmetic import once
from ..numerics.gathering import either, only_where
from . import enumeration, saddle_point
from .averaging import average
from .demand import sigmas
from .experiment import Experiment
from .tails import Plan, Tail

# In standard deviations, by which a last trial may miss the false alarms.
_NEGLIGIBLE, _NEGLIGIBLE_IF_RANDOMISED = 1e-4, 2e-4
# The same times the bracket on the threshold, where the caller corrects for that miss.
_NEGLIGIBLE_AREA = 2.5e-3


_Tried = tuple[Array, Array]  # a tail's chance, and its threshold


class Aim(NamedTuple):
    """Where the threshold is to be moved."""

    false_alarm: Array  # NaN to leave it where it is
    slope: Array  # about that of Q⁻¹(α) against the threshold
    deviation: Array  # of Λ
    may_stop_short: Array | bool = False  # whether a test that is near the aim will do


class Test(NamedTuple):
    chance: Array  # of the tail
    threshold: Array
    aimed_threshold: Array  # it differs where the search has stopped short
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
        found = chance(experiment, tail, plan, is_wanted)
        return Test(found, tail.threshold, tail.threshold, 0 * tail.threshold)
    is_fixed, target = jnp.isnan(aim.false_alarm), once(sigmas(aim.false_alarm))

    def surplus(threshold: Array, is_open: Array, last: _Tried) -> tuple[Array, _Tried]:
        found = chance(experiment, tail._replace(threshold=threshold), plan, is_open)
        return sigmas(found) - target, either(is_open, (found, threshold), last)

    negligible = jnp.where(tail.blur > 0, _NEGLIGIBLE_IF_RANDOMISED, _NEGLIGIBLE)
    search = secant.RootSearch(
        start=tail.threshold,
        slope=aim.slope,
        tolerance=jnp.where(tail.blur > 0, 1e-3 * tail.blur, 2e-5 * aim.deviation),
        longest_first_step=jnp.minimum(
            2 * aim.deviation, jnp.where(aim.may_stop_short, 1.5, np.inf)
        ),
        local=jnp.where(tail.blur > 0, tail.blur, 0),
        negligible=negligible,
        negligible_area=_NEGLIGIBLE_AREA * aim.may_stop_short,
    )
    root, last = secant.find_root_with_memory(
        surplus, search, is_wanted, (jnp.nan * tail.threshold, tail.threshold)
    )
    is_short = is_fixed | (aim.may_stop_short & jnp.isfinite(root.x))
    return Test(*either(is_short, last, (aim.false_alarm, root.x)), root.x, root.slope)
