"""The private steps of a target that moves, and of the time that there is to find it."""

from __future__ import annotations

from typing import TYPE_CHECKING

from .. import model
from .declaration import declare

if TYPE_CHECKING:
    from jax import Array

    from ..model import Budget, Crossing


@declare(if_given=("radial_speed",))
def track_growth_qi(radial_speed: Array, window: Array, window_step_qi: Array) -> Array:
    return model.track_growth(radial_speed, window, window_step_qi)


@declare(if_given=("classical_duty_cycle", "gate"), and_given=("radial_speed",))
def track_growth_ci(
    radial_speed: Array,
    window: Array,
    window_step_ci: Array,
    gate: Array | None = None,
    classical_duty_cycle: Array | None = None,
) -> Array:
    duty_cycle = classical_duty_cycle if gate is None else None
    return model.track_growth(radial_speed, window, window_step_ci, duty_cycle)


def sample_tracks_p(all_shots: Array, track_growth_p: Array | None = None) -> Array | float:
    return model.tracks(track_growth_p, all_shots)


@declare(gives="crossing", if_given=("crossing_speed",), and_given=("divergence",))
def crossing_a_beam(
    crossing_speed: Array,
    beam_angle: Array,
    target_size: Array | None = None,
    beam_waist: Array | None = None,
    angle_in_view: Array | None = None,
) -> Crossing:
    size, waist = (0.0 if each is None else each for each in (target_size, beam_waist))
    return model.Crossing(crossing_speed, size, beam_angle, waist, angle_in_view)


@declare(gives="crossing", if_given=("crossing_speed",))
def crossing_a_ray(crossing_speed: Array, target_size: Array) -> Crossing:
    return model.Crossing(crossing_speed, target_size)


@declare(gives="crossing_time", if_given=("divergence",))
def time_in_a_beam(crossing: Crossing, distance: Array) -> Array:
    return crossing.dwell_time(distance)


@declare(gives="crossing_time")
def time_in_a_ray(crossing: Crossing) -> Array:
    return crossing.dwell_time(0.0)


def budget_shots(time_budget: Array, window: Array, dwell_time: Array | None = None) -> Array:
    """For the target at its given distance."""
    return model.least_of(time_budget, dwell_time) / window


@declare(gives="range_budget", if_given=("crossing",))
def budget_while_crossing(time_budget: Array, window: Array, crossing: Crossing) -> Budget:
    """For a target at any distance."""
    return model.Budget(time_budget / window, window, crossing)


@declare(gives="range_budget")
def fixed_budget(budget_shots: Array, window: Array) -> Budget:
    return model.Budget(budget_shots, window)


@declare(gives="shots_at_gaussian_range_p", if_given=("crossing",))
def shots_while_crossing_at_gaussian_range(range_budget: Budget, gaussian_range_p: Array) -> Array:
    return range_budget.shots_at(gaussian_range_p)


@declare(gives="shots_at_gaussian_range_p")
def whole_budget_at_gaussian_range(budget_shots: Array) -> Array:
    return budget_shots


@declare(gives="shots_at_detection_range_p", if_given=("crossing",))
def shots_while_crossing_at_detection_range(
    range_budget: Budget, range_to_detect_p: Array
) -> Array:
    return range_budget.shots_at(range_to_detect_p)


@declare(gives="shots_at_detection_range_p")
def whole_budget_at_detection_range(budget_shots: Array) -> Array:
    return budget_shots
