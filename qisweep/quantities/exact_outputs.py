"""The outputs under the true counting statistics."""

from __future__ import annotations

import functools
from typing import TYPE_CHECKING

from .. import model
from .checks import (
    AT_THE_RETURN,
    OVER_SAMPLES,
    apparatus_holds_at_detection_range_p,
    clusters_negligible_p,
    count_is_known_p,
    counting_suffices_p,
    drift_tail_holds_p,
    plain_test_suffices_p,
    return_is_constant_at_the_range_p,
    return_is_constant_p,
    threshold_is_clear_p,
    tracks_at_budget_p,
    tracks_at_detection_p,
    tracks_at_shots_p,
    tracks_at_threshold_p,
    unsaturated_p,
)
from .declaration import declare
from .records import Part
from .status import Status

if TYPE_CHECKING:
    from jax import Array

    from ..model import Demand, Regime, Search
    from ..model.choices import Protocol
    from ..model.link import Path

_exact = functools.partial(declare, costly=True, if_nan=Status.NO_CONVERGENCE)
_at_a_threshold = functools.partial(_exact, has_jumps=True)
_AT_THE_SHOTS = (*OVER_SAMPLES, tracks_at_shots_p)
_IN_THE_TAILS = (*_AT_THE_SHOTS, clusters_negligible_p, drift_tail_holds_p, threshold_is_clear_p)
_AT_THRESHOLD = (*AT_THE_RETURN, tracks_at_threshold_p)
_AT_DETECTION = (*AT_THE_RETURN, drift_tail_holds_p, tracks_at_detection_p, return_is_constant_p)
_AT_THE_RANGE = (
    apparatus_holds_at_detection_range_p,
    unsaturated_p,
    drift_tail_holds_p,
    tracks_at_budget_p,
    return_is_constant_at_the_range_p,
)


@_at_a_threshold(trend="phi_trend_p", symbol=r"\phi_\mathrm{exact}", holds_if=_AT_THE_SHOTS)
def phi_exact_p(exact_distance_p: Array) -> Array:
    """exact distinguishability"""
    return exact_distance_p


@_at_a_threshold(trend="shots_trend_p", symbol=r"N_\mathrm{exact}", holds_if=_AT_THRESHOLD)
def shots_exact_p(protocol: Protocol, regime64_p: Regime, live_shots_exact_p: Array) -> Array:
    """exact shots to threshold"""
    return model.exact_shots(regime64_p, protocol, live_shots_exact_p)


@declare(
    symbol=r"N_\mathrm{exact}^\mathrm{CI}/N_\mathrm{exact}^\mathrm{QI}",
    costly=True,
)
def advantage_exact(shots_exact_ci: Array, shots_exact_qi: Array) -> Array:
    """exact quantum advantage"""
    return model.advantage(shots_exact_ci, shots_exact_qi)


@_at_a_threshold(trend="p_detect_trend_p", symbol=r"P_{D,\mathrm{exact}}", holds_if=_IN_THE_TAILS)
def p_detect_exact_p(exact_detection_p: Array) -> Array:
    """exact detection probability"""
    return exact_detection_p


@_at_a_threshold(
    trend="p_false_alarm_trend_p",
    symbol=r"P_{FA,\mathrm{exact}}",
    holds_if=_IN_THE_TAILS,
    ignores=(Part.RETURN_OVER_TIME,),
)
def p_false_alarm_exact_p(
    exact_false_alarm_p: Array, sample_tracks_p: Array, search_p: Search | None = None
) -> Array:
    """exact false alarm probability"""
    return model.in_any_test(exact_false_alarm_p, search_p, sample_tracks_p)


@_exact(trend="shots_to_detect_trend_p", symbol="N_D", holds_if=_AT_DETECTION)
def shots_to_detect_p(
    protocol: Protocol,
    regime64_p: Regime,
    live_shots_to_detect_p: Array,
    demand_p: Demand,
) -> Array:
    """shots to meet the detection requirement"""
    return model.shots_to_detect(regime64_p, protocol, live_shots_to_detect_p, demand_p)


@declare(symbol="t_D", unit="s", costly=True)
def time_to_detect_p(
    shots_to_detect_p: Array, window: Array, dwell_time: Array | None = None
) -> Array:
    """time to meet the detection requirement"""
    return model.within_dwell(shots_to_detect_p * window, dwell_time)


@_exact(
    differentiable=False,
    symbol=r"d_D",
    sign=0,
    holds_if=(*_AT_DETECTION, clusters_negligible_p, plain_test_suffices_p),
)
def threshold_to_detect_p(
    protocol: Protocol,
    regime64_p: Regime,
    shots_to_detect_p: Array,
    live_shots_to_detect_p: Array,
    least_threshold_p: Array,
) -> Array:
    """LLV threshold for the detection requirement"""
    return model.safe_threshold(
        regime64_p, protocol, shots_to_detect_p, live_shots_to_detect_p, least_threshold_p
    )


@_exact(
    differentiable=False,
    symbol="k_D",
    holds_if=(*_AT_DETECTION, clusters_negligible_p, counting_suffices_p, count_is_known_p),
)
def clicks_to_detect_p(
    counter_p: Regime, live_shots_to_detect_p: Array, counter_threshold_p: Array
) -> Array:
    """fewest clicks in heralded or lit shots at which to report an object"""
    return model.clicks_above(counter_p, live_shots_to_detect_p, counter_threshold_p)


@_exact(
    trend="range_trend_p",
    symbol="D_D",
    unit="m",
    if_nan=Status.OUT_OF_REACH,
    holds_if=_AT_THE_RANGE,
    solves_for=("distance", "xi"),
)
def range_to_detect_p(least_xi_p: Array, path: Path) -> Array:
    """greatest range that meets the detection requirement"""
    return model.range_to_detect(least_xi_p, path)


@_exact(trend="time_to_notice_trend_p", symbol=r"t_\mathrm{notice}", unit="s")
def time_to_notice_p(trials_to_notice_p: Array, window: Array) -> Array:
    """time for an observer to notice the beam"""
    return trials_to_notice_p * window


@_exact(trend="p_notice_trend_p", symbol=r"P_\mathrm{notice}")
def p_notice_p(chance_of_notice_p: Array) -> Array:
    """chance that an observer notices the beam by the time to detect"""
    return chance_of_notice_p
