"""The private steps of timing: how wide a return is, what stays in its shot, and the search."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from .. import model
from .declaration import declare
from .records import MANY_MODES, Part

if TYPE_CHECKING:
    from jax import Array

    from ..model import Demand, Search

_PULSES = "classical_duty_cycle", "gate"

# The standard deviation of a return's delay.


@declare(if_given=("jitter", "channel_spread"), if_chosen=MANY_MODES)
def peak_width_qi(jitter: Array | None = None, channel_spread: Array | None = None) -> Array:
    return model.in_quadrature(jitter, channel_spread)


@declare(gives="rival_jitter", if_given=("classical_jitter",))
def rival_jitter_as_given(classical_jitter: Array) -> Array:
    return classical_jitter


@declare(gives="rival_jitter", if_given=("jitter",))
def jitter_of_one_detector(jitter: Array) -> Array:
    return jitter / math.sqrt(2)


@declare(if_given=("rival_jitter", "rival_spread"), if_chosen=MANY_MODES)
def peak_width_ci(rival_jitter: Array | None = None, rival_spread: Array | None = None) -> Array:
    return model.in_quadrature(rival_jitter, rival_spread)


@declare(gives="has_timing_qi")
def pairs_have_timing(peak_width_qi: Array) -> Array | bool:
    return True


def has_timing_ci(
    gate: Array | None = None, classical_duty_cycle: Array | None = None
) -> Array | bool:
    """A steady beam says nothing of the distance."""
    return gate is not None or (classical_duty_cycle is not None and classical_duty_cycle < 1)


# What stays in its shot.


@declare(gives="in_window_p", if_given=("peak_width_p",), and_given=("search_depth",))
def within_nearest_window(exposure: Array, peak_width_p: Array, search_depth: Array) -> Array:
    return model.searched_pair_fraction(exposure, peak_width_p, search_depth)


@declare(gives="in_window_p", if_given=("peak_width_p",))
def within_window(exposure: Array, peak_width_p: Array) -> Array:
    return model.pair_fraction(exposure, peak_width_p)


@declare(part=Part.PAIRING)
def pair_fraction(in_window_qi: Array | None = None) -> Array | float:
    return 1.0 if in_window_qi is None else in_window_qi


@declare(if_given=("gate",), and_given=("peak_width_qi",), part=Part.PAIRING, is_imperfection=True)
def spilled_pairs(window: Array, exposure: Array, peak_width_qi: Array) -> Array:
    return model.spilled_fraction(window, exposure, peak_width_qi)


@declare(
    if_given=_PULSES, and_given=("peak_width_ci",), part=Part.CLASSICAL_SOURCE, is_imperfection=True
)
def pulse_fraction(in_window_ci: Array) -> Array:
    return in_window_ci


@declare(
    gives="spilled_fraction",
    if_given=("gate",),
    and_given=("peak_width_ci",),
    part=Part.CLASSICAL_SOURCE,
    is_imperfection=True,
)
def spilled_into_other_gates(window: Array, exposure: Array, peak_width_ci: Array) -> Array:
    return model.spilled_fraction(window, exposure, peak_width_ci)


@declare(gives="spilled_fraction", if_given=("pulse_fraction",))
def spilled_into_other_shots(pulse_fraction: Array) -> Array:
    return 1 - pulse_fraction


# The search.


@declare(if_given=("search_depth",))
def plain_bins(search_depth: Array, exposure: Array) -> Array:
    return model.search_bins(search_depth, exposure)


def window_step_p(exposure: Array, peak_width_p: Array | None = None) -> Array:
    """The delay from one window to the next."""
    return exposure if peak_width_p is None else model.search_step(exposure, peak_width_p)


@declare(if_given=("search_depth",))
def search_qi(search_depth: Array, window_step_qi: Array) -> Search:
    return model.Search(model.search_bins(search_depth, window_step_qi))


@declare(gives="search_ci", if_given=("search_depth",), and_given=("gate",))
def search_with_a_gate(search_depth: Array, window_step_ci: Array) -> Search:
    return model.Search(model.search_bins(search_depth, window_step_ci))


@declare(gives="search_ci", if_given=("search_depth",), and_given=("classical_duty_cycle",))
def search_with_pulses(
    search_depth: Array, window_step_ci: Array, classical_duty_cycle: Array
) -> Search:
    bins = model.search_bins(search_depth, window_step_ci)
    return model.Search.with_pulses(bins, classical_duty_cycle)


@declare(
    if_given=("search_depth",),
    and_given=("background_drift",),
    part=Part.RECEIVER,
    is_imperfection=True,
)
def other_bins(plain_bins: Array) -> Array:
    return plain_bins - 1


def bin_false_alarm_p(p_false_alarm_target: Array, search_p: Search | None = None) -> Array:
    """What each distance is allowed."""
    return p_false_alarm_target if search_p is None else search_p.for_each_bin(p_false_alarm_target)


def demand_p(
    p_detect_target: Array, bin_false_alarm_p: Array, track_growth_p: Array | None = None
) -> Demand:
    return model.Demand(bin_false_alarm_p, 1 - p_detect_target, track_growth_p)


def sample_false_alarm_p(
    bin_false_alarm_p: Array, shots: Array, track_growth_p: Array | None = None
) -> Array:
    """What each track is allowed, in a sample of the given shots."""
    return bin_false_alarm_p / model.tracks(track_growth_p, shots)


def track_false_alarm_p(
    bin_false_alarm_p: Array, shots_to_detect_p: Array, track_growth_p: Array | None = None
) -> Array:
    """What each track is allowed, in the sample that meets the demand."""
    return sample_false_alarm_p(bin_false_alarm_p, shots_to_detect_p, track_growth_p)
