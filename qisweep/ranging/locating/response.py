"""A formula for the instrument response function: the peak that one flat target gives.

The response is a Gaussian, of which some shares are further delayed, or advanced, by an exponential
wait. Each such share is an exponentially modified Gaussian, the usual model of a photon counter's
diffusion tail. A deep object is a uniform spread of flat ones. Counts are differences of
distribution functions at the bins' edges, so a peak may be narrower than a bin.
"""

import math
from typing import NamedTuple, Protocol

import numpy as np
from scipy import special

# A Gaussian's full width at half maximum, in standard deviations.
HALF_HEIGHT_WIDTH = 2 * math.sqrt(2 * math.log(2))


class Shape(Protocol):
    """The shape of a peak: an `InstrumentResponse`, or a calibration's `Copy`."""

    def shares(self, edges: np.ndarray, depth: float = 0.0) -> np.ndarray:
        """The share of the peak's pairs between each two edges.

        `edges` are in bins from the peak's centre, and `depth` is the object's, in bins of delay.
        """


class ExponentialTail(NamedTuple):
    """A share of a peak whose pairs are further delayed by an exponential wait."""

    share: float  # of the peak's pairs
    time: float  # the mean wait in bins, which is negative for a tail before the peak


class Outline(NamedTuple):
    """The place and the width of a peak of any shape, in bins from the centre of its Gaussian.

    Attributes:
        top: The midpoint of the part above 80% of the maximum. Noise moves this less than it moves
            the maximum itself.
        width: The full width at half maximum.
        jitter: σ = 1/(2√π·∫f²), for the density f. On a flat floor, a matched filter's squared
            signal-to-noise ratio is proportional to ∫f², so a Gaussian of this σ is as hard to
            detect.
        median: The place that has half of the pairs before it.
    """

    top: float
    width: float
    jitter: float
    median: float


def outline_of(places: np.ndarray, density: np.ndarray) -> Outline:
    """The outline of a peak from its density, which has unit area, at evenly spaced places."""

    def crossings(share: float) -> tuple[float, float]:
        """Where the density first falls to this share of its maximum, on each side."""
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
    """A Gaussian of standard deviation `sigma`, with tails. Times are in bins from its centre."""

    sigma: float
    tails: tuple[ExponentialTail, ...] = ()

    def _tail_below(self, x: np.ndarray, time: float) -> np.ndarray:
        """The distribution function of the Gaussian plus an exponential wait of mean τ = `time`.

            F(x) = Φ(x/σ) − exp(σ²/2τ² − x/τ)·Φ(x/σ − σ/τ)

        The product is taken in logarithms, since its first factor can overflow.
        """
        if time < 0:
            return 1 - self._tail_below(-x, -time)
        z, ratio = x / self.sigma, self.sigma / time
        return special.ndtr(z) - np.exp(ratio**2 / 2 - x / time + special.log_ndtr(z - ratio))

    def _integral(self, x: np.ndarray) -> np.ndarray:
        """The integral of the distribution function up to x, less max(x, 0).

        The part that is left out would swamp a far tail in rounding, so `shares` adds it apart. For
        the Gaussian the rest is σ·(φ(z) − z·Φ(−z)), with z = |x|/σ. A tail subtracts share·τ·F(x).
        """
        z = np.abs(x) / self.sigma
        total = self.sigma * (np.exp(-z * z / 2) / math.sqrt(2 * math.pi) - z * special.ndtr(-z))
        for tail in self.tails:
            total = total - tail.share * tail.time * self._tail_below(x, tail.time)
        return total

    def shares(self, edges: np.ndarray, depth: float = 0.0) -> np.ndarray:
        """The share of the pairs between each two edges, for an object `depth` bins deep.

        Spreading over a depth d turns the distribution function into (G(x + d/2) − G(x − d/2))/d,
        where G is its integral. The rounding of tags to ticks adds one bin to d, in quadrature.
        """
        depth = math.hypot(depth, 1)
        blurred = (self._integral(edges + depth / 2) - self._integral(edges - depth / 2)) / depth
        return np.maximum(np.diff(np.clip(edges / depth, -0.5, 0.5) + blurred), 0)

    def outline(self, depth: float = 0.0) -> Outline:
        """The outline for an object `depth` bins deep, from the density on a fine grid."""
        times = [tail.time for tail in self.tails]
        core = 5 * self.sigma + depth + 1
        low, high = 4 * min([0, *times]) - core, 4 * max([0, *times]) + core
        count = int(np.clip(8 * (high - low) / max(self.sigma, 0.3), 200, 100_000))
        edges = np.linspace(low, high, count)
        density = self.shares(edges, depth) / np.diff(edges)
        return outline_of((edges[1:] + edges[:-1]) / 2, density)
