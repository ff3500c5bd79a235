"""What changes slowly: the background's brightness, and the target's return and delay."""

from typing import NamedTuple

import numpy as np


class Scene(NamedTuple):
    """A series of *stretches* of time, in each of which the light levels are constant."""

    edges: np.ndarray  # the times in shots that bound the stretches, so one more than there are
    brightness: np.ndarray  # of the background, relative to its mean
    level: np.ndarray  # of the return, relative to its mean. It is 0 with no object.
    delay: np.ndarray  # of the return at the start of the stretch, in shots
    delay_rate: np.ndarray | None = None  # the growth of that delay in each shot


def random_factors(
    rng: np.random.Generator, deviation: float, shape: int | tuple[int, ...]
) -> np.ndarray:
    """Gamma-distributed factors with the mean 1 and this standard deviation."""
    return rng.gamma(deviation**-2, deviation**2, shape) if deviation else np.ones(shape)
