"""An instrument's response to one flat target: a Gaussian, with exponential tails."""

import math
from typing import NamedTuple, Protocol

import numpy as np
from scipy import special

HALF_HEIGHT_WIDTH = 2 * math.sqrt(2 * math.log(2))  # of a Gaussian, in standard deviations


class Shape(Protocol):
    """The shape of a peak."""

    def shares(self, edges: np.ndarray, depth: float = 0.0) -> np.ndarray:
        """The share of its pairs between each two edges, for an object this deep, all in bins."""


class ExponentialTail(NamedTuple):
    share: float  # of the pairs
    time: float  # their mean lateness, which is negative if they are early


class Outline(NamedTuple):
    top: float  # the middle of the highest fifth, which noise moves less than the summit
    width: float  # at half the height
    jitter: float  # the standard deviation of a Gaussian with the same ∫ density²
    median: float


def outline_of(places: np.ndarray, density: np.ndarray) -> Outline:
    """Of a peak whose density is given at even steps, and has an area of 1."""

    def crossings(share: float) -> tuple[float, float]:
        level, summit = share * density.max(), int(density.argmax())
        below = np.flatnonzero(density < level)
        ends = []
        for outer, inward in ((below[below < summit][-1:], 1), (below[below > summit][:1], -1)):
            pair = np.append(outer, outer + inward)
            edge = places[0 if inward > 0 else -1]
            ends.append(np.interp(level, density[pair], places[pair]) if outer.size else edge)
        return float(ends[0]), float(ends[1])

    rise, fall = crossings(0.5)
    squared = density @ density * (places[1] - places[0])
    jitter = 1 / (2 * math.sqrt(math.pi) * squared)
    median = places[np.searchsorted(density.cumsum(), density.sum() / 2)]
    return Outline(sum(crossings(0.8)) / 2, fall - rise, float(jitter), float(median))


class InstrumentResponse(NamedTuple):
    """Times are in bins, from the centre of the Gaussian."""

    sigma: float
    tails: tuple[ExponentialTail, ...] = ()

    def _tail_below(self, x: np.ndarray, time: float) -> np.ndarray:
        """The distribution function of the Gaussian plus an exponential wait."""
        if time < 0:
            return 1 - self._tail_below(-x, -time)
        z, ratio = x / self.sigma, self.sigma / time
        return special.ndtr(z) - np.exp(ratio**2 / 2 - x / time + special.log_ndtr(z - ratio))

    def _integral(self, x: np.ndarray) -> np.ndarray:
        """Of the distribution function, less max(x, 0), which would swamp it in rounding."""
        z = np.abs(x) / self.sigma
        total = self.sigma * (np.exp(-z * z / 2) / math.sqrt(2 * math.pi) - z * special.ndtr(-z))
        for tail in self.tails:
            total = total - tail.share * tail.time * self._tail_below(x, tail.time)
        return total

    def shares(self, edges: np.ndarray, depth: float = 0.0) -> np.ndarray:
        """Between each two edges, for an object this deep. Rounding to ticks adds a bin's depth."""
        depth = math.hypot(depth, 1)
        blurred = (self._integral(edges + depth / 2) - self._integral(edges - depth / 2)) / depth
        return np.maximum(np.diff(np.clip(edges / depth, -0.5, 0.5) + blurred), 0)

    def outline(self, depth: float = 0.0) -> Outline:
        times = [tail.time for tail in self.tails]
        core = 5 * self.sigma + depth + 1
        low, high = 4 * min([0, *times]) - core, 4 * max([0, *times]) + core
        count = int(np.clip(8 * (high - low) / max(self.sigma, 0.3), 200, 100_000))
        edges = np.linspace(low, high, count)
        density = self.shares(edges, depth) / np.diff(edges)
        return outline_of((edges[1:] + edges[:-1]) / 2, density)
