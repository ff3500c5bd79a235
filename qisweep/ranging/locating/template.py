"""The instrument response function, as measured from a calibration's peak.

The peak is corrected for pile-up, freed of its accidentals and its noise, and kept as a cubic
spline of its distribution function. It can then be moved by any fraction of a bin, and be compared
with a correlation that has other bins.
"""

import math
from typing import NamedTuple

import numpy as np

from .fit import live_share
from .peaks import Peak
from .profile import Profile

_BINS_A_WIDTH = 1.5  # the template's bins in one standard deviation of the peak, at the coarsest


def _without_noise(excess: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """The excess pairs with their counting noise filtered out, and their sharp features kept.

    A noisy template would fit its own noise to the data, and seem better placed than it is. The
    counts are split into bands of detail, as differences between triangular blurs of doubling
    width. Like a local Wiener filter, this keeps each band only where its power is above what the
    `variance` of the counts would give.
    """

    def blurred(values: np.ndarray, kernel: np.ndarray) -> np.ndarray:
        return np.convolve(np.pad(values, kernel.size // 2, "edge"), kernel, "valid")

    kept, finer = np.zeros(excess.size), np.ones(1)
    for scale in (2, 4, 8, 16, 32):
        coarser = np.bartlett(2 * scale + 1)[1:-1] / scale
        detail = np.pad(finer, (coarser.size - finer.size) // 2) - coarser
        nearby, found = np.ones(6 * scale + 1) / (6 * scale + 1), blurred(excess, detail)
        noise, power = blurred(blurred(variance, detail**2), nearby), blurred(found**2, nearby)
        kept += found * np.clip(1 - (noise / np.maximum(power, 1e-300) * 1.5) ** 2, 0, 1)
        finer = coarser
    return kept + blurred(excess, finer)


def _bins_in_step(profile: Profile, sigma: float) -> int:
    """How many of the correlation's bins make one of the template's.

    Longer bins have less noise. They are shortened until no step from one to the next is
    significantly over 35% of the peak's height, so that a steep edge survives. `sigma` is in bins.
    """
    bins = max(int(sigma / _BINS_A_WIDTH), 1)
    while bins > 1:
        binned = profile.evenly(profile.extent, bins)
        beyond_noise = np.abs(np.diff(binned.excess)).max() - 3 * math.sqrt(2 * binned.pairs.max())
        if beyond_noise < 0.35 * binned.excess.max():
            break
        bins = int(bins / 1.4)
    return bins


class Template:
    """The measured shape of a peak. Times are in seconds from the peak's delay.

    Args:
        profile: The correlation around the calibration's peak.
        peak: That peak, as fitted by a formula.
        photons: The mean photons a pulse over the profile's extent, or 0 not to correct pile-up.

    Attributes:
        step: The length of the template's bins.
        edges: The edges of those bins.
        below: The share of the pairs before a time, as a spline.
        integral: The integral of `below`, which spreads the shape over a deep object.
        variance_below: The variance of the share before each edge, from the counting noise.
    """

    def __init__(self, profile: Profile, peak: Peak, photons: float) -> None:
        from scipy import interpolate

        correlation = profile.correlation
        self.width = max(peak.width, correlation.step / 2)
        self.jitter = max(peak.jitter, self.width)
        bins = _bins_in_step(profile, self.width / correlation.step)
        binned, self.step = profile.evenly(profile.extent, bins), bins * correlation.step
        live = live_share(binned.pairs, photons) if photons else np.ones(binned.pairs.size)
        variance = binned.pairs / live**2
        excess = binned.pairs / live - binned.first_floor if photons else binned.excess
        excess = _without_noise(excess, variance)
        self.edges = correlation.delay(binned.edges) - peak.delay
        below = np.cumulative_sum(excess, include_initial=True) / excess.sum()
        self.below = interpolate.CubicSpline(self.edges, below, bc_type="clamped")
        self.integral = self.below.antiderivative()
        self.variance_below = np.cumulative_sum(variance, include_initial=True) / excess.sum() ** 2


class Copy(NamedTuple):
    """A template as the `Shape` of a peak, in a correlation whose bins are `step` seconds long."""

    template: Template
    step: float

    def shares(self, edges: np.ndarray, depth: float = 0.0) -> np.ndarray:
        """The share of the pairs between each two edges, as in `InstrumentResponse.shares`."""
        template, times, depth = self.template, edges * self.step, depth * self.step
        first, last = template.edges[[0, -1]]
        if depth < template.step / 100:
            return np.diff(template.below(times.clip(first, last)))
        front, back = (
            template.integral(x.clip(first, last)) + np.maximum(x - last, 0)
            for x in (times + depth / 2, times - depth / 2)
        )
        return np.diff(front - back) / depth

    def variances(self, edges: np.ndarray) -> np.ndarray:
        """The variance of each of those shares, from the calibration's own counting noise."""
        template = self.template
        return np.diff(np.interp(edges * self.step, template.edges, template.variance_below))
