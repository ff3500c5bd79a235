"""Detection under the *true counts*: binomial clicks, with the idler's count random too.

The LLV of Eq. (12) is a sum over independent shots, so each output is a question about the tails of
that sum. A function named `pose_...` builds such a question, and `counting` answers it. The
function also gives the answer itself wherever that has a closed form, as it has with no background.
All of this needs JAX's 64-bit mode. See "Exact statistics".

`counting` counts trials, not shots. A name such as `live_shots` here means those trials: the shots
of each spectral channel in which the detector is live. `LiveShots` converts between the two.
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
    """The log of the chance that a trial has no counted click, with no background.

    That is log(1 − Σ w·p), over the channels that the receiver counts.
    """
    if protocol == "ci":
        clicks = classical_channel(regime).excess
    else:
        channels = receiver_for(regime, protocol).channels
        clicks = over_channels(channels, (each.excess for each in channels))
    return jnp.log1p(-jnp.minimum(clicks, 1))


def _posed(
    question: Question, receiver: Receiver, is_known: Array | bool, known: Array | float
) -> Posed:
    """The question, with its answer at the points that need no solver.

    Those are where `is_known` holds, where the counts are so many that an expansion is accurate,
    and where the answer is NaN. It is NaN if an input is, or if a tracking receiver has no
    background.
    """
    inputs = jax.tree.leaves((receiver.regime, question._replace(experiment=None)))  # type: ignore[arg-type]
    is_nan = functools.reduce(operator.or_, map(jnp.isnan, inputs))
    is_nan |= bool(receiver.compared) & (receiver.regime.n_background == 0)
    closed = in_closed_form(question)
    value = jnp.where(is_nan, jnp.nan, jnp.where(is_known, known, closed.value))
    return Posed(question, Answer(value, is_nan | is_known | closed.is_settled))


def _log_no_click(regime: Regime, protocol: Protocol, shots: Array) -> Array:
    """The log of the chance that N trials have no click, with no background: N·log(1 − Σ w·p).

    With fading, the chance is averaged over the level of the return. The logarithm is proportional
    to the level unless the return is strong, so the average is the Laplace transform of a gamma
    distribution.
    """
    steady = shots * _log_silence(regime, protocol)
    if regime.fading is None:
        return steady
    shape = fading.levels(regime, protocol).shape(shots)
    return fading.unless_steady(regime, -shape * jnp.log1p(-steady / shape), steady)


def _shots_to_a_click(regime: Regime, protocol: Protocol, chance_of_none: Array) -> Array:
    """The fewest whole trials N that have no click with at most this chance, with no background.

    That is the least N with (1 − Σ w·p)^N ≤ `chance_of_none`.
    """
    exponent = -jnp.log(chance_of_none)
    shots = exponent / jnp.abs(_log_silence(regime, protocol))
    if regime.fading is not None:
        shots = fading.trials_to_decay(
            regime, shots, exponent, fading.levels(regime, protocol).span
        )
    return jnp.where(chance_of_none < 1, jnp.maximum(jnp.ceil(shots), 1), 1)


def _faint(false_alarm: Array, trials: Array) -> Array:
    """A background n̄_B that keeps the LLV finite, and uses 1e-4 of the allowed P_FA."""
    return 1e-4 * false_alarm / trials


def _clicks_in(regime: Regime, protocol: Protocol, shots: Array) -> Array:
    """The chance of at least one counted click in N trials, with no background.

    That is 1 − (1 − Σ w·p)^N. It is then P_D too, since one click proves that the object is there.
    """
    return jnp.where(shots > 0, -jnp.expm1(_log_no_click(regime, protocol, shots)), 0)


@gives(
    "solved_phi_p",
    regime="sampled64_p",
    shots="all_whole_shots",
    solver="direct",
    only_if="phi_in_doubt_p",
)
def pose_distinguishability(regime: Regime, protocol: Protocol, shots: Array) -> Posed:
    """Ask for φ = P_D − P_FA of Eq. (19), for the test LLV > 0 on floor(`shots`) shots."""
    live = LiveShots.at_threshold(regime, protocol, 0).among(whole_shots(shots))
    receiver = receiver_for(regime, protocol, shots)
    question = Distinguishability(experiment(receiver), live)
    noiseless = _clicks_in(regime, protocol, live)
    return _posed(question, receiver, regime.n_background == 0, noiseless)


@gives("true_live_shots_p", regime="regime64_p", solver="direct", only_if="shots_in_doubt_p")
def pose_live_shots(regime: Regime, protocol: Protocol, phi_target: Array) -> Posed:
    """Ask for the fewest trials at which φ reaches φ_t: Eq. (20), under the true counts."""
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
    """Ask by how much these shots exceed those that Eq. (20) needs, if the fraction ξ returns.

    The ξ at which the answer is zero is the least return that the shots can detect.
    """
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
    limits=("load_of_tracking_at_threshold_p",),
)
def exact_shots(regime: Regime, protocol: Protocol, live_shots: Array) -> Array:
    """The shots to threshold N_t under the true counts, from the trials that are needed."""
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
    """Ask for the chance that a sample's LLV exceeds a threshold, under the true counts.

    That is P_D of Eq. (17) if the object is `present`, and P_FA of Eq. (18) if it is not.
    """
    live = LiveShots.at_threshold(regime, protocol, threshold, present).among(whole_shots(shots))
    receiver = receiver_for(regime, protocol, shots)
    trials = experiment(receiver)
    trials = trials if present else trials._replace(fading=None)
    question = Exceedance(trials, live, threshold, jnp.asarray(1.0 * present))
    is_proof = (regime.n_background == 0) & (threshold >= 0)  # any click passes, and only that
    noiseless = present * _clicks_in(regime, protocol, live)
    return _posed(question, receiver, is_proof, noiseless)


@gives(
    "true_phi_p",
    solved="solved_phi_p",
    only_if="phi_in_doubt_p",
    trend="phi_trend_p",
    if_nan="no_convergence",
    limits=("load_of_tracking_p",),
)
@gives(
    "true_detection_p",
    solved="solved_detection_p",
    only_if="detection_in_doubt_p",
    trend="p_detect_trend_p",
    if_nan="no_convergence",
    limits=("load_of_a_threshold_p", "load_of_tracking_p"),
)
@gives(
    "true_false_alarm_p",
    solved="solved_false_alarm_p",
    only_if="false_alarm_in_doubt_p",
    trend="p_false_alarm_trend_p",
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
    """The requirement with its growth in tracks given per trial, as `counting` needs it."""
    if demand.test_growth is None:
        return demand
    return demand._replace(test_growth=demand.test_growth / counted_trials(regime, protocol))


@gives("least_trials_p", regime="regime64_p", demand="demand_p", solver="direct")
def pose_live_shots_to_detect(regime: Regime, protocol: Protocol, demand: Demand) -> Posed:
    """Ask for the fewest trials at which the best test reaches the required P_D and P_FA.

    By the Neyman-Pearson lemma, the best test compares the LLV with a threshold, and decides at
    random if the two are equal. See "Detection at a false-alarm rate".
    """
    each_trial = _for_each_trial(demand, regime, protocol)
    # With no background, one click is proof. A sample with none is still reported as an object,
    # at random, as often as false alarms are allowed.
    to_a_click = _shots_to_a_click(regime, protocol, demand.miss / (1 - demand.false_alarm))
    is_noiseless = regime.n_background == 0
    if protocol == "qi" and not receiver_for(regime, protocol).compared:
        # QI can choose those samples better than at random. A herald with no coincidence is
        # evidence against the object, so the best test reports the samples with the fewest heralds.
        # The solver finds that test if it is given a very faint background.
        faint = _faint(each_trial.after(to_a_click).false_alarm, to_a_click)
        faint = jnp.where(is_noiseless, jnp.nan_to_num(faint), regime.n_background)
        regime, is_noiseless = replace(regime, n_background=faint), faint == 0
    receiver = for_detection(regime, protocol, demand)
    question = TrialsToMeet(experiment(receiver), each_trial)
    return _posed(question, receiver, is_noiseless, to_a_click)


@gives("live_shots_to_detect_p", regime="regime64_p", trials="least_trials_p")
def in_whole_shots(regime: Regime, protocol: Protocol, trials: Array) -> Array:
    """Round trials up to whole shots, each of which has one trial for each spectral channel."""
    together = trials_in_a_shot(regime, protocol)
    return jnp.ceil(trials / together) * together


@gives(
    "shots_to_detect_p", regime="regime64_p", live_shots="live_shots_to_detect_p", demand="demand_p"
)
def shots_to_detect(regime: Regime, protocol: Protocol, live_shots: Array, demand: Demand) -> Array:
    """The shots that meet the detection requirement, from the trials that are needed."""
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
    """Ask for the least LLV threshold whose false-alarm probability is at most this.

    With no background any click proves that the object is there, so the threshold is 0.
    """
    is_finite = live_shots < jnp.inf
    receiver = receiver_for(regime, protocol, shots)
    question = Threshold(experiment(receiver)._replace(fading=None), live_shots, p_false_alarm)
    is_known = ~is_finite | (regime.n_background == 0)
    return _posed(question, receiver, is_known, jnp.where(is_finite, 0, jnp.nan))


def pose_plain_detection(
    regime: Regime, protocol: Protocol, shots: Array, live_shots: Array, threshold: Array
) -> Posed:
    """Ask for the P_D of the test LLV > `threshold`, which never decides at random."""
    receiver = receiver_for(regime, protocol, shots)
    question = Exceedance(experiment(receiver), live_shots, threshold, jnp.ones(()))
    noiseless = _clicks_in(regime, protocol, live_shots)
    return _posed(question, receiver, regime.n_background == 0, noiseless)


def _for_best_test(
    regime: Regime, protocol: Protocol, shots: Array, false_alarm: Array
) -> tuple[Receiver, Array]:
    """The receiver of the best test on this many shots, and the number of trials among them.

    The receiver is given at least a faint background, so that its LLV is finite.
    """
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
    """Ask by how much the best test on these shots exceeds the requirement, at the return ξ.

    The ξ at which the answer is zero is the least return that the shots can detect.
    """
    shots = whole_shots(shots)
    demand = demand.after(shots)
    regime = replace(source, xi=xi)
    receiver, live = _for_best_test(regime, protocol, shots, demand.false_alarm)
    question = Gap(experiment(receiver), demand, jnp.maximum(live, 1))
    is_free = demand.false_alarm + demand.miss >= 1
    return _posed(question, receiver, (live == 0) | is_free, jnp.nan)


@gives("best_power_p", regime="regime64_p", false_alarm="sample_false_alarm_p", solver="direct")
def pose_power(regime: Regime, protocol: Protocol, shots: Array, false_alarm: Array) -> Posed:
    """Ask for the P_D, or *power*, of the best test on floor(`shots`) shots at this P_FA."""
    receiver, live = _for_best_test(regime, protocol, whole_shots(shots), false_alarm)
    return _posed(Power(experiment(receiver), live, false_alarm), receiver, live == 0, false_alarm)


@gives(
    "true_range_p",
    least_xi="threshold_xi_p",
    only_if="range_in_doubt_p",
    trend="max_range_trend_p",
    limits=("load_of_tracking_at_max_range_p",),
)
@gives("range_to_detect_p", least_xi="least_xi_p")
def range_for(least_xi: Array, path: Path) -> Array:
    """The greatest distance in m from which at least the fraction `least_xi` returns: Eq. (22)."""
    return path.distance_for(jnp.log(least_xi))
