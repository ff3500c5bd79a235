"""The mean LLV of several samples, as the LLV of one that is as long as all of them."""

from dataclasses import replace

import jax.numpy as jnp
from jax import Array

from .regime import Regime

_ENDLESS = 1e30  # shots


def over_samples(regime: Regime, shots: Array, samples: Array) -> Regime:
    """The regime of that long sample, whose LLV is the sum of theirs: Eq. (30).

    A level of the background or of the return that has a time of its own lasts that long, however
    the shots are cut up. One that has none lasts for one of the samples.
    """
    lasts = jnp.where(samples > 1, shots, _ENDLESS).astype(regime.xi.dtype)
    if regime.background_drift is not None and regime.drift_shots is None:
        regime = replace(regime, drift_shots=lasts)
    if regime.fading is not None and regime.fading_shots is None:
        regime = replace(regime, fading_shots=lasts)
    return regime
