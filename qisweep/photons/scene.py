"""What changes slowly: the background's brightness, and the target's return and delay."""

from typing import NamedTuple

import numpy as np


class Scene(NamedTuple):
    """Stretches of time in which nothing changes. `edges` has one more entry than the others."""

    edges: np.ndarray
    brightness: np.ndarray  # of the background, over its mean
    level: np.ndarray  # of the return, over its mean. It is 0 with no object.
    delay: np.ndarray  # of the return, at the start of the stretch
    delay_rate: np.ndarray | None = None  # by which that grows in each shot


def random_factors(
    rng: np.random.Generator, deviation: float, shape: int | tuple[int, ...]
) -> np.ndarray:
    """Gamma variates with the mean 1 and this standard deviation."""
    return rng.gamma(deviation**-2, deviation**2, shape) if deviation else np.ones(shape)
