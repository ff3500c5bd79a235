"""Fading: a return that changes from sample to sample, through speckle or turbulence.

A sample's return is g·ξ. The *level* g has a gamma distribution with the mean 1 and the standard
deviation σ, which is the parameter `fading`. The receiver does not know g, so it keeps the LLV that
suits the mean return, and P_D is averaged over g. The paper has no fading. See "Fading".

The LLV's moments are computed at the levels 0, 1/2 and 1, and a curve through those gives them at
any other level. The curve is exact for a weak return, for dead time, and for a thermal beam.
"""

from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..counting.demand import surplus
from ..counting.experiment import Fading, gamma_shape
from ..counting.gaussian import Response, Sides
from ..numerics import secant
from ..numerics.arithmetic import once
from ..numerics.chunks import in_chunks
from .channels import counted_trials
from .choices import Protocol
from .clicks import classical_photons, heralded_channels, is_bunched, pooled
from .moments import drift_spread, lasting_share, moments_on
from .receivers import Receiver
from .regime import Regime
from .spectra import trials_in_a_shot

_AT_ONCE = 2048  # the points that are solved together
_TOLERANCE = 3e-4  # on the secant's last step in log N. The error left is about 1% of that.
_FARTHEST = 40.0  # the most by which log N may exceed its first guess
_MOST_BEND = 1e4


def at_level(regime: Regime, level: Array | float) -> Regime:
    """The regime of a sample whose return is this level times ξ, but no more than all the light."""
    return replace(regime, xi=jnp.minimum(level * regime.xi, 1))


def _bend(half: Array, whole: Array) -> Array:
    """The saturation κ of an effect that grows as g/(1 + κ·g), from its values at g = 1/2 and 1."""
    share = jnp.where(whole > 0, half / jnp.where(whole > 0, whole, 1), 0.5)
    return jnp.clip((2 * share - 1) / jnp.maximum(1 - share, 1 / _MOST_BEND), 0, _MOST_BEND)


def saturation(regime: Regime, protocol: Protocol) -> Array:
    """The saturation κ, where the clicks that the object causes grow as g/(1 + κ·g).

    For QI those clicks are the coincidences.
    """
    if protocol == "ci":
        return classical_photons(regime) / (1 if is_bunched(regime) else 2)
    half, whole = (pooled(heralded_channels(at_level(regime, g)), True) for g in (0.5, 1.0))
    return _bend(half.excess, whole.excess)


def _level_shots(regime: Regime) -> Array:
    """The shots for which one level lasts. It is inf if a level lasts for any whole sample."""
    return jnp.asarray(jnp.inf if regime.fading_shots is None else regime.fading_shots)


def level_shape(regime: Regime, shots: Array) -> Array:
    """The shape k of the gamma distribution of a sample's mean level: (number of levels)/σ²."""
    return gamma_shape(
        regime.fading**2, jnp.maximum(shots / jnp.maximum(_level_shots(regime), 1), 1)
    )


def median_level(regime: Regime, shots: Array) -> Array:
    """The median of a sample's mean level, (1 − 1/(9k))³, by Wilson and Hilferty's formula."""
    return (1 - 1 / (9 * level_shape(regime, shots))) ** 3


def trials_to_decay(
    regime: Regime, steady: Array, exponent: Array, span: Array | None = None
) -> Array:
    """The number of trials N at which a chance exp(−g·c·N), averaged over g, is exp(−`exponent`).

    `steady` is the answer with no fading, `exponent`/c. For the gamma shape k, the average is (1 +
    c·N/k)^−k. That is solved for N in one level, or else in several. A level lasts for `span`
    trials, or by default for the regime's `fading_shots`.
    """
    if regime.fading is None:
        return steady
    span = jnp.maximum(_level_shots(regime), 1) if span is None else span
    shape = gamma_shape(regime.fading**2, 1.0)
    in_one_level = steady * shape * jnp.expm1(exponent / shape) / exponent
    finite_span = jnp.minimum(span, 1e30)
    in_several = (
        finite_span * exponent / (shape * jnp.log1p(finite_span * exponent / steady / shape))
    )
    return unless_steady(regime, jnp.where(in_one_level > span, in_several, in_one_level), steady)


def levels(regime: Regime, protocol: Protocol) -> Fading:
    """The regime's fading as `counting` takes it, with a level's length in counted trials."""
    counted = _level_shots(regime) * counted_trials(regime, protocol)
    if protocol == "qi":
        strength, is_thermal = saturation(regime, protocol), True
    else:
        strength, is_thermal = classical_photons(regime), is_bunched(regime)
    return Fading(
        variance=regime.fading**2,
        span=jnp.maximum(counted, trials_in_a_shot(regime, protocol)),
        strength=strength,
        is_bunched=jnp.asarray(is_thermal),
    )


class Fade(NamedTuple):
    """The mean and the variance of one shot's LLV, as functions of the level g.

    Both are written in the *effect* h = g·(1 + κ)/(1 + κ·g). That is the rise of the mean LLV over
    its value with no object, scaled to be 1 at the mean return.
    """

    mean_absent: Array  # the mean LLV with no object
    rise: Array  # what the object adds to that mean, at the level 1
    bend: Array  # the saturation κ
    noise: tuple[Array, Array, Array]  # the LLV's variance over the rise, as a polynomial in h
    drift: tuple[Array, Array] | None  # the same for the standard deviation that drift gives it
    drift_shots: Array | None  # the shots for which one level of the background lasts
    variance: Array  # σ², the variance of one level of the return
    level_shots: Array  # the shots for which that level lasts

    @classmethod
    def of(cls, receiver: Receiver) -> "Fade":
        """Fit the curves to the receiver's moments at the levels 0, 1/2 and 1."""
        regime = receiver.regime
        none, half, whole = (moments_on(receiver, at_level(regime, g)) for g in (0, 0.5, 1))
        none, half, whole = once((none, half, whole))
        bend = _bend(half.rise, whole.rise)
        middle = (1 + bend) / (2 + bend)
        first, second, third = (each.variance / whole.rise for each in (none, half, whole))
        curve = (first + middle * (third - first) - second) / (middle * (1 - middle))
        drift = None
        if regime.background_drift is not None:
            present, absent = (each / whole.rise for each in drift_spread(receiver))
            drift = absent, present - absent
        noise = first, third - first - curve, curve
        level_shots = jnp.maximum(_level_shots(regime), 1).astype(bend.dtype)
        variance = jnp.zeros((), bend.dtype) if regime.fading is None else regime.fading**2
        return cls(
            none.mean, whole.rise, bend, noise, drift, regime.drift_shots, variance, level_shots
        )

    def response(self, shots: Array, threshold: Array | float) -> Response:
        """The Gaussian distribution of a sample's LLV at each level, and its threshold, in h."""
        total = shots * self.rise
        constant, linear, square = (each / total for each in self.noise)
        if self.drift is not None:
            kept = lasting_share(self.drift_shots, shots) ** 0.5
            absent, more = (kept * each for each in self.drift)
            constant, linear, square = (
                constant + absent**2,
                linear + 2 * absent * more,
                square + more**2,
            )
        variance = constant, linear, square
        return Response(threshold / total - self.mean_absent / self.rise, self.bend, variance)

    def shape(self, shots: Array) -> Array:
        """The shape k of the gamma distribution of the mean level, in a sample of this length."""
        return gamma_shape(self.variance, jnp.maximum(shots / self.level_shots, 1))

    def chances(self, shots: Array, threshold: Array | float) -> Sides:
        """The chances of a miss and of a detection, 1 − P_D and P_D, averaged over the level."""
        return self.response(shots, threshold).averaged(self.shape(shots))

    def lack(self, shots: Array) -> Array:
        """The sum of the two error probabilities at the threshold 0, which is 1 − φ."""
        response = self.response(shots, 0.0)
        return response.false_alarm + response.averaged(self.shape(shots)).below

    def mean_and_deviation(self, shots: Array) -> tuple[Array, Array]:
        """The mean and standard deviation of a sample's LLV with the object, over all levels.

        The saturation κ is included to the first order in the variance of the level.
        """
        spread = 1 / self.shape(shots)
        damped = 1 / (1 + self.bend)
        mean = 1 / (1 + self.bend * damped**2 * spread)
        variance = self.response(shots, 0.0).variance_at(mean)
        variance += spread * (damped / (1 + self.bend * damped * spread)) ** 2
        total = shots * self.rise
        return shots * self.mean_absent + total * mean, total * jnp.sqrt(variance)


def unless_steady(regime: Regime, faded: Array, steady: Array) -> Array:
    """The value with fading, or the steady one where σ is 0 or there is no return to fade."""
    return jnp.where((regime.fading > 0) & ~jnp.isnan(faded), faded, steady)


def shots_with_fading(steady_shots: Array, receiver: Receiver, allowed_lack: Array) -> Array:
    """The shots to threshold N_t with fading: the least root of φ(N) = φ_t, or inf if none.

    `steady_shots` is N_t with no fading, and `allowed_lack` is 1 − φ_t. The secant method finds the
    root in log N, and the implicit function theorem gives its derivatives.
    """
    fade = Fade.of(receiver)
    is_faded = jnp.isfinite(steady_shots) & (receiver.regime.fading > 0)
    penalty = fade.response(steady_shots, 0.0).penalty(fade.shape(steady_shots))
    start = lax.stop_gradient(jnp.where(is_faded, steady_shots * penalty, 1))

    def solve(fade: Fade, start: Array, slope: Array, allowed: Array, is_faded: Array) -> Array:
        def surplus_at(log_factor: Array, _: Array) -> Array:
            return surplus(once(fade.lack(once(start * jnp.exp(log_factor)))), allowed)

        zero = jnp.zeros_like(start)
        search = secant.RootSearch(
            zero, slope, _TOLERANCE, longest_first_step=1.0, highest=_FARTHEST
        )
        return secant.find_root(surplus_at, search, is_faded).x

    given = lax.stop_gradient((fade, start, 1 / penalty, allowed_lack, is_faded))
    shape = jnp.broadcast_shapes(*map(jnp.shape, jax.tree.leaves(given)))
    flat = jax.tree.map(lambda x: jnp.broadcast_to(x, shape).ravel(), given)
    found = in_chunks(solve, _AT_ONCE, *flat).reshape(shape)
    is_solved = is_faded & jnp.isfinite(found)

    def equation(log_factor: Array) -> Array:
        lack = fade.lack(start * jnp.exp(log_factor))
        return jnp.where(is_solved, surplus(lack, allowed_lack), log_factor)

    factor = jnp.exp(secant.with_derivatives(equation, jnp.where(is_solved, found, 0)))
    return jnp.where(is_faded, start * factor * jnp.where(is_solved, 1, found), steady_shots)
