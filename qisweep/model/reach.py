"""The farthest target that a budget of shots detects."""

import math
from dataclasses import replace

import jax.numpy as jnp
from jax import Array

from ..numerics.bracket import rising_root
from .choices import Protocol
from .link import Link
from .regime import Regime, as_arrays
from .threshold import shots_required

_LEAST_XI = 1e-36
_NEAREST, _FARTHEST = 1e-9, 1e15  # metres


def max_range(
    regime: Regime, protocol: Protocol, phi_target: Array, shots: Array, link: Link
) -> Array:
    """The distance at which N_t equals `shots`, or NaN if no distance is near enough.

    First finds the ξ that the budget needs, so `regime.xi` is ignored, and then inverts the link.
    """
    regime = as_arrays(regime)
    dtype = regime.n_signal.dtype

    def spare_shots(log_xi: Array) -> Array:
        trial = replace(regime, xi=jnp.exp(log_xi).astype(dtype))
        needed = shots_required(trial, protocol, phi_target)
        return jnp.log(jnp.asarray(shots, dtype)) - jnp.log(needed)

    return distance_for(rising_root(spare_shots, math.log(_LEAST_XI), 0.0, start=0.0), link)


def distance_for(log_xi: Array, link: Link) -> Array:
    """The distance from which the link returns this much, or NaN if none does."""

    def shortfall(log_distance: Array) -> Array:
        return log_xi - jnp.log(link.reflectivity) - link.log_xi(jnp.exp(log_distance))

    return jnp.exp(rising_root(shortfall, math.log(_NEAREST), math.log(_FARTHEST), start=0.0))
