"""The private steps of an observer who catches a share of the beam."""

from __future__ import annotations

import functools
from typing import TYPE_CHECKING

from .. import model
from .declaration import declare
from .records import ONE_MODE, Choice

if TYPE_CHECKING:
    from jax import Array

    from ..counting.questions import Posed
    from ..model import Interception, ObserverTrend
    from ..model.choices import Observer


@declare(gives="modes_of_pairs", if_chosen=ONE_MODE)
def the_only_mode() -> Array | float:
    return 1.0


@declare(gives="modes_of_pairs", if_given=("source_bandwidth",))
def modes_of_the_source(
    exposure: Array, wavelength: Array, source_bandwidth: Array
) -> Array | float:
    """The observer catches the light before the receiver's filter does."""
    return model.thermal_modes(exposure, wavelength, source_bandwidth)


@declare(if_given=("modes_of_pairs",), if_chosen=Choice("classical", "thermal"))
def modes_of_the_rival(modes_of_pairs: Array | float) -> Array | float:
    return modes_of_pairs


def interception_qi(
    n_signal: Array,
    observer_share: Array,
    observer_background_rate: Array,
    exposure: Array,
    observer: Observer,
    modes_of_pairs: Array | float | None = None,
) -> Interception:
    """For a test against the observer's true background."""
    photons, background = n_signal * observer_share, observer_background_rate * exposure
    is_calibrated = observer == "calibrated"
    return model.Interception(photons, background, 1.0, modes_of_pairs, True, is_calibrated)


def interception_ci(
    n_signal: Array,
    observer_share: Array,
    observer_background_rate: Array,
    exposure: Array,
    observer: Observer,
    modes_of_the_rival: Array | float | None = None,
    classical_duty_cycle: Array | None = None,
) -> Interception:
    steady = interception_qi(
        n_signal, observer_share, observer_background_rate, exposure, observer, modes_of_the_rival
    )
    return (
        steady if classical_duty_cycle is None else steady._replace(duty_cycle=classical_duty_cycle)
    )


# One with no calibration must keep its false alarms whatever steady light it is in. So it does no
# better than against its true background, nor than against light with the same rate of clicks.
_if_uncalibrated = functools.partial(declare, if_chosen=Choice("observer", "uncalibrated"))


@_if_uncalibrated()
def interception_as_steady_p(interception_p: Interception) -> Interception:
    return interception_p._replace(knows_background=False)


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
def trials_against_background_p(
    interception_p: Interception, p_detect_target: Array, p_false_alarm_target: Array
) -> Posed:
    return model.pose_shots_to_notice(interception_p, p_detect_target, p_false_alarm_target)


@_if_uncalibrated(solver="direct")
def trials_against_steady_p(
    interception_as_steady_p: Interception, p_detect_target: Array, p_false_alarm_target: Array
) -> Posed:
    return trials_against_background_p(
        interception_as_steady_p, p_detect_target, p_false_alarm_target
    )


def shots_to_notice_p(
    trials_against_background_p: Array, trials_against_steady_p: Array | None = None
) -> Array:
    return model.greatest_of(trials_against_background_p, trials_against_steady_p)


@declare(solver="direct")
def power_against_background_p(
    interception_p: Interception, observed_shots_p: Array, p_false_alarm_target: Array
) -> Posed:
    return model.pose_notice(interception_p, observed_shots_p, p_false_alarm_target)


@_if_uncalibrated(solver="direct")
def power_against_steady_p(
    interception_as_steady_p: Interception, observed_shots_p: Array, p_false_alarm_target: Array
) -> Posed:
    return model.pose_notice(interception_as_steady_p, observed_shots_p, p_false_alarm_target)


def chance_of_notice_p(
    interception_p: Interception,
    observed_shots_p: Array,
    power_against_background_p: Array,
    power_against_steady_p: Array | None = None,
) -> Array:
    by_clicks = model.least_of(power_against_background_p, power_against_steady_p)
    return model.noticed_chance(interception_p, observed_shots_p, by_clicks)


def smooth_observer_p(
    interception_p: Interception,
    p_false_alarm_target: Array,
    interception_as_steady_p: Interception | None = None,
) -> ObserverTrend:
    return model.ObserverTrend(interception_as_steady_p or interception_p, p_false_alarm_target)


def time_to_notice_trend_p(
    smooth_observer_p: ObserverTrend, p_detect_target: Array, window: Array
) -> Array:
    return smooth_observer_p.shots_to_notice(p_detect_target) * window


def p_notice_trend_p(smooth_observer_p: ObserverTrend, observed_shots_p: Array) -> Array:
    return smooth_observer_p.power(observed_shots_p)
