"""The probabilities that the detectors click in one shot: Eqs. (4) to (11). See "Clicks".

If m photons are sent, the signal detector stays dark with the probability q0·(1 − a)^m, Eq. (4),
where a is the chance that one photon makes it click. The idler detector stays dark with q0_I·(1 −
b)^m, Eq. (7). Averaging over the source's photon numbers turns (1 − s)^m into the generating
function G(s) = E[(1 − s)^m].

The object changes a click probability very little if the return is weak. So each probability is
carried as its *excess* over that of the background, and never found by subtracting the two.
"""

import enum
import functools
from collections.abc import Iterable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ..numerics.arithmetic import decay, log1p, log_and_remainder, own_reciprocal, reciprocal
from .choices import Statistics
from .declaring import gives
from .regime import Regime, as_arrays, complement
from .spectra import photons_in_a_trial


class Noise(NamedTuple):
    """The click statistics of a detector that sees only its background, in one shot."""

    p0: Array  # the chance of a click
    q0: Array  # the chance of none, 1 − p0
    odds: Array  # p0/q0


@jax.tree_util.register_static
class ShotKind(enum.Enum):
    """The kinds of shot that a receiver can tell apart. Several channels may be of one kind."""

    HERALDED = enum.auto()  # the idler clicked
    QUIET = enum.auto()  # the idler stayed dark
    BLIND = enum.auto()  # the idler was in its dead time
    LIT = enum.auto()  # the classical beam was on
    UNLIT = enum.auto()  # the classical beam was between its pulses

    @property
    def is_expected(self) -> bool:
        """Whether the receiver expects a return in these shots, if there is an object."""
        return self in (ShotKind.HERALDED, ShotKind.LIT)


class Channel(NamedTuple):
    """A *channel* is a class of shots, in all of which the signal has the same click probability.

    QI sorts its shots by whether the idler clicked, and a pulsed laser by whether they are lit.
    With the object there, the signal detector clicks with p = p0 + q0·excess, and stays dark with 1
    − p = q0·dark.
    """

    name: ShotKind
    weight: Array  # w, the channel's share of all the shots
    excess: Array  # the chance that the return causes a click where the background causes none
    dark: Array  # 1 − excess, computed apart so that it keeps its digits when it is small
    log_dark: Array | None = None  # given where `dark` is an exponential and can underflow

    def click(self, background: Noise) -> Array:
        """The click probability with the object there: p = p0 + q0·excess."""
        return background.p0 + background.q0 * self.excess


Channels = tuple[Channel, ...]


class ClickProbabilities(NamedTuple):
    """The click probabilities of one shot, which `click_probabilities` describes."""

    p_idler: Array
    p_absent: Array
    p_present_ci: Array
    p_coincidence: Array
    p_noncoincidence: Array


def noise(photons: Array, statistics: Statistics) -> Noise:
    """The click statistics of a detector that detects a mean of n̄ background photons in a shot.

    It stays dark with q0 = 1/(1 + n̄) for one thermal mode, Eq. (6), and with exp(−n̄) for many
    modes.
    """
    if statistics == "poisson":
        return Noise(-jnp.expm1(-photons), jnp.exp(-photons), jnp.expm1(photons))
    q0 = reciprocal(1 + photons)
    return Noise(photons * q0, q0, photons)


def afterpulsed(photons: Array, afterpulse: Array | None) -> Array:
    """A mean photon number with its afterpulses counted as more photons: n̄/(1 − P).

    Each click causes another with the probability P, and so does each afterpulse, so this is the
    sum of a geometric series. See "Afterpulses".
    """
    return photons if afterpulse is None else photons / (1 - afterpulse)


def signal_noise(regime: Regime) -> Noise:
    """The click statistics of the signal detector with no object: Pr_H0 of Eqs. (6) and (11)."""
    return noise(afterpulsed(regime.n_background, regime.afterpulse_signal), regime.statistics)


def _pairs(regime: Regime) -> Array:
    """The mean number of pairs in a shot, n̄, that belong to one spectral channel."""
    return photons_in_a_trial(regime, "qi")


def _idler_photons(regime: Regime) -> Array:
    """The mean number of photons that the idler detector detects in a shot: n̄_BI + η_I·n̄."""
    return regime.n_background_idler + regime.eta_idler * _pairs(regime)


def idler_afterpulses_between_gates(regime: Regime) -> Array | float:
    """The mean afterpulses of the idler photons, per shot, that fall outside a software gate."""
    if regime.afterpulse_idler is None or regime.gate_share_idler is None:
        return 0.0
    pairs = regime.eta_idler * _pairs(regime)
    return (afterpulsed(pairs, regime.afterpulse_idler) - pairs) * (1 - regime.gate_share_idler)


def idler_noise(regime: Regime) -> Noise:
    """The click statistics of the idler detector, whose `p0` is Pr_I of Eq. (8).

    Seen without its twin, either beam of a pair source has the same statistics as a background.
    """
    photons = afterpulsed(_idler_photons(regime), regime.afterpulse_idler)
    if regime.gate_share_idler is not None:
        photons -= idler_afterpulses_between_gates(regime)
    return noise(photons, regime.statistics)


def over_channels(channels: Channels, values: Iterable[Array]) -> Array:
    """The mean over the shots of a value that is given for each channel: Σ w·value."""
    return jnp.asarray(sum(part.weight * x for part, x in zip(channels, values, strict=True)))


def _mixture(first: Channel, second: Channel, share: Array, weight: Array) -> Channel:
    """A channel of this weight that takes `share` of its shots from the second, else the first.

    Its click probability is p = (1 − share)·p1 + share·p2. It keeps the name of the first.
    """
    excess = (1 - share) * first.excess + share * second.excess
    dark = (1 - share) * first.dark + share * second.dark
    if first.log_dark is None or second.log_dark is None:
        return Channel(first.name, weight, excess, dark)
    darker = jnp.maximum(first.log_dark, second.log_dark)
    relative = (1 - share) * jnp.exp(first.log_dark - darker)
    relative += share * jnp.exp(second.log_dark - darker)
    if_weak, if_strong = log1p(-jnp.minimum(excess, 0.5)), darker + jnp.log(relative)
    return Channel(first.name, weight, excess, dark, jnp.where(excess < 0.5, if_weak, if_strong))


def pooled(channels: Channels, is_expected: bool) -> Channel:
    """One channel that merges all those in which a return is expected, or else all the others."""

    def joined(first: Channel, second: Channel) -> Channel:
        weight = first.weight + second.weight
        return _mixture(first, second, second.weight * reciprocal(weight), weight)

    return functools.reduce(joined, (x for x in channels if x.name.is_expected == is_expected))


def capture(regime: Regime) -> tuple[Array, Array]:
    """The chance a that one sent photon makes the signal detector click, and 1 − a.

    It is a = η_S·ξ/(1 + n̄_B) for one thermal mode, Eq. (4), and a = η_S·ξ for many modes. The
    complement is computed apart, so that it keeps its digits where a is near 1.
    """
    zeta = regime.eta_signal * regime.xi
    lost = complement(regime, "eta_signal") + regime.eta_signal * complement(regime, "xi")
    if regime.statistics == "poisson":
        return zeta, lost
    q0 = noise(regime.n_background, regime.statistics).q0
    return zeta * q0, (regime.n_background + lost) * q0


def _thermal_channel(name: ShotKind, weight: Array, photons: Array) -> Channel:
    """A channel lit by the thermal state of Eq. (1): dark = G(a) = 1/(1 + a·n̄).

    `photons` is the product a·n̄.
    """
    dark = reciprocal(1 + photons)
    return Channel(name, weight, photons * dark, dark)


def _poisson_channel(name: ShotKind, weight: Array, photons: Array) -> Channel:
    """A channel lit by the coherent state of Eq. (2), or many modes: dark = G(a) = exp(−a·n̄).

    `photons` is the product a·n̄.
    """
    dark, excess = decay(photons)
    return Channel(name, weight, excess, dark, -photons)


def _idler_pairs(regime: Regime) -> Array:
    """The mean number of pairs whose idler photon is detected in a shot, η_I·n̄.

    If the idler never clicks, a tiny number stands in, so that chances given a click have a limit.
    """
    pairs = regime.eta_idler * _pairs(regime)
    return jnp.where(pairs + regime.n_background_idler == 0, 1e-20, pairs)


def _thermal_heralded(regime: Regime, idler: Noise) -> tuple[Channel, Channel]:
    """The heralded and quiet channels of a two-mode squeezed vacuum: Eqs. (3), (9) and (10).

    After a dark idler, the signal beam is thermal with the mean n̄' = n̄·(n̄_BI + 1 − η_I)/(1 +
    n̄_BI + η_I·n̄). After an idler click, the law of total probability gives dark = (G(a) − (1 −
    Pr_I)/(1 + a·n̄'))/Pr_I. That is rearranged here as a sum of positive terms, in which nothing
    cancels.
    """
    n, stray, pairs = _pairs(regime), regime.n_background_idler, _idler_pairs(regime)
    a, missed = capture(regime)
    per_click = reciprocal(pairs + stray)
    true_heralds, false_heralds = pairs * per_click, stray * per_click
    n_unheralded = n * (stray + complement(regime, "eta_idler")) * idler.q0
    quiet = _thermal_channel(ShotKind.QUIET, idler.q0, a * n_unheralded)
    both_dark = quiet.dark * own_reciprocal(1 + a * n)  # CI divides by 1 + a·n̄ too
    excess = quiet.excess + a * (true_heralds * (1 + n)) * both_dark
    dark = (false_heralds * (1 + a * n) + true_heralds * missed) * both_dark
    return Channel(ShotKind.HERALDED, idler.p0, excess, dark), quiet


def _poisson_heralded(regime: Regime, idler: Noise) -> tuple[Channel, Channel]:
    """The heralded and quiet channels of a source with many modes: Eqs. (9) and (10).

    The pairs are then Poisson, and they leave both detectors dark with G(a + b − f·a·b). Here f is
    the share of the pairs whose two photons fall in the same shot. The signal photons of the other
    pairs are unheralded light, unless they fall between two gates. See "Clicks".
    """
    n, stray, pairs = _pairs(regime), regime.n_background_idler, _idler_pairs(regime)
    f, mistimed = regime.pair_fraction, complement(regime, "pair_fraction")
    a, missed = capture(regime)
    per_click = reciprocal(-jnp.expm1(-stray - pairs))
    spilled = mistimed if regime.spilled_pairs is None else regime.spilled_pairs
    quiet = _poisson_channel(
        ShotKind.QUIET, idler.q0, a * (n * (spilled + f * complement(regime, "eta_idler")))
    )
    no_twin, a_twin = decay(a * (f * pairs))
    excess = quiet.excess + quiet.dark * a_twin * per_click
    # A herald is `unpaired` if some photon behind it has no twin that fires the signal detector.
    no_other, another = decay(stray + pairs * (mistimed + f * missed))
    paired, unpaired = no_other * a_twin * per_click, another * per_click
    counted = a * n if regime.spilled_pairs is None else a * n * (f + spilled)
    log_dark = jnp.where(unpaired == 0, -jnp.inf, log_and_remainder(-paired, unpaired)[0] - counted)
    dark = quiet.dark * no_twin * unpaired
    return Channel(ShotKind.HERALDED, idler.p0, excess, dark, log_dark), quiet


def heralded_channels(regime: Regime) -> Channels:
    """The two channels of the shots in which the idler is live: it clicked, or it stayed dark.

    Their weights are Pr_I and 1 − Pr_I, and their click probabilities are Eqs. (9) and (10).
    """
    idler = noise(_idler_photons(regime), regime.statistics)
    split = _poisson_heralded if regime.statistics == "poisson" else _thermal_heralded
    heralded, quiet = split(regime, idler)
    if regime.afterpulse_idler is None:
        return heralded, quiet
    # An idler afterpulse is a false herald, which moves a quiet shot into the heralded channel.
    busier = idler_noise(regime)
    false_heralds = 1 - idler.p0 / jnp.where(busier.p0 > 0, busier.p0, 1)
    return _mixture(heralded, quiet, false_heralds, busier.p0), quiet._replace(weight=busier.q0)


def is_bunched(regime: Regime) -> bool:
    """Whether the classical beam's photon numbers are thermal, and not Poisson."""
    return regime.statistics == regime.classical == "thermal"


def _mean_classical_photons(regime: Regime) -> Array:
    """The photons that could make the signal detector click, a·n̄, averaged over all CI's shots."""
    return capture(regime)[0] * photons_in_a_trial(regime, "ci")


def classical_photons(regime: Regime) -> Array:
    """The photons that could make the signal detector click, in one lit shot of CI.

    At the duty cycle u that is a·n̄/u. Jitter keeps only the share f of it in the shot, and adds
    what the other pulses spill there.
    """
    mean, lit = _mean_classical_photons(regime), regime.classical_duty_cycle
    own = mean if lit is None else mean / lit
    if regime.pulse_fraction is None:
        return own
    return own * regime.pulse_fraction + mean * regime.spilled_fraction


def classical_channel(regime: Regime) -> Channel:
    """The channel of CI's lit shots, whose click probability is 1 − q0·G(a): Eq. (5).

    A steady beam lights every shot, and a pulsed one the share u. See "A classical lidar that
    pulses".
    """
    photons, lit = classical_photons(regime), regime.classical_duty_cycle
    weight = jnp.ones((), photons.dtype) if lit is None else lit
    return (_thermal_channel if is_bunched(regime) else _poisson_channel)(
        ShotKind.LIT, weight, photons
    )


def unlit_channel(regime: Regime) -> Channel:
    """The channel of the shots between CI's pulses, which hold only what jitter spills there."""
    mean, weight = _mean_classical_photons(regime), 1 - regime.classical_duty_cycle
    if regime.pulse_fraction is not None:
        return _poisson_channel(ShotKind.UNLIT, weight, mean * regime.spilled_fraction)
    none = jnp.zeros_like(mean * weight)
    return Channel(ShotKind.UNLIT, weight, none, 1 - none)


@gives("clicks_p", regime="regime_p")
def click_probabilities(regime: Regime) -> ClickProbabilities:
    """Compute the probability that each detector clicks in one shot.

    These are Eqs. (5) to (10) of arXiv:2307.10785. A detector stays dark on m photons with the
    probability q0·(1 − a)^m, where q0 is its chance of staying dark on the background alone, and a
    is the chance that one photon makes it click. That is averaged over the photon numbers of the
    source. With a dead time, the probabilities are those of a detector that is live.

    Args:
        regime: The source, the path and the detectors. Its numbers have no units.

    Returns:
        A named tuple of arrays, each in the shape to which the regime's numbers broadcast.
        `p_idler` is the probability of an idler click, and `p_absent` that of a signal click with
        no object. With the object there, the signal detector clicks with `p_coincidence` if the
        idler clicked, with `p_noncoincidence` if it did not, and with `p_present_ci` in a shot that
        the classical beam lights.

    Examples:
        >>> import qisweep
        >>> regime = qisweep.Regime(0.0219, 0.0506, 0.00884, eta_signal=0.5, eta_idler=0.5)
        >>> p = qisweep.click_probabilities(regime)
        >>> print(f"{p.p_absent:.4f} {p.p_coincidence:.4f}")
        0.0482 0.0523
    """
    regime = as_arrays(regime)
    background = signal_noise(regime)
    heralded, quiet = (pooled(heralded_channels(regime), each) for each in (True, False))
    present = (
        channel.click(background) for channel in (classical_channel(regime), heralded, quiet)
    )
    return ClickProbabilities(*jnp.broadcast_arrays(heralded.weight, background.p0, *present))


@gives("p_idler")
def p_idler(idler_alone: Regime) -> Array:
    """The chance Pr_I that the idler detector clicks in a live shot: Eq. (8)."""
    return idler_noise(idler_alone).p0


@gives("p_absent")
def p_absent(background_alone: Regime) -> Array:
    """The chance p0 that the signal detector clicks with no object: Eqs. (6) and (11)."""
    return signal_noise(background_alone).p0


@gives("p_present_ci")
def p_present_ci(clicks_ci: ClickProbabilities) -> Array:
    """The chance that the signal detector clicks in a lit shot of CI, with the object: Eq. (5)."""
    return clicks_ci.p_present_ci


@gives("p_coincidence")
def p_coincidence(clicks_qi: ClickProbabilities) -> Array:
    """The chance of a signal click with the object, given that the idler clicked: Eq. (9)."""
    return clicks_qi.p_coincidence


@gives("p_noncoincidence")
def p_noncoincidence(clicks_qi: ClickProbabilities) -> Array:
    """The chance of a signal click with the object, given that the idler was dark: Eq. (10)."""
    return clicks_qi.p_noncoincidence
