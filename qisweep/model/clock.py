"""Conversions between shots and seconds: the time that a sample takes, and the shots in a time.

All of them go through `time_per_shot`, so an effect that slows the lidar down belongs there.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from .declaring import gives
from .link import Path
from .motion import Crossing


@gives("time_per_shot")
def time_per_shot(window: Array) -> Array:
    """The mean time in s from one shot to the next. The shots follow each other with no gaps."""
    return window


@gives("time_p", shots="shots_p")
@gives("time_to_detect_p", shots="shots_to_detect_p")
@gives("time_to_notice_p", shots="shots_to_notice_p", dwell_time=None)
@gives("time_to_notice_trend_p", shots="shots_to_notice_trend_p", dwell_time=None)
def time_for(shots: Array, time_per_shot: Array, dwell_time: Array | None = None) -> Array:
    """The time in s that these shots take, or inf if the target leaves the beam before then."""
    time = shots * time_per_shot
    return time if dwell_time is None else jnp.where(time > dwell_time, jnp.inf, time)


@gives("budget_shots")
def budget_shots(
    time_budget: Array, time_per_shot: Array, dwell_time: Array | None = None
) -> Array:
    """The shots that fit in the time budget, or in the target's dwell time if that is shorter."""
    time = time_budget if dwell_time is None else jnp.minimum(time_budget, dwell_time)
    return time / time_per_shot


@gives(
    "fading_shots",
    time="fading_time",
    strength="fading",
    if_given=("fading_time",),
    part="return_over_time",
)
@gives(
    "drift_shots",
    time="drift_time",
    strength="background_drift",
    if_given=("drift_time",),
    part="signal_over_time",
)
def shots_of_one_level(time: Array, time_per_shot: Array, strength: Array) -> Array:
    """The shots for which one level of a fading return, or of a drifting background, lasts.

    The effect's strength is an argument only so that a sweep which leaves it out is asked for it.
    """
    return time / time_per_shot


class Budget(NamedTuple):
    """The shots that a lidar may spend on a target, as a function of its distance.

    They depend on the distance only if the target crosses the beam, which is wider farther away.
    """

    shots: Array  # in the whole time budget
    time_per_shot: Array
    crossing: Crossing | None = None

    def shots_at(self, distance: Array) -> Array:
        """The shots for a target at this distance in m."""
        if self.crossing is None:
            return self.shots
        dwell_time = self.crossing.dwell_time(jnp.nan_to_num(distance))
        return jnp.minimum(self.shots, dwell_time / self.time_per_shot)

    def shots_for(self, xi: Array, path: Path) -> Array:
        """The shots for a target at the distance from which the fraction ξ returns."""
        if self.crossing is None:
            return self.shots
        return self.shots_at(path.distance_for(jnp.log(xi)))


@gives("range_budget", if_given=("crossing",))
def budget_while_crossing(time_budget: Array, time_per_shot: Array, crossing: Crossing) -> Budget:
    """The budget for finding the range of a target that crosses the beam."""
    return Budget(time_budget / time_per_shot, time_per_shot, crossing)


@gives("range_budget")
def fixed_budget(budget_shots: Array, time_per_shot: Array) -> Budget:
    """The budget for finding the range of any other target."""
    return Budget(budget_shots, time_per_shot)


@gives("shots_at_gaussian_range_p", distance="gaussian_range_p", if_given=("crossing",))
@gives("shots_at_detection_range_p", distance="range_to_detect_p", if_given=("crossing",))
@gives("shots_at_max_range_p", distance="max_range_p")
def shots_at_range(range_budget: Budget, distance: Array) -> Array:
    """The shots that the budget allows at a range that has been found."""
    return range_budget.shots_at(distance)


@gives("trial_shots", if_given=("crossing",))
def shots_at_trial(range_budget: Budget, trial_strength: Array, path: Path) -> Array:
    """The shots that the budget allows at the return that a search for a range is trying."""
    return range_budget.shots_for(trial_strength, path)


@gives("shots_at_gaussian_range_p")
@gives("shots_at_detection_range_p")
@gives("trial_shots")
@gives("shots", and_given=("time_budget",))
def whole_budget(budget_shots: Array) -> Array:
    """All of the budget's shots. They also make the sample, in a sweep that gives no `shots`."""
    return budget_shots
