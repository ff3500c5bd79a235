"""The private steps that stand in for the true counts wherever those are differentiated."""

from __future__ import annotations

from typing import TYPE_CHECKING

from .. import model

if TYPE_CHECKING:
    from jax import Array

    from ..model import Budget, Demand, Regime, Trend
    from ..model.choices import Protocol
    from ..model.link import Path


def smooth_llv_p(protocol: Protocol, sampled64_p: Regime, all_shots: Array) -> Trend:
    return model.Trend.of(sampled64_p, protocol, all_shots)


def phi_trend_p(smooth_llv_p: Trend, all_shots: Array) -> Array:
    return 1 - smooth_llv_p.lack(all_shots)


def shots_trend_p(protocol: Protocol, regime64_p: Regime, phi_target: Array) -> Array:
    return model.shots_trend(regime64_p, protocol, phi_target)


def p_detect_trend_p(smooth_llv_p: Trend, all_shots: Array, total_threshold: Array) -> Array:
    return smooth_llv_p.detection(all_shots, total_threshold)


def p_false_alarm_trend_p(smooth_llv_p: Trend, all_shots: Array, total_threshold: Array) -> Array:
    return smooth_llv_p.false_alarm(all_shots, total_threshold)


def max_range_trend_p(
    protocol: Protocol, source_p: Regime, phi_target: Array, range_budget: Budget, path: Path
) -> Array:
    return model.max_range_trend(source_p, protocol, phi_target, range_budget, path)


def chance_to_detect_trend_p(
    protocol: Protocol, regime64_p: Regime, shots: Array, sample_false_alarm_p: Array
) -> Array:
    return model.Trend.of(regime64_p, protocol, shots).power(shots, sample_false_alarm_p)


def shots_to_detect_trend_p(protocol: Protocol, regime64_p: Regime, demand_p: Demand) -> Array:
    return model.detection_trend(regime64_p, protocol, demand_p)


def range_trend_p(
    protocol: Protocol, source_p: Regime, demand_p: Demand, range_budget: Budget, path: Path
) -> Array:
    return model.range_trend(source_p, protocol, demand_p, range_budget, path)
