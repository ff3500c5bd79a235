"""An excess that no chance can explain, but whose own slopes hide it from the search."""

import math

import numpy as np

from .accidentals import LEFT, RIGHT, Cells, Level, z_score

_SIGMAS = 7.0
_BANDS = ((0, 4), (4, 16), (16, 64))  # of cells on one side
_MOST_CELLS = 512  # on each side, from which the scatter is measured


def _floor(cells: Cells, starts: np.ndarray) -> Level:
    """The lowest band of each side, and of those two the higher, since a step is no excess."""
    sides = []
    for side in (LEFT, RIGHT):
        bands = [cells.side_bands(starts, *band, side) for band in _BANDS]
        pairs, numbers = (np.array(each) for each in zip(*bands, strict=True))
        lowest = np.where(numbers >= 1, (pairs + 1) / np.maximum(numbers, 1), np.inf).argmin(axis=0)
        sides.append(Level(np.choose(lowest, pairs), np.choose(lowest, numbers)))
    left, right = sides
    is_left = (left.cells < 1) | ((right.cells >= 1) & (left.mean > right.mean))
    return Level(*(np.where(is_left, *each) for each in zip(left, right, strict=True)))


def _fano_factor(cells: Cells, start: int) -> float:
    """From the lowest cells alone, which the excess is not in. A rippled floor raises it."""
    others = start + cells.offsets(np.arange(-_MOST_CELLS, _MOST_CELLS + 1))
    low, high = np.quantile(cells.pairs(others[cells.usable(others)]), [0.05, 0.3])
    deviation = (high - low) / 1.12  # those quantiles of a Gaussian are so far apart
    return max(deviation**2 / (high + 1), 1)


def plain_excess(cells: Cells, starts: np.ndarray, bunching: float) -> tuple[float, range] | None:
    """The plainest of these windows, with its height in standard deviations."""
    starts = starts[cells.usable(starts)]
    counted = Level(cells.pairs(starts), np.ones(starts.size))
    starts = starts[z_score(counted, cells.side_bands(starts, 0, 64)) > 2.5]
    if not starts.size:
        return None
    heights = z_score(Level(cells.pairs(starts), np.ones(starts.size)), _floor(cells, starts))
    start = int(starts[heights.argmax()])
    if heights.max() < _SIGMAS:
        return None
    height = heights.max() / math.sqrt(max(bunching, _fano_factor(cells, start)))
    return (height, range(start, start + cells.width)) if height >= _SIGMAS else None
