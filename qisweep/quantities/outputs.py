"""The outputs of the paper's model. Validation, metadata and the manual's tables follow."""

from __future__ import annotations

from typing import TYPE_CHECKING

from .. import model
from .checks import (
    OF_THE_PARTS,
    pulse_is_weak_p,
    unsaturated_p,
    valid_at_budget_p,
    valid_at_shots_p,
    valid_detection_tail_p,
    valid_false_alarm_tail_p,
)
from .declaration import declare
from .limits import (
    AT_SHOTS,
    OVER_SAMPLES,
    load_of_the_band,
    load_of_the_peak_p,
    loads_at_max_range_p,
    loads_at_threshold_p,
)
from .records import Check, Part
from .status import Approximation, Status

if TYPE_CHECKING:
    from jax import Array

    from ..model import Loads, Peak, Readings, Regime, Search
    from ..model.choices import Protocol
    from ..model.clicks import ClickProbabilities
    from ..model.gaussian import LLVMoments

# What does not change the chance of a click in one live shot.
_BEYOND_A_SHOT = (
    Part.SIGNAL_OVER_TIME,
    Part.IDLER_OVER_TIME,
    Part.RETURN_OVER_TIME,
    Part.RECEIVER,
    "receiver",
)
_STEADY = (Part.RETURN_OVER_TIME,)  # what does not matter with no object
_NO_DRIFT = ("background_drift", "drift_shots")

# Clicks.


@declare(symbol="p_I")
def p_idler(idler_alone: Regime) -> Array:
    """idler click probability"""
    return model.idler_noise(idler_alone).p0


@declare(symbol="p_0")
def p_absent(background_alone: Regime) -> Array:
    """signal click probability with no object"""
    return model.signal_noise(background_alone).p0


@declare(symbol=r"p_\mathrm{CI}", ignores=_BEYOND_A_SHOT)
def p_present_ci(clicks_ci: ClickProbabilities) -> Array:
    """CI click probability with the object"""
    return clicks_ci.p_present_ci


@declare(symbol="p_{I1}", ignores=_BEYOND_A_SHOT)
def p_coincidence(clicks_qi: ClickProbabilities) -> Array:
    """signal click probability after an idler click"""
    return clicks_qi.p_coincidence


@declare(symbol="p_{I0}", ignores=_BEYOND_A_SHOT)
def p_noncoincidence(clicks_qi: ClickProbabilities) -> Array:
    """signal click probability after a dark idler"""
    return clicks_qi.p_noncoincidence


@declare(symbol="L_S", ignores=_NO_DRIFT)
def live_fraction_signal(background_in_time: Regime) -> Array:
    """live fraction of the signal detector, with no object"""
    return model.quiet_live(model.as_arrays(background_in_time))


@declare(symbol="L_I")
def live_fraction_idler(idler_in_time: Regime) -> Array:
    """live fraction of the idler detector"""
    return model.idler_live(model.as_arrays(idler_in_time))


# What counters read.

_OF_A_COUNTER = (*_NO_DRIFT, *_STEADY, Part.RECEIVER, "receiver")


@declare(symbol="R_I", unit="s-1")
def idler_rate(idler_in_time: Regime, window: Array) -> Array:
    """idler singles rate"""
    return model.idler_clicks(idler_in_time) / window


@declare(symbol="R_S", unit="s-1", ignores=(*_OF_A_COUNTER, Part.IDLER, Part.IDLER_OVER_TIME))
def signal_rate(counter_readings: Readings, window: Array) -> Array:
    """signal singles rate with the object"""
    return counter_readings.signal / window


@declare(symbol="R_C", unit="s-1", ignores=_OF_A_COUNTER)
def coincidence_rate(counter_readings: Readings, window: Array) -> Array:
    """coincidence rate with the object, accidentals included"""
    return counter_readings.coincidences / window


@declare(symbol="R_A", unit="s-1", ignores=_OF_A_COUNTER)
def accidental_rate(counter_readings: Readings, window: Array) -> Array:
    """rate of accidental coincidences with the object"""
    return counter_readings.accidentals / window


# The threshold, and the paper's two checks on it.


@declare(kind=Check, approximation=Approximation.GAUSSIAN, margin="gaussian_margin_p")
def gaussian_valid_p(protocol: Protocol, source_p: Regime, threshold_p: Array) -> Array:
    """counts are Gaussian at threshold"""
    return model.gaussian_valid(source_p, protocol, threshold_p)


@declare(
    by_counts=True,
    symbol="N_t",
    tabulated_for="phi_target",
    if_nan=Status.NO_CONVERGENCE,
    holds_if=(gaussian_valid_p, *OF_THE_PARTS),
    limits=(loads_at_threshold_p, load_of_the_band),
)
def shots_p(gaussian_shots_p: Array, true_shots_p: Array, shots_in_doubt_p: Array) -> Array:
    """shots to threshold"""
    return model.where_in_doubt(gaussian_shots_p, true_shots_p, shots_in_doubt_p)


@declare(symbol=r"N_t^\mathrm{CI}/N_t^\mathrm{QI}")
def advantage(shots_ci: Array, shots_qi: Array) -> Array:
    """quantum advantage"""
    return model.advantage(shots_ci, shots_qi)


@declare(symbol="t", unit="s")
def time_p(shots_p: Array, window: Array, dwell_time: Array | None = None) -> Array:
    """time to threshold"""
    return model.within_dwell(shots_p * window, dwell_time)


@declare(dtype="bool")
def idler_consistent(regime_qi: Regime, gaussian_shots_qi: Array, phi_target: Array) -> Array:
    """phi hardly depends on the idler count"""
    return model.idler_consistent(regime_qi, gaussian_shots_qi, phi_target)


@declare(gives="apparatus_valid_p", dtype="bool", if_given=("xi", "loss_db", "distance"))
def valid_at_the_return(loads_at_threshold_p: Loads | None = None) -> Array | bool:
    """model of the detectors, drift and fading holds"""
    return model.is_within(loads_at_threshold_p or {})


@declare(gives="apparatus_valid_p", if_given=("p_detect_target",))
def valid_at_the_detection_range(loads_at_detection_range_p: Loads | None = None) -> Array | bool:
    return valid_at_the_return(loads_at_detection_range_p)


@declare(gives="apparatus_valid_p")
def valid_at_the_greatest_range(loads_at_max_range_p: Loads | None = None) -> Array | bool:
    return valid_at_the_return(loads_at_max_range_p)


# At a given number of shots.


@declare(symbol=r"\mu_1", holds_if=OF_THE_PARTS, limits=AT_SHOTS, ignores=_NO_DRIFT)
def llv_mean_present_p(llv_p: LLVMoments) -> Array:
    """mean LLV with the object"""
    return llv_p.mean_present


@declare(
    symbol=r"\mu_0", sign=-1, holds_if=OF_THE_PARTS, limits=AT_SHOTS, ignores=(*_NO_DRIFT, *_STEADY)
)
def llv_mean_absent_p(llv_p: LLVMoments) -> Array:
    """mean LLV with no object"""
    return llv_p.mean_absent


@declare(symbol=r"\sigma_1", holds_if=OF_THE_PARTS, limits=AT_SHOTS)
def llv_std_present_p(llv_p: LLVMoments) -> Array:
    """LLV standard deviation with the object"""
    return llv_p.std_present


@declare(symbol=r"\sigma_0", holds_if=OF_THE_PARTS, limits=AT_SHOTS, ignores=_STEADY)
def llv_std_absent_p(llv_p: LLVMoments) -> Array:
    """LLV standard deviation with no object"""
    return llv_p.std_absent


@declare(
    by_counts=True, symbol=r"\phi", holds_if=(valid_at_shots_p, *OF_THE_PARTS), limits=OVER_SAMPLES
)
def phi_p(gaussian_phi_p: Array, true_phi_p: Array, phi_in_doubt_p: Array) -> Array:
    """distinguishability"""
    return model.where_in_doubt(gaussian_phi_p, true_phi_p, phi_in_doubt_p)


@declare(
    by_counts=True,
    symbol="P_D",
    holds_if=(valid_at_shots_p, valid_detection_tail_p, *OF_THE_PARTS),
    limits=OVER_SAMPLES,
)
def p_detect_p(
    gaussian_detection_p: Array, true_detection_p: Array, detection_in_doubt_p: Array
) -> Array:
    """detection probability"""
    return model.where_in_doubt(gaussian_detection_p, true_detection_p, detection_in_doubt_p)


@declare(
    by_counts=True,
    symbol="P_{FA}",
    ignores=_STEADY,
    holds_if=(valid_at_shots_p, valid_false_alarm_tail_p, *OF_THE_PARTS),
    limits=OVER_SAMPLES,
)
def p_false_alarm_p(
    gaussian_false_alarm_p: Array,
    true_false_alarm_p: Array,
    false_alarm_in_doubt_p: Array,
    sample_tracks_p: Array,
    search_p: Search | None = None,
) -> Array:
    """false alarm probability"""
    each = model.where_in_doubt(gaussian_false_alarm_p, true_false_alarm_p, false_alarm_in_doubt_p)
    return model.in_any_test(each, search_p, sample_tracks_p)


@declare(symbol=r"\mathrm{SNR}", ignores=_BEYOND_A_SHOT)
def snr_p(protocol: Protocol, regime_p: Regime) -> Array:
    """signal-to-noise ratio"""
    return model.signal_to_noise(regime_p, protocol)


@declare(symbol=r"\Delta^2\xi", holds_if=OF_THE_PARTS, limits=AT_SHOTS)
def crlb_p(protocol: Protocol, regime_p: Regime, shots: Array) -> Array:
    """Cramér-Rao bound on the variance of xi"""
    return model.cramer_rao_bound(regime_p, protocol, shots)


# Range.


@declare(symbol=r"M_\mathrm{delay}", dtype="int64")
def delay_shots(distance: Array, window: Array) -> Array:
    """round-trip delay in shots"""
    return model.delay_shots(distance, window)


@declare(symbol="D_p", unit="m")
def range_resolution(window: Array) -> Array:
    """range resolution"""
    return model.range_resolution(window)


@declare(
    by_counts=True,
    symbol=r"D_\mathrm{max}",
    unit="m",
    if_nan=Status.OUT_OF_REACH,
    is_iterative=True,
    solves_for=("distance", "xi"),
    holds_if=(valid_at_budget_p, unsaturated_p),
    limits=(loads_at_max_range_p, load_of_the_band),
)
def max_range_p(gaussian_range_p: Array, true_range_p: Array, range_in_doubt_p: Array) -> Array:
    """greatest range in the time budget"""
    return model.where_in_doubt(gaussian_range_p, true_range_p, range_in_doubt_p)


@declare(
    symbol=r"\sigma_D",
    unit="m",
    holds_if=(pulse_is_weak_p,),
    limits=(load_of_the_peak_p,),
    ignores=(*_NO_DRIFT, "receiver", Part.RECEIVER),
)
def range_precision_p(delay_peak_p: Peak, has_timing_p: Array | bool) -> Array:
    """least standard error of a distance in the time budget"""
    return delay_peak_p.precision(has_timing_p)


# Yardsticks.


@declare(symbol=r"N_\mathrm{homodyne}")
def shots_homodyne(one_mode_regime: Regime, phi_target: Array) -> Array:
    """shots with coherent light and homodyne detection"""
    return model.homodyne_shots(one_mode_regime, phi_target)


@declare(symbol=r"N_\mathrm{limit}")
def shots_quantum_limit(one_mode_regime: Regime, phi_target: Array) -> Array:
    """quantum limit on shots"""
    return model.quantum_limit_shots(one_mode_regime, phi_target)
