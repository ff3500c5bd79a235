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

LEFT, RIGHT, BOTH = (-1,), (1,), (-1, 1)
NEAR_CELLS = 32  # on each side
_ENOUGH_PAIRS = 400  # with fewer in the near cells, farther ones are used too
_MOST_PERIODS = 2048
_MOST_SCATTER_CELLS = 1 << 15
_MOST_OUTLIERS = 12  # cells that may hold other objects, and so say nothing of the scatter


class Level(NamedTuple):
    """Pairs that were counted in some cells, and how many cells those were."""

    pairs: np.ndarray
    cells: np.ndarray

    @property
    def mean(self) -> np.ndarray:
        return self.pairs / np.maximum(self.cells, 1e-9)

    def plus(self, other: "Level") -> "Level":
        return Level(self.pairs + other.pairs, self.cells + other.cells)

    def take(self, index: np.ndarray | int) -> "Level":
        return Level(self.pairs[index], self.cells[index])


def p_value(pairs: np.ndarray, level: Level, fano: float = 1.0) -> np.ndarray:
    """The chance of this many pairs or more in a window, if it has only accidentals.

    For Poisson counts this is the exact binomial test of the window against the cells, so it
    holds however few counts there are. A Fano factor above 1 widens it to a negative binomial.
    """
    cells = np.maximum(level.cells, 1e-9)
    mean, spread = (level.pairs + 1) / cells, fano * (1 + 1 / cells)
    tail = special.betainc(np.maximum(pairs, 1e-9), mean / (spread - 1), 1 - 1 / spread)
    return np.where(pairs > 0, tail, 1)


def fewest_pairs(level: Level, chance: float) -> np.ndarray:
    """The least count whose `p_value` is at most `chance`.

    It is above the mean, and stays within reach of it even if there are next to no cells.
    """
    cells, mean = np.maximum(level.cells, 1e-9), np.floor(level.mean)
    # This is nbinom.isf + 1, without the half second that scipy.stats takes to import.
    kinds, places = np.unique(level.pairs + 1j * cells, return_inverse=True)  # each is slow
    fewest = np.ceil(special.btdtria(chance, kinds.real + 1, 1 / (kinds.imag + 1)))[places]
    return np.clip(fewest, mean + 1, np.ceil(mean + 40 * np.sqrt(mean + 1) + 200))


def z_score(one: Level, other: Level) -> np.ndarray:
    """By how many standard deviations one level is above another, from the likelihood ratio."""
    pooled = one.plus(other).mean + 1e-300
    log_ratio = sum(special.xlogy(each.pairs, each.mean / pooled) for each in (one, other))
    return np.sign(one.mean - other.mean) * np.sqrt(2 * np.maximum(log_ratio, 0))


@dataclass(frozen=True)
class Cells:
    """The cells around windows of one width. A window is given by its first bin."""

    correlation: Correlation
    width: int
    masked: tuple[range, ...] = ()  # bins that hold peaks, and so are no accidentals; disjoint

    def pairs(self, starts: np.ndarray) -> np.ndarray:
        return self.correlation.between(starts, starts + self.width)

    def offsets(self, numbers: np.ndarray) -> np.ndarray:
        """From a window to its cells, which are numbered 1, 2, ... and −1, −2, ..."""
        if comb := self.correlation.comb:
            return np.round(numbers * comb * math.ceil(1.5 * self.width / comb)).astype(np.int64)
        return numbers * self.width + np.sign(numbers) * math.ceil(self.width / 2)

    def usable(self, starts: np.ndarray) -> np.ndarray:
        usable = (starts >= 0) & (starts + self.width <= self.correlation.counts.size)
        for bins in self.masked:
            usable &= (starts >= bins.stop) | (starts + self.width <= bins.start)
        return usable

    @property
    def farthest(self) -> int:
        """The highest number that a usable cell can have."""
        bins, comb = self.correlation.counts.size, self.correlation.comb
        return min(int(bins / max(comb, self.width)), _MOST_PERIODS) if comb else bins // self.width

    def _band(self, low: np.ndarray, high: np.ndarray) -> Level:
        low, high = (np.clip(end, 0, self.correlation.counts.size) for end in (low, high))
        pairs, bins = self.correlation.between(low, high), high - low
        for masked in self.masked:
            start, stop = (np.clip(end, low, high) for end in (masked.start, masked.stop))
            pairs, bins = pairs - self.correlation.between(start, stop), bins - (stop - start)
        return Level(pairs, bins / self.width)

    def side_bands(
        self, starts: np.ndarray, inner: int, outer: int, sides: tuple[int, ...] = BOTH
    ) -> Level:
        """The level in the cells beyond number `inner`, up to number `outer`."""
        level = Level(np.zeros(starts.shape, np.int64), np.zeros(starts.shape))
        for side in sides:
            if self.correlation.comb:
                offsets = self.offsets(side * np.arange(inner + 1, outer + 1))
                for some in np.array_split(offsets, 1 + offsets.size * starts.size // (1 << 20)):
                    cells = some[:, None] + starts
                    usable = self.usable(cells)
                    level = level.plus(Level((self.pairs(cells) * usable).sum(0), usable.sum(0)))
            else:
                low, high = sorted(self.offsets(side * np.array([inner + 1, outer])).tolist())
                level = level.plus(self._band(starts + low, starts + high + self.width))
        return level

    def level(self, starts: np.ndarray) -> Level:
        """The accidentals: from the near cells, and from as many more as few counts call for."""
        level, reach = self.side_bands(starts, 0, NEAR_CELLS), NEAR_CELLS
        while reach < self.farthest and (few := np.flatnonzero(level.pairs < _ENOUGH_PAIRS)).size:
            more = self.side_bands(starts[few], reach, min(4 * reach, self.farthest))
            level.pairs[few] += more.pairs
            level.cells[few] += more.cells
            reach *= 4
        return level

    def fano_factor(self, start: int) -> float:
        """The scatter from cell to cell over Poisson's, if it is clearly more, and otherwise 1.

        This is the guard against what is not modelled, such as uneven bins in the tagger.
        """
        reach = min(self.farthest, _MOST_SCATTER_CELLS)
        cells = start + self.offsets(np.delete(np.arange(-reach, reach + 1), reach))
        pairs = self.pairs(cells[self.usable(cells)])
        if pairs.size < 4 * _MOST_OUTLIERS:
            return 1.0
        top = np.argpartition(pairs, -_MOST_OUTLIERS)[-_MOST_OUTLIERS:]
        rest = Level(pairs.sum() - pairs[top].sum(), np.array(pairs.size - top.size))
        pairs = np.delete(pairs, top[p_value(pairs[top], rest) < 1e-4 / pairs.size])
        if not pairs.any():
            return 1.0
        factor = np.mean(np.diff(pairs).astype(float) ** 2) / (2 * pairs.mean())
        error = math.sqrt((3 + 1 / pairs.mean()) / pairs.size)
        return float(factor) if factor > 1 + 2.5 * error else 1.0
