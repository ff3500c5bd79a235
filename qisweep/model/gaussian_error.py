"""Estimates the error of the paper's Gaussian formulas, for the choice `counts = "auto"`.

A point is *in doubt* where its Gaussian value could be over 3% from that of the true counts. Only
such points are computed again with the true counts. See "Choosing the counts".

Each estimate has the terms that an expansion about the Gaussian limit gives. Their coefficients are
empirical: they cover the largest errors seen over randomly drawn lidars, so the estimates err on
the high side. They are written in two numbers. One is the step a that one click adds to the LLV,
and the other is z, the number of standard deviations between either hypothesis's mean and the
threshold.
"""

import math
from dataclasses import replace

import jax.numpy as jnp
from jax import Array

from ..counting.demand import sigmas
from ..numerics.arithmetic import log_and_remainder, normal_tail, reciprocal
from .channels import all_channels, missed_pulses, quiet_live, signal_live
from .choices import Protocol
from .clicks import classical_channel, pooled, signal_noise
from .declaring import gives
from .gaussian import phi_after
from .link import Path
from .moments import afterpulse_yield, lasting_share
from .regime import Regime, as_arrays
from .validity import CERTAIN_SIGMAS, tail_errors

_MOST_ERROR = 0.025  # the relative error from which a value is in doubt
_MOST_TAIL_ERROR = 0.08  # the same for a small chance
_TAIL = 5e-4  # a chance under this is small
_LEAST_FADED_CHANCE = 1e-6
_SHORTER = 0.98  # the slope of φ is taken between a sample and one shorter by this factor
_ENDLESS = 1e30  # a finite number of shots that stands for inf


@gives(
    "shots_p",
    gaussian="gaussian_shots_p",
    true="true_shots_p",
    is_in_doubt="shots_in_doubt_p",
    by_counts=True,
)
@gives(
    "max_range_p",
    gaussian="gaussian_range_p",
    true="true_range_p",
    is_in_doubt="range_in_doubt_p",
    by_counts=True,
)
@gives(
    "phi_p",
    gaussian="gaussian_phi_p",
    true="true_phi_p",
    is_in_doubt="phi_in_doubt_p",
    by_counts=True,
)
@gives(
    "p_detect_p",
    gaussian="gaussian_detection_p",
    true="true_detection_p",
    is_in_doubt="detection_in_doubt_p",
    by_counts=True,
)
@gives(
    "one_false_alarm_p",
    gaussian="gaussian_false_alarm_p",
    true="true_false_alarm_p",
    is_in_doubt="false_alarm_in_doubt_p",
    by_counts=True,
)
def where_in_doubt(gaussian: Array | None, true: Array | None, is_in_doubt: Array) -> Array:
    """The value under the true counts where the Gaussian value is in doubt, and else the latter.

    Under the choices "gaussian" and "exact", one of the two values is None, and the other is taken.
    """
    if gaussian is None or true is None:
        return jnp.asarray(gaussian if true is None else true)
    return jnp.where(is_in_doubt, true, gaussian)


def click_step(regime: Regime, protocol: Protocol) -> Array:
    """The step a that a click in a heralded or lit shot adds to the LLV, as 2·tanh(a/2).

    That is about a for a small step, and stays finite: it is 2 where one click proves the object.
    """
    expected, p0 = pooled(all_channels(regime, protocol), is_expected=True), signal_noise(regime).p0
    step = 2 * expected.excess * reciprocal(2 * p0 * expected.dark + expected.excess)
    return jnp.where(p0 == 0, 2, step)


def _squared_sigmas(phi: Array) -> Array:
    """The z² for which φ = erf(z/√2), by Pólya's approximation z² = −(π/2)·log(1 − φ²)."""
    rest = jnp.maximum((1 - phi) * (1 + phi), 1e-16)
    return -math.pi / 2 * log_and_remainder(-phi * phi, rest)[0] + 1e-30


def _granularity(regime: Regime, protocol: Protocol, shots: Array) -> Array:
    """The share of a sample that one trial makes up, which is the error of rounding to trials."""
    trials = shots
    if regime.dead_shots_signal is not None:  # the live shots are rounded, and then the dead ones
        trials *= quiet_live(regime) * jnp.where(regime.dead_shots_signal > 0, 0.5, 1).astype(
            shots.dtype
        )
    if protocol == "ci" and regime.classical_duty_cycle is not None:
        trials *= regime.classical_duty_cycle
    return reciprocal(trials)


def _blinding(regime: Regime, protocol: Protocol) -> Array:
    """The relative loss of the signal detector's live time that the object's clicks cause."""
    live = signal_live(regime, protocol)
    return live.absent * reciprocal(live.present) - 1


def _blind_start(regime: Regime, protocol: Protocol, shots: Array) -> Array:
    """The mean share of a sample that is lost to the dead time of a click before its start."""
    blind = 1 - signal_live(regime, protocol).present
    return blind * regime.dead_shots_signal / 2 * reciprocal(shots)


def _scatter_of_pulses(regime: Regime, protocol: Protocol) -> Array | float:
    """The variance that a rival's missed pulses add to the LLV, relative to that of the clicks."""
    missed = missed_pulses(regime, protocol)
    return 0.0 if missed is None else missed * classical_channel(regime).excess


def _steady_error(regime: Regime, protocol: Protocol, z2: Array, shots: Array) -> Array:
    """The estimated relative error of the Gaussian N_t, with no fading or drift.

    It comes from whole counts, from their skewness, and from the scatter of the idler's count. A
    tracking receiver, dead time and afterpulses each add terms.
    """
    background, step, per_z2 = signal_noise(regime), click_step(regime, protocol), reciprocal(z2)
    a2 = step**2
    error = a2 * (0.085 * per_z2 + 0.007 * z2 + 0.06 * background.p0 * background.q0)
    error += _granularity(regime, protocol, shots)
    if protocol == "qi" and regime.receiver == "tracking":
        error += a2 * (0.13 * per_z2 + 0.02 * z2)
    if regime.dead_shots_signal is not None:
        error += _blinding(regime, protocol) ** 2 * (0.3 * z2 + 0.1 * per_z2)
        error += _blind_start(regime, protocol, shots) + _scatter_of_pulses(regime, protocol)
    if regime.afterpulse_signal is not None:
        error += afterpulse_yield(regime) * step * (0.55 + 0.1 * step * z2)
    return error


def _bend(regime: Regime) -> Array:
    """The size of the drift's second-order effect, where the background saturates the detector."""
    return regime.background_drift**2 * (signal_noise(regime).p0 + 1 - quiet_live(regime))


def _drift_error(regime: Regime, step: Array, z2: Array, shots: Array) -> Array:
    """The relative error in N_t from drift: the level is skewed, and saturation is not linear."""
    drift = regime.background_drift * lasting_share(regime.drift_shots, shots) ** 0.5
    error = 5.5 * (drift * z2) ** 2 + 0.07 * _bend(regime)
    if regime.receiver == "tracking" or regime.other_bins is not None:  # it subtracts the level
        error += drift * (12 * step + 0.015 * drift) / z2 + 33 * _bend(regime)
    return error


def _unsteady_error(regime: Regime, protocol: Protocol, z2: Array, shots: Array) -> Array:
    """The relative error in N_t that fading and drift add, before any levelling off of φ.

    With either effect, zero is no longer the best threshold. So the error from whole counts is of
    the first order in the step a, and not of the second.
    """
    step, error = click_step(regime, protocol), jnp.zeros((), z2.dtype)
    if regime.fading is not None:
        fading = regime.fading * lasting_share(regime.fading_shots, shots) ** 0.5
        error += step * fading * (0.2 * fading + 0.33 * step * z2 + 0.02 * z2**-0.5)
    if regime.background_drift is not None:
        error += _drift_error(regime, step, z2, shots)
    return error


@gives(
    "shots_in_doubt_p", regime="regime_p", shots="gaussian_shots_p", if_chosen=("counts", "auto")
)
def shots_in_doubt(regime: Regime, protocol: Protocol, phi_target: Array, shots: Array) -> Array:
    """Whether the Gaussian N_t, which may be inf, could be over 3% from that of the true counts."""
    phi_target = jnp.asarray(phi_target, shots.dtype)
    z2 = _squared_sigmas(phi_target)
    # N_t is NaN with no background, where the step alone must put it in doubt.
    shots = jnp.fmin(shots, _ENDLESS)
    error = _steady_error(regime, protocol, z2, shots)
    if regime.fading is None and regime.background_drift is None:
        return error > _MOST_ERROR

    # As φ levels off, a small error in it becomes a large one in the shots. The slopes are of φ
    # against log N, and the first is a little under that of a steady target.
    lack = 1 - phi_target
    steady_slope = -0.375 * lack * jnp.log(lack) * (1 + phi_target)
    slope = (phi_target - phi_after(regime, protocol, _SHORTER * shots)) / (1 - _SHORTER)
    whole = error + _unsteady_error(regime, protocol, z2, shots)
    is_steep = whole * steady_slope <= _MOST_ERROR * slope
    # An N_t that is inf stays so if φ levels off far enough under its target.
    return (jnp.where(shots < _ENDLESS, whole, error) > _MOST_ERROR) | ~is_steep


@gives(
    "range_in_doubt_p",
    source="source_p",
    shots="shots_at_gaussian_range_p",
    distance="gaussian_range_p",
    if_chosen=("counts", "auto"),
)
def range_in_doubt(
    source: Regime, protocol: Protocol, phi_target: Array, shots: Array, path: Path, distance: Array
) -> Array:
    """Whether the Gaussian range, at which N_t is `shots`, could be over 3% off. NaN is in doubt.

    N_t falls at least as fast as 1/ξ, so its error bounds the error in ξ. But where nearly all of
    the light returns, ξ hardly falls with distance, and a small error in ξ is a large one in the
    range.
    """
    regime = as_arrays(replace(source, xi=path.xi(distance)))
    z2 = _squared_sigmas(phi_target)
    fall = 1 - path.xi((1 + _MOST_ERROR) * distance) / regime.xi
    is_sharp = fall >= jnp.minimum(_steady_error(regime, protocol, z2, shots), _MOST_ERROR)
    return ~is_sharp | shots_in_doubt(regime, protocol, phi_target, shots + 0 * regime.xi)


@gives(
    "phi_in_doubt_p",
    regime="sampled_p",
    shots="all_shots",
    phi="gaussian_phi_p",
    if_chosen=("counts", "auto"),
)
def phi_in_doubt(regime: Regime, protocol: Protocol, shots: Array, phi: Array) -> Array:
    """Whether the Gaussian φ could be over 3% off.

    In relative terms φ never changes faster than the shots do, so the error of N_t bounds its
    error.
    """
    z2, shots = _squared_sigmas(phi), jnp.asarray(shots, phi.dtype)
    error = _steady_error(regime, protocol, z2, shots) + _unsteady_error(
        regime, protocol, z2, shots
    )
    return (error > _MOST_ERROR) | jnp.isnan(phi)


def _threshold_shift(
    regime: Regime, protocol: Protocol, present: bool, shots: Array, score: Array
) -> Array:
    """The error of a Gaussian chance, as the shift of the threshold that would cause the same.

    The shift and `score`, the threshold's height above the mean, are in standard deviations.
    """
    steady = replace(regime, fading=None, background_drift=None)
    errors = tail_errors(steady, protocol, present, shots, score)
    shift = errors.shift + errors.further_shift
    if regime.afterpulse_signal is not None:  # a click with its afterpulses is a larger step
        shift *= 1 + 4 * afterpulse_yield(regime)
    shift += (abs(score) + errors.separation) / 2 * _granularity(regime, protocol, shots)
    skewness = jnp.zeros(())  # about a sixth of the skewness that the effects below add
    if regime.dead_shots_signal is not None:
        skewness += 0.2 * _blinding(regime, protocol)
        shift += errors.separation / 2 * _blind_start(regime, protocol, shots)
        shift += abs(score) * _scatter_of_pulses(regime, protocol)
    if regime.background_drift is not None:
        kept = lasting_share(regime.drift_shots, shots)
        skewness += regime.background_drift * kept**0.5 * (1 / 3 + regime.n_background)
        skewness += _bend(regime)
    if present and regime.fading is not None:
        skewness += 0.05 * regime.fading * click_step(regime, protocol)
    return 1.2 * (shift + skewness * (1 + score**2))


@gives(
    "detection_in_doubt_p",
    regime="sampled64_p",
    present=True,
    shots="all_shots",
    chance="gaussian_detection_p",
    if_chosen=("counts", "auto"),
)
@gives(
    "false_alarm_in_doubt_p",
    regime="sampled64_p",
    present=False,
    shots="all_shots",
    chance="gaussian_false_alarm_p",
    if_chosen=("counts", "auto"),
)
def chance_in_doubt(
    regime: Regime, protocol: Protocol, present: bool, shots: Array, chance: Array
) -> Array:
    """Whether a Gaussian P_D, or else P_FA, could be 3% off, or 10% off in either of its tails."""
    score = sigmas(chance.astype(float))
    shift = _threshold_shift(regime, protocol, present, shots, score)

    def change(z: Array) -> Array:
        """The relative change that the shift makes in the Gaussian tail beyond z."""
        return shift * jnp.exp(-z * z / 2) / (math.sqrt(math.tau) * normal_tail(z))

    allowed = jnp.where(chance < _TAIL, _MOST_TAIL_ERROR, _MOST_ERROR)
    is_right = change(jnp.minimum(score, 30)) <= allowed
    is_right &= (score + shift < -CERTAIN_SIGMAS) | (change(-score) <= _MOST_TAIL_ERROR)
    is_right &= _granularity(regime, protocol, shots) <= _MOST_ERROR
    if present and regime.fading is not None:  # its average leaves out the rarest levels
        is_right &= (chance > _LEAST_FADED_CHANCE) | (regime.fading == 0)
    return ~is_right
