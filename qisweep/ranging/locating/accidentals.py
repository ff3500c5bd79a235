"""Estimates the accidental coincidences in a window of delays, and tests the window against them.

The accidentals cannot be predicted from the singles rates, because pulses, bunching and dead time
all shape them. They are measured instead from reference cells: other windows of the same width near
the one under test. Radar calls this cell-averaging CFAR (constant false-alarm rate). For a CW
source the cells lie side by side, after a guard gap of half a window. For a pulsed source they lie
whole periods away, so that they have the same phase as the window.

Two estimates are given. `ReferenceCells.level` is the plain mean, which a result stores.
`ReferenceCells.level_to_beat` errs high wherever the floor is not flat, and decides on objects.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from ..tags.correlation import Correlation
from .dispersion import Dispersion, dispersion_of

BOTH = -1, 1  # the side of earlier delays, and the side of later ones
NEAR_CELLS = 32  # reference cells on each side of a window
_ENOUGH_PAIRS = 400  # these fix a level to 5%; with fewer, farther cells are used too
_MOST_PERIODS = 2048  # of a comb, on each side, that serve as cells
_MOST_SCATTER_CELLS = 1 << 13  # on each side, from which the Fano factor is measured
_CHANGED = 3.3  # standard deviations by which two levels must differ to count as different
# The same for a window's two sides. It is lower because using only the higher side costs little.
_ASYMMETRIC = 2.0


class PairLevel(NamedTuple):
    """An estimate of the mean pairs in one cell, kept as a count so that its error is known.

    `pairs` were counted in `cells` cells, which need not be a whole number. Both are arrays, with
    an element for each window.
    """

    pairs: np.ndarray
    cells: np.ndarray

    @property
    def mean(self) -> np.ndarray:
        """The pairs in one cell."""
        return self.pairs / np.maximum(self.cells, 1e-9)

    def plus(self, other: "PairLevel") -> "PairLevel":
        """The estimate from both sets of cells together."""
        return PairLevel(self.pairs + other.pairs, self.cells + other.cells)

    def take(self, index: np.ndarray | int) -> "PairLevel":
        return PairLevel(self.pairs[index], self.cells[index])

    def unless(self, condition: np.ndarray, other: "PairLevel") -> "PairLevel":
        """`other` where the condition holds, and this level elsewhere."""
        return PairLevel(*(np.where(condition, *each) for each in zip(other, self, strict=True)))


def p_value(pairs: np.ndarray, level: PairLevel, fano: float = 1.0) -> np.ndarray:
    """The chance of this many pairs or more in a window that holds only accidentals.

    If n pairs were counted in m reference cells, the window's count is taken to be negative
    binomial, with the mean μ = (n + 1)/m and the variance s·μ, where s = F·(1 + 1/m). Then

        P(K ≥ k) = I_x(k, μ/(s − 1)),   x = 1 − 1/s,

    where I is the regularised incomplete beta function. For F = 1 this is the exact conditional
    test of two Poisson rates: k or more of k + n pairs fall in the window, each with the chance
    1/(m + 1). So it holds however few the counts are.

    Args:
        pairs: The count k in each window.
        level: n and m for each window.
        fano: The Fano factor F of the counts, which is 1 for Poisson's law.
    """
    cells = np.maximum(level.cells, 1e-9)
    mean, spread = (level.pairs + 1) / cells, fano * (1 + 1 / cells)
    tail = special.betainc(np.maximum(pairs, 1e-9), mean / (spread - 1), 1 - 1 / spread)
    return np.where(pairs > 0, tail, 1)


def fewest_pairs(level: PairLevel, chance: float) -> np.ndarray:
    """The detection threshold: the least count whose Poisson `p_value` is at most `chance`.

    It is clipped to lie above the mean, and within about 40 standard deviations plus 200 pairs of
    it, so that it stays finite where there are almost no reference cells.
    """
    cells, mean = np.maximum(level.cells, 1e-9), np.floor(level.mean)
    # The inverse is slow, so it is taken once for each distinct (pairs, cells), packed as a complex
    # number. It equals nbinom.isf + 1, but scipy.stats takes half a second to import.
    kinds, places = np.unique(level.pairs + 1j * cells, return_inverse=True)
    fewest = np.ceil(special.btdtria(chance, kinds.real + 1, 1 / (kinds.imag + 1)))[places]
    return np.clip(fewest, mean + 1, np.ceil(mean + 40 * np.sqrt(mean + 1) + 200))


def z_score(one: PairLevel, other: PairLevel) -> np.ndarray:
    """By how many standard deviations `one` level is above the `other`.

    This is the signed root of the likelihood-ratio statistic for two Poisson rates,

        z = ±√(2·Σ n·ln(μ/μ₀)),

    where each level has n pairs and the mean μ, and μ₀ is the mean of both together. By Wilks's
    theorem z is nearly standard normal if the rates are equal.
    """
    pooled = one.plus(other).mean + 1e-300
    log_ratio = sum(special.xlogy(each.pairs, each.mean / pooled) for each in (one, other))
    return np.sign(one.mean - other.mean) * np.sqrt(2 * np.maximum(log_ratio, 0))


def is_clear_of(masked: tuple[range, ...], low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Whether each run of bins, from `low` up to `high`, overlaps none of the masked ranges."""
    is_clear = np.ones(low.shape, bool)
    for bins in masked:
        is_clear &= (low >= bins.stop) | (high <= bins.start)
    return is_clear


@dataclass(frozen=True)
class ReferenceCells:
    """The reference cells of all the windows of one width.

    The methods work on many windows at once. Each window is given by its first bin, in `starts`.

    Attributes:
        correlation: The pairs at each delay.
        width: The bins in a window, and in each of its cells.
        masked: Disjoint ranges of bins that hold peaks, and so must not count as accidentals.
        ignores_comb: Whether to put the cells side by side even though the source is pulsed.
    """

    correlation: Correlation
    width: int
    masked: tuple[range, ...] = ()
    ignores_comb: bool = False

    @property
    def comb(self) -> float | None:
        """The period of the accidentals in bins, or None if the cells lie side by side."""
        return None if self.ignores_comb else self.correlation.comb

    def pairs(self, starts: np.ndarray) -> np.ndarray:
        """The pairs in each window."""
        return self.correlation.between(starts, starts + self.width)

    def offsets(self, numbers: np.ndarray) -> np.ndarray:
        """The bins from a window to its cells, numbered 1, 2, ... after it and −1, −2, ... before.

        On a comb, the cells are the fewest whole periods apart that make 1.5 widths or more.
        """
        if comb := self.comb:
            return np.round(numbers * comb * math.ceil(1.5 * self.width / comb)).astype(np.int64)
        return numbers * self.width + np.sign(numbers) * math.ceil(self.width / 2)

    def delays(self, starts: np.ndarray) -> np.ndarray:
        """The delay at the middle of each window, in seconds."""
        return self.correlation.delay(starts + (self.width - 1) / 2)

    def _is_usable(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        is_inside = (low >= 0) & (high <= self.correlation.counts.size)
        return is_inside & is_clear_of(self.masked, low, high)

    def usable(self, starts: np.ndarray) -> np.ndarray:
        """Whether each window lies wholly inside the correlation, and clear of the masked bins."""
        return self._is_usable(starts, starts + self.width)

    @property
    def farthest(self) -> int:
        """The highest number that a usable cell can have."""
        bins, comb = self.correlation.counts.size, self.comb
        return min(int(bins / max(comb, self.width)), _MOST_PERIODS) if comb else bins // self.width

    def _band(self, low: np.ndarray, high: np.ndarray) -> PairLevel:
        """The level in the bins from `low` up to `high`, leaving out those that are masked."""
        low, high = (np.clip(end, 0, self.correlation.counts.size) for end in (low, high))
        pairs, bins = self.correlation.between(low, high), high - low
        for masked in self.masked:
            start, stop = (np.clip(end, low, high) for end in (masked.start, masked.stop))
            pairs, bins = pairs - self.correlation.between(start, stop), bins - (stop - start)
        return PairLevel(pairs, bins / self.width)

    def side_bands(
        self, starts: np.ndarray, inner: int, outer: int, sides: tuple[int, ...] = BOTH
    ) -> PairLevel:
        """The level in the cells numbered `inner` + 1 to `outer`, on the given sides."""
        level = PairLevel(np.zeros(starts.shape, np.int64), np.zeros(starts.shape))
        for side in sides:
            if self.comb:
                offsets = self.offsets(side * np.arange(inner + 1, outer + 1))
                # About a million cells are taken at once, which bounds the memory.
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
        """The best estimate of the accidentals in each window, for a flat floor or an even comb.

        It is the mean of the near cells. Where those hold few pairs, it reaches four times as far,
        again and again, until it has enough.
        """
        level, reach = self.side_bands(starts, 0, NEAR_CELLS), NEAR_CELLS
        while reach < self.farthest and (few := np.flatnonzero(level.pairs < _ENOUGH_PAIRS)).size:
            more = self.side_bands(starts[few], reach, min(4 * reach, self.farthest))
            level.pairs[few] += more.pairs
            level.cells[few] += more.cells
            reach *= 4
        return level

    def beside(self, starts: np.ndarray, side: int, skipped: int = 0) -> PairLevel:
        """The level on one side of each window, from as many cells as agree with the nearest.

        The reach doubles until the new cells differ significantly from those so far, or there are
        enough cells and pairs. If the teeth of a comb grow towards the window, that growth is
        extrapolated to it, since the highest tooth would otherwise pass for an object.

        Args:
            starts: The first bin of each window.
            side: −1 for the earlier side, and 1 for the later.
            skipped: How many of the nearest cells to leave out.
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
        """`beside`, allowing for an end of the correlation, and for objects on the next teeth."""
        level = self.beside(starts, side)
        if not self.comb:
            # If the correlation ends before a whole cell, the outer half of what is left is used.
            end = np.full(starts.size, self.correlation.counts.size * (side > 0))
            middle = (starts + self.width * (side > 0) + end + (side > 0)) // 2
            rest = self._band(np.minimum(middle, end), np.maximum(middle, end))
            return level.unless(level.cells < rest.cells * (rest.cells < 1), rest)
        first = self.side_bands(starts, 0, 1, (side,))
        # If the nearest tooth is far above a long, even run of teeth beyond it, it holds another
        # object and is left out.
        for skipped in (1, 2):
            beyond = self.beside(starts, side, skipped)
            is_object = (z_score(first, beyond) > 2 * _CHANGED) & (beyond.cells >= 16)
            level = level.unless(is_object, beyond)
        return level

    def _between_sides(self, starts: np.ndarray) -> PairLevel:
        """The level of the higher side if the two sides differ, and else that of both together.

        This is the "greatest of" rule of CFAR detectors. It keeps a step or a slope in the floor
        from passing for a peak.
        """
        left, right = (self._side_level(starts, side) for side in BOTH)
        difference, both = z_score(left, right), left.plus(right)
        fewest = np.minimum(left.cells, right.cells)
        least = _ASYMMETRIC * (fewest >= 1)
        level = both.unless(difference > least, left).unless(difference < -least, right)
        # At an end of the correlation one side is missing, so a slope could pass for a peak.
        # Unless the other side has 8 cells that agree, the level is tripled on a comb, and is put
        # out of reach on a plain floor.
        if self.comb:
            usual = self.side_bands(starts, 0, 8)
            usual = PairLevel(3 * np.maximum(usual.mean, level.mean) * usual.cells, usual.cells)
            return level.unless((fewest < 1) & (both.cells < 8), usual)
        nearest = self.side_bands(starts, 0, 2)
        nearest = nearest._replace(pairs=np.where(both.cells >= 8, nearest.pairs, 2.0**62))
        return level.unless(fewest < 1 / 8, nearest)

    def comb_under(self, low: np.ndarray, high: np.ndarray, periods: int) -> PairLevel:
        """The comb's level in the bins from `low` up to `high`, which may have any length.

        It is measured in copies of those bins, shifted to `periods` cells on each side.
        """
        numbers = np.arange(1, periods + 1)
        offsets = self.offsets(np.append(-numbers, numbers))[:, None]
        low, high = low + offsets, high + offsets
        usable = self._is_usable(low, high)
        pairs, cells = self.correlation.between(low, high) * usable, usable.sum(0)
        # Two cells may hold objects that are not yet masked, so each count is capped at about twice
        # the third highest.
        if periods > 1:
            most = 2 * np.partition(pairs, -3, axis=0)[-3] + 5
            pairs = np.where(cells > 3, np.minimum(pairs, most), pairs)
        return PairLevel(pairs.sum(0), cells)

    def excess(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """The pairs in the bins from `low` up to `high`, less the comb's level if there is one."""
        pairs = self.correlation.between(low, high)
        return pairs - self.comb_under(low, high, 4).mean if self.comb else pairs

    def _on_comb(self, starts: np.ndarray) -> PairLevel:
        """`level_to_beat` for a pulsed source.

        It starts from the same phase in other periods. It is then raised for three things that
        would make a tooth stand out although it holds no object.
        """
        level, stops = self._between_sides(starts), starts + self.width
        own, near = (self.comb_under(starts, stops, periods) for periods in (NEAR_CELLS, 4))
        # First, the binning makes sharp teeth alternate in height. So the eight nearest teeth are
        # used where they are higher.
        level = level.unless(z_score(near, level) > _CHANGED, near)
        # Second, a period is not a whole number of bins, so a tooth can be one bin off. The level
        # is raised by the relative change that such a shift makes.
        factor = np.ones(starts.size)
        for shift in BOTH:
            moved = self.comb_under(starts + shift, stops + shift, NEAR_CELLS)
            change = np.abs(moved.mean - own.mean) / (own.mean + 1 / NEAR_CELLS)
            factor = np.maximum(factor, 1 + change * (np.abs(z_score(moved, own)) > 2))
        level = comb = PairLevel(level.pairs * factor, level.cells)
        # Third, the window may lie on a hump or a tail that does not repeat. Any excess over the
        # comb in the bins next to the window is added.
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
        """The level that each window must significantly exceed to be a bump."""
        return self._on_comb(starts) if self.comb else self._between_sides(starts)

    def dispersion(self, start: int, level: float) -> Dispersion:
        """The Fano factor of the counts in those cells of one window that have about this level.

        If few cells have that level, they are probably the slopes of peaks, whose shape would be
        mistaken for noise. The measurement is then repeated with cells of half the width.

        Args:
            start: The first bin of the window, whose own count is left out.
            level: The mean accidentals in the window.
        """
        reach = min(self.farthest, _MOST_SCATTER_CELLS)
        numbers = np.delete(np.arange(-reach, reach + 1), reach)
        cells = start + self.offsets(numbers)
        found = dispersion_of(self.pairs(cells[self.usable(cells)]), level)
        if found.cells >= 2 * NEAR_CELLS:
            return found
        if self.comb:
            # A few teeth say little, so the floor between them is used. Uneven bins add to the
            # Fano factor in proportion to the counts, so its excess is scaled up to this level.
            counts = self.correlation.counts[: 4 * _MOST_SCATTER_CELLS]
            floor = float(np.median(counts))
            uneven = dispersion_of(counts, floor)
            # The feet of the teeth can by themselves raise the measured factor to 1.2.
            factor = 1 + (uneven.factor - 1.2) * level / self.width / max(floor, 1)
            is_worse = floor > 10 and not uneven.is_poisson and factor > found.cautious
            return uneven._replace(factor=factor) if is_worse else found
        narrower = ReferenceCells(self.correlation, self.width // 2, self.masked)
        return narrower.dispersion(start, level / 2) if narrower.width else found
