"""Click probabilities: Eqs. (4) to (11).

Each is carried as its excess over the background's, so that nothing cancels at a weak return. The
signal detector stays dark on m photons with the chance q0·(1 − a)^m, Eq. (4), and the idler's with
q0_I·(1 − b)^m, Eq. (7). The source's G(s) = E[(1 − s)^m] averages those over its photon numbers.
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
    """A detector that sees only its background: it clicks with p0 and stays dark with q0."""

    p0: Array
    q0: Array
    odds: Array  # p0/q0


@jax.tree_util.register_static
class Shots(enum.Enum):
    """The kinds of shot that a receiver can tell apart. Several channels may be of one kind."""

    HERALDED = enum.auto()  # the idler clicked
    QUIET = enum.auto()  # it did not
    BLIND = enum.auto()  # it could not, in its dead time
    LIT = enum.auto()  # by the classical beam
    UNLIT = enum.auto()  # between its pulses

    @property
    def is_expected(self) -> bool:
        """Whether the receiver expects a return in these."""
        return self in (Shots.HERALDED, Shots.LIT)


class Channel(NamedTuple):
    """A class of shots, and what the object does to the signal detector in them.

    With the object there the detector clicks with p = p0 + q0·excess and is dark with q0·dark.
    """

    name: Shots
    weight: Array  # share of all shots
    excess: Array
    dark: Array  # 1 − excess, computed apart
    log_dark: Array | None = None  # given where `dark` is an exponential and can underflow

    def click(self, background: Noise) -> Array:
        """p = p0 + q0·excess."""
        return background.p0 + background.q0 * self.excess


Channels = tuple[Channel, ...]


class ClickProbabilities(NamedTuple):
    """Click probabilities in one shot. The last two are conditional on the idler."""

    p_idler: Array
    p_absent: Array
    p_present_ci: Array
    p_coincidence: Array
    p_noncoincidence: Array


def noise(photons: Array, statistics: Statistics) -> Noise:
    """q0 = 1/(1 + n̄_B) for one thermal mode, Eq. (6), and exp(−n̄_B) for many modes."""
    if statistics == "poisson":
        return Noise(-jnp.expm1(-photons), jnp.exp(-photons), jnp.expm1(photons))
    q0 = reciprocal(1 + photons)
    return Noise(photons * q0, q0, photons)


def afterpulsed(photons: Array, afterpulse: Array | None) -> Array:
    """n̄/(1 − P): with its afterpulses, and theirs, as more background. See "Afterpulses"."""
    return photons if afterpulse is None else photons / (1 - afterpulse)


def signal_noise(regime: Regime) -> Noise:
    """Pr_H0 of Eqs. (6) and (11): the signal detector with no object."""
    return noise(afterpulsed(regime.n_background, regime.afterpulse_signal), regime.statistics)


def _pairs(regime: Regime) -> Array:
    """n̄, for one pair of detectors."""
    return photons_in_a_trial(regime, "qi")


def _idler_photons(regime: Regime) -> Array:
    """n̄_BI + η_I·n̄: the mean number that the idler detector sees."""
    return regime.n_background_idler + regime.eta_idler * _pairs(regime)


def idler_afterpulses_between_gates(regime: Regime) -> Array | float:
    """The afterpulses of the pairs' photons that a free-running detector has outside its gate."""
    if regime.afterpulse_idler is None or regime.gate_share_idler is None:
        return 0.0
    pairs = regime.eta_idler * _pairs(regime)
    return (afterpulsed(pairs, regime.afterpulse_idler) - pairs) * (1 - regime.gate_share_idler)


def idler_noise(regime: Regime) -> Noise:
    """Pr_I of Eq. (8), and its complement. Either beam alone is like a background."""
    photons = afterpulsed(_idler_photons(regime), regime.afterpulse_idler)
    if regime.gate_share_idler is not None:
        photons -= idler_afterpulses_between_gates(regime)
    return noise(photons, regime.statistics)


def over_channels(channels: Channels, values: Iterable[Array]) -> Array:
    """Σ weight·value."""
    return jnp.asarray(sum(part.weight * x for part, x in zip(channels, values, strict=True)))


def _mixture(first: Channel, second: Channel, share: Array, weight: Array) -> Channel:
    """The first, with this share of its shots from the second: p = (1 − share)·p1 + share·p2."""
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
    """The shots in which a return is expected, or else the others, as one channel."""

    def joined(first: Channel, second: Channel) -> Channel:
        weight = first.weight + second.weight
        return _mixture(first, second, second.weight * reciprocal(weight), weight)

    return functools.reduce(joined, (x for x in channels if x.name.is_expected == is_expected))


def capture(regime: Regime) -> tuple[Array, Array]:
    """The chance a that a sent photon fires an otherwise dark signal detector, and 1 − a.

    a = η_S·ξ/(1 + n̄_B) in Eq. (4), and η_S·ξ for many modes.
    """
    zeta = regime.eta_signal * regime.xi
    lost = complement(regime, "eta_signal") + regime.eta_signal * complement(regime, "xi")
    if regime.statistics == "poisson":
        return zeta, lost
    q0 = noise(regime.n_background, regime.statistics).q0
    return zeta * q0, (regime.n_background + lost) * q0


def _thermal_channel(name: Shots, weight: Array, photons: Array) -> Channel:
    """dark = G(a) = 1/(1 + a·n̄), for the thermal state of Eq. (1). `photons` is a·n̄."""
    dark = reciprocal(1 + photons)
    return Channel(name, weight, photons * dark, dark)


def _poisson_channel(name: Shots, weight: Array, photons: Array) -> Channel:
    """dark = G(a) = exp(−a·n̄), for the coherent state of Eq. (2), or for many modes."""
    dark, excess = decay(photons)
    return Channel(name, weight, excess, dark, -photons)


def _idler_pairs(regime: Regime) -> Array:
    """Mean pairs seen by the idler detector. If it never clicks, the limit of very few."""
    pairs = regime.eta_idler * _pairs(regime)
    return jnp.where(pairs + regime.n_background_idler == 0, 1e-20, pairs)


def _thermal_heralded(regime: Regime, idler: Noise) -> tuple[Channel, Channel]:
    """Eqs. (9) and (10), summed for the two-mode squeezed vacuum of Eq. (3).

    After a dark idler the beam is thermal, with n̄' = n̄·(n̄_BI + 1 − η_I)/(1 + n̄_BI + η_I·n̄).
    After a click, dark = (G(a) − (1 − Pr_I)/(1 + a·n̄'))/Pr_I, which is written here as a sum of
    positive terms.
    """
    n, stray, pairs = _pairs(regime), regime.n_background_idler, _idler_pairs(regime)
    a, missed = capture(regime)
    per_click = reciprocal(pairs + stray)
    true_heralds, false_heralds = pairs * per_click, stray * per_click
    n_unheralded = n * (stray + complement(regime, "eta_idler")) * idler.q0
    quiet = _thermal_channel(Shots.QUIET, idler.q0, a * n_unheralded)
    both_dark = quiet.dark * own_reciprocal(1 + a * n)  # CI has the same one
    excess = quiet.excess + a * (true_heralds * (1 + n)) * both_dark
    dark = (false_heralds * (1 + a * n) + true_heralds * missed) * both_dark
    return Channel(Shots.HERALDED, idler.p0, excess, dark), quiet


def _poisson_heralded(regime: Regime, idler: Noise) -> tuple[Channel, Channel]:
    """Eqs. (9) and (10) for many modes, where both detectors are dark with G(a + b − f·a·b).

    f is the share of pairs that fall in one shot. The others' photons are unheralded light, unless
    they fall between two gates. See "Clicks".
    """
    n, stray, pairs = _pairs(regime), regime.n_background_idler, _idler_pairs(regime)
    f, mistimed = regime.pair_fraction, complement(regime, "pair_fraction")
    a, missed = capture(regime)
    per_click = reciprocal(-jnp.expm1(-stray - pairs))
    spilled = mistimed if regime.spilled_pairs is None else regime.spilled_pairs
    quiet = _poisson_channel(
        Shots.QUIET, idler.q0, a * (n * (spilled + f * complement(regime, "eta_idler")))
    )
    no_twin, a_twin = decay(a * (f * pairs))
    excess = quiet.excess + quiet.dark * a_twin * per_click
    # A herald is `unpaired` if some photon behind it has no twin that fires the signal detector.
    no_other, another = decay(stray + pairs * (mistimed + f * missed))
    paired, unpaired = no_other * a_twin * per_click, another * per_click
    counted = a * n if regime.spilled_pairs is None else a * n * (f + spilled)
    log_dark = jnp.where(unpaired == 0, -jnp.inf, log_and_remainder(-paired, unpaired)[0] - counted)
    dark = quiet.dark * no_twin * unpaired
    return Channel(Shots.HERALDED, idler.p0, excess, dark, log_dark), quiet


def heralded_channels(regime: Regime) -> Channels:
    """Of the shots in which the idler is live, those in which it clicked, and the others.

    Their weights are Pr_I and 1 − Pr_I, and their click probabilities are Eqs. (9) and (10).
    """
    idler = noise(_idler_photons(regime), regime.statistics)
    split = _poisson_heralded if regime.statistics == "poisson" else _thermal_heralded
    heralded, quiet = split(regime, idler)
    if regime.afterpulse_idler is None:
        return heralded, quiet
    # An afterpulse heralds a shot that would have been quiet.
    busier = idler_noise(regime)
    false_heralds = 1 - idler.p0 / jnp.where(busier.p0 > 0, busier.p0, 1)
    return _mixture(heralded, quiet, false_heralds, busier.p0), quiet._replace(weight=busier.q0)


def is_bunched(regime: Regime) -> bool:
    """Whether the classical beam's photon numbers are thermal, and not Poisson."""
    return regime.statistics == regime.classical == "thermal"


def _mean_classical_photons(regime: Regime) -> Array:
    """a·n̄: the number in a mean shot that could fire the signal detector."""
    return capture(regime)[0] * photons_in_a_trial(regime, "ci")


def classical_photons(regime: Regime) -> Array:
    """a·n̄/u in a lit shot. Jitter keeps the share f of that, and adds what other pulses spill."""
    mean, lit = _mean_classical_photons(regime), regime.classical_duty_cycle
    own = mean if lit is None else mean / lit
    if regime.pulse_fraction is None:
        return own
    return own * regime.pulse_fraction + mean * regime.spilled_fraction


def classical_channel(regime: Regime) -> Channel:
    """The lit shots of the classical beam: Pr_H1:CI = 1 − q0·G(a), Eq. (5).

    They are all of its shots, or the share u if it pulses. See "A classical lidar that pulses".
    """
    photons, lit = classical_photons(regime), regime.classical_duty_cycle
    weight = jnp.ones((), photons.dtype) if lit is None else lit
    return (_thermal_channel if is_bunched(regime) else _poisson_channel)(
        Shots.LIT, weight, photons
    )


def unlit_channel(regime: Regime) -> Channel:
    """The shots between the classical pulses, which have only what jitter spills into them."""
    mean, weight = _mean_classical_photons(regime), 1 - regime.classical_duty_cycle
    if regime.pulse_fraction is not None:
        return _poisson_channel(Shots.UNLIT, weight, mean * regime.spilled_fraction)
    none = jnp.zeros_like(mean * weight)
    return Channel(Shots.UNLIT, weight, none, 1 - none)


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
