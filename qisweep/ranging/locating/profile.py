"""Describes the correlation around one bump, without fitting any shape to it.

A fit needs to know how far a peak's tails reach, what accidentals lie under them, and where one
peak ends and the next begins. These are all found here from the counts, in bins that grow longer
away from the bump so that a faint tail still shows. Places and lengths are in the correlation's
bins.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..tags.correlation import Correlation
from .accidentals import BOTH, NEAR_CELLS, PairLevel, ReferenceCells, z_score
from .peaks import Bump

_LONGEST_TAIL = 150e-9  # seconds on each side of a bump, within which its tails are sought
_LEAST_REACH = 4  # widths of the bump, on each side, that always belong to its peak
_GROWTH = 1.5  # the ratio by which each stretch of a tail reaches farther than the last
_QUIET = 3  # stretches in a row with no excess, after which a tail has ended
_BLOCKS = 24  # into which each side is divided to measure its floor
_HIGHEST_VALLEY = 0.8  # between two separate peaks, as a share of the weaker one's height
_VALLEY_SIGMAS = 3.8  # standard deviations by which a valley must be below the weaker peak


class Binned(NamedTuple):
    """Part of a correlation, regrouped into longer bins, with the accidentals expected in each."""

    edges: np.ndarray  # bin n of the correlation runs from n − 1/2 to n + 1/2
    pairs: np.ndarray
    accidentals: np.ndarray

    @property
    def middles(self) -> np.ndarray:
        return (self.edges[1:] + self.edges[:-1]) / 2

    @property
    def lengths(self) -> np.ndarray:
        return np.diff(self.edges)

    @property
    def excess(self) -> np.ndarray:
        return self.pairs - self.accidentals

    @property
    def first_floor(self) -> np.ndarray:
        """The accidentals in each bin if their density stayed as it is in the first bin."""
        return self.accidentals[0] / self.lengths[0] * self.lengths


def _floor(correlation: Correlation, bins: range) -> PairLevel:
    """The accidentals in one bin of this range, which may also hold tails and other peaks.

    The range is cut into blocks. Starting from their lower quartile, the estimate is repeatedly
    replaced by the mean of the blocks that are at most three standard deviations above it.
    """
    width = max(len(bins) // _BLOCKS, 1)
    pairs = ReferenceCells(correlation, width).pairs(
        np.arange(bins.start, bins.stop - width + 1, width)
    )
    if not pairs.size:
        return PairLevel(np.array(0), np.array(0))
    level = np.quantile(pairs, 0.25)
    for _ in range(4):
        kept = pairs[pairs <= level + 3 * math.sqrt(level + 1)]
        level = kept.mean()
    return PairLevel(kept.sum(), np.array(kept.size * width))


class Profile:
    """The correlation around one bump.

    Args:
        correlation: The pairs at each delay.
        bump: The bump.
        masked: The bins of all the bumps, which are left out when a comb is measured.

    Attributes:
        zone: The bins in which the bump's tails and floor are sought.
    """

    def __init__(self, correlation: Correlation, bump: Bump, masked: tuple[range, ...]) -> None:
        self.correlation, self.bump, self._masked = correlation, bump, masked
        reach = bump.bins(max(_LONGEST_TAIL / correlation.step / bump.width, 4 * _LEAST_REACH))
        shown = correlation.shown
        self.zone = range(max(reach.start, shown.start), min(reach.stop, shown.stop))

    @cached_property
    def _floors(self) -> np.ndarray:
        """The accidentals in one bin before the bump, and in one bin after it.

        Dead time can leave the floor lower after a peak. The sides are pooled if they agree. If
        they differ but one is short, a tail may fill it, so the lower floor serves for both.
        """
        own = self.bump.bins(1)
        before = _floor(self.correlation, range(self.zone.start, own.start))
        after = _floor(self.correlation, range(own.stop, self.zone.stop))
        difference = z_score(before, after)
        if abs(difference) < 4:
            before = after = before.plus(after)
        elif min(before.cells, after.cells) < 4 * len(own):
            before = after = before if difference < 0 else after
        return np.array([(x.pairs + 0.5) / max(float(x.cells), 1) for x in (before, after)])

    @cached_property
    def _periods(self) -> int:
        """Over how many periods on each side a comb's teeth are as high as they are at the bump."""
        cells = ReferenceCells(self.correlation, len(self.bump.bins()), self._masked)
        start = np.array([self.bump.bins().start])
        sides = (int(cells.beside(start, side).cells[0]) for side in BOTH)
        return min([NEAR_CELLS, *filter(None, sides)])

    def _comb(self, edges: np.ndarray) -> np.ndarray:
        """The comb's accidentals between these edges: the mean over the neighbouring periods."""
        length = min(int(edges[-1] - edges[0]), self.correlation.counts.size // 16)
        cells = ReferenceCells(self.correlation, max(length, 1), self._masked)
        near, far = (
            cells.comb_under(edges[:-1], edges[1:], n) for n in (self._periods, NEAR_CELLS)
        )
        return near.unless(near.cells == 0, far).mean

    def binned(self, edges: np.ndarray) -> Binned:
        """The counts between these edges, rounded to whole bins and clipped to the correlation."""
        shown = self.correlation.shown
        edges = np.unique(np.round(edges).clip(shown.start, shown.stop).astype(int))
        pairs = self.correlation.between(edges[:-1], edges[1:])
        if self.correlation.comb:
            return Binned(edges - 0.5, pairs, self._comb(edges))
        is_after = edges[:-1] + edges[1:] > 2 * self.bump.centre
        return Binned(edges - 0.5, pairs, np.diff(edges) * self._floors[is_after.astype(int)])

    def evenly(self, bins: range, width: float) -> Binned:
        """The counts in `bins`, regrouped into nearly equal bins of about this width."""
        return self.binned(np.linspace(bins.start, bins.stop, max(int(len(bins) / width), 1) + 1))

    def _outwards(self, end: float, growth: float) -> Binned:
        """The counts from the edge of the bump's window to `end`, in bins that grow by a ratio."""
        centre, half = self.bump.centre + 0.5, self.bump.width / 2
        count = math.ceil(math.log(max(abs(end - centre) / half, 1), growth))
        reaches = np.minimum(half * growth ** np.arange(count + 1), max(abs(end - centre), half))
        return self.binned(centre + math.copysign(1, end - centre) * reaches)

    def _end(self, side: int) -> int:
        """The bin at which the peak's tail ends on one side: −1 for earlier, and 1 for later.

        That is one stretch beyond the last whose excess is over 2.5 standard deviations.
        """
        limit = self.zone.stop if side > 0 else self.zone.start
        binned = self._outwards(limit, _GROWTH)
        heights = binned.excess / np.sqrt(self.bump.fano * (binned.accidentals + 1))
        edges, last = binned.edges[::side], -1
        for index, height in enumerate(heights[::side]):
            if index > last + _QUIET + 2 * (last < 2):
                break
            last = index if height > 2.5 else last
        return round(edges[min(last + 2, edges.size - 1)] + 0.5)

    @cached_property
    def extent(self) -> range:
        """The bins in which the peak stands above the accidentals, with some floor on each side."""
        least = self.bump.bins(_LEAST_REACH + 2 / self.bump.width)
        start, stop = min(self._end(-1), least.start), max(self._end(1), least.stop)
        return range(max(start, self.zone.start), min(stop, self.zone.stop))

    @property
    def is_envelope(self) -> bool:
        """Whether a wide bump is only a run of a comb's teeth that are higher than the rest.

        That is so if its excess lies on the teeth and not between them. No object is lost by this:
        twins on one tooth show in a narrow window, against the teeth on either side.
        """
        bump, comb = self.bump, self.correlation.comb
        if not comb or 1.5 * bump.width < comb:
            return False
        binned = self.evenly(bump.bins(), max(comb / 32, 1))
        levels = binned.accidentals / binned.lengths
        is_tooth = levels > (np.median(levels) + levels.max()) / 2
        if not 0 < is_tooth.sum() < levels.size / 2:
            return False
        parts = is_tooth, ~is_tooth
        on, between = (binned.excess[x].sum() / binned.lengths[x].sum() for x in parts)
        noise = math.sqrt(bump.fano * binned.pairs[is_tooth].sum()) / binned.lengths[is_tooth].sum()
        return bool(on - 2 * max(between, 0) > 3 * noise)

    def valley(self, other: Bump) -> float | None:
        """The place of the dip between this bump and a stronger one, or None if there is no dip.

        A bump with no dip is a shoulder of the stronger peak. A dip is any run of bins between the
        two that is significantly below this bump, and below 80% of its height. Bumps that are
        farther apart than the longest tail are separate in any case.
        """
        own = self.evenly(self.bump.bins(), self.bump.width)
        between = self._outwards(other.centre + 0.5, 1.25)
        if not between.pairs.size:
            return None
        # Every run of adjacent bins is tried. Its excess is put on the bump's own accidentals, so
        # that the shape of a comb cannot pass for a dip.
        floor, height = own.accidentals / own.lengths, own.excess / own.lengths
        first, last = np.triu_indices(between.edges.size, 1)
        excess = np.cumulative_sum(between.excess, include_initial=True)
        excess, lengths = excess[last] - excess[first], between.edges[last] - between.edges[first]
        runs = PairLevel(np.maximum(excess + floor * lengths, 0), lengths)
        depths = z_score(PairLevel(own.pairs, own.lengths), runs) / math.sqrt(self.bump.fano)
        is_valley = (depths > _VALLEY_SIGMAS) & (excess / lengths < _HIGHEST_VALLEY * height)
        if not is_valley.any() and abs(other.centre - self.bump.centre) < len(self.zone) / 2:
            return None
        # One standard deviation is added, so that a short, noisy bin is not taken for the lowest.
        levels = (between.excess + np.sqrt(between.pairs + 1)) / between.lengths
        return float(between.middles[levels.argmin()])
