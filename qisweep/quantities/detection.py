"""The outputs of the best test at a false-alarm rate, which always use the true counts."""

from __future__ import annotations

import functools
from typing import TYPE_CHECKING

from .. import model
from .checks import OF_THE_PARTS, counting_suffices_p, plain_test_suffices_p, unsaturated_p
from .declaration import declare
from .limits import (
    AT_DETECTION,
    OF_BEST_TEST,
    load_of_a_count_p,
    load_of_the_band,
    load_of_travel_at_the_range_p,
    loads_at_detection_range_p,
)
from .status import Status

if TYPE_CHECKING:
    from jax import Array

    from ..model import Demand, Regime
    from ..model.choices import Protocol
    from ..model.link import Path

_exact = functools.partial(declare, if_nan=Status.NO_CONVERGENCE)


@_exact(
    trend="chance_to_detect_trend_p",
    symbol=r"P_{D,\mathrm{best}}",
    holds_if=OF_THE_PARTS,
    limits=OF_BEST_TEST,
)
def chance_to_detect_p(best_power_p: Array) -> Array:
    """chance to detect at the false alarms allowed"""
    return best_power_p


@_exact(trend="shots_to_detect_trend_p", symbol="N_D", holds_if=OF_THE_PARTS, limits=AT_DETECTION)
def shots_to_detect_p(
    protocol: Protocol,
    regime64_p: Regime,
    live_shots_to_detect_p: Array,
    demand_p: Demand,
) -> Array:
    """shots to meet the detection requirement"""
    return model.shots_to_detect(regime64_p, protocol, live_shots_to_detect_p, demand_p)


@declare(symbol="t_D", unit="s")
def time_to_detect_p(
    shots_to_detect_p: Array, window: Array, dwell_time: Array | None = None
) -> Array:
    """time to meet the detection requirement"""
    return model.within_dwell(shots_to_detect_p * window, dwell_time)


@_exact(
    differentiable=False,
    symbol=r"d_D",
    sign=0,
    holds_if=(plain_test_suffices_p,),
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
    holds_if=(counting_suffices_p,),
    limits=(load_of_a_count_p,),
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
    holds_if=(unsaturated_p,),
    limits=(loads_at_detection_range_p, load_of_the_band, load_of_travel_at_the_range_p),
    solves_for=("distance", "xi"),
)
def range_to_detect_p(least_xi_p: Array, path: Path) -> Array:
    """greatest range that meets the detection requirement"""
    return model.range_for(least_xi_p, path)


@_exact(trend="time_to_notice_trend_p", symbol=r"t_\mathrm{notice}", unit="s")
def time_to_notice_p(shots_to_notice_p: Array, window: Array) -> Array:
    """time for an observer to notice the beam"""
    return shots_to_notice_p * window


@_exact(trend="p_notice_trend_p", symbol=r"P_\mathrm{notice}")
def p_notice_p(chance_of_notice_p: Array) -> Array:
    """chance that an observer notices the beam by the time to detect"""
    return chance_of_notice_p
