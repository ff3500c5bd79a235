"""A peak with all that lies on its slopes and tails, and the accidentals under them."""

import itertools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..tags.correlation import Correlation
from .accidentals import Cells, Level, z_score
from .peak_fit import Shape

_LONGEST_TAIL = 150e-9  # seconds
_CORE = 4  # standard deviations on each side, beyond which a Gaussian has nothing
_CLOSE = 14  # standard deviations, within which a second peak is fitted with the first
_GROWTH = 1.5  # from one stretch of a tail to the next
_BLOCKS = 24  # on each side, from which the floor is measured
_PERIODS = 32  # on each side, from which a comb is measured


class Binned(NamedTuple):
    edges: np.ndarray  # bin n of the correlation runs from n − 1/2 to n + 1/2
    pairs: np.ndarray
    accidentals: np.ndarray

    @property
    def middles(self) -> np.ndarray:
        return (self.edges[1:] + self.edges[:-1]) / 2


@dataclass(frozen=True)
class Profile:
    """Places are bins of the correlation."""

    correlation: Correlation
    zone: range  # around the peak, up to those found before
    accidentals: np.ndarray  # before each bin of the zone, and then the total
    extent: range  # what stands above them
    has_tails: bool  # whether that is more than the Gaussian that was fitted first

    def binned(self, edges: np.ndarray) -> Binned:
        """From each of these bins up to the next."""
        pairs = self.correlation.between(edges[:-1], edges[1:])
        return Binned(edges - 0.5, pairs, self.expected(edges[:-1], edges[1:]))

    def evenly(self, width: int) -> Binned:
        """The extent, in bins of about this width."""
        count = max(len(self.extent) // width, 1)
        return self.binned(np.linspace(self.extent.start, self.extent.stop, count + 1).astype(int))

    def expected(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """The accidentals in bins from `low` up to `high`."""
        start, stop = (self.accidentals.take(x - self.zone.start, mode="clip") for x in (low, high))
        return stop - start

    def excess(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        low, high = (np.clip(end, self.zone.start, self.zone.stop) for end in (low, high))
        return self.correlation.between(low, high) - self.expected(low, high)


def _floor(cells: Cells, bins: range) -> Level:
    """The level in a bin, from the lowest blocks and all that agree with them."""
    width = max(len(bins) // _BLOCKS, 1)
    blocks = Cells(cells.correlation, width, cells.masked)
    starts = np.arange(bins.start, bins.stop - width + 1, width)
    pairs = blocks.pairs(starts[blocks.usable(starts)])
    if not pairs.size:
        return Level(np.array(0), np.array(0))
    level = np.quantile(pairs, 0.25)
    for _ in range(4):
        kept = pairs[pairs <= level + 3 * math.sqrt(level + 1)]
        level = kept.mean()
    return Level(kept.sum(), np.array(kept.size * width))


def _flat_accidentals(cells: Cells, zone: range, centre: int, reach: int) -> np.ndarray:
    """Dead time can leave the level lower after a strong peak than before it."""
    size = cells.correlation.counts.size
    before = _floor(cells, range(max(centre - reach, 0), centre))
    after = _floor(cells, range(centre, min(centre + reach, size)))
    if not (before.cells and after.cells and abs(z_score(before, after)) > 4):
        before = after = before.plus(after)
    levels = [(side.pairs + 0.5) / max(float(side.cells), 1) for side in (before, after)]
    return np.where(np.arange(zone.start, zone.stop) < centre, *levels)


def _comb_accidentals(cells: Cells, zone: range, core: range) -> np.ndarray:
    bins, others = np.arange(zone.start, zone.stop), (*cells.masked, core)
    level = Cells(cells.correlation, 1, others).side_bands(bins, 0, _PERIODS)
    least = 0.5 / len(zone)  # keeps an empty stretch of the comb from ruling anything out
    return (level.pairs + least) / np.maximum(level.cells, 1)


def _tail_length(profile: Profile, shape: Shape, side: int, fano: float) -> float:
    """How far from its centre the peak stands above the accidentals, or 0 if it has no tail."""
    sigma = max(shape.width, 0.5)
    room = (profile.zone.stop if side > 0 else profile.zone.start) - shape.centre
    count = math.ceil(math.log(max(abs(room) / sigma / _CORE, 1), _GROWTH))
    distances = np.minimum(_CORE * sigma * _GROWTH ** np.arange(count + 1), abs(room))
    edges = np.round(shape.centre + side * distances).astype(int)

    def level(first: int, last: int) -> tuple[Level, Level]:
        """The pairs between two edges, for each accidental, and what that is with no peak."""
        low, high = np.sort(edges[[first, last]])
        expected = np.maximum(profile.expected(low, high), 1e-9)
        pairs = np.maximum(expected + profile.excess(low, high), 0)
        return Level(pairs, expected), Level(np.array(1e12), np.array(1e12))

    def height(first: int, last: int) -> float:
        return float(z_score(*level(first, last))) / math.sqrt(fano)

    length = 0.0
    for inner, outer in itertools.pairwise(range(count + 1)):
        before = max(inner - 2, 0)
        rise = z_score(level(inner, outer)[0], level(before, inner)[0]) / math.sqrt(fano)
        if distances[inner] > _CLOSE * sigma and rise > 3 and height(before, inner) < 3:
            return min(length, distances[inner])  # another peak begins, clear of this one
        if height(inner, outer) > 2 and height(0, outer) > 3.5:
            length = distances[min(outer + 1, count)]
    return length


def profile_around(cells: Cells, shape: Shape, fano: float, least_reach: float = 0.0) -> Profile:
    """`shape` is a first fit to the peak, and the extent is `least_reach` each way or more."""
    correlation, centre = cells.correlation, round(shape.centre)
    half_core = math.ceil(_CORE * shape.width + 1)
    reach = math.ceil(max(_LONGEST_TAIL / correlation.step, 4 * half_core))
    starts = [bins.stop for bins in cells.masked if bins.stop <= centre]
    stops = [bins.start for bins in cells.masked if bins.start > centre]
    zone = range(
        max(centre - reach, 0, *starts), min(centre + reach, correlation.counts.size, *stops)
    )
    core = range(centre - half_core, centre + half_core + 1)
    if correlation.comb:
        each = _comb_accidentals(cells, zone, core)
    else:
        each = _flat_accidentals(cells, zone, centre, reach)
    accidentals = np.cumulative_sum(each, include_initial=True)
    whole = Profile(correlation, zone, accidentals, zone, has_tails=False)
    lengths = [_tail_length(whole, shape, side, fano) for side in (-1, 1)]
    before, after = (math.ceil(max(x, 1.5 * half_core + 2, least_reach)) for x in lengths)
    extent = range(max(centre - before, zone.start), min(centre + after + 1, zone.stop))
    return Profile(correlation, zone, accidentals, extent, has_tails=any(lengths))
