"""Detection under the true binomial counts, with the idler count random too. Needs 64-bit mode.

The LLV of Eq. (12) is a sum over independent shots. This module lists what one shot can show, and
poses a question of it for `counting` to answer. See "Exact statistics".
"""

import functools
import operator
from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ..counting.demand import Demand
from ..counting.outcomes import MOST_LLV, Outcomes
from ..counting.questions import (
    Answer,
    Detection,
    Distance,
    FalseAlarm,
    Gap,
    Posed,
    Question,
    Threshold,
    TrialsToDistance,
    TrialsToMeet,
    is_trivial,
)
from ..numerics.bracket import bisected
from . import fading
from .choices import Protocol
from .clicks import Channel, classical_channel, signal_noise
from .link import Path
from .live_shots import LiveShots
from .llv import coefficients
from .receivers import channels, herald_or_none, tracks
from .regime import Regime, as_arrays
from .subtraction import for_sample
from .threshold import for_threshold
from .trend import for_detection
from .unsteady import mixture


class _Outcome(NamedTuple):
    absent: Array  # its probability in one shot
    present: Array
    llv: Array


def _counted(regime: Regime, protocol: Protocol) -> tuple[Channel, ...]:
    """The channels of a shot that counts. Which of CI's shots are lit is not left to chance."""
    if protocol == "qi":
        return channels(regime, protocol)
    lit = classical_channel(regime)
    return (lit._replace(weight=jnp.ones_like(lit.weight)),)


def _outcomes(regime: Regime, protocol: Protocol) -> Outcomes:
    """What the receiver can see in one live shot: a click or none, in each channel.

    They have the chances w·p and w·(1 − p), and add M + C and C to the LLV of Eq. (13).
    """
    background = signal_noise(regime)
    found = []
    for channel in _counted(regime, protocol):
        llv = coefficients(channel, background)
        clicks, darks = channel.weight * background.p0, channel.weight * background.q0
        click_llv = jnp.where(background.p0 > 0, llv.click, MOST_LLV)  # then one click is proof
        found.append(_Outcome(clicks, channel.weight * channel.click(background), click_llv))
        dark_llv = jnp.where(channel.dark > 0, llv.dark, -MOST_LLV)
        found.append(_Outcome(darks, darks * channel.dark, dark_llv))
    if protocol == "qi" and regime.receiver == "coincidence":
        _, others = herald_or_none(regime)
        found.append(_Outcome(others.weight, others.weight, jnp.zeros_like(others.weight)))
    table = jnp.stack(jnp.broadcast_arrays(*jax.tree.leaves(found)))
    return Outcomes.of(absent=table[0::3], present=table[1::3], llv=table[2::3])


def _log_silence(regime: Regime, protocol: Protocol) -> Array:
    """log(1 − Σ w·p): with no background, the chance that a shot gives the receiver no click."""
    clicks = jnp.asarray(sum(part.weight * part.excess for part in _counted(regime, protocol)))
    return jnp.log1p(-jnp.minimum(clicks, 1))


def _posed(
    question: Question,
    regime: Regime,
    protocol: Protocol,
    is_known: Array | bool,
    known: Array | float,
    samples: Array | float = 1.0,
) -> Posed:
    """Where an input is NaN, so is the answer. So it is with no background to track."""
    inputs = jax.tree.leaves((regime, question[1:]))
    is_nan = functools.reduce(operator.or_, map(jnp.isnan, inputs))
    is_nan |= tracks(regime, protocol) & (regime.n_background == 0)
    posed = Posed(question, Answer(jnp.where(is_nan, jnp.nan, known), is_nan | is_known))
    has_object = not isinstance(question, FalseAlarm | Threshold)
    found = mixture(regime, protocol, question.outcomes, samples, has_object)
    if found is None:
        return posed
    return posed._replace(mixture=found._replace(is_needed=found.is_needed & ~is_trivial(question)))


def _log_no_click(
    regime: Regime, protocol: Protocol, shots: Array, samples: Array | float = 1.0
) -> Array:
    """N·log(1 − Σ w·p), with no background. With fading, the chance is averaged over the level.

    That logarithm is linear in the level but for a strong return, so the average is a gamma
    distribution's generating function.
    """
    steady = shots * _log_silence(regime, protocol)
    if regime.fading is None:
        return steady
    shape = fading.levels(regime, protocol, samples).shape(shots)
    return fading.unless_steady(regime, -shape * jnp.log1p(-steady / shape), steady)


def _shots_to_a_click(regime: Regime, protocol: Protocol, chance_of_none: Array) -> Array:
    """The least whole N with (1 − Σ w·p)^N ≤ `chance_of_none`."""
    shots = -jnp.log(chance_of_none) / jnp.abs(_log_silence(regime, protocol))
    if regime.fading is not None:

        def is_short(log_factor: Array) -> Array:
            trial = shots * jnp.exp(log_factor)
            return _log_no_click(regime, protocol, trial) > jnp.log(chance_of_none)

        zero = jnp.zeros_like(is_short(jnp.zeros(())), float)
        faded = shots * jnp.exp(bisected(is_short, zero, zero + 160, 40))
        shots = fading.unless_steady(regime, faded, shots)
    return jnp.where(chance_of_none < 1, jnp.maximum(jnp.ceil(shots), 1), 1)


def _faint(demand: Demand, shots: Array) -> Array:
    """A background that is as good as none, and keeps the LLV finite."""
    return 1e-4 * demand.false_alarm / shots


def _clicks_in(regime: Regime, protocol: Protocol, shots: Array, samples: Array) -> Array:
    """1 − (1 − Σ w·p)^N: with no background, the chance of a click that the receiver counts."""
    return jnp.where(shots > 0, -jnp.expm1(_log_no_click(regime, protocol, shots, samples)), 0)


def pose_distinguishability(
    regime: Regime, protocol: Protocol, shots: Array, samples: Array
) -> Posed:
    """φ = P_D − P_FA of Eq. (19) at LLV > 0, for samples of floor(shots) shots."""
    live = LiveShots.at_threshold(regime, protocol, 0).among(jnp.floor(shots) * samples)
    question = Distance(_outcomes(regime, protocol), live)
    noiseless = _clicks_in(regime, protocol, live, samples)
    regime = for_sample(regime, protocol, shots)
    return _posed(question, regime, protocol, regime.n_background == 0, noiseless, samples)


def pose_live_shots(regime: Regime, protocol: Protocol, phi_target: Array) -> Posed:
    """The fewest live shots at which the exact φ reaches φ_t: Eq. (20), for the true counts."""
    question = TrialsToDistance(_outcomes(regime, protocol), phi_target)
    noiseless = _shots_to_a_click(regime, protocol, 1 - phi_target)
    regime = for_threshold(regime, protocol, phi_target)
    return _posed(question, regime, protocol, regime.n_background == 0, noiseless)


def exact_shots(regime: Regime, protocol: Protocol, live_shots: Array) -> Array:
    """The shots that have those live ones."""
    return LiveShots.at_threshold(regime, protocol, 0).shots_for(live_shots)


def pose_exceedance(
    regime: Regime,
    protocol: Protocol,
    present: bool,
    shots: Array,
    samples: Array,
    threshold: Array,
) -> Posed:
    """P_D, or else P_FA, of Eqs. (17) and (18), for the mean of `samples` LLVs and true counts."""
    threshold = threshold * samples
    live = LiveShots.at_threshold(regime, protocol, threshold).among(jnp.floor(shots) * samples)
    question = (Detection if present else FalseAlarm)(_outcomes(regime, protocol), live, threshold)
    is_proof = (regime.n_background == 0) & (threshold >= 0)  # any click, and nothing else
    noiseless = present * _clicks_in(regime, protocol, live, samples)
    regime = for_sample(regime, protocol, shots)
    return _posed(question, regime, protocol, is_proof, noiseless, samples)


def pose_live_shots_to_detect(
    regime: Regime, protocol: Protocol, p_detect: Array, p_false_alarm: Array
) -> Posed:
    """The fewest live shots at which the best test reaches P_D with P_FA.

    That test is Neyman and Pearson's. See "Detection at a false-alarm rate".
    """
    demand = Demand(false_alarm=p_false_alarm, miss=1 - p_detect)
    # With no click, the test still says "present" as often as false alarms are allowed.
    to_a_click = _shots_to_a_click(regime, protocol, demand.miss / (1 - demand.false_alarm))
    is_noiseless = regime.n_background == 0
    if protocol == "qi" and not tracks(regime, protocol):
        # It does best to do so where few heralds went without their twins.
        faint = jnp.where(is_noiseless, _faint(demand, to_a_click), regime.n_background)
        regime, is_noiseless = replace(regime, n_background=faint), faint == 0
    question = TrialsToMeet(_outcomes(regime, protocol), demand)
    regime = for_detection(regime, protocol, p_detect, p_false_alarm)
    return _posed(question, regime, protocol, is_noiseless, to_a_click)


def shots_to_detect(
    regime: Regime, protocol: Protocol, live_shots: Array, p_false_alarm: Array
) -> Array:
    """The shots that have those live ones."""
    return LiveShots.at_false_alarm(regime, protocol, p_false_alarm).shots_for(live_shots)


def pose_threshold(
    regime: Regime, protocol: Protocol, shots: Array, live_shots: Array, p_false_alarm: Array
) -> Posed:
    """The least LLV that is passed with at most this chance, with no object.

    With no background any click is proof, so that is 0.
    """
    is_finite = live_shots < jnp.inf
    question = Threshold(_outcomes(regime, protocol), live_shots, p_false_alarm)
    is_known = ~is_finite | (regime.n_background == 0)
    regime = for_sample(regime, protocol, shots)
    return _posed(question, regime, protocol, is_known, jnp.where(is_finite, 0, jnp.nan))


def pose_plain_detection(
    regime: Regime, protocol: Protocol, shots: Array, live_shots: Array, threshold: Array
) -> Posed:
    """P_D of the test that draws no lots."""
    question = Detection(_outcomes(regime, protocol), live_shots, threshold)
    noiseless = _clicks_in(regime, protocol, live_shots, jnp.ones(()))
    regime = for_sample(regime, protocol, shots)
    return _posed(question, regime, protocol, regime.n_background == 0, noiseless)


def pose_gap(
    source: Regime,
    protocol: Protocol,
    xi: Array,
    p_detect: Array,
    p_false_alarm: Array,
    shots: Array,
) -> Posed:
    """By how much the best test on these shots exceeds P_D with P_FA, if this much returns."""
    demand = Demand(false_alarm=p_false_alarm, miss=1 - p_detect)
    shots = jnp.floor(shots * (1 + 1e-12))
    background = jnp.maximum(source.n_background, _faint(demand, jnp.maximum(shots, 1)))
    regime = as_arrays(replace(source, xi=xi, n_background=background))
    live = LiveShots.at_false_alarm(regime, protocol, p_false_alarm).among(shots)
    question = Gap(_outcomes(regime, protocol), demand, jnp.maximum(live, 1))
    regime = for_sample(regime, protocol, shots)
    return _posed(question, regime, protocol, (shots == 0) | (p_detect <= p_false_alarm), jnp.nan)


def range_to_detect(least_xi: Array, path: Path) -> Array:
    """The greatest distance from which the ξ that closes that gap returns, by Eq. (22)."""
    return path.distance_for(jnp.log(least_xi))
