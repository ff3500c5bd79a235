"""The separate peaks in a profile, found with no model of the instrument's response.

A tail only ever curves upwards, whatever its law. So a window that holds more than the mean of
those on its two sides is on a peak. Two such windows are on different peaks if a dip lies between.
"""

import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .accidentals import Level, z_score
from .profile import Profile

_UNEVEN = 0.04  # by which a tagger's bins may differ in width
_SIDES = (1, 8)  # the lengths of the sides, over the window's: long ones suit few counts
_MOST_TESTED = 200  # windows of one width

# The chance, in the whole search, that some bins hold what they do if they have this level.
Chance = Callable[[range, Level], float]


class Bump(NamedTuple):
    """In bins."""

    centre: float
    width: float  # of the window in which it stands out most
    p_value: float


class _Windows(NamedTuple):
    starts: np.ndarray
    width: int
    pairs: np.ndarray
    level: Level  # what the two sides lead one to expect

    @classmethod
    def of(cls, profile: Profile, bins: range, width: int, sides: int = 1) -> "_Windows":
        """Those that are centred on these bins, and whose sides lie in the zone."""
        side, zone = sides * width, profile.zone
        first = max(bins.start - width // 2, zone.start + side)
        last = min(bins.stop - width // 2, zone.stop - side - width + 1)
        starts = np.arange(first, last, max(width // 4, 1))
        stops = starts + width
        beside = profile.excess(starts - side, starts) + profile.excess(stops, stops + side)
        expected = np.maximum(profile.expected(starts, stops) + beside / (2 * sides), 0)
        cells = np.full(starts.size, 2.0 * sides)
        pairs = profile.correlation.between(starts, stops)
        return cls(starts, width, pairs, Level(expected * cells, cells))

    def unevenness(self) -> float:
        """What to allow for. Single bins that go up and down in turn show how uneven they are."""
        is_full = self.level.mean > 100
        surpluses = self.pairs[is_full] / self.level.mean[is_full] - 1
        if self.width > 2 or surpluses.size < 24 or np.diff(surpluses > 0).mean() < 0.35:
            return _UNEVEN
        noise = np.sqrt(1.5 / self.level.mean[is_full])
        return max(_UNEVEN, 3 * float(np.median(np.abs(surpluses) - noise)))

    def raised_level(self, factor: float) -> Level:
        return Level(self.level.pairs * factor, self.level.cells)

    def heights(self, factor: float = 1.0) -> np.ndarray:
        """Above the level times `factor`, in standard deviations."""
        return z_score(Level(self.pairs, np.ones(self.pairs.size)), self.raised_level(factor))


def _widths(profile: Profile) -> list[int]:
    """No peak is far narrower than the highest, though uneven bins can make it seem so."""
    widths = [1 << n for n in range(len(profile.extent).bit_length())]
    for width in widths:
        binned = profile.evenly(width)
        excess = binned.pairs - binned.accidentals
        if excess.max() > 8 * math.sqrt(binned.pairs[excess.argmax()]):
            half_height_width = width * np.count_nonzero(excess > excess.max() / 2)
            return [each for each in widths if each > half_height_width / 20]
    return widths


def _has_dip(profile: Profile, one: Bump, other: Bump, fano: float) -> bool:
    low, high = sorted((round(one.centre), round(other.centre)))
    for width in (1 << n for n in range((high - low).bit_length())):
        between = range(low + (width + 1) // 2, high - width // 2 + 1)
        heights = _Windows.of(profile, between, width).heights(1 - _UNEVEN)
        by_chance = math.sqrt(2 * math.log(heights.size + 1)) + 1
        if heights.min(initial=0) < -by_chance * math.sqrt(fano):
            return True
    return False


def _at_best_width(profile: Profile, bump: Bump) -> Bump:
    """Wider windows are tried until they take in a neighbour, or gain less than their noise."""
    best, width = 0.0, round(bump.width)
    near = range(round(bump.centre - width / 2), round(bump.centre + width / 2) + 1)
    while True:
        windows = _Windows.of(profile, near, width)
        heights = (windows.pairs - windows.level.mean) / math.sqrt(width)
        if heights.max(initial=0) <= 0.7 * best:
            return bump
        if heights.max() > best:
            best, centre = heights.max(), windows.starts[heights.argmax()] + (width - 1) / 2
            bump = bump._replace(centre=float(centre), width=width)
        width = math.ceil(1.4 * width)


def _joined(profile: Profile, bumps: list[Bump], fano: float) -> list[Bump]:
    """The two edges of a deep object are one peak."""
    joined: list[Bump] = []
    for bump in sorted(bumps):
        if joined and not _has_dip(profile, joined[-1], bump, fano):
            last = joined.pop()
            low = min(each.centre - each.width / 2 for each in (last, bump))
            high = max(each.centre + each.width / 2 for each in (last, bump))
            bump = Bump((low + high) / 2, high - low, min(last.p_value, bump.p_value))
        joined.append(bump)
    return joined


def find_bumps(profile: Profile, chance: Chance, false_alarm: float, fano: float) -> list[Bump]:
    """From early to late. Narrow windows come first, so that close peaks are kept apart."""
    found: list[Bump] = []
    for width, sides in itertools.product(_widths(profile), _SIDES):
        windows = _Windows.of(profile, profile.extent, width, sides)
        factor = 1 + windows.unevenness()
        heights, level = windows.heights(factor), windows.raised_level(factor)
        centres = windows.starts + (width - 1) / 2
        reach = (sides + 0.5) * width  # a side that passes over a peak is no tail
        for bump in found:
            heights[np.abs(centres - bump.centre) < max(reach, (width + bump.width) / 2)] = 0
        for _ in range(_MOST_TESTED):
            if heights.max(initial=0) < 3.5:
                break
            i = int(heights.argmax())
            bins = range(windows.starts[i], windows.starts[i] + width)
            bump = Bump(float(centres[i]), width, len(_SIDES) * chance(bins, level.take(i)))
            cleared = float(width)
            if bump.p_value <= false_alarm:
                found.append(bump := _at_best_width(profile, bump))
                cleared = max(reach, (width + bump.width) / 2)
            heights[np.abs(centres - bump.centre) < cleared] = 0
            heights[i] = 0
    return _joined(profile, found, fano)
