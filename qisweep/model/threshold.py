"""The shots to threshold N_t by the Gaussian formula: the root of Eq. (20).

Its derivatives come from the implicit function theorem, and not from the steps of the root finder.
"""

import math
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from ..numerics import newton
from ..numerics.arithmetic import once, reciprocal, rough_reciprocal
from ..numerics.root_series import Roots
from .arguments import require_plain
from .choices import Protocol
from .declaring import gives
from .drift import over_many_levels, shots_with_drift
from .fading import shots_with_fading
from .llv import Moments, separations
from .moments import drift_spread, receiver_moments
from .receivers import Receiver, receiver_for_shortest
from .regime import Regime, as_arrays
from .rounding import floored, underflows

_SATURATED = 30.0  # exp(−x²) is zero from here on, in either precision


_moments = jax.jit(receiver_moments)


@jax.jit
def _by_newton(moments: Moments, goal: newton.Goal) -> Array:
    """N_t by Newton's method on Eq. (H4).

    The equation is written as erf(x) + erf(k·x) = 2·φ_t, with x = √N·min(g) and k = max(g)/min(g).
    """
    present, absent = separations(moments)
    present, absent = once(present), once(absent)
    weaker = jnp.minimum(present, absent)
    shots = (newton.solve(jnp.maximum(present, absent) / weaker, goal) / weaker) ** 2
    # Below φ = 1/2 the root depends on the larger g, which is unknown if its variance underflowed.
    tiny = float(jnp.finfo(shots.dtype).tiny)
    unknown = (moments.variance_present < 1e5 * tiny) & (goal.less_one <= 0)
    return jnp.where(underflows(moments.mean_absent) | unknown, jnp.inf, shots)


def _from_table(table: Roots, moments: Moments) -> Array:
    """N_t read from a table of roots, or NaN where the table does not reach.

    N_t depends only on φ_t and on variance/mean² under each hypothesis. Those two ratios are passed
    with a common denominator, because division is the slowest operation here.
    """
    shape = moments.mean_absent.shape
    if jnp.broadcast_shapes(shape, jnp.shape(table.row)) != shape:  # many φ_t share these moments
        moments = once(moments)
    scale = rough_reciprocal(-moments.mean_absent)  # so that no product underflows
    present, absent = ((scale * mean) ** 2 for mean in (moments.mean_present, moments.mean_absent))
    first = (scale * moments.variance_present) * absent
    second = (scale * moments.variance_absent) * present
    shots = table.read(first, second, present * absent) * scale
    return once(jnp.where(underflows(moments.mean_absent), jnp.inf, shots))


@jax.custom_jvp
def _implicit(shots: Array, moments: Moments, goal: newton.Goal) -> Array:
    """Return the root as it is, but with the derivatives that `_implicit_jvp` gives it."""
    return shots


@_implicit.defjvp
def _implicit_jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
    """The derivative of N_t, by the implicit function theorem.

    With x = g·√N under each hypothesis, differentiating erf(x0) + erf(x1) = 2·φ gives Σ
    x·exp(−x²)·(dlog g + dlog N/2) = √π·dφ, which is solved for dN.
    """
    (_, moments, _), (_, change, goal_change) = primals, tangents
    shots = _implicit(*primals)
    present, absent = separations(moments)

    def log_change(name: str) -> Array:
        """The relative change dlog g under one hypothesis."""
        mean, variance = f"mean_{name}", f"variance_{name}"
        of_mean = getattr(change, mean) * reciprocal(getattr(moments, mean))
        of_variance = getattr(change, variance) * reciprocal(floored(getattr(moments, variance)))
        return of_mean - of_variance / 2

    total, pull = jnp.zeros_like(shots), math.sqrt(math.pi) / 2 * goal_change.less_none
    for g, dlog_g in ((present, log_change("present")), (absent, log_change("absent"))):
        x = jnp.minimum(g * jnp.sqrt(shots), _SATURATED)
        weight = x * jnp.exp(-x * x)
        total += weight
        pull -= weight * dlog_g
    return shots, shots * (2 * pull / total)


def _root(moments: Moments, goal: newton.Goal, table: Roots | None) -> Array:
    """N_t for a steady target on a steady background, from the table if there is one."""
    if table is None:
        shots = _by_newton(*lax.stop_gradient((moments, goal)))
    else:
        shots = _from_table(table, lax.stop_gradient(moments))
    return _implicit(shots, moments, goal)


def _shots_as_set(receiver: Receiver, phi_target: ArrayLike, table: Roots | None) -> Array:
    """N_t for a receiver whose weights are already set, with any drift and fading."""
    regime = receiver.regime
    moments, goal = _moments(receiver), newton.Goal.of(phi_target, regime.xi.dtype)
    shots = _root(moments, goal, table)
    if regime.background_drift is not None:
        moved = drift_spread(receiver)
        shots = shots_with_drift(lax.stop_gradient(shots), moments, moved, goal)
        if regime.drift_shots is not None:  # the drift's variance is the lesser of its two forms
            averaged = _root(over_many_levels(moments, moved, regime.drift_shots), goal, table)
            shots = jnp.where(shots < averaged, shots, averaged)
    if regime.fading is None:
        return shots
    return shots_with_fading(shots, receiver, -goal.less_two / 2)


def for_threshold(regime: Regime, protocol: Protocol, phi_target: ArrayLike) -> Receiver:
    """The receiver, with the weights that suit a sample of N_t shots."""
    target = lax.stop_gradient(phi_target)
    return receiver_for_shortest(regime, protocol, lambda x: _shots_as_set(x, target, None))


@gives("gaussian_shots_p", regime="regime_p", table="root_table")
def threshold_shots(
    regime: Regime, protocol: Protocol, phi_target: ArrayLike, table: Roots | None
) -> Array:
    """`shots_required` without its checks, and read from a table of roots if there is one."""
    receiver = for_threshold(as_arrays(regime), protocol, phi_target)
    return _shots_as_set(receiver, phi_target, table)


def shots_required(regime: Regime, protocol: Protocol, phi_target: ArrayLike = 0.8) -> Array:
    """Compute the shots to threshold N_t, with the counts taken to be Gaussian.

    N_t is the number of shots at which the distinguishability φ = P_D − P_FA reaches its target. It
    solves erf(g0·√N) + erf(g1·√N) = 2·φ_t, with g0 and g1 as in `distinguishability`. This is Eq.
    (20) of arXiv:2307.10785, which its Appendix H derives, without rounding down.

    With few counts the formula can be far off. `evaluate` and `function` then use the true counts.

    Args:
        regime: The source, the path and the detectors. Its numbers have no units.
        protocol: "qi" for photon pairs, or "ci" for classical light.
        phi_target: The distinguishability φ_t to reach, between 0 and 1.

    Returns:
        The number of shots, in the shape to which the arguments broadcast. It is inf with no
        signal, with too much drift or fading, or beyond the range of the dtype. It is NaN with no
        background.

    Examples:
        >>> import qisweep
        >>> regime = qisweep.Regime(0.0219, 0.0506, 0.00884, 0.5, 0.5, 4.49e-4)
        >>> print(f"{qisweep.shots_required(regime, 'qi'):.3g}")
        1.74e+06
    """
    require_plain(**vars(regime), phi_target=phi_target)
    return threshold_shots(regime, protocol, phi_target, None)
