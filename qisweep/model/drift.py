"""The shots to threshold on a background whose level drifts from sample to sample.

Under each hypothesis, the argument of erf in Eq. (H3) is g·√N on a steady background. With drift it
is x = g/√(1/N + r), where r is the variance that the drift gives the mean LLV of a shot, divided by
the variance of one shot's LLV. So x levels off at g/√r, and φ levels off with it. More shots help
again only if the sample outlasts one level of the background. See "A drifting background".
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import erf, erfc
from jax.typing import ArrayLike

from ..numerics.arithmetic import inverse_sqrt
from ..numerics.newton import Goal
from ..numerics.secant import rising_root
from .choices import Protocol
from .declaring import gives
from .llv import Moments, separations
from .moments import DriftSpread, drift_spread, receiver_moments
from .receivers import receiver_for
from .regime import Regime, as_arrays
from .rounding import floored

_SATURATED = 6.0  # erf is 1 from here on, and erfc does not yet underflow in float32


class Separation(NamedTuple):
    """The argument x of erf under one hypothesis, in two parts, for a reference number of shots."""

    steady: Array  # g·√N, which is x with no drift
    drift: Array  # r·N, the variance from the drift divided by that from the counts

    def at(self, inverse_shots: Array | float) -> Array:
        """The value of x after the reference number of shots divided by `inverse_shots`."""
        return self.steady * inverse_sqrt(floored(inverse_shots + self.drift))


def drifting_separations(
    moments: Moments, moved: DriftSpread, shots: Array
) -> tuple[Separation, Separation]:
    """The parts g·√N and r·N of x for N shots, with the object present and absent."""
    root = jnp.sqrt(shots)

    def one(g: Array, spread: Array, variance: Array) -> Separation:
        return Separation(g * root, (spread * inverse_sqrt(floored(variance)) * root) ** 2)

    present, absent = separations(moments)
    return (
        one(present, moved.present, moments.variance_present),
        one(absent, moved.absent, moments.variance_absent),
    )


def surplus(present: Array, absent: Array, goal: Goal) -> Array:
    """By how much φ exceeds its target, in log odds: log(φ/(1 − φ)) − log(φ_t/(1 − φ_t)).

    φ is that of Eq. (H3), for these two arguments of erf. The log odds keep their slope as φ nears
    0 or 1, which helps a root finder.
    """
    present, absent = jnp.minimum(present, _SATURATED), jnp.minimum(absent, _SATURATED)
    gained = (erf(present) + erf(absent)) / goal.less_none
    lacking = (erfc(present) + erfc(absent)) / -goal.less_two
    return jnp.log(gained) - jnp.log(lacking)


@gives(
    "drift_limited_p",
    regime="regime_p",
    explains="drift_limited",
    if_used=("background_drift", "gaussian_shots_p"),
)
def is_drift_limited(regime: Regime, protocol: Protocol, phi_target: ArrayLike) -> Array:
    """Whether φ levels off below its target φ_t, so that no number of shots is enough."""
    receiver = receiver_for(as_arrays(regime), protocol, jnp.inf)
    moments = receiver_moments(receiver)
    both = drifting_separations(moments, drift_spread(receiver), -1 / moments.mean_absent)
    present, absent = (each.at(0) for each in both)
    is_limited = surplus(present, absent, Goal.of(phi_target, present.dtype)) <= 0
    return is_limited & (regime.drift_shots is None)


def over_many_levels(moments: Moments, moved: DriftSpread, drift_shots: Array) -> Moments:
    """The LLV's moments per shot, in a sample that spans many levels of the background.

    The drift is then just more noise. A level that lasts for n shots adds n times the drift's
    variance to the variance of a shot.
    """
    span = jnp.maximum(drift_shots, 1)
    return moments._replace(
        variance_present=moments.variance_present + span * moved.present**2,
        variance_absent=moments.variance_absent + span * moved.absent**2,
    )


def shots_with_drift(
    steady_shots: Array, moments: Moments, moved: DriftSpread, goal: Goal
) -> Array:
    """The shots to threshold N_t with drift: the root of φ(N) = φ_t, or inf if there is none.

    The root is sought in `steady_shots`/N, where `steady_shots` is N_t with no drift.
    """
    is_finite = jnp.isfinite(steady_shots)
    reference = lax.stop_gradient(jnp.where(is_finite, steady_shots, 1))
    present, absent = drifting_separations(moments, moved, reference)
    is_limited = surplus(present.at(0), absent.at(0), goal) <= 0
    is_solved = is_finite & ~is_limited

    def shortfall(inverse_shots: Array) -> Array:
        lacking = -surplus(present.at(inverse_shots), absent.at(inverse_shots), goal)
        return jnp.where(is_solved, lacking, inverse_shots - 1)

    shots = reference / rising_root(shortfall, 0.0, 2.0, start=1.0)
    return shots * jnp.where(is_solved, 1, jnp.where(is_finite, jnp.inf, steady_shots))
