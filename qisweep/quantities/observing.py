"""The private steps of an observer who catches a share of the beam."""

from __future__ import annotations

from typing import TYPE_CHECKING

from .. import model
from .declaration import declare

if TYPE_CHECKING:
    from jax import Array

    from ..counting.questions import Posed
    from ..model import Interception, Trend
    from ..model.choices import Classical, Observer, Statistics


def interception_qi(
    n_signal: Array,
    observer_share: Array,
    observer_background_rate: Array,
    exposure: Array,
    statistics: Statistics,
    observer: Observer,
) -> Interception:
    photons, background = n_signal * observer_share, observer_background_rate * exposure
    return model.Interception(photons, background, 1.0, statistics == "thermal", observer)


def interception_ci(
    interception_qi: Interception,
    classical_light: Classical,
    classical_duty_cycle: Array | None = None,
) -> Interception:
    return interception_qi._replace(
        duty_cycle=1.0 if classical_duty_cycle is None else classical_duty_cycle,
        is_bunched=interception_qi.is_bunched and classical_light == "thermal",
    )


@declare(gives="observed_shots_p", if_given=("xi", "loss_db", "distance"))
def observed_until_detection(shots_to_detect_p: Array) -> Array:
    return shots_to_detect_p


@declare(gives="observed_shots_p", if_given=("time_budget",))
def observed_at_the_greatest_range(shots_at_detection_range_p: Array) -> Array:
    """With no ξ given, the time to detect is the budget."""
    return shots_at_detection_range_p


@declare(gives="observed_shots_p")
def observed_with_no_return(shots_to_detect_p: Array) -> Array:
    """This is reached only to say that ξ is missing."""
    return shots_to_detect_p


@declare(solver="direct")
def trials_to_notice_p(
    interception_p: Interception, p_detect_target: Array, p_false_alarm_target: Array
) -> Posed:
    return model.pose_shots_to_notice(interception_p, p_detect_target, p_false_alarm_target)


@declare(solver="direct")
def chance_of_notice_p(
    interception_p: Interception, observed_shots_p: Array, p_false_alarm_target: Array
) -> Posed:
    return model.pose_notice(interception_p, observed_shots_p, p_false_alarm_target)


def smooth_observer_p(interception_p: Interception, p_false_alarm_target: Array) -> Trend:
    return model.Trend.of_experiment(interception_p.experiment(p_false_alarm_target))


def time_to_notice_trend_p(
    smooth_observer_p: Trend, p_detect_target: Array, p_false_alarm_target: Array, window: Array
) -> Array:
    demand = model.Demand(p_false_alarm_target, 1 - p_detect_target)
    return smooth_observer_p.shots_to_detect(demand) * window


def p_notice_trend_p(
    smooth_observer_p: Trend, observed_shots_p: Array, p_false_alarm_target: Array
) -> Array:
    return smooth_observer_p.power(observed_shots_p, p_false_alarm_target)
