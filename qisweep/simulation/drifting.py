"""A simulated background whose brightness differs from sample to sample."""

from collections.abc import Callable

import numpy as np

_MOST_SAMPLES = 1 << 20  # drawn at once


def brightness(rng: np.random.Generator, drift: float, shape: tuple[int, ...]) -> np.ndarray:
    """Factors with the mean 1 and this standard deviation. A gamma variate is never negative."""
    return rng.gamma(drift**-2, drift**2, shape) if drift else np.ones(shape)


def arrivals(
    rng: np.random.Generator,
    shots: int,
    sample: int,
    drift: float,
    rate_at: Callable[[np.ndarray], np.ndarray],
) -> np.ndarray:
    """Poisson times, in shots, at the rate that each sample's brightness gives."""
    found = []
    for first in range(0, shots, sample * _MOST_SAMPLES):
        starts = np.arange(first, min(first + sample * _MOST_SAMPLES, shots), sample)
        lengths = np.minimum(shots - starts, sample)
        counts = rng.poisson(lengths * rate_at(brightness(rng, drift, starts.shape)))
        found.append(starts.repeat(counts) + lengths.repeat(counts) * rng.random(counts.sum()))
    return np.concatenate(found)
