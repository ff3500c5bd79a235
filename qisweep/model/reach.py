"""The farthest target that a budget of shots detects."""

import math
from dataclasses import replace

import jax.numpy as jnp
from jax import Array

from ..numerics.bracket import rising_root
from ..numerics.newton import Goal
from ..numerics.plateau import shortfall
from .choices import Protocol
from .drift import surplus
from .fading import Fade
from .gaussian import sample_separations
from .link import Path
from .moments import receiver_moments
from .receivers import channels
from .regime import Regime, as_arrays
from .subtraction import for_sample
from .threshold import shots_required

_LEAST_XI = 1e-36


def max_range(
    regime: Regime, protocol: Protocol, phi_target: Array, shots: Array, path: Path
) -> Array:
    """The distance at which N_t equals `shots`, or NaN if no distance is near enough.

    It inverts Eq. (20) for the ξ that the budget needs, so `regime.xi` is ignored, and then Eq.
    (22).
    """
    regime = for_sample(as_arrays(regime), protocol, shots)
    dtype = regime.n_signal.dtype

    def spare_shots(log_xi: Array) -> Array:
        trial = replace(regime, xi=jnp.exp(log_xi).astype(dtype))
        needed = shots_required(trial, protocol, phi_target)
        return jnp.log(jnp.asarray(shots, dtype)) - jnp.log(needed)

    def spare_phi(log_xi: Array) -> Array:
        """With drift N_t can be inf at a ξ just below the root, and φ is the smoother."""
        trial = replace(regime, xi=jnp.exp(log_xi).astype(dtype))
        moments = receiver_moments(trial, protocol, channels(trial, protocol))
        present, absent = sample_separations(trial, protocol, moments, jnp.asarray(shots, dtype))
        return surplus(present, absent, Goal.of(phi_target, dtype))

    def spare_faded_phi(log_xi: Array) -> Array:
        fade = Fade.of(replace(regime, xi=jnp.exp(log_xi).astype(dtype)), protocol)
        lack = jnp.nan_to_num(fade.lack(jnp.asarray(shots, dtype)), nan=1)  # if it underflows
        return -jnp.log1p(shortfall(lack, jnp.asarray(1 - phi_target, dtype)))

    spare = spare_shots if regime.background_drift is None else spare_phi
    spare = spare if regime.fading is None else spare_faded_phi
    return path.distance_for(rising_root(spare, math.log(_LEAST_XI), 0.0, start=0.0))
