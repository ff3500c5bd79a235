"""Treats the mean LLV of several samples as the LLV of one sample that is as long as them all."""

from dataclasses import replace

import jax.numpy as jnp
from jax import Array

from .declaring import gives
from .regime import Regime

_ENDLESS = 1e30  # a finite number of shots that stands for inf


@gives("sampled64_p", regime="regime64_p")
def over_samples(regime: Regime, shots: Array, samples: Array) -> Regime:
    """The regime of the one long sample whose LLV is the sum of those of `samples`: Eq. (30).

    A level of the background or of the return that has a duration of its own keeps it, however the
    shots are divided. A level that has none lasts for one of the samples, which is `shots` shots.
    """
    lasts = jnp.where(samples > 1, shots, _ENDLESS).astype(regime.xi.dtype)
    if regime.background_drift is not None and regime.drift_shots is None:
        regime = replace(regime, drift_shots=lasts)
    if regime.fading is not None and regime.fading_shots is None:
        regime = replace(regime, fading_shots=lasts)
    return regime


def whole_shots(shots: Array) -> Array:
    """Round down, but not where a time over a window falls a rounding error short of a whole."""
    return jnp.floor(shots * (1 + 1e-12))


@gives("all_shots")
def all_shots(shots: Array, samples: Array) -> Array:
    """The shots of all the samples together."""
    return shots * samples


@gives("all_whole_shots")
def all_whole_shots(shots: Array, samples: Array) -> Array:
    """The shots of all the samples together, if each has a whole number, as the true counts do."""
    return whole_shots(shots) * samples


@gives("total_threshold")
def total_threshold(llv_threshold: Array, samples: Array) -> Array:
    """The threshold on the sum of the samples' LLVs that equals this threshold on their mean."""
    return llv_threshold * samples
