"""The paper's approximation, in which a sample's LLV is Gaussian: Eqs. (14) to (19)."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import erf, erfc
from jax.typing import ArrayLike

from .arguments import require_plain
from .choices import Protocol
from .declaring import gives
from .drift import drifting_separations
from .fading import Fade, unless_steady
from .llv import Moments, separations
from .moments import receiver_moments, sample_drift
from .receivers import Receiver, receiver_for
from .regime import Regime, as_arrays
from .rounding import underflows
from .samples import over_samples


class LLVMoments(NamedTuple):
    """Mean and standard deviation of one LLV sample, with the object present and absent."""

    mean_present: Array
    mean_absent: Array
    std_present: Array
    std_absent: Array


def shot_moments(receiver: Receiver) -> Moments:
    """The LLV's moments for one shot, at the mean idler count: Eqs. (E6) and (E7).

    They are NaN where the return is so weak that they underflow.
    """
    moments, has_return = (
        receiver_moments(receiver),
        sum(x.weight * x.excess for x in receiver.channels) > 0,
    )
    lost = underflows(moments.mean_absent) & has_return
    return jax.tree.map(lambda moment: jnp.where(lost, jnp.nan, moment), moments)


def sample_separations(receiver: Receiver, moments: Moments, shots: Array) -> tuple[Array, Array]:
    """The two arguments of erf in Eq. (H3), with the object present and absent.

    Each is g·√N on a steady background, and less on one that drifts.
    """
    if receiver.regime.background_drift is None:
        present, absent = separations(moments)
        return present * jnp.sqrt(shots), absent * jnp.sqrt(shots)
    with_object, without = drifting_separations(moments, sample_drift(receiver, shots), shots)
    return with_object.at(1), without.at(1)


def gaussian_phi(receiver: Receiver, moments: Moments, shots: ArrayLike) -> Array:
    """The distinguishability of a steady target, φ = (erf(g1·√N) + erf(g0·√N))/2: Eq. (H3)."""
    shots = jnp.asarray(shots, moments.mean_absent.dtype)
    present, absent = sample_separations(receiver, moments, shots)
    return (erf(present) + erf(absent)) / 2


def _steady_moments(receiver: Receiver, shots: ArrayLike) -> LLVMoments:
    """The moments of the LLV of N shots with no fading: N·μ, and √N·σ with any drift added."""
    mean_present, mean_absent, *variances = shot_moments(receiver)
    n = jnp.asarray(shots, mean_absent.dtype)
    deviations = [jnp.sqrt(n) * jnp.sqrt(variance) for variance in variances]
    if receiver.regime.background_drift is not None:
        moved = sample_drift(receiver, n)
        deviations = [jnp.hypot(own, n * more) for own, more in zip(deviations, moved, strict=True)]
    return LLVMoments(n * mean_present, n * mean_absent, *deviations)


@gives("llv_p", regime="regime_p")
def llv_moments(regime: Regime, protocol: Protocol, shots: ArrayLike) -> LLVMoments:
    """Compute the mean and standard deviation of one sample's log-likelihood value (LLV).

    Each kind of shot, such as those with an idler click, adds M·clicks + C·shots to the LLV, and
    its clicks are binomial. The idler count is taken at its mean. These are Eqs. (14) and (15) of
    arXiv:2307.10785, with σ as in its Eq. (E7). With few counts the LLV is far from Gaussian, so
    these two moments do not describe its tails.

    Args:
        regime: The source, the path and the detectors. Its numbers have no units.
        protocol: "qi" for photon pairs, or "ci" for classical light.
        shots: The number of shots in the sample.

    Returns:
        A named tuple of `mean_present`, `mean_absent`, `std_present` and `std_absent`, for the
        object present and absent. They have no unit, and the shape to which the arguments
        broadcast. With no background they are NaN.

    Examples:
        >>> import qisweep
        >>> regime = qisweep.Regime(0.0219, 0.0506, 0.00884, 0.5, 0.5, 4.49e-4)
        >>> llv = qisweep.llv_moments(regime, "qi", shots=1.756e6)
        >>> print(f"{llv.mean_present:.2f} ± {llv.std_present:.2f}")
        3.36 ± 2.62
    """
    require_plain(**vars(regime), shots=shots)
    regime = as_arrays(regime)
    receiver = receiver_for(regime, protocol, shots)
    steady = _steady_moments(receiver, shots)
    if regime.fading is None:
        return steady
    mean, deviation = Fade.of(receiver).mean_and_deviation(jnp.asarray(shots, regime.xi.dtype))
    return steady._replace(
        mean_present=unless_steady(regime, mean, steady.mean_present),
        std_present=unless_steady(regime, deviation, steady.std_present),
    )


@gives("llv_mean_present_p")
def llv_mean_present(llv_p: LLVMoments) -> Array:
    """The mean of a sample's LLV with the object, μ1."""
    return llv_p.mean_present


@gives("llv_mean_absent_p")
def llv_mean_absent(llv_p: LLVMoments) -> Array:
    """The mean of a sample's LLV with no object, μ0."""
    return llv_p.mean_absent


@gives("llv_std_present_p")
def llv_std_present(llv_p: LLVMoments) -> Array:
    """The standard deviation of a sample's LLV with the object, σ1."""
    return llv_p.std_present


@gives("llv_std_absent_p")
def llv_std_absent(llv_p: LLVMoments) -> Array:
    """The standard deviation of a sample's LLV with no object, σ0."""
    return llv_p.std_absent


def distinguishability(
    regime: Regime, protocol: Protocol, shots: ArrayLike, samples: ArrayLike = 1
) -> Array:
    """Compute the distinguishability φ = P_D − P_FA, with the counts taken to be Gaussian.

    The receiver reports an object if the log-likelihood value (LLV) is above zero. After N =
    `shots`·`samples` shots, φ = (erf(g0·√N) + erf(g1·√N))/2. Here g = abs(mean)/√(2·variance) for
    the LLV of one shot, without the object for g0 and with it for g1. This is Eq. (19) of
    arXiv:2307.10785, in the form of its Eq. (H3). With fading, P_D is averaged over the return.

    With few counts the formula can be far off. `evaluate` and `function` then use the true counts.

    Args:
        regime: The source, the path and the detectors. Its numbers have no units.
        protocol: "qi" for photon pairs, or "ci" for classical light.
        shots: The number of shots in one sample.
        samples: The number of samples whose LLVs are averaged for one decision.

    Returns:
        φ, from 0 to 1, in the shape to which the arguments broadcast.

    Examples:
        >>> import qisweep
        >>> regime = qisweep.Regime(0.0219, 0.0506, 0.00884, 0.5, 0.5, 4.49e-4)
        >>> print(f"{qisweep.distinguishability(regime, 'qi', shots=1e6):.3f}")
        0.669
    """
    require_plain(**vars(regime), shots=shots, samples=samples)
    regime = as_arrays(regime)
    shots, samples = (jnp.asarray(x, regime.xi.dtype) for x in (shots, samples))
    return phi_after(over_samples(regime, shots, samples), protocol, shots * samples)


@gives("gaussian_phi_p", regime="sampled_p", shots="all_shots")
def phi_after(regime: Regime, protocol: Protocol, shots: Array) -> Array:
    """The Gaussian φ of one sample of N shots. This is `distinguishability` without its checks."""
    receiver = receiver_for(regime, protocol, shots)
    steady = gaussian_phi(receiver, shot_moments(receiver), shots)
    if regime.fading is None:
        return steady
    lack = Fade.of(receiver).lack(jnp.asarray(shots, steady.dtype))
    return unless_steady(regime, 1 - lack, steady)


@gives(
    "gaussian_detection_p",
    regime="sampled_p",
    present=True,
    shots="all_shots",
    threshold="total_threshold",
)
@gives(
    "gaussian_false_alarm_p",
    regime="sampled_p",
    present=False,
    shots="all_shots",
    threshold="total_threshold",
)
def exceedance(
    regime: Regime, protocol: Protocol, present: bool, shots: Array, threshold: Array
) -> Array:
    """The Gaussian chance that a sample's LLV exceeds the threshold d.

    It is Q(d, μ, σ) = erfc((d − μ)/(√2·σ))/2, Eq. (16). If the object is `present`, that is P_D of
    Eq. (17), and it is averaged over any fading. If not, it is P_FA of Eq. (18).
    """
    receiver = receiver_for(regime, protocol, shots)
    llv = _steady_moments(receiver, shots)
    mean, std = llv[::2] if present else llv[1::2]
    shots, threshold = (jnp.asarray(x, mean.dtype) for x in (shots, threshold))
    steady = erfc((threshold - mean) / std / math.sqrt(2)) / 2
    if regime.fading is None or not present:
        return steady
    return unless_steady(regime, Fade.of(receiver).chances(shots, threshold).above, steady)
