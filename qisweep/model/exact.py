"""Detection under the true binomial counts, with the idler count random too. Needs 64-bit mode.

The LLV of Eq. (12) is a sum over independent shots. This module poses each question about that sum,
for `counting` to answer. See "Exact statistics".
"""

import functools
import operator
from dataclasses import replace

import jax
import jax.numpy as jnp
from jax import Array

from ..counting.demand import Demand
from ..counting.expansion import in_closed_form
from ..counting.questions import (
    Answer,
    Distinguishability,
    Exceedance,
    Gap,
    GapToDistinguish,
    Posed,
    Power,
    Question,
    Threshold,
    TrialsToDistinguish,
    TrialsToMeet,
)
from . import fading
from .channels import counted_trials
from .choices import Protocol
from .clicks import classical_channel, over_channels
from .declaring import gives
from .experiments import experiment
from .link import Path
from .live_shots import LiveShots
from .receivers import Receiver, receiver_for
from .regime import Regime, as_arrays, with_return
from .samples import whole_shots
from .spectra import trials_in_a_shot
from .threshold import for_threshold
from .trend import for_detection


def _log_silence(regime: Regime, protocol: Protocol) -> Array:
    """log(1 − Σ w·p): with no background, the chance that a trial gives the receiver no click."""
    if protocol == "ci":
        clicks = classical_channel(regime).excess
    else:
        channels = receiver_for(regime, protocol).channels
        clicks = over_channels(channels, (each.excess for each in channels))
    return jnp.log1p(-jnp.minimum(clicks, 1))


def _posed(
    question: Question, receiver: Receiver, is_known: Array | bool, known: Array | float
) -> Posed:
    """Where an input is NaN, so is the answer. So it is with no background to track."""
    inputs = jax.tree.leaves((receiver.regime, question._replace(experiment=None)))  # type: ignore[arg-type]
    is_nan = functools.reduce(operator.or_, map(jnp.isnan, inputs))
    is_nan |= bool(receiver.compared) & (receiver.regime.n_background == 0)
    closed = in_closed_form(question)
    value = jnp.where(is_nan, jnp.nan, jnp.where(is_known, known, closed.value))
    return Posed(question, Answer(value, is_nan | is_known | closed.is_settled))


def _log_no_click(regime: Regime, protocol: Protocol, shots: Array) -> Array:
    """N·log(1 − Σ w·p), with no background. With fading, the chance is averaged over the level.

    That logarithm is linear in the level but for a strong return, so the average is a gamma
    distribution's generating function.
    """
    steady = shots * _log_silence(regime, protocol)
    if regime.fading is None:
        return steady
    shape = fading.levels(regime, protocol).shape(shots)
    return fading.unless_steady(regime, -shape * jnp.log1p(-steady / shape), steady)


def _shots_to_a_click(regime: Regime, protocol: Protocol, chance_of_none: Array) -> Array:
    """The least whole N with (1 − Σ w·p)^N ≤ `chance_of_none`."""
    exponent = -jnp.log(chance_of_none)
    shots = exponent / jnp.abs(_log_silence(regime, protocol))
    if regime.fading is not None:
        shots = fading.trials_to_decay(
            regime, shots, exponent, fading.levels(regime, protocol).span
        )
    return jnp.where(chance_of_none < 1, jnp.maximum(jnp.ceil(shots), 1), 1)


def _faint(false_alarm: Array, trials: Array) -> Array:
    """A background that is as good as none, and keeps the LLV finite."""
    return 1e-4 * false_alarm / trials


def _clicks_in(regime: Regime, protocol: Protocol, shots: Array) -> Array:
    """1 − (1 − Σ w·p)^N: with no background, the chance of a click that the receiver counts."""
    return jnp.where(shots > 0, -jnp.expm1(_log_no_click(regime, protocol, shots)), 0)


@gives(
    "solved_phi_p",
    regime="sampled64_p",
    shots="all_whole_shots",
    solver="direct",
    only_if="phi_in_doubt_p",
)
def pose_distinguishability(regime: Regime, protocol: Protocol, shots: Array) -> Posed:
    """φ = P_D − P_FA of Eq. (19) at LLV > 0, for samples of floor(shots) shots."""
    live = LiveShots.at_threshold(regime, protocol, 0).among(whole_shots(shots))
    receiver = receiver_for(regime, protocol, shots)
    question = Distinguishability(experiment(receiver), live)
    noiseless = _clicks_in(regime, protocol, live)
    return _posed(question, receiver, regime.n_background == 0, noiseless)


@gives("true_live_shots_p", regime="regime64_p", solver="direct", only_if="shots_in_doubt_p")
def pose_live_shots(regime: Regime, protocol: Protocol, phi_target: Array) -> Posed:
    """The fewest live shots at which the exact φ reaches φ_t: Eq. (20), for the true counts."""
    receiver = for_threshold(regime, protocol, phi_target)
    question = TrialsToDistinguish(experiment(receiver), phi_target)
    noiseless = _shots_to_a_click(regime, protocol, 1 - phi_target)
    return _posed(question, receiver, regime.n_background == 0, noiseless)


@gives(
    "threshold_xi_p",
    source="source_p",
    xi="trial_strength",
    shots="trial_shots",
    solver="search",
    only_if="range_in_doubt_p",
)
def pose_threshold_gap(
    source: Regime, protocol: Protocol, xi: Array, phi_target: Array, shots: Array
) -> Posed:
    """By how much these shots exceed those that Eq. (20) needs, if this much returns."""
    regime = with_return(source, xi)
    live = LiveShots.at_threshold(regime, protocol, 0).among(whole_shots(shots))
    needed, (trials, is_settled) = pose_live_shots(regime, protocol, phi_target)
    question = GapToDistinguish(needed.experiment, phi_target, live)
    return Posed(question, Answer(question.given(trials), is_settled))


@gives(
    "true_shots_p",
    regime="regime64_p",
    live_shots="true_live_shots_p",
    only_if="shots_in_doubt_p",
    trend="shots_trend_p",
    has_jumps=True,
    limits=("load_of_tracking_at_threshold_p",),
)
def exact_shots(regime: Regime, protocol: Protocol, live_shots: Array) -> Array:
    """The shots that have those live ones."""
    return LiveShots.at_threshold(regime, protocol, 0).shots_for(live_shots)


@gives(
    "solved_detection_p",
    regime="sampled64_p",
    present=True,
    shots="all_whole_shots",
    threshold="total_threshold",
    solver="direct",
    only_if="detection_in_doubt_p",
)
@gives(
    "solved_false_alarm_p",
    regime="sampled64_p",
    present=False,
    shots="all_whole_shots",
    threshold="total_threshold",
    solver="direct",
    only_if="false_alarm_in_doubt_p",
)
def pose_exceedance(
    regime: Regime,
    protocol: Protocol,
    present: bool,
    shots: Array,
    threshold: Array,
) -> Posed:
    """P_D, or else P_FA, of Eqs. (17) and (18), for the true counts."""
    live = LiveShots.at_threshold(regime, protocol, threshold, present).among(whole_shots(shots))
    receiver = receiver_for(regime, protocol, shots)
    trials = experiment(receiver)
    trials = trials if present else trials._replace(fading=None)
    question = Exceedance(trials, live, threshold, jnp.asarray(1.0 * present))
    is_proof = (regime.n_background == 0) & (threshold >= 0)  # any click, and nothing else
    noiseless = present * _clicks_in(regime, protocol, live)
    return _posed(question, receiver, is_proof, noiseless)


@gives(
    "true_phi_p",
    solved="solved_phi_p",
    only_if="phi_in_doubt_p",
    trend="phi_trend_p",
    has_jumps=True,
    if_nan="no_convergence",
    limits=("load_of_tracking_p",),
)
@gives(
    "true_detection_p",
    solved="solved_detection_p",
    only_if="detection_in_doubt_p",
    trend="p_detect_trend_p",
    has_jumps=True,
    if_nan="no_convergence",
    limits=("load_of_a_threshold_p", "load_of_tracking_p"),
)
@gives(
    "true_false_alarm_p",
    solved="solved_false_alarm_p",
    only_if="false_alarm_in_doubt_p",
    trend="p_false_alarm_trend_p",
    has_jumps=True,
    if_nan="no_convergence",
    limits=("load_of_a_threshold_p", "load_of_tracking_p"),
)
@gives("chance_to_detect_p", solved="best_power_p")
def solved_chance(solved: Array) -> Array:
    """A chance as the solver found it.

    It is a step apart from the solver's own, so that a derivative can replace it by its trend.
    """
    return solved


def _for_each_trial(demand: Demand, regime: Regime, protocol: Protocol) -> Demand:
    """The model's demands have their tests' growth for each shot."""
    if demand.test_growth is None:
        return demand
    return demand._replace(test_growth=demand.test_growth / counted_trials(regime, protocol))


@gives("least_trials_p", regime="regime64_p", demand="demand_p", solver="direct")
def pose_live_shots_to_detect(regime: Regime, protocol: Protocol, demand: Demand) -> Posed:
    """The fewest live shots at which the best test reaches P_D with P_FA.

    That test is Neyman and Pearson's. See "Detection at a false-alarm rate".
    """
    each_trial = _for_each_trial(demand, regime, protocol)
    # With no click, the test still says "present" as often as false alarms are allowed.
    to_a_click = _shots_to_a_click(regime, protocol, demand.miss / (1 - demand.false_alarm))
    is_noiseless = regime.n_background == 0
    if protocol == "qi" and not receiver_for(regime, protocol).compared:
        # It does best to do so where few heralds went without their twins.
        faint = _faint(each_trial.after(to_a_click).false_alarm, to_a_click)
        faint = jnp.where(is_noiseless, jnp.nan_to_num(faint), regime.n_background)
        regime, is_noiseless = replace(regime, n_background=faint), faint == 0
    receiver = for_detection(regime, protocol, demand)
    question = TrialsToMeet(experiment(receiver), each_trial)
    return _posed(question, receiver, is_noiseless, to_a_click)


@gives("live_shots_to_detect_p", regime="regime64_p", trials="least_trials_p")
def in_whole_shots(regime: Regime, protocol: Protocol, trials: Array) -> Array:
    """The trials, with those of the other spectral channels in their last shot."""
    together = trials_in_a_shot(regime, protocol)
    return jnp.ceil(trials / together) * together


@gives(
    "shots_to_detect_p", regime="regime64_p", live_shots="live_shots_to_detect_p", demand="demand_p"
)
def shots_to_detect(regime: Regime, protocol: Protocol, live_shots: Array, demand: Demand) -> Array:
    """The shots that have those live ones."""
    false_alarm = _for_each_trial(demand, regime, protocol).after(live_shots).false_alarm
    return LiveShots.at_false_alarm(regime, protocol, false_alarm).shots_for(live_shots)


@gives(
    "least_threshold_p",
    regime="regime64_p",
    shots="shots_to_detect_p",
    live_shots="live_shots_to_detect_p",
    p_false_alarm="track_false_alarm_p",
    solver="direct",
)
@gives(
    "counter_threshold_p",
    regime="counter_p",
    protocol="ci",
    shots="shots_to_detect_p",
    live_shots="live_shots_to_detect_p",
    p_false_alarm="track_false_alarm_p",
    solver="direct",
)
def pose_threshold(
    regime: Regime, protocol: Protocol, shots: Array, live_shots: Array, p_false_alarm: Array
) -> Posed:
    """The least LLV that is passed with at most this chance, with no object.

    With no background any click is proof, so that is 0.
    """
    is_finite = live_shots < jnp.inf
    receiver = receiver_for(regime, protocol, shots)
    question = Threshold(experiment(receiver)._replace(fading=None), live_shots, p_false_alarm)
    is_known = ~is_finite | (regime.n_background == 0)
    return _posed(question, receiver, is_known, jnp.where(is_finite, 0, jnp.nan))


def pose_plain_detection(
    regime: Regime, protocol: Protocol, shots: Array, live_shots: Array, threshold: Array
) -> Posed:
    """P_D of the test that is not randomised."""
    receiver = receiver_for(regime, protocol, shots)
    question = Exceedance(experiment(receiver), live_shots, threshold, jnp.ones(()))
    noiseless = _clicks_in(regime, protocol, live_shots)
    return _posed(question, receiver, regime.n_background == 0, noiseless)


def _for_best_test(
    regime: Regime, protocol: Protocol, shots: Array, false_alarm: Array
) -> tuple[Receiver, Array]:
    """Its receiver, which has at least a faint background, and the live ones among the shots."""
    trials = jnp.maximum(shots, 1) * trials_in_a_shot(regime, protocol)
    background = jnp.maximum(regime.n_background, _faint(false_alarm, trials))
    regime = as_arrays(replace(regime, n_background=background))
    live = LiveShots.at_false_alarm(regime, protocol, false_alarm).among(shots)
    return receiver_for(regime, protocol, shots), live


@gives(
    "least_xi_p",
    source="source_p",
    xi="trial_strength",
    demand="demand_p",
    shots="trial_shots",
    solver="search",
)
def pose_gap(source: Regime, protocol: Protocol, xi: Array, demand: Demand, shots: Array) -> Posed:
    """By how much the best test on these shots exceeds the demand, if this much returns."""
    shots = whole_shots(shots)
    demand = demand.after(shots)
    regime = replace(source, xi=xi)
    receiver, live = _for_best_test(regime, protocol, shots, demand.false_alarm)
    question = Gap(experiment(receiver), demand, jnp.maximum(live, 1))
    is_free = demand.false_alarm + demand.miss >= 1
    return _posed(question, receiver, (live == 0) | is_free, jnp.nan)


@gives("best_power_p", regime="regime64_p", false_alarm="sample_false_alarm_p", solver="direct")
def pose_power(regime: Regime, protocol: Protocol, shots: Array, false_alarm: Array) -> Posed:
    """P_D of the best test on floor(shots) shots that has these false alarms."""
    receiver, live = _for_best_test(regime, protocol, whole_shots(shots), false_alarm)
    return _posed(Power(experiment(receiver), live, false_alarm), receiver, live == 0, false_alarm)


@gives(
    "true_range_p",
    least_xi="threshold_xi_p",
    only_if="range_in_doubt_p",
    trend="max_range_trend_p",
    has_jumps=True,
    limits=("load_of_tracking_at_max_range_p",),
)
@gives("range_to_detect_p", least_xi="least_xi_p")
def range_for(least_xi: Array, path: Path) -> Array:
    """The greatest distance from which the ξ that closes a gap returns, by Eq. (22)."""
    return path.distance_for(jnp.log(least_xi))
