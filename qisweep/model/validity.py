"""Where the Gaussian approximation holds: the paper's two checks, and one for the tails."""

import math

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import log_ndtr
from jax.typing import ArrayLike

from .choices import Protocol
from .clicks import classical_channel, signal_noise
from .fading import unless_steady
from .gaussian import distinguishability, gaussian_phi, llv_moments
from .llv import weighted_moments
from .moments import over_channels, receiver_moments, slopes
from .receivers import channels, herald_or_none, quiet_live, signal_live, tracks
from .regime import Regime, as_arrays
from .subtraction import subtracts

_MOST_SKEW = 0.3
_IDLER_SIGMAS = 4
_MOST_DISCREPANCY = 0.05
_MOST_TAIL_ERROR = 0.25  # relative to the smaller of a chance and its complement
_MOST_CHANCE_ERROR = 0.06  # relative to the chance itself
_CERTAIN_SIGMAS = 4  # a probability that is nearer 1 than this is as good as 1


def gaussian_trials(odds: Array) -> Array:
    """(q − p)²/(p·q·0.3²): the trials at which a binomial count just passes Eq. (C1)."""
    return (1 - odds) * ((1 - odds) / odds) / _MOST_SKEW**2


def whole_part(value: Array) -> Array:
    """It has the derivative of its trend."""
    return jnp.floor(value) + (value - lax.stop_gradient(value))


def fewest_gaussian_shots(
    regime: Regime, protocol: Protocol, whole_trials: Array | None = None
) -> Array:
    """The fewest shots at which the count with no object has |skewness| < 0.3, Eq. (C1).

    For QI that count is the coincidences after floor(mean − 4σ) idler clicks, which must be more
    than the whole part of `gaussian_trials`. A caller may give that whole part.
    """
    regime = as_arrays(regime)
    background = signal_noise(regime)
    live, trials = quiet_live(regime), gaussian_trials(background.odds)
    if protocol == "ci":
        return jnp.maximum(trials, 1) / (live * classical_channel(regime).weight)
    idler_clicks = (jnp.floor(trials) if whole_trials is None else whole_trials) + 1
    heralded, others = herald_or_none(regime)
    half_margin = _IDLER_SIGMAS / 2 * jnp.sqrt(others.weight)
    shots = (half_margin + jnp.sqrt(half_margin**2 + idler_clicks)) ** 2 / heralded.weight
    if regime.receiver == "tracking":  # the other shots weigh as much
        shots = jnp.maximum(shots, idler_clicks / others.weight)
    return shots / live


def gaussian_valid(regime: Regime, protocol: Protocol, shots: ArrayLike) -> Array:
    """Whether the counts of this many shots pass Appendix C's test, Eq. (C1)."""
    return jnp.isfinite(shots) & (shots >= fewest_gaussian_shots(regime, protocol))


def idler_consistent(regime: Regime, shots: Array, phi_target: ArrayLike) -> Array:
    """Eq. (G1): whether φ stays within 5% of φ_t when the idler count is 4σ off its mean."""
    regime = as_arrays(regime)
    heralded, others = herald_or_none(regime)
    mean = shots * heralded.weight

    def holds(sigmas: int) -> Array:
        clicks = jnp.clip(jnp.floor(mean + sigmas * jnp.sqrt(mean * others.weight)), 0, shots)
        # The other shots are counted from their own mean, which keeps its digits if p_I is near 1.
        kept = jnp.maximum(1 - (clicks - mean) / (shots * others.weight), 0)
        first, *rest = channels(regime, "qi")
        parts = (
            first._replace(weight=clicks / shots),
            *(part._replace(weight=kept * part.weight) for part in rest),
        )
        phi = gaussian_phi(regime, "qi", receiver_moments(regime, "qi", parts), shots)
        if subtracts(regime, "qi"):  # the heralded shots hold nearly all of the evidence
            phi = distinguishability(regime, "qi", shots * clicks / mean)
        elif regime.fading is not None:
            faded = distinguishability(regime, "qi", shots * clicks / mean)
            phi = unless_steady(regime, faded, phi)
        return jnp.abs(phi / phi_target - 1) <= _MOST_DISCREPANCY

    return holds(-_IDLER_SIGMAS) & holds(_IDLER_SIGMAS)


def _lattice_step(regime: Regime, protocol: Protocol, live_shots: Array) -> Array:
    """What a click in the first channel adds, as far as the other counts do not blur that."""
    background, parts = signal_noise(regime), channels(regime, protocol)
    step, *others = slopes(regime, protocol, parts)
    if protocol == "ci":
        return step
    blur = parts[0].weight * (1 - parts[0].weight) * (step * background.p0) ** 2
    blur += over_channels(parts[1:], (m * m for m in others)) * background.p0 * background.q0
    return step * jnp.exp(-2 * math.pi**2 * live_shots * blur / step**2)


def gaussian_tail_valid(
    regime: Regime,
    protocol: Protocol,
    present: bool,
    shots: Array,
    samples: Array,
    threshold: Array,
) -> Array:
    """Whether the Gaussian chance that the samples' mean LLV exceeds a threshold is about right.

    At z standard deviations, a skewness γ scales a tail by about exp(γ·z³/6), and the steps
    between counts by about γ·z/2 more. The absolute third moment bounds both. The Gaussian form
    also leaves out the variance from the idler count.
    """
    regime = as_arrays(regime)
    background, parts = signal_noise(regime), channels(regime, protocol)
    llv, live = llv_moments(regime, protocol, shots), signal_live(regime, protocol)
    mean, std = (
        (llv.mean_present, llv.std_present) if present else (llv.mean_absent, llv.std_absent)
    )
    live_shots = shots * (live.present if present else live.absent)
    score = (threshold - mean) / std * jnp.sqrt(samples)
    z = jnp.maximum(score, jnp.minimum(-score, _CERTAIN_SIGMAS))

    cubes, means = [], []
    for part, slope in zip(parts, slopes(regime, protocol, parts), strict=True):
        spread = part.click(background) * part.dark if present else background.p0
        cubes.append(jnp.abs(slope) ** 3 * spread * background.q0)
        own = weighted_moments(regime, (part._replace(weight=jnp.ones_like(part.weight)),))
        means.append(own.mean_present if present else own.mean_absent)
    skewness = live_shots * over_channels(parts, cubes) / std**3 / jnp.sqrt(samples)
    between = over_channels(parts, (x * x for x in means)) - over_channels(parts, means) ** 2
    counts_heralds = protocol == "qi" and not tracks(regime, protocol)
    left_out = live_shots * between / std**2 if counts_heralds else 0
    error = skewness * (z**3 / 6 + z / 2 + 0.4) + left_out * (z * z + 1) / 2

    # The same by Edgeworth's series, as a shift of the score, which is sharper near the mean.
    step = _lattice_step(regime, protocol, live_shots * samples) / (std * jnp.sqrt(samples))
    asymmetry = abs(1 - 2 * (parts[0].click(background) if present else background.p0))
    shift = asymmetry * skewness * abs(score**2 - 1) / 6 + step / 2 + left_out * abs(score) / 2
    hazard = jnp.exp(-(score**2) / 2 - log_ndtr(-score)) / math.sqrt(math.tau)
    return (error < _MOST_TAIL_ERROR) & (hazard * shift < _MOST_CHANCE_ERROR) | (std == 0)
