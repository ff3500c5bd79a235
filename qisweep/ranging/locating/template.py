"""The shape of a peak, as a calibration shows it."""

import math
from typing import NamedTuple

import numpy as np

from .fit import live_share
from .peaks import Peak
from .profile import Profile

_BINS_A_WIDTH = 1.5  # in a standard deviation of the peak's sharpest feature


def _without_noise(excess: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """At each scale, detail is kept only where it stands above the noise (a local Wiener filter).

    A copy would otherwise fit the calibration's noise, and seem better placed than it is.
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
    """Enough to calm the noise, and few enough to keep the steepest slope."""
    bins = max(int(sigma / _BINS_A_WIDTH), 1)
    while bins > 1:
        binned = profile.evenly(profile.extent, bins)
        beyond_noise = np.abs(np.diff(binned.excess)).max() - 3 * math.sqrt(2 * binned.pairs.max())
        if beyond_noise < 0.35 * binned.excess.max():
            break
        bins = int(bins / 1.4)
    return bins


class Template:
    """Times are in seconds from the delay of the peak.

    `photons` is the mean number a pulse over the profile's extent, if pile-up is to be undone.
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
    """A template in a correlation whose bins are `step` seconds long. Places are in those bins."""

    template: Template
    step: float

    def shares(self, edges: np.ndarray, depth: float = 0.0) -> np.ndarray:
        """The share of the pairs between each two edges, for an object this deep."""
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
        """Of those shares, from the calibration's own noise."""
        template = self.template
        return np.diff(np.interp(edges * self.step, template.edges, template.variance_below))
