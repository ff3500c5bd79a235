"""Fringes: teeth side by side on one peak, which the beats between a source's modes make."""

import math
from typing import NamedTuple

import numpy as np

from ..tags.correlation import Correlation
from .profile import Profile

_NUMBERS = np.arange(-3, 4)  # of the fringes that are tested, from the one that was found
_SIGMAS = 2.5


class Fringes(NamedTuple):
    """In bins."""

    centre: float  # of one of them
    spacing: float

    def middle(self, profile: Profile, fano: float) -> tuple[float, float]:
        """The fringe with the most pairs around it, and how far off that choice may be."""
        binned = profile.evenly(max(int(self.spacing / 12), 1))
        centres = self.centre + self.spacing * np.arange(-12, 13)
        excess = binned.pairs - binned.accidentals
        weights = np.exp(-np.abs(binned.middles - centres[:, None]) / (2 * self.spacing))
        second, first = np.argsort(weights @ excess)[-2:]
        lead = weights[first] - weights[second]
        is_sure = lead @ excess > 2 * math.sqrt(fano * lead**2 @ binned.pairs)
        return centres[first], 0.0 if is_sure else abs(centres[first] - centres[second])


def fringes_at(
    correlation: Correlation, centre: float, sigma: float, fano: float
) -> Fringes | None:
    """If a peak of this width has at least two more like it on each side, at even steps."""
    spacings = max(sigma, 0.7) * np.geomspace(3.5, 16, 200)
    places = centre + 0.5 + spacings[:, None, None] * (_NUMBERS[:, None] + np.arange(-3, 4, 2) / 4)
    if correlation.comb or places.min() < 0 or places.max() > correlation.counts.size - 1:
        return None
    whole = places.astype(int)
    below = correlation.cumulative[whole] + (places - whole) * correlation.counts[whole]
    before, on, after = np.moveaxis(np.diff(below), -1, 0)
    # Each must stand above its sides by more than uneven bins could make it.
    beside = 1.02 * (before + after) / 2
    heights = (on - beside) / np.sqrt(fano * (on + beside / 2 + 1))
    far_left, left, _, right, far_right = np.add.reduceat(heights, [0, 2, 3, 4, 5], axis=1).T
    least = np.min([far_left / 2**0.5, left, right, far_right / 2**0.5], axis=0)
    best = np.where(least > _SIGMAS, heights.sum(axis=1), -np.inf).argmax()
    return Fringes(centre, float(spacings[best])) if least[best] > _SIGMAS else None
