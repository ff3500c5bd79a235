"""The greatest distance at which a budget of shots is enough, by the Gaussian formulas."""

import math
from dataclasses import replace

import jax.numpy as jnp
from jax import Array

from ..counting.demand import surplus
from ..numerics.newton import Goal
from ..numerics.secant import rising_root
from . import drift, fading
from .choices import Protocol
from .clock import Budget
from .declaring import gives
from .gaussian import sample_separations
from .link import Path
from .moments import receiver_moments
from .receivers import Receiver, receiver_for
from .regime import Regime, as_arrays
from .threshold import shots_required

_LEAST_XI = 1e-36


@gives("gaussian_range_p", regime="rounded_source_p", budget="range_budget")
def max_range(
    regime: Regime, protocol: Protocol, phi_target: Array, budget: Budget, path: Path
) -> Array:
    """The distance in m at which N_t equals the budget, or NaN if no distance is near enough.

    It solves Eq. (20) for the least ξ that the budget can detect, and then Eq. (22) for the
    distance from which that much returns. So `regime.xi` is ignored.
    """
    regime = as_arrays(regime)
    dtype = regime.n_signal.dtype

    def shots_at(log_xi: Array) -> Array:
        return jnp.asarray(budget.shots_for(jnp.exp(log_xi), path), dtype)

    def receiver_at(log_xi: Array) -> Receiver:
        returning = replace(regime, xi=jnp.exp(log_xi).astype(dtype))
        return receiver_for(returning, protocol, shots_at(log_xi))

    def spare_shots(log_xi: Array) -> Array:
        needed = shots_required(receiver_at(log_xi).regime, protocol, phi_target)
        return (jnp.log(shots_at(log_xi)) - jnp.log(needed)) / 2

    def spare_phi(log_xi: Array) -> Array:
        """With drift, N_t can be inf just below the root. φ is smooth there, so it is used."""
        receiver = receiver_at(log_xi)
        present, absent = sample_separations(receiver, receiver_moments(receiver), shots_at(log_xi))
        return drift.surplus(present, absent, Goal.of(phi_target, dtype))

    def spare_faded_phi(log_xi: Array) -> Array:
        lack = fading.Fade.of(receiver_at(log_xi)).lack(shots_at(log_xi))
        lack = jnp.nan_to_num(lack, nan=1)  # if it underflows
        return surplus(lack, jnp.asarray(1 - phi_target, dtype))

    spare = spare_shots if regime.background_drift is None else spare_phi
    spare = spare if regime.fading is None else spare_faded_phi
    return path.distance_for(rising_root(spare, math.log(_LEAST_XI), 0.0, start=0.0))


@gives("regime_at_max_range_p", source="source_p", distance="max_range_p")
@gives("regime_at_detection_range_p", source="source_p", distance="range_to_detect_p")
def at_distance(source: Regime, path: Path, distance: Array) -> Regime:
    """The regime of a target at this distance in m."""
    return replace(source, xi=path.xi(distance))
