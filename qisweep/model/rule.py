"""The decision rule that an experimenter would set up: weights, a threshold, or a count of clicks.

The best test decides at random if the LLV equals its threshold, and dead time can tip an LLV that
is close to it. A real receiver needs a plain threshold that keeps to the allowed P_FA all the same.
This module finds one, and checks what it costs in P_D. See "Detection at a false-alarm rate".
"""

from dataclasses import replace
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ..counting.questions import Posed
from .channels import (
    beam,
    counted_trials,
    herald_or_none,
    idler_live,
    missed_pulses,
    quiet_live,
)
from .choices import Protocol
from .clicks import Channels, ShotKind, classical_channel, over_channels, signal_noise
from .declaring import gives
from .exact import pose_plain_detection
from .live_shots import LiveShots
from .moments import afterpulse_yield, applied_scores
from .receivers import Receiver, Score, receiver_for
from .regime import Regime, as_arrays

_MARGIN = 3.0  # the standard deviations that a threshold keeps clear of a whole count
_RARE_LOSS = 0.002  # a mean number of lost shots in a sample that can be neglected
_MANY_CLICKS, _FEW_COINCIDENCES = 100, 20  # counts from which one more or less hardly matters
_SLIGHT_LOSS = 0.05  # a share of dead shots that is too small to tip QI's count
_MOST_MORE_MISSES = 1.05  # than are required. About 1% more shots would make up for it.


class Weights(NamedTuple):
    """The weights from which a receiver computes its LLV.

    The LLV is Σ per_click·(clicks − p0·live shots) + per_shot·(live shots), over the channels. Each
    array has three rows: for the heralded (or lit) shots, for the quiet (or unlit) ones, and for
    those in which the idler is blind.
    """

    per_click: Array
    per_shot: Array


_ROWS = {
    "qi": (ShotKind.HERALDED, ShotKind.QUIET, ShotKind.BLIND),
    "ci": (ShotKind.LIT, ShotKind.UNLIT, None),
}


def _score_of(scores: list[Score], name: ShotKind | None) -> Score | None:
    """The score of this kind of shot, or None if the receiver ignores such shots.

    A receiver that does not tell the idler's blind shots apart treats them as quiet ones.
    """
    named = [each for each in scores if each.channel.name == name]
    if not named:
        return _score_of(scores, ShotKind.QUIET) if name == ShotKind.BLIND else None
    [score] = named  # a rule has one weight for each kind of shot
    return score


def weights(receiver: Receiver, channels: Channels | None = None) -> Weights:
    """The receiver's weights, with 0 for the kinds of shot that it ignores."""
    scores = applied_scores(receiver, channels)
    rows = [_score_of(scores, name) for name in _ROWS[receiver.protocol]]
    per_click = (0.0 if each is None else each.slope for each in rows)
    per_shot = (0.0 if each is None else each.mean for each in rows)
    table = jnp.stack(jnp.broadcast_arrays(*per_click, *per_shot))
    return Weights(*jnp.split(table, 2))


def _expected(receiver: Receiver) -> Score:
    """The score of the heralded or lit channel, in which a click counts most."""
    return next(x for x in applied_scores(receiver) if x.channel.name.is_expected)


@gives("counter_p", regime="regime64_p")
def counter(regime: Regime, protocol: Protocol) -> Regime:
    """The regime of a receiver that only counts the clicks in the heralded, or the lit, shots.

    A trial then has one event that matters, just as it has for steady classical light. So the
    counter is returned as the CI regime whose click has the same probabilities as that event.
    """
    background, missed = signal_noise(regime), missed_pulses(regime, protocol)
    if protocol == "qi":
        heralded, _ = herald_or_none(regime)
        share = heralded.weight  # of the afterpulses, that fall where they count
    elif missed is None:
        return as_arrays(replace(regime, receiver="full", other_bins=None))
    else:
        heralded = classical_channel(regime)._replace(weight=1 - missed)
        share = regime.classical_duty_cycle
    accidental = heralded.weight * background.p0
    excess, afterpulse, kept = heralded.excess, None, jnp.ones(())
    if regime.afterpulse_signal is not None:
        further = afterpulse_yield(regime)
        excess += further * beam(regime, protocol).excess * heralded.dark
        own = further * share * background.q0
        afterpulse, kept = own / (1 + own), 1 / (1 + own)
    true = kept * heralded.weight * background.q0 * excess / (1 - accidental)
    drift = regime.background_drift
    if drift is not None and regime.statistics == "thermal":
        drift = drift * background.q0
    trials = counted_trials(regime, protocol)
    equivalent = Regime(
        n_signal=-jnp.log1p(-true) / jnp.where(regime.xi > 0, regime.xi, 1),
        n_background=-kept * jnp.log1p(-accidental),
        xi=regime.xi,
        afterpulse_signal=afterpulse,
        background_drift=drift,
        fading=regime.fading,
        fading_shots=None if regime.fading_shots is None else regime.fading_shots * trials,
        drift_shots=None if regime.drift_shots is None else regime.drift_shots * trials,
        statistics="poisson",
    )
    return as_arrays(equivalent)


@gives(
    "clicks_to_detect_p",
    regime="counter_p",
    live_shots="live_shots_to_detect_p",
    threshold="counter_threshold_p",
)
def clicks_above(regime: Regime, live_shots: Array, threshold: Array) -> Array:
    """The fewest clicks in CI's lit shots for which the LLV is above the threshold."""
    llv = _expected(receiver_for(regime, "ci"))
    clicks = jnp.floor((threshold - live_shots * llv.dark) / llv.slope) + 1
    return jnp.where(regime.n_background == 0, 1, jnp.maximum(clicks, 0))


def _between_clicks(regime: Regime, live_shots: Array, least: Array) -> Array:
    """A threshold for CI that lies half a click under the count that passes the `least` one.

    Dark shots lower the LLV, so a sample that loses some to dead time scores higher. Where there is
    room, the threshold is raised above the most that a sample with one click fewer could score.
    """
    llv = _expected(receiver_for(regime, "ci"))
    clicks = clicks_above(regime, live_shots, least)
    enough = clicks * llv.slope + live_shots * llv.dark
    half_way, most_with_fewer = enough - llv.slope / 2, (clicks - 1) * llv.click * (1 + 1e-9)
    return jnp.where(most_with_fewer < enough, jnp.maximum(half_way, most_with_fewer), half_way)


def margin(
    regime: Regime, protocol: Protocol, shots: Array, live_shots: Array, llv: Array
) -> Array:
    """How far dead time could move the LLV of a sample that the true counts put at `llv`.

    Dead time changes how the number of dark shots scatters, and the true counts leave that out. The
    margin is three standard deviations of that scatter, but at most half of a click's weight.
    """
    receiver, live = receiver_for(regime, protocol, shots), quiet_live(regime)
    scores, expected = applied_scores(receiver), _expected(receiver)
    variance = expected.dark**2
    if protocol == "qi":
        live *= idler_live(regime)
        above_mean = llv / live_shots - over_channels(receiver.channels, (x.mean for x in scores))
        darks = (each.dark + above_mean * each.per_threshold for each in scores)
        variance = over_channels(receiver.channels, (dark**2 for dark in darks))
    scatter = jnp.sqrt(live_shots * variance * (1 - live))
    return jnp.nan_to_num(jnp.minimum(_MARGIN * scatter, expected.slope / 2))


def _is_clear_of_coincidences(regime: Regime, shots: Array, threshold: Array) -> Array:
    """`is_clear_of_clicks` for QI, where the whole counts are those of the coincidences.

    Dead time changes how the number of heralds scatters, and so the LLV that each whole count
    gives.
    """
    counted = LiveShots.at_threshold(regime, "qi", threshold).among(shots)
    receiver = receiver_for(regime, "qi", shots)
    heralded = _expected(receiver)
    mean = counted * over_channels(receiver.channels, (x.mean for x in applied_scores(receiver)))
    accidentals = counted * heralded.channel.weight * signal_noise(regime).p0
    clicks = accidentals + (threshold - mean) / heralded.slope
    scatter = margin(regime, "qi", shots, counted, threshold) / heralded.slope
    is_tipped = (abs(clicks - jnp.round(clicks)) < scatter) & (clicks < _FEW_COINCIDENCES)
    return ~is_tipped | (quiet_live(regime) * idler_live(regime) > 1 - _SLIGHT_LOSS)


def is_clear_of_clicks(regime: Regime, protocol: Protocol, shots: Array, threshold: Array) -> Array:
    """Whether a threshold is so far from the LLV of any whole count that dead time cannot tip it.

    The true counts give every sample the same number of dead shots, but for those that its own
    clicks cause. In a real detector that number scatters, which moves the LLV a little.
    """
    if protocol == "qi":
        return _is_clear_of_coincidences(regime, shots, threshold)
    llv, live = _expected(receiver_for(regime, "ci")), quiet_live(regime)
    counted = LiveShots.at_threshold(regime, "ci", threshold).among(shots)
    is_pulsed = classical_channel(regime).weight < 1
    lost = counted * (1 - live) * (is_pulsed | (regime.dead_gates_signal is not None))
    scatter = -llv.dark / llv.slope * (2 * jnp.sqrt(lost) + (lost > _RARE_LOSS))  # in clicks
    clicks = (threshold - counted * llv.dark) / llv.slope
    return ~((abs(clicks - jnp.round(clicks)) < scatter) & (clicks < _MANY_CLICKS))


def _blur(receiver: Receiver, live_shots: Array) -> Array:
    """The standard deviation that missed pulses and subtracted unlit shots add to CI's LLV."""
    background, lit = receiver.background, classical_channel(receiver.regime).weight
    unlit = (x for x in receiver.scores(receiver.channels) if not x.channel.name.is_expected)
    variance = sum(each.channel.weight * each.slope**2 for each in unlit)
    variance *= background.p0 * background.q0 / lit
    if (missed := missed_pulses(receiver.regime, "ci")) is not None:
        variance += missed * _expected(receiver).dark ** 2
    return jnp.sqrt(live_shots * variance)


@gives(
    "threshold_to_detect_p",
    regime="regime64_p",
    shots="shots_to_detect_p",
    live_shots="live_shots_to_detect_p",
    least="least_threshold_p",
)
@gives(
    "safe_counter_threshold_p",
    regime="counter_p",
    protocol="ci",
    shots="shots_to_detect_p",
    live_shots="live_shots_to_detect_p",
    least="counter_threshold_p",
)
def safe_threshold(
    regime: Regime, protocol: Protocol, shots: Array, live_shots: Array, least: Array
) -> Array:
    """A threshold with no more false alarms than the `least` one, and a margin for dead time.

    The least threshold sits exactly on an LLV that whole clicks give, so that one lost shot would
    tip such a sample over it. This one is moved up into the gap before the next count.
    """
    safe = least + margin(regime, protocol, shots, live_shots, least)
    if protocol == "ci":
        if (missed := missed_pulses(regime, "ci")) is not None:
            live_shots *= 1 - missed
        click = _expected(receiver_for(regime, "ci")).slope
        blur = _MARGIN * _blur(receiver_for(regime, protocol, shots), live_shots)
        is_whole_clicks = blur < click / 10  # or else the unlit shots break the ties
        safe = jnp.where(is_whole_clicks, _between_clicks(regime, live_shots, least + blur), safe)
    return jnp.where(jnp.isfinite(safe) & (regime.n_background > 0), safe, least)


@gives(
    "plain_detection_p",
    regime="regime64_p",
    shots="shots_to_detect_p",
    live_shots="live_shots_to_detect_p",
    threshold="threshold_to_detect_p",
    solver="direct",
)
@gives(
    "counted_detection_p",
    regime="counter_p",
    protocol="ci",
    shots="shots_to_detect_p",
    live_shots="live_shots_to_detect_p",
    threshold="safe_counter_threshold_p",
    solver="direct",
)
def pose_detection_by_rule(
    regime: Regime, protocol: Protocol, shots: Array, live_shots: Array, threshold: Array
) -> Posed:
    """Ask for the P_D of a receiver that simply compares its LLV with this threshold.

    Dead time can move QI's LLV by up to `margin`, so the threshold is raised by that much, and the
    answer errs on the low side.
    """
    if protocol == "qi":
        threshold += margin(regime, protocol, shots, live_shots, threshold)
    return pose_plain_detection(regime, protocol, shots, live_shots, threshold)


@gives("plain_test_suffices_p", p_detect="plain_detection_p", approximation="randomised")
@gives("counting_suffices_p", p_detect="counted_detection_p", approximation="randomised")
def rule_suffices(p_detect: Array, p_detect_target: Array) -> Array:
    """Whether a rule with this P_D misses the object at most 5% more often than is required."""
    return 1 - p_detect <= _MOST_MORE_MISSES * (1 - p_detect_target)
