"""The private steps that the exact solver finds. Each function poses its question.

A `direct` one is the answer. A `search` is the least `trial_strength` that closes a gap.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

from .. import model
from .declaration import declare

if TYPE_CHECKING:
    from jax import Array

    from ..counting.questions import Posed
    from ..model import Budget, Demand, Regime
    from ..model.choices import Protocol
    from ..model.link import Path


def trial_strength() -> Array | float:
    """A setting, which the search gives."""
    return 1.0


@declare(solver="direct")
def best_power_p(
    protocol: Protocol, regime64_p: Regime, shots: Array, sample_false_alarm_p: Array
) -> Posed:
    return model.pose_power(regime64_p, protocol, shots, sample_false_alarm_p)


@declare(solver="direct")
def least_trials_p(protocol: Protocol, regime64_p: Regime, demand_p: Demand) -> Posed:
    return model.pose_live_shots_to_detect(regime64_p, protocol, demand_p)


def live_shots_to_detect_p(protocol: Protocol, regime64_p: Regime, least_trials_p: Array) -> Array:
    return model.in_whole_shots(regime64_p, protocol, least_trials_p)


@declare(solver="direct")
def least_threshold_p(
    protocol: Protocol,
    regime64_p: Regime,
    shots_to_detect_p: Array,
    live_shots_to_detect_p: Array,
    track_false_alarm_p: Array,
) -> Posed:
    return model.pose_threshold(
        regime64_p, protocol, shots_to_detect_p, live_shots_to_detect_p, track_false_alarm_p
    )


@declare(solver="direct")
def plain_detection_p(
    protocol: Protocol,
    regime64_p: Regime,
    shots_to_detect_p: Array,
    live_shots_to_detect_p: Array,
    threshold_to_detect_p: Array,
) -> Posed:
    """With dead time, that of the pairs may be as far on the wrong side as the threshold allows."""
    sample, threshold = (
        (regime64_p, protocol, shots_to_detect_p, live_shots_to_detect_p),
        threshold_to_detect_p,
    )
    if protocol == "qi":
        threshold += model.margin(*sample, threshold)
    return model.pose_plain_detection(*sample, threshold)


def counter_p(protocol: Protocol, regime64_p: Regime) -> Regime:
    return model.as_arrays(model.counter(regime64_p, protocol))


@declare(solver="direct")
def counter_threshold_p(
    counter_p: Regime,
    shots_to_detect_p: Array,
    live_shots_to_detect_p: Array,
    track_false_alarm_p: Array,
) -> Posed:
    return least_threshold_p(
        "ci", counter_p, shots_to_detect_p, live_shots_to_detect_p, track_false_alarm_p
    )


@declare(solver="direct")
def counted_detection_p(
    counter_p: Regime,
    shots_to_detect_p: Array,
    live_shots_to_detect_p: Array,
    counter_threshold_p: Array,
) -> Posed:
    threshold = model.safe_threshold(
        counter_p, "ci", shots_to_detect_p, live_shots_to_detect_p, counter_threshold_p
    )
    return plain_detection_p("ci", counter_p, shots_to_detect_p, live_shots_to_detect_p, threshold)


@declare(solver="search")
def least_xi_p(
    protocol: Protocol,
    source_p: Regime,
    trial_strength: Array,
    demand_p: Demand,
    trial_shots: Array,
) -> Posed:
    return model.pose_gap(source_p, protocol, trial_strength, demand_p, trial_shots)


@declare(gives="trial_shots", if_given=("crossing",))
def shots_at_the_trial(range_budget: Budget, trial_strength: Array, path: Path) -> Array:
    return range_budget.shots_for(trial_strength, path)


@declare(gives="trial_shots")
def shots_at_any_trial(budget_shots: Array) -> Array:
    return budget_shots
