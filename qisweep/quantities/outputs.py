"""The outputs that a user can ask for, with their meanings, units and limits.

A function in `model/` computes each, under `@gives` with the same name. A name that ends in `_p`
stands for a QI output and a CI output. `records.py` explains the fields.
"""

from .records import Check, Output, Part
from .status import Approximation, Status

# For `ignores`: the inputs that an output is handed in a `Regime`, and does not depend on.
_STEADY = (Part.RETURN_OVER_TIME,)  # fading, which does nothing with no object
_NO_DRIFT = ("background_drift", "drift_shots")
_OF_A_COUNTER = (*_NO_DRIFT, *_STEADY, Part.RECEIVER, "receiver")
_BEYOND_A_SHOT = (  # all that leaves the chance of a click in one live shot as it is
    Part.SIGNAL_OVER_TIME,
    Part.IDLER_OVER_TIME,
    Part.RETURN_OVER_TIME,
    Part.RECEIVER,
    "receiver",
)

# For `holds_if`: the checks that real detectors would behave as modelled.
_OF_THE_PARTS = "unsaturated_p", "pulse_is_weak_p"

# For `limits`: the steps of `model/apparatus_limits.py` that judge each kind of sample.
_AT_SHOTS = "loads_at_shots_p", "load_of_the_band"
_OVER_SAMPLES = "loads_over_samples_p", "load_of_the_band"
_OF_BEST_TEST = "loads_of_best_test_p", "load_of_the_band"
_AT_DETECTION = "loads_at_detection_p", "load_of_the_band", "load_of_travel_p"

LISTED_OUTPUTS = (
    # Click probabilities, in one shot.
    Output(
        "p_idler",
        "idler click probability",
        "probability that the idler detector clicks in a shot",
        symbol="p_I",
    ),
    Output(
        "p_absent",
        "signal click probability with no object",
        "probability of a signal click in a shot, with no object",
        symbol="p_0",
    ),
    Output(
        "p_present_ci",
        "CI click probability with the object",
        "probability of a signal click in a shot that CI lights, with the object",
        symbol=r"p_\mathrm{CI}",
        ignores=_BEYOND_A_SHOT,
    ),
    Output(
        "p_coincidence",
        "signal click probability after an idler click",
        "probability of a signal click with the object, if the idler clicked",
        symbol="p_{I1}",
        ignores=_BEYOND_A_SHOT,
    ),
    Output(
        "p_noncoincidence",
        "signal click probability after a dark idler",
        "probability of a signal click with the object, if the idler did not click",
        symbol="p_{I0}",
        ignores=_BEYOND_A_SHOT,
    ),
    Output(
        "live_fraction_signal",
        "live fraction of the signal detector, with no object",
        "share of the shots in which the signal detector is not blind, with no object",
        symbol="L_S",
        ignores=_NO_DRIFT,
    ),
    Output(
        "live_fraction_idler",
        "live fraction of the idler detector",
        "share of the shots in which the idler detector is not blind",
        symbol="L_I",
    ),
    # What the counters of a laboratory read.
    Output(
        "idler_rate",
        "idler singles rate",
        "rate of idler clicks that a counter reads",
        symbol="R_I",
        unit="s-1",
    ),
    Output(
        "signal_rate",
        "signal singles rate with the object",
        "rate of signal clicks that a counter reads, with the object",
        symbol="R_S",
        unit="s-1",
        ignores=(*_OF_A_COUNTER, Part.IDLER, Part.IDLER_OVER_TIME),
    ),
    Output(
        "coincidence_rate",
        "coincidence rate with the object, accidentals included",
        symbol="R_C",
        unit="s-1",
        ignores=_OF_A_COUNTER,
    ),
    Output(
        "accidental_rate",
        "rate of accidental coincidences with the object",
        symbol="R_A",
        unit="s-1",
        ignores=_OF_A_COUNTER,
    ),
    # The shots to threshold, which are the paper's measure, and the checks on them.
    Check(
        "gaussian_valid_p",
        "counts are Gaussian at threshold",
        "whether the counts after shots_* pass the paper's test of being Gaussian",
        approximation=Approximation.GAUSSIAN,
        margin="gaussian_margin_p",
    ),
    Output(
        "shots_p",
        "shots to threshold",
        "shots until the distinguishability, P_D - P_FA, reaches phi_target",
        symbol="N_t",
        tabulated_for="phi_target",
        if_nan=Status.NO_CONVERGENCE,
        holds_if=("gaussian_valid_p", *_OF_THE_PARTS),
        limits=("loads_at_threshold_p", "load_of_the_band"),
    ),
    Output(
        "advantage",
        "quantum advantage",
        "shots_ci/shots_qi, which is above 1 where photon pairs are faster",
        symbol=r"N_t^\mathrm{CI}/N_t^\mathrm{QI}",
    ),
    Output(
        "time_p",
        "time to threshold",
        "time until the distinguishability, P_D - P_FA, reaches phi_target",
        symbol="t",
        unit="s",
    ),
    Output(
        "idler_consistent",
        "phi hardly depends on the idler count",
        "whether chance in the idler's count moves phi by at most 5%",
        dtype="bool",
        differentiable=False,
    ),
    Output(
        "apparatus_valid_p",
        "model of the detectors, drift and fading holds",
        "whether the detectors, drift and fading are within the model's limits",
        dtype="bool",
        differentiable=False,
    ),
    # At a given number of shots.
    Output(
        "llv_mean_present_p",
        "mean LLV with the object",
        "mean log-likelihood value (LLV) of a sample, with the object",
        symbol=r"\mu_1",
        holds_if=_OF_THE_PARTS,
        limits=_AT_SHOTS,
        ignores=_NO_DRIFT,
    ),
    Output(
        "llv_mean_absent_p",
        "mean LLV with no object",
        "mean LLV of a sample, with no object",
        symbol=r"\mu_0",
        sign=-1,
        holds_if=_OF_THE_PARTS,
        limits=_AT_SHOTS,
        ignores=(*_NO_DRIFT, *_STEADY),
    ),
    Output(
        "llv_std_present_p",
        "LLV standard deviation with the object",
        "standard deviation of a sample's LLV, with the object",
        symbol=r"\sigma_1",
        holds_if=_OF_THE_PARTS,
        limits=_AT_SHOTS,
    ),
    Output(
        "llv_std_absent_p",
        "LLV standard deviation with no object",
        "standard deviation of a sample's LLV, with no object",
        symbol=r"\sigma_0",
        holds_if=_OF_THE_PARTS,
        limits=_AT_SHOTS,
        ignores=_STEADY,
    ),
    Output(
        "phi_p",
        "distinguishability",
        "distinguishability, P_D - P_FA, after the given shots",
        symbol=r"\phi",
        holds_if=("valid_at_shots_p", *_OF_THE_PARTS),
        limits=_OVER_SAMPLES,
    ),
    Output(
        "p_detect_p",
        "detection probability",
        "probability of detection, P_D, at llv_threshold after the given shots",
        symbol="P_D",
        holds_if=("valid_at_shots_p", "valid_detection_tail_p", *_OF_THE_PARTS),
        limits=_OVER_SAMPLES,
    ),
    Output(
        "p_false_alarm_p",
        "false alarm probability",
        "probability of a false alarm, P_FA, at llv_threshold after the given shots",
        symbol="P_{FA}",
        ignores=_STEADY,
        holds_if=("valid_at_shots_p", "valid_false_alarm_tail_p", *_OF_THE_PARTS),
        limits=_OVER_SAMPLES,
    ),
    Output(
        "snr_p",
        "signal-to-noise ratio",
        "probability of a click with the object, divided by that without it",
        symbol=r"\mathrm{SNR}",
        ignores=_BEYOND_A_SHOT,
    ),
    Output(
        "crlb_p",
        "Cramér-Rao bound on the variance of xi",
        "least variance of an estimate of xi from the given shots (Cramér-Rao bound)",
        symbol=r"\Delta^2\xi",
        holds_if=_OF_THE_PARTS,
        limits=_AT_SHOTS,
    ),
    # Range.
    Output(
        "delay_shots",
        "round-trip delay in shots",
        "time of the round trip to the target, in whole shots",
        symbol=r"M_\mathrm{delay}",
        dtype="int64",
        differentiable=False,
    ),
    Output(
        "range_resolution",
        "range resolution",
        "depth of the distances whose light returns within one shot",
        symbol="D_p",
        unit="m",
    ),
    Output(
        "max_range_p",
        "greatest range in the time budget",
        "greatest distance at which phi_target is reached within time_budget",
        symbol=r"D_\mathrm{max}",
        unit="m",
        if_nan=Status.OUT_OF_REACH,
        is_iterative=True,
        solves_for=("distance", "xi"),
        holds_if=("valid_at_budget_p", "unsaturated_p"),
        limits=("loads_at_max_range_p", "load_of_the_band"),
    ),
    Output(
        "range_precision_p",
        "least standard error of a distance in the time budget",
        "least standard error of a distance that is measured within time_budget",
        symbol=r"\sigma_D",
        unit="m",
        holds_if=("pulse_is_weak_p",),
        limits=("load_of_the_peak_p",),
        ignores=(*_NO_DRIFT, "receiver", Part.RECEIVER),
    ),
    # The best that other receivers could do.
    Output(
        "shots_homodyne",
        "shots with coherent light and homodyne detection",
        "shots to reach phi_target with coherent light and homodyne detection",
        symbol=r"N_\mathrm{homodyne}",
    ),
    Output(
        "shots_quantum_limit",
        "quantum limit on shots",
        "lower bound on the shots to reach phi_target, for any source and receiver",
        symbol=r"N_\mathrm{limit}",
    ),
    # The best test at a given false-alarm rate, which always takes the true counts.
    Output(
        "chance_to_detect_p",
        "chance to detect at the false alarms allowed",
        "probability of detection at p_false_alarm_target, after the given shots",
        trend="chance_to_detect_trend_p",
        symbol=r"P_{D,\mathrm{best}}",
        holds_if=_OF_THE_PARTS,
        limits=_OF_BEST_TEST,
        if_nan=Status.NO_CONVERGENCE,
    ),
    Output(
        "shots_to_detect_p",
        "shots to meet the detection requirement",
        "shots to reach p_detect_target at p_false_alarm_target",
        trend="shots_to_detect_trend_p",
        symbol="N_D",
        holds_if=_OF_THE_PARTS,
        limits=_AT_DETECTION,
        if_nan=Status.NO_CONVERGENCE,
    ),
    Output(
        "time_to_detect_p",
        "time to meet the detection requirement",
        "time to reach p_detect_target at p_false_alarm_target",
        symbol="t_D",
        unit="s",
    ),
    Output(
        "threshold_to_detect_p",
        "LLV threshold for the detection requirement",
        "LLV above which to report an object, after shots_to_detect_*",
        differentiable=False,
        symbol=r"d_D",
        sign=0,
        holds_if=("plain_test_suffices_p",),
        if_nan=Status.NO_CONVERGENCE,
    ),
    Output(
        "clicks_to_detect_p",
        "fewest clicks in heralded or lit shots at which to report an object",
        differentiable=False,
        symbol="k_D",
        holds_if=("counting_suffices_p",),
        limits=("load_of_a_count_p",),
        if_nan=Status.NO_CONVERGENCE,
    ),
    Output(
        "range_to_detect_p",
        "greatest range that meets the detection requirement",
        "greatest distance at which time_to_detect_* is within time_budget",
        trend="range_trend_p",
        symbol="D_D",
        unit="m",
        if_nan=Status.OUT_OF_REACH,
        holds_if=("unsaturated_p",),
        limits=("loads_at_detection_range_p", "load_of_the_band", "load_of_travel_at_the_range_p"),
        solves_for=("distance", "xi"),
    ),
    # An observer.
    Output(
        "time_to_notice_p",
        "time for an observer to notice the beam",
        trend="time_to_notice_trend_p",
        symbol=r"t_\mathrm{notice}",
        unit="s",
        if_nan=Status.NO_CONVERGENCE,
    ),
    Output(
        "p_notice_p",
        "chance that an observer notices the beam by the time to detect",
        "probability that an observer notices the beam within the time to detect",
        trend="p_notice_trend_p",
        symbol=r"P_\mathrm{notice}",
        if_nan=Status.NO_CONVERGENCE,
    ),
)
