"""The accidental coincidences in a window of delays, measured from the cells around it.

A cell is another window of the same width. For a CW source the cells lie side by side. For pulses
they lie whole periods away, so that they have the same phase as the window.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from ..tags.correlation import Correlation
from .dispersion import Dispersion, dispersion_of

BOTH = -1, 1
NEAR_CELLS = 32  # on each side
_ENOUGH_PAIRS = 400  # with fewer in the near cells, farther ones are used too
_MOST_PERIODS = 2048
_MOST_SCATTER_CELLS = 1 << 13
_CHANGED = 3.3  # standard deviations by which farther cells must differ to be left out
_ASYMMETRIC = 2.0  # the same for one side against the other, where the higher is nearly as precise


class PairLevel(NamedTuple):
    """Pairs that were counted in some cells, and how many cells those were."""

    pairs: np.ndarray
    cells: np.ndarray

    @property
    def mean(self) -> np.ndarray:
        return self.pairs / np.maximum(self.cells, 1e-9)

    def plus(self, other: "PairLevel") -> "PairLevel":
        return PairLevel(self.pairs + other.pairs, self.cells + other.cells)

    def take(self, index: np.ndarray | int) -> "PairLevel":
        return PairLevel(self.pairs[index], self.cells[index])

    def unless(self, condition: np.ndarray, other: "PairLevel") -> "PairLevel":
        """The other level where the condition holds, and this one elsewhere."""
        return PairLevel(*(np.where(condition, *each) for each in zip(other, self, strict=True)))


def p_value(pairs: np.ndarray, level: PairLevel, fano: float = 1.0) -> np.ndarray:
    """The chance of this many pairs or more in a window, if it has only accidentals.

    For Poisson counts this is the exact binomial test of the window against the cells, so it
    holds however few counts there are. A Fano factor above 1 widens it to a negative binomial.
    """
    cells = np.maximum(level.cells, 1e-9)
    mean, spread = (level.pairs + 1) / cells, fano * (1 + 1 / cells)
    tail = special.betainc(np.maximum(pairs, 1e-9), mean / (spread - 1), 1 - 1 / spread)
    return np.where(pairs > 0, tail, 1)


def fewest_pairs(level: PairLevel, chance: float) -> np.ndarray:
    """The least count whose `p_value` is at most `chance`.

    It is above the mean, and stays within reach of it even if there are next to no cells.
    """
    cells, mean = np.maximum(level.cells, 1e-9), np.floor(level.mean)
    # This is nbinom.isf + 1, without the half second that scipy.stats takes to import.
    kinds, places = np.unique(level.pairs + 1j * cells, return_inverse=True)  # each is slow
    fewest = np.ceil(special.btdtria(chance, kinds.real + 1, 1 / (kinds.imag + 1)))[places]
    return np.clip(fewest, mean + 1, np.ceil(mean + 40 * np.sqrt(mean + 1) + 200))


def z_score(one: PairLevel, other: PairLevel) -> np.ndarray:
    """By how many standard deviations one level is above another, from the likelihood ratio."""
    pooled = one.plus(other).mean + 1e-300
    log_ratio = sum(special.xlogy(each.pairs, each.mean / pooled) for each in (one, other))
    return np.sign(one.mean - other.mean) * np.sqrt(2 * np.maximum(log_ratio, 0))


def is_clear_of(masked: tuple[range, ...], low: np.ndarray, high: np.ndarray) -> np.ndarray:
    is_clear = np.ones(low.shape, bool)
    for bins in masked:
        is_clear &= (low >= bins.stop) | (high <= bins.start)
    return is_clear


@dataclass(frozen=True)
class ReferenceCells:
    """The cells around windows of one width. A window is given by its first bin."""

    correlation: Correlation
    width: int
    masked: tuple[range, ...] = ()  # bins that hold peaks, and so are no accidentals; disjoint
    ignores_comb: bool = False  # so that the cells lie side by side, even for pulses

    @property
    def comb(self) -> float | None:
        return None if self.ignores_comb else self.correlation.comb

    def pairs(self, starts: np.ndarray) -> np.ndarray:
        return self.correlation.between(starts, starts + self.width)

    def offsets(self, numbers: np.ndarray) -> np.ndarray:
        """From a window to its cells, which are numbered 1, 2, ... and −1, −2, ..."""
        if comb := self.comb:
            return np.round(numbers * comb * math.ceil(1.5 * self.width / comb)).astype(np.int64)
        return numbers * self.width + np.sign(numbers) * math.ceil(self.width / 2)

    def delays(self, starts: np.ndarray) -> np.ndarray:
        return self.correlation.delay(starts + (self.width - 1) / 2)

    def _is_usable(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        is_inside = (low >= 0) & (high <= self.correlation.counts.size)
        return is_inside & is_clear_of(self.masked, low, high)

    def usable(self, starts: np.ndarray) -> np.ndarray:
        return self._is_usable(starts, starts + self.width)

    @property
    def farthest(self) -> int:
        """The highest number that a usable cell can have."""
        bins, comb = self.correlation.counts.size, self.comb
        return min(int(bins / max(comb, self.width)), _MOST_PERIODS) if comb else bins // self.width

    def _band(self, low: np.ndarray, high: np.ndarray) -> PairLevel:
        low, high = (np.clip(end, 0, self.correlation.counts.size) for end in (low, high))
        pairs, bins = self.correlation.between(low, high), high - low
        for masked in self.masked:
            start, stop = (np.clip(end, low, high) for end in (masked.start, masked.stop))
            pairs, bins = pairs - self.correlation.between(start, stop), bins - (stop - start)
        return PairLevel(pairs, bins / self.width)

    def side_bands(
        self, starts: np.ndarray, inner: int, outer: int, sides: tuple[int, ...] = BOTH
    ) -> PairLevel:
        """The level in the cells beyond number `inner`, up to number `outer`."""
        level = PairLevel(np.zeros(starts.shape, np.int64), np.zeros(starts.shape))
        for side in sides:
            if self.comb:
                offsets = self.offsets(side * np.arange(inner + 1, outer + 1))
                for some in np.array_split(offsets, 1 + offsets.size * starts.size // (1 << 20)):
                    cells = some[:, None] + starts
                    usable = self.usable(cells)
                    level = level.plus(
                        PairLevel((self.pairs(cells) * usable).sum(0), usable.sum(0))
                    )
            else:
                low, high = sorted(self.offsets(side * np.array([inner + 1, outer])).tolist())
                level = level.plus(self._band(starts + low, starts + high + self.width))
        return level

    def level(self, starts: np.ndarray) -> PairLevel:
        """The accidentals: from the near cells, and from as many more as few counts call for."""
        level, reach = self.side_bands(starts, 0, NEAR_CELLS), NEAR_CELLS
        while reach < self.farthest and (few := np.flatnonzero(level.pairs < _ENOUGH_PAIRS)).size:
            more = self.side_bands(starts[few], reach, min(4 * reach, self.farthest))
            level.pairs[few] += more.pairs
            level.cells[few] += more.cells
            reach *= 4
        return level

    def beside(self, starts: np.ndarray, side: int, skipped: int = 0) -> PairLevel:
        """The level on one side, from the nearest cell outwards for as long as it stays the same.

        Where the teeth of a comb rise towards the window, their rise is carried on into it.
        """
        first = self.side_bands(starts, skipped, skipped + 1, (side,))
        level = PairLevel(first.pairs.astype(float), first.cells.astype(float))
        going, reach = np.arange(starts.size), 1
        while going.size and reach < self.farthest:
            outer = min(2 * reach, self.farthest)
            band = self.side_bands(starts[going], skipped + reach, skipped + outer, (side,))
            own = level.take(going)
            change = z_score(band, own)
            if self.comb:
                rise = (2 + skipped) * (own.mean - band.mean) * (change < -_CHANGED)
                level.pairs[going] += rise * own.cells
            is_same = np.abs(change) < _CHANGED
            going, reach = going[is_same], outer
            level.pairs[going] += band.pairs[is_same]
            level.cells[going] += band.cells[is_same]
            going = going[(reach < NEAR_CELLS) | (level.pairs[going] < _ENOUGH_PAIRS / 2)]
        return level

    def _side_level(self, starts: np.ndarray, side: int) -> PairLevel:
        level = self.beside(starts, side)
        if not self.comb:
            # If the correlation ends before a whole cell, the outer half of what is left is used.
            end = np.full(starts.size, self.correlation.counts.size * (side > 0))
            middle = (starts + self.width * (side > 0) + end + (side > 0)) // 2
            rest = self._band(np.minimum(middle, end), np.maximum(middle, end))
            return level.unless(level.cells < rest.cells * (rest.cells < 1), rest)
        first = self.side_bands(starts, 0, 1, (side,))
        for skipped in (1, 2):  # the next teeth hold other objects, if far above a level comb
            beyond = self.beside(starts, side, skipped)
            is_object = (z_score(first, beyond) > 2 * _CHANGED) & (beyond.cells >= 16)
            level = level.unless(is_object, beyond)
        return level

    def _between_sides(self, starts: np.ndarray) -> PairLevel:
        left, right = (self._side_level(starts, side) for side in BOTH)
        difference, both = z_score(left, right), left.plus(right)
        fewest = np.minimum(left.cells, right.cells)
        least = _ASYMMETRIC * (fewest >= 1)
        level = both.unless(difference > least, left).unless(difference < -least, right)
        # At an end of the correlation, only a level floor on the other side rules out a slope.
        if self.comb:
            usual = self.side_bands(starts, 0, 8)
            usual = PairLevel(3 * np.maximum(usual.mean, level.mean) * usual.cells, usual.cells)
            return level.unless((fewest < 1) & (both.cells < 8), usual)
        nearest = self.side_bands(starts, 0, 2)
        nearest = nearest._replace(pairs=np.where(both.cells >= 8, nearest.pairs, 2.0**62))
        return level.unless(fewest < 1 / 8, nearest)

    def comb_under(self, low: np.ndarray, high: np.ndarray, periods: int) -> PairLevel:
        """The pairs in bins from `low` up to `high`, in so many cells on either side."""
        numbers = np.arange(1, periods + 1)
        offsets = self.offsets(np.append(-numbers, numbers))[:, None]
        low, high = low + offsets, high + offsets
        usable = self._is_usable(low, high)
        pairs, cells = self.correlation.between(low, high) * usable, usable.sum(0)
        if periods > 1:  # two of the cells may hold objects that are not yet masked
            most = 2 * np.partition(pairs, -3, axis=0)[-3] + 5
            pairs = np.where(cells > 3, np.minimum(pairs, most), pairs)
        return PairLevel(pairs.sum(0), cells)

    def excess(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """The pairs in bins from `low` up to `high`, less those of any comb."""
        pairs = self.correlation.between(low, high)
        return pairs - self.comb_under(low, high, 4).mean if self.comb else pairs

    def _on_comb(self, starts: np.ndarray) -> PairLevel:
        """The level of the comb at these windows, with any excess over it just beside them."""
        level, stops = self._between_sides(starts), starts + self.width
        own, near = (self.comb_under(starts, stops, periods) for periods in (NEAR_CELLS, 4))
        level = level.unless(z_score(near, level) > _CHANGED, near)  # sharp teeth vary by turns
        factor = np.ones(starts.size)
        for shift in BOTH:  # a period is no whole number of bins, so teeth lie a bin either way
            moved = self.comb_under(starts + shift, stops + shift, NEAR_CELLS)
            change = np.abs(moved.mean - own.mean) / (own.mean + 1 / NEAR_CELLS)
            factor = np.maximum(factor, 1 + change * (np.abs(z_score(moved, own)) > 2))
        level = comb = PairLevel(level.pairs * factor, level.cells)
        adjacent = ReferenceCells(self.correlation, self.width, ignores_comb=True)
        for side in BOTH:
            band = adjacent.beside(starts, side)
            near = starts + adjacent.offsets(np.array(side)) + self.width * (side < 0)
            far = near + side * np.round(band.cells * self.width).astype(np.int64)
            usual = self.comb_under(np.minimum(near, far), np.maximum(near, far), NEAR_CELLS)
            is_raised = z_score(PairLevel(band.pairs, np.ones(starts.size)), usual) > _CHANGED
            raised = PairLevel(comb.mean * band.cells + band.pairs - usual.mean, band.cells)
            level = level.unless(is_raised & (raised.mean > level.mean), raised)
        return level

    def level_to_beat(self, starts: np.ndarray) -> PairLevel:
        """The level that a window must exceed to be a peak: that of the higher of its two sides."""
        return self._on_comb(starts) if self.comb else self._between_sides(starts)

    def dispersion(self, start: int, level: float) -> Dispersion:
        """The scatter of the cells that have about this level, without the window's own.

        If those are few, they are the slopes of peaks. Narrower cells then tell noise from shape.
        """
        reach = min(self.farthest, _MOST_SCATTER_CELLS)
        numbers = np.delete(np.arange(-reach, reach + 1), reach)
        cells = start + self.offsets(numbers)
        found = dispersion_of(self.pairs(cells[self.usable(cells)]), level)
        if found.cells >= 2 * NEAR_CELLS:
            return found
        if self.comb:  # the floor between a few teeth shows better how uneven the bins are
            counts = self.correlation.counts[: 4 * _MOST_SCATTER_CELLS]
            floor = float(np.median(counts))
            uneven = dispersion_of(counts, floor)
            # The feet of the teeth alone can add a fifth to what is measured there.
            factor = 1 + (uneven.factor - 1.2) * level / self.width / max(floor, 1)
            is_worse = floor > 10 and not uneven.is_poisson and factor > found.cautious
            return uneven._replace(factor=factor) if is_worse else found
        narrower = ReferenceCells(self.correlation, self.width // 2, self.masked)
        return narrower.dispersion(start, level / 2) if narrower.width else found
