"""The shots to threshold N_t, with derivatives from the implicit function theorem."""

import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from . import newton
from .arguments import require_plain
from .arithmetic import reciprocal
from .choices import Protocol
from .clicks import channels
from .llv import Moments, floored, separations, underflows, weighted_moments
from .regime import Regime, as_arrays
from .root_table import RootTable

_SATURATED = 30.0  # exp(−x²) is zero from here on, in either precision


@functools.partial(jax.jit, static_argnames="protocol")
def _moments(regime: Regime, protocol: Protocol) -> Moments:
    return weighted_moments(regime, channels(regime, protocol))


@jax.jit
def _by_newton(moments: Moments, goal: newton.Goal) -> Array:
    present, absent = separations(moments)
    weaker = jnp.minimum(present, absent)
    shots = (newton.solve(jnp.maximum(present, absent) / weaker, goal) / weaker) ** 2
    # Below φ = 1/2 the root hangs on the larger g, which is unknown if its variance underflowed.
    tiny = float(jnp.finfo(shots.dtype).tiny)
    unknown = (moments.variance_present < 1e5 * tiny) & (goal.less_one <= 0)
    return jnp.where(underflows(moments) | unknown, jnp.inf, shots)


@jax.custom_jvp
def _implicit(shots: Array, moments: Moments, goal: newton.Goal) -> Array:
    """A root, however it was found, with the derivatives that its equation gives it."""
    return shots


@_implicit.defjvp
def _implicit_jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
    """With x = g·√N, erf(x0) + erf(x1) = 2φ gives Σ x·exp(−x²)·(dlog g + dlog N/2) = √π·dφ."""
    moments, change, dgoal = primals[1], tangents[1], tangents[2]
    shots = _implicit(*primals)
    total, pull = jnp.zeros_like(shots), math.sqrt(math.pi) / 2 * dgoal.less_none
    for i, g in enumerate(separations(moments)):
        x = jnp.minimum(g * jnp.sqrt(shots), _SATURATED)
        dlog_mean = change[i] * reciprocal(moments[i])
        dlog_variance = change[i + 2] * reciprocal(floored(moments[i + 2]))
        weight = x * jnp.exp(-x * x)
        total, pull = total + weight, pull - weight * (dlog_mean - dlog_variance / 2)
    return shots, shots * (2 * pull / total)


def threshold_shots(
    regime: Regime, protocol: Protocol, phi_target: ArrayLike, table: RootTable | None = None
) -> Array:
    """`shots_required`, read from a table of roots for this φ_t if there is one."""
    regime = as_arrays(regime)
    moments, goal = _moments(regime, protocol), newton.Goal.of(phi_target, regime.xi.dtype)
    if table is None:
        shots = _by_newton(*lax.stop_gradient((moments, goal)))
    else:
        shots = table.shots(lambda: _moments(lax.stop_gradient(regime), protocol))
    return _implicit(shots, moments, goal)


def shots_required(regime: Regime, protocol: Protocol, phi_target: ArrayLike = 0.8) -> Array:
    """The real number of shots N_t at which `distinguishability` reaches `phi_target`.

    Solves erf(g0·√N) + erf(g1·√N) = 2·φ_t. The arguments broadcast. The result is inf with no
    signal or beyond the range of the dtype, and NaN with no background.

    Examples:
        >>> import qisweep
        >>> regime = qisweep.Regime(0.0219, 0.0506, 0.00884, 0.5, 0.5, 4.49e-4)
        >>> print(f"{qisweep.shots_required(regime, 'qi'):.3g}")
        1.74e+06
    """
    require_plain(**vars(regime), phi_target=phi_target)
    return threshold_shots(regime, protocol, phi_target)
