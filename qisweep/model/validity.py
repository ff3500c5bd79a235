"""Tests of the Gaussian approximation: the paper's two, and one for the tails of the LLV."""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import log_ndtr
from jax.typing import ArrayLike

from .channels import herald_or_none, live_counted
from .choices import Protocol
from .clicks import over_channels, pooled, signal_noise
from .declaring import gives
from .fading import unless_steady
from .gaussian import gaussian_phi, llv_moments, phi_after
from .moments import live_trials, receiver_moments
from .receivers import Receiver, receiver_for
from .regime import Regime, as_arrays
from .spectra import trials_in_a_shot

_MOST_SKEW = 0.3
_IDLER_SIGMAS = 4
_MOST_DISCREPANCY = 0.05
_MOST_TAIL_ERROR = 0.25  # relative to the smaller of a chance and its complement
_MOST_CHANCE_ERROR = 0.06  # relative to the chance itself
CERTAIN_SIGMAS = 4  # a probability that is nearer 1 than this is as good as 1


def gaussian_trials(odds: Array) -> Array:
    """The number of trials at which a binomial count's skewness falls to 0.3: Eq. (C1).

    It is (q − p)²/(p·q·0.3²), for the `odds` p/q of a click.
    """
    return (1 - odds) * ((1 - odds) / odds) / _MOST_SKEW**2


@gives("gaussian_trials")
def gaussian_trials_at(p_absent: Array) -> Array:
    """`gaussian_trials`, for the signal detector's chance p0 of a click with no object."""
    return gaussian_trials(p_absent / (1 - p_absent))


@gives("whole_gaussian_trials", value="gaussian_trials", ramp="gaussian_trials")
def whole_part(value: Array) -> Array:
    """The value rounded down, but with the derivative of the value itself, in place of zero."""
    return jnp.floor(value) + (value - lax.stop_gradient(value))


def fewest_gaussian_shots(
    regime: Regime, protocol: Protocol, whole_trials: Array | None = None
) -> Array:
    """The fewest shots at which the count with no object has |skewness| < 0.3: Eq. (C1).

    For QI, that count is of the coincidences, and its trials are the idler's clicks, taken 4σ below
    their mean and rounded down. They must exceed the whole part of `gaussian_trials`, which a
    caller may give as `whole_trials`.
    """
    regime = as_arrays(regime)
    background = signal_noise(regime)
    live, trials = live_counted(regime, protocol), gaussian_trials(background.odds)
    if protocol == "ci":
        return jnp.maximum(trials, 1) / live
    idler_clicks = (jnp.floor(trials) if whole_trials is None else whole_trials) + 1
    heralded, others = herald_or_none(regime)
    half_margin = _IDLER_SIGMAS / 2 * jnp.sqrt(others.weight)
    shots = (half_margin + jnp.sqrt(half_margin**2 + idler_clicks)) ** 2 / heralded.weight
    for channel in receiver_for(regime, protocol).compared:  # a tracking receiver needs both counts
        shots = jnp.maximum(shots, idler_clicks / channel.weight)
    return shots / live


@gives("threshold_p", shots="gaussian_shots_p", if_given=("xi", "loss_db", "distance"))
@gives("threshold_p", shots="shots_at_gaussian_range_p", if_given=("time_budget",))
@gives("threshold_p", shots="gaussian_shots_p")
def judged_shots(shots: Array) -> Array:
    """The sample that `gaussian_valid_*` judges: N_t, at the return that the sweep gives.

    With no return given, it is the sample at the greatest range, where N_t equals the budget. The
    last rule is reached only so that a sweep with neither is asked for ξ.
    """
    return shots


@gives(
    "gaussian_margin_qi",
    regime="source_qi",
    shots="threshold_qi",
    whole_trials="whole_gaussian_trials",
)
@gives("gaussian_margin_ci", regime="source_ci", shots="threshold_ci", whole_trials=None)
def gaussian_margin(
    regime: Regime, protocol: Protocol, shots: Array, whole_trials: Array | None
) -> Array:
    """The shots over the fewest that are Gaussian: a smooth stand-in for `gaussian_valid`.

    It is at least 1 where that is true, so the optimiser can use it as a constraint.
    """
    return shots / fewest_gaussian_shots(regime, protocol, whole_trials)


@gives("gaussian_valid_p", regime="source_p", shots="threshold_p")
@gives(
    "valid_at_budget_p",
    regime="source_p",
    shots="shots_at_gaussian_range_p",
    approximation="gaussian",
)
@gives("valid_at_shots_p", regime="source_p", shots="all_shots", approximation="gaussian")
def gaussian_valid(regime: Regime, protocol: Protocol, shots: ArrayLike) -> Array:
    """Whether the counts of this many shots pass the paper's test of skewness, Eq. (C1)."""
    return jnp.isfinite(shots) & (shots >= fewest_gaussian_shots(regime, protocol))


@gives("idler_consistent", regime="regime_qi", shots="gaussian_shots_qi")
def idler_consistent(regime: Regime, shots: Array, phi_target: ArrayLike) -> Array:
    """Whether φ stays within 5% of φ_t when the idler's count is 4σ from its mean: Eq. (G1)."""
    regime = as_arrays(regime)
    heralded, others = herald_or_none(regime)
    trials = shots * trials_in_a_shot(regime, "qi")
    mean, receiver = trials * heralded.weight, receiver_for(regime, "qi", shots)

    def holds(sigmas: int) -> Array:
        clicks = jnp.clip(jnp.floor(mean + sigmas * jnp.sqrt(mean * others.weight)), 0, trials)
        # The other shots are counted from their own mean, which keeps its digits if p_I is near 1.
        kept = jnp.maximum(1 - (clicks - mean) / (trials * others.weight), 0)
        channels = tuple(
            each._replace(weight=each.weight * (clicks / mean if each.name.is_expected else kept))
            for each in receiver.channels
        )
        phi = gaussian_phi(receiver, receiver_moments(receiver, channels), shots)
        if regime.fading is not None:  # the heralded shots hold nearly all of the evidence
            faded = phi_after(regime, "qi", shots * clicks / mean)
            phi = unless_steady(regime, faded, phi)
        return jnp.abs(phi / phi_target - 1) <= _MOST_DISCREPANCY

    return holds(-_IDLER_SIGMAS) & holds(_IDLER_SIGMAS)


def _lattice_step(receiver: Receiver, live_shots: Array) -> Array:
    """The spacing of the values that a sample's LLV can take, as far as that is not smoothed out.

    The spacing is the weight of a click in a heralded or lit shot. For QI the other counts add a
    nearly Gaussian noise of the variance v, which damps it by exp(−2π²·v/spacing²).
    """
    background, channels = receiver.background, receiver.channels
    scores, expected = receiver.scores(channels), pooled(channels, is_expected=True).weight
    step = sum(x.channel.weight * x.slope for x in scores if x.channel.name.is_expected) / expected
    if receiver.protocol == "ci":
        return step
    others = sum(x.channel.weight * x.slope**2 for x in scores if not x.channel.name.is_expected)
    blur = expected * (1 - expected) * (step * background.p0) ** 2
    blur += others * background.p0 * background.q0
    return step * jnp.exp(-2 * math.pi**2 * live_shots * blur / step**2)


class TailErrors(NamedTuple):
    """Estimates of the error that the Gaussian form makes in one tail of a sample's LLV."""

    relative: Array  # a bound on the relative error of the chance or its complement, the smaller
    shift: Array  # the same error as a shift of the threshold, in standard deviations
    further_shift: Array  # what the next order of the expansion may add to that shift
    separation: Array  # the standard deviations between the two hypotheses' means


def tail_errors(
    regime: Regime, protocol: Protocol, present: bool, shots: Array, score: Array
) -> TailErrors:
    """The errors of the Gaussian tail, for a threshold `score` standard deviations above the mean.

    At z standard deviations, a skewness γ multiplies a tail by about exp(γ·z³/6), and the steps
    between whole counts change it by a share of about γ·z/2. The absolute third moment bounds both.
    The Gaussian form also leaves out the variance that comes from the idler's count.
    """
    receiver = receiver_for(regime, protocol, shots)
    background, parts = receiver.background, receiver.channels
    llv, live = llv_moments(regime, protocol, shots), live_trials(regime, protocol)
    std = llv.std_present if present else llv.std_absent
    live_shots = shots * (live.present if present else live.absent)
    z = jnp.maximum(score, jnp.minimum(-score, CERTAIN_SIGMAS))

    cubes, means = [], []
    for each in receiver.scores(parts):
        spread = each.channel.click(background) * each.channel.dark if present else background.p0
        cubes.append(jnp.abs(each.slope) ** 3 * spread * background.q0)
        means.append(each.mean + present * each.slope * background.q0 * each.channel.excess)
    skewness = live_shots * over_channels(parts, cubes) / std**3
    between = over_channels(parts, (x * x for x in means)) - over_channels(parts, means) ** 2
    counts_heralds = protocol == "qi" and not receiver.compared
    left_out = live_shots * between / std**2 if counts_heralds else 0
    error = skewness * (z**3 / 6 + z / 2 + 0.4) + left_out * (z * z + 1) / 2

    # The same by Edgeworth's series.
    step = _lattice_step(receiver, live_shots) / std
    p_click = pooled(parts, is_expected=True).click(background) if present else background.p0
    asymmetry = abs(1 - 2 * p_click)
    shift = asymmetry * skewness * abs(score**2 - 1) / 6 + step / 2 + left_out * abs(score) / 2
    further = skewness**2 * (1 + abs(score) ** 3) / 12
    separation = (llv.mean_present - llv.mean_absent) / std
    return TailErrors(error, shift, further, separation)


@gives(
    "valid_detection_tail_p",
    regime="sampled64_p",
    present=True,
    shots="all_shots",
    threshold="total_threshold",
    approximation="tail",
)
@gives(
    "valid_false_alarm_tail_p",
    regime="sampled64_p",
    present=False,
    shots="all_shots",
    threshold="total_threshold",
    approximation="tail",
)
def gaussian_tail_valid(
    regime: Regime,
    protocol: Protocol,
    present: bool,
    shots: Array,
    threshold: Array,
) -> Array:
    """Whether the Gaussian chance that a sample's LLV exceeds a threshold can be trusted.

    It must be within 6% of the true chance, and the smaller of it and its complement within 25%.
    """
    regime = as_arrays(regime)
    llv = llv_moments(regime, protocol, shots)
    mean, std = (
        (llv.mean_present, llv.std_present) if present else (llv.mean_absent, llv.std_absent)
    )
    score = (threshold - mean) / std
    errors = tail_errors(regime, protocol, present, shots, score)
    hazard = jnp.exp(-(score**2) / 2 - log_ndtr(-score)) / math.sqrt(math.tau)
    is_near = (errors.relative < _MOST_TAIL_ERROR) & (hazard * errors.shift < _MOST_CHANCE_ERROR)
    return is_near | (std == 0)
