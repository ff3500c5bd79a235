"""A tail probability of Λ, averaged over the random effects, and the threshold that gives one.

`chance` goes from a threshold to its tail. `test` also does the reverse: it moves the threshold
until the false-alarm probability has a given value.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from ..numerics import secant
from ..numerics.arithmetic import once
from ..numerics.gathering import either, only_where
from . import enumeration, saddle_point
from .averaging import NODES_FOR_A_PROBABILITY, average
from .demand import sigmas
from .experiment import Experiment
from .tails import Plan, Tail

# The search for a threshold ends when Q⁻¹(α) is this close to its target.
_NEGLIGIBLE, _NEGLIGIBLE_IF_RANDOMISED = 1e-4, 2e-4
# If the caller corrects for the difference that is left, the error is of second order. The search
# may then end when that difference, times the width of its bracket, is below this.
_NEGLIGIBLE_AREA = 2.5e-3


_Tried = tuple[Array, Array]  # the last tail that was computed, and its threshold


class Aim(NamedTuple):
    """The false-alarm probability that a threshold is to have, with hints for the search."""

    false_alarm: Array  # NaN leaves the threshold where it is
    slope: Array  # an estimate of the slope of Q⁻¹(α) against the threshold
    deviation: Array  # the standard deviation of Λ
    is_corrected: Array | bool = False  # whether the caller corrects for an α that is only close
    may_stop_short: Array | bool = False  # whether the search may also end early for that reason


class Test(NamedTuple):
    """A threshold and its tail probability."""

    chance: Array  # the tail at `threshold`
    threshold: Array
    aimed_threshold: Array  # the estimate of the one aimed at, if the search stopped short of it
    slope: Array  # of Q⁻¹(α) against the threshold, as the search last measured it


def chance(
    experiment: Experiment,
    tail: Tail,
    plan: Plan,
    is_wanted: Array,
    fading_nodes: int = NODES_FOR_A_PROBABILITY,
) -> Array:
    """The tail probability, averaged over fading, drift and clusters.

    Each point takes the saddle-point formula or enumeration, as the plan says. A method that no
    wanted point needs is not run. The result is NaN at the points that are not wanted.
    """
    if experiment.drift is not None:
        experiment = experiment._replace(drift=once(experiment.drift.over(tail.trials)))
    level, weight, constant = once(average(experiment, tail, fading_nodes))
    given, found = (experiment, tail, plan, level, weight), jnp.full(is_wanted.shape, jnp.nan)
    found = only_where(is_wanted & ~plan.lists_any, saddle_point.chance, given, found)
    found = only_where(is_wanted & plan.lists_any, enumeration.chance, given, found)
    return jnp.clip(constant + found, 0, 1)


def test(experiment: Experiment, tail: Tail, plan: Plan, aim: Aim | None, is_wanted: Array) -> Test:
    """The tail at its own threshold, or at the least threshold that meets the aim.

    With an aim, the tail must be the false-alarm probability α. The search starts from the tail's
    threshold, and works on Q⁻¹(α), which is nearly linear in the threshold.
    """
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
    is_short = is_fixed | (aim.is_corrected & jnp.isfinite(root.x))
    return Test(*either(is_short, last, (aim.false_alarm, root.x)), root.x, root.slope)
