"""The log-likelihood value (LLV): its coefficients, moments and Gaussian error rates."""

import functools
import math
import operator
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import erf, erfc
from jax.typing import ArrayLike

from ..numerics.arithmetic import log_and_remainder, reciprocal
from .arguments import require_plain
from .choices import Protocol
from .clicks import Channel, Noise, channels, signal_noise
from .regime import Regime, as_arrays


class Coefficients(NamedTuple):
    """What one shot of a channel adds to the LLV."""

    click: Array  # log(p/p0), or M + C in the paper
    dark: Array  # log((1 − p)/q0), or C
    click_remainder: Array  # each of those less its first order in the excess
    dark_remainder: Array

    @property
    def slope(self) -> Array:
        """The paper's M."""
        return self.click - self.dark

    def mean_absent(self, p0: Array, q0: Array) -> Array:
        """The first-order parts of the two logarithms cancel exactly, so they are left out."""
        return p0 * self.click_remainder + q0 * self.dark_remainder


class Moments(NamedTuple):
    """Means and variances, which add over shots and channels."""

    mean_present: Array
    mean_absent: Array
    variance_present: Array
    variance_absent: Array


class LLVMoments(NamedTuple):
    """Mean and standard deviation of one LLV sample, with the object present and absent."""

    mean_present: Array
    mean_absent: Array
    std_present: Array
    std_absent: Array


def coefficients(channel: Channel, background: Noise) -> Coefficients:
    u = channel.excess * reciprocal(background.odds)
    click, h_click = log_and_remainder(u, 1 + u)
    if channel.log_dark is None:
        dark, h_dark = log_and_remainder(-channel.excess, channel.dark)
    else:
        dark, small = channel.log_dark, channel.excess < 0.25
        log, remainder = log_and_remainder(-channel.excess, jnp.where(small, channel.dark, 1))
        h_dark = jnp.where(small, remainder, dark + channel.excess)
        dark = jnp.where(small, log, dark)
    return Coefficients(click, dark, h_click, h_dark)


def _channel_moments(channel: Channel, background: Noise) -> Moments:
    # With no background one click is proof, and the LLV has no moments.
    weight = jnp.where(background.odds > 0, channel.weight, jnp.nan)
    llv = coefficients(channel, background)
    # Expected clicks and dark shots, with no object and then with it.
    clicks0, darks0 = weight * background.p0, weight * background.q0
    clicks1, darks1 = clicks0 + darks0 * channel.excess, darks0 * channel.dark
    mean_absent = llv.mean_absent(clicks0, darks0)
    # Each form of the present mean cancels where the other does not.
    weak = mean_absent + llv.slope * (darks0 * channel.excess)
    strong = clicks1 * llv.click + darks1 * llv.dark
    return Moments(
        jnp.where(channel.excess < 0.5, weak, strong),
        mean_absent,
        llv.slope**2 * (clicks1 * (background.q0 * channel.dark)),
        llv.slope**2 * (clicks0 * background.q0),
    )


def weighted_moments(regime: Regime, parts: tuple[Channel, ...]) -> Moments:
    """Moments of the LLV of `weight` shots in each channel."""
    each = (_channel_moments(part, signal_noise(regime)) for part in parts)
    return Moments(*(functools.reduce(operator.add, terms) for terms in zip(*each, strict=True)))


def underflows(moments: Moments) -> Array:
    """Where the moments are so small that terms flushed to zero could matter."""
    return -moments.mean_absent < 1e5 * float(jnp.finfo(moments.mean_absent.dtype).tiny)


def shot_moments(regime: Regime, protocol: Protocol) -> Moments:
    """Moments per shot at the mean idler count, and NaN where they underflow."""
    regime = as_arrays(regime)
    parts = channels(regime, protocol)
    moments = weighted_moments(regime, parts)
    lost = underflows(moments) & (sum(part.weight * part.excess for part in parts) > 0)
    return jax.tree.map(lambda moment: jnp.where(lost, jnp.nan, moment), moments)


def floored(variance: Array) -> Array:
    """A variance that can be divided by."""
    return jnp.maximum(variance, jnp.finfo(variance.dtype).tiny)


def separations(moments: Moments) -> tuple[Array, Array]:
    """g = |mean|/√(2·variance), with the object present and absent."""
    return (
        moments.mean_present * jax.lax.rsqrt(2 * floored(moments.variance_present)),
        -moments.mean_absent * jax.lax.rsqrt(2 * floored(moments.variance_absent)),
    )


def gaussian_phi(moments: Moments, repeats: ArrayLike = 1) -> Array:
    """φ for the sum of `repeats` LLVs with these moments."""
    present, absent = separations(moments)
    s = jnp.sqrt(jnp.asarray(repeats, present.dtype))
    return (erf(present * s) + erf(absent * s)) / 2


def llv_moments(regime: Regime, protocol: Protocol, shots: ArrayLike) -> LLVMoments:
    """Mean and standard deviation of the LLV of `shots` shots, at the mean idler count.

    Each channel adds M·clicks + C·shots to the LLV, and its clicks are binomial. All arguments
    broadcast. With no background the moments are NaN.

    Examples:
        >>> import qisweep
        >>> regime = qisweep.Regime(0.0219, 0.0506, 0.00884, 0.5, 0.5, 4.49e-4)
        >>> llv = qisweep.llv_moments(regime, "qi", shots=1.756e6)
        >>> print(f"{llv.mean_present:.2f} ± {llv.std_present:.2f}")
        3.36 ± 2.62
    """
    require_plain(**vars(regime), shots=shots)
    mean_present, mean_absent, *variances = shot_moments(regime, protocol)
    n = jnp.asarray(shots, mean_absent.dtype)
    deviations = (jnp.sqrt(n) * jnp.sqrt(variance) for variance in variances)
    return LLVMoments(n * mean_present, n * mean_absent, *deviations)


def distinguishability(
    regime: Regime, protocol: Protocol, shots: ArrayLike, samples: ArrayLike = 1
) -> Array:
    """φ = P_D − P_FA at an LLV threshold of zero, in the Gaussian approximation.

    φ = (erf(g0·s) + erf(g1·s))/2, with g = |mean|/√(2·variance) per shot and s² = shots·samples
    for the mean of `samples` LLV samples. All arguments broadcast.

    Examples:
        >>> import qisweep
        >>> regime = qisweep.Regime(0.0219, 0.0506, 0.00884, 0.5, 0.5, 4.49e-4)
        >>> print(f"{qisweep.distinguishability(regime, 'qi', shots=1e6):.3f}")
        0.669
    """
    require_plain(**vars(regime), shots=shots, samples=samples)
    moments = shot_moments(regime, protocol)
    dtype = moments.mean_absent.dtype
    return gaussian_phi(moments, jnp.asarray(shots, dtype) * jnp.asarray(samples, dtype))


def exceedance(mean: Array, std: Array, threshold: ArrayLike, samples: ArrayLike) -> Array:
    """The probability that the mean of `samples` Gaussian LLV samples is above the threshold."""
    threshold, samples = (jnp.asarray(x, mean.dtype) for x in (threshold, samples))
    score = (threshold - mean) / std * jnp.sqrt(samples)
    return erfc(score / math.sqrt(2)) / 2
