"""The private steps behind each output that the choice `counts` acts on.

Such an output has a Gaussian form, a form under the true counts, and a flag that says where the
first is not good enough. Under "auto" the solver skips the other points, and leaves NaN there.
"""

from __future__ import annotations

import functools
from typing import TYPE_CHECKING

from .. import model
from .declaration import declare
from .limits import (
    load_of_a_threshold_p,
    load_of_tracking_at_max_range_p,
    load_of_tracking_at_threshold_p,
    load_of_tracking_p,
)
from .records import AUTO_COUNTS
from .status import Status

if TYPE_CHECKING:
    from jax import Array

    from ..counting.questions import Posed
    from ..model import Budget, Regime
    from ..model.choices import Protocol
    from ..model.link import Path
    from ..numerics.root_series import Roots

_flag = functools.partial(declare, if_chosen=AUTO_COUNTS)
_true_form = functools.partial(declare, has_jumps=True)
_true_chance = functools.partial(_true_form, if_nan=Status.NO_CONVERGENCE)
_AT_A_THRESHOLD = load_of_a_threshold_p, load_of_tracking_p

# Shots to threshold.


def gaussian_shots_p(
    protocol: Protocol, regime_p: Regime, phi_target: Array, root_table: Roots | None
) -> Array:
    return model.threshold_shots(regime_p, protocol, phi_target, root_table)


@_flag()
def shots_in_doubt_p(
    protocol: Protocol, regime_p: Regime, phi_target: Array, gaussian_shots_p: Array
) -> Array:
    return model.shots_in_doubt(regime_p, protocol, phi_target, gaussian_shots_p)


@declare(solver="direct", only_if="shots_in_doubt_p")
def true_live_shots_p(protocol: Protocol, regime64_p: Regime, phi_target: Array) -> Posed:
    return model.pose_live_shots(regime64_p, protocol, phi_target)


@_true_form(
    only_if="shots_in_doubt_p", trend="shots_trend_p", limits=(load_of_tracking_at_threshold_p,)
)
def true_shots_p(protocol: Protocol, regime64_p: Regime, true_live_shots_p: Array) -> Array:
    return model.exact_shots(regime64_p, protocol, true_live_shots_p)


# The greatest range.


def gaussian_range_p(
    protocol: Protocol,
    source_p: Regime,
    precision: str,
    phi_target: Array,
    range_budget: Budget,
    path: Path,
) -> Array:
    source = model.rounded(source_p, precision)
    return model.max_range(source, protocol, phi_target, range_budget, path)


@_flag()
def range_in_doubt_p(
    protocol: Protocol,
    source_p: Regime,
    phi_target: Array,
    shots_at_gaussian_range_p: Array,
    path: Path,
    gaussian_range_p: Array,
) -> Array:
    return model.range_in_doubt(
        source_p, protocol, phi_target, shots_at_gaussian_range_p, path, gaussian_range_p
    )


@declare(solver="search", only_if="range_in_doubt_p")
def threshold_xi_p(
    protocol: Protocol,
    source_p: Regime,
    trial_strength: Array,
    phi_target: Array,
    trial_shots: Array,
) -> Posed:
    return model.pose_threshold_gap(source_p, protocol, trial_strength, phi_target, trial_shots)


@_true_form(
    only_if="range_in_doubt_p", trend="max_range_trend_p", limits=(load_of_tracking_at_max_range_p,)
)
def true_range_p(threshold_xi_p: Array, path: Path) -> Array:
    return model.range_for(threshold_xi_p, path)


# The distinguishability at a given number of shots.


def gaussian_phi_p(protocol: Protocol, sampled_p: Regime, all_shots: Array) -> Array:
    return model.phi_after(sampled_p, protocol, all_shots)


@_flag()
def phi_in_doubt_p(
    protocol: Protocol, sampled_p: Regime, all_shots: Array, gaussian_phi_p: Array
) -> Array:
    return model.phi_in_doubt(sampled_p, protocol, all_shots, gaussian_phi_p)


@declare(solver="direct", only_if="phi_in_doubt_p")
def solved_phi_p(protocol: Protocol, sampled64_p: Regime, all_whole_shots: Array) -> Posed:
    return model.pose_distinguishability(sampled64_p, protocol, all_whole_shots)


@_true_chance(only_if="phi_in_doubt_p", trend="phi_trend_p", limits=(load_of_tracking_p,))
def true_phi_p(solved_phi_p: Array) -> Array:
    return solved_phi_p


# The chance of passing a given threshold, with the object.


def gaussian_detection_p(
    protocol: Protocol, sampled_p: Regime, all_shots: Array, total_threshold: Array
) -> Array:
    return model.exceedance(sampled_p, protocol, True, all_shots, total_threshold)


@_flag()
def detection_in_doubt_p(
    protocol: Protocol, sampled64_p: Regime, all_shots: Array, gaussian_detection_p: Array
) -> Array:
    return model.chance_in_doubt(sampled64_p, protocol, True, all_shots, gaussian_detection_p)


@declare(solver="direct", only_if="detection_in_doubt_p")
def solved_detection_p(
    protocol: Protocol, sampled64_p: Regime, all_whole_shots: Array, total_threshold: Array
) -> Posed:
    return model.pose_exceedance(sampled64_p, protocol, True, all_whole_shots, total_threshold)


@_true_chance(only_if="detection_in_doubt_p", trend="p_detect_trend_p", limits=_AT_A_THRESHOLD)
def true_detection_p(solved_detection_p: Array) -> Array:
    return solved_detection_p


# The same with no object, for one of the tests of a search.


def gaussian_false_alarm_p(
    protocol: Protocol, sampled_p: Regime, all_shots: Array, total_threshold: Array
) -> Array:
    return model.exceedance(sampled_p, protocol, False, all_shots, total_threshold)


@_flag()
def false_alarm_in_doubt_p(
    protocol: Protocol, sampled64_p: Regime, all_shots: Array, gaussian_false_alarm_p: Array
) -> Array:
    return model.chance_in_doubt(sampled64_p, protocol, False, all_shots, gaussian_false_alarm_p)


@declare(solver="direct", only_if="false_alarm_in_doubt_p")
def solved_false_alarm_p(
    protocol: Protocol, sampled64_p: Regime, all_whole_shots: Array, total_threshold: Array
) -> Posed:
    return model.pose_exceedance(sampled64_p, protocol, False, all_whole_shots, total_threshold)


@_true_chance(
    only_if="false_alarm_in_doubt_p", trend="p_false_alarm_trend_p", limits=_AT_A_THRESHOLD
)
def true_false_alarm_p(solved_false_alarm_p: Array) -> Array:
    return solved_false_alarm_p
