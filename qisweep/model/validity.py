"""Where the Gaussian approximation holds: the paper's two checks, and one for the tails."""

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from .choices import Protocol
from .clicks import channels, heralded_channels, signal_noise
from .llv import coefficients, gaussian_phi, weighted_moments
from .regime import Regime, as_arrays

_MOST_SKEW = 0.3
_IDLER_SIGMAS = 4
_MOST_DISCREPANCY = 0.05
_MOST_TAIL_ERROR = 0.25  # relative
_CERTAIN_SIGMAS = 4  # a probability that is nearer 1 than this is as good as 1


def fewest_gaussian_shots(regime: Regime, protocol: Protocol, smooth: bool = False) -> Array:
    """The fewest shots at which the count with no object has |skewness| < 0.3.

    For QI that count is the coincidences after floor(mean − 4σ) idler clicks, which must be at
    least one. `smooth` replaces the floor by its safe bound, for a caller that needs a gradient.
    """
    regime = as_arrays(regime)
    odds = signal_noise(regime).odds
    trials = (1 - odds) * ((1 - odds) / odds) / _MOST_SKEW**2
    if protocol == "ci":
        return jnp.maximum(trials, 1)
    idler_clicks = (trials if smooth else jnp.floor(trials)) + 1
    heralded, quiet = heralded_channels(regime)
    half_margin = _IDLER_SIGMAS / 2 * jnp.sqrt(quiet.weight)
    return (half_margin + jnp.sqrt(half_margin**2 + idler_clicks)) ** 2 / heralded.weight


def gaussian_valid(regime: Regime, protocol: Protocol, shots: ArrayLike) -> Array:
    """Whether the counts of this many shots are near enough to Gaussian."""
    return jnp.isfinite(shots) & (shots >= fewest_gaussian_shots(regime, protocol))


def idler_consistent(regime: Regime, shots: Array, phi_target: ArrayLike) -> Array:
    """Whether φ stays within 5% of φ_t when the idler count is 4σ below or above its mean."""
    regime = as_arrays(regime)
    heralded, quiet = heralded_channels(regime)
    mean = shots * heralded.weight

    def holds(sigmas: int) -> Array:
        clicks = jnp.clip(jnp.floor(mean + sigmas * jnp.sqrt(mean * quiet.weight)), 0, shots)
        # The dark shots are counted from their own mean, which keeps its digits when p_I is near 1.
        counts = clicks, jnp.maximum(shots * quiet.weight - (clicks - mean), 0)
        used = zip(channels(regime, "qi"), counts, strict=False)
        moments = weighted_moments(regime, tuple(part._replace(weight=n) for part, n in used))
        return jnp.abs(gaussian_phi(moments) / phi_target - 1) <= _MOST_DISCREPANCY

    return holds(-_IDLER_SIGMAS) & holds(_IDLER_SIGMAS)


def gaussian_tail_valid(
    regime: Regime, protocol: Protocol, present: bool, shots: Array, threshold: Array
) -> Array:
    """Whether the Gaussian chance that the LLV of these shots exceeds a threshold is about right.

    At z standard deviations, a skewness γ scales a tail by about exp(γ·z³/6), and the steps
    between counts by about γ·z/2 more. The absolute third moment bounds both. The Gaussian form
    also leaves out the variance from the idler count.
    """
    regime = as_arrays(regime)
    background, parts = signal_noise(regime), channels(regime, protocol)
    mean = variance = third = squares = jnp.zeros((), regime.xi.dtype)
    for channel in parts:
        moments = weighted_moments(
            regime, (channel._replace(weight=jnp.ones_like(channel.weight)),)
        )
        own_mean = moments.mean_present if present else moments.mean_absent
        own_variance = moments.variance_present if present else moments.variance_absent
        mean += channel.weight * own_mean
        squares += channel.weight * own_mean**2
        variance += channel.weight * own_variance
        third += channel.weight * own_variance * coefficients(channel, background).slope
    deviation = jnp.sqrt(shots * variance)
    z = (threshold - shots * mean) / deviation
    z = jnp.maximum(z, jnp.minimum(-z, _CERTAIN_SIGMAS))
    skewness, left_out = third / variance / deviation, (squares - mean**2) / variance
    error = skewness * (z**3 / 6 + z / 2 + 0.4) + left_out * (z * z + 1) / 2
    return (error < _MOST_TAIL_ERROR) | (variance == 0)
