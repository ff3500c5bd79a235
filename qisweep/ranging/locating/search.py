"""Searches a correlation for bumps of any width, with a bound on the chance of a false one.

Windows of 1, 2, 4, ... bins slide over the delays. A bump is a window that holds more pairs than
the cells on both sides of it, so the search assumes nothing of a peak's shape, and no tail or step
passes. Each width has an equal share of the allowed false alarms, and splits it among its windows,
so the bound holds however they overlap.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ..tags.correlation import Correlation
from ..tags.self_correlation import SelfCorrelation
from .accidentals import PairLevel, ReferenceCells, p_value, z_score
from .peaks import HALF_LIGHT_SPEED, Bump
from .profile import Profile
from .template import Template

_WIDEST_WINDOW = 24e-9  # for an object
_WIDEST_HUMP = 400e-9
_NARROWEST_HINT = 30e-12  # a peak that is worth a hint shows in a window this wide
_HINT_SHARE = 1e-3  # of the false alarms, for humps and for windows outside the searched delays
_WORTH_TESTING = 0.05  # a near miss gets every test too, since its p-value is reported
_MOST_WIDENING = 16  # a window that is wider still holds a hump under the bump
_WELL_MEASURED = 100  # degrees of freedom
_MOST_BUMPS = 200
_MOST_REJECTED = 20  # windows of one width


class PeakQuery(NamedTuple):
    """What is searched for. Times are in seconds."""

    earliest: float
    latest: float
    false_alarm: float
    template: Template | None = None  # the shape of a peak, if a calibration shows it
    migration: float = (
        0.0  # between the ends of the fastest and slowest tracks, if any are searched
    )

    @property
    def distances(self) -> tuple[float, float]:
        return self.earliest * HALF_LIGHT_SPEED, self.latest * HALF_LIGHT_SPEED

    def covers(self, delay: float | np.ndarray) -> bool:
        return bool(self.earliest <= delay <= self.latest)


class _Windows(NamedTuple):
    """Windows of one width that may be bumps, from the highest to the lowest."""

    starts: np.ndarray
    pairs: np.ndarray
    level: PairLevel


class PeakSearch:
    """One search of a correlation. `detectors` is None for a histogram."""

    def __init__(
        self, correlation: Correlation, query: PeakQuery, detectors: SelfCorrelation | None = None
    ) -> None:
        self.correlation, self.query, self.detectors = correlation, query, detectors
        self.earliest, self.latest = query.earliest, query.latest
        widest = max(min(_WIDEST_HUMP / correlation.step, len(correlation.shown) / 2), 1)
        every_width = [1 << n for n in range(int(widest).bit_length())]
        self.widths = [x for x in every_width if x == 1 or x * correlation.step <= _WIDEST_WINDOW]
        self.set_bumps(())
        self.least_p_value = 1.0  # of the windows that were not significant
        self.suspect: Bump | None = None  # the highest window that only the scatter ruled out
        for width in every_width:  # narrow ones come first, so that close peaks are kept apart
            self._search(width)

    def set_bumps(self, bumps: Iterable[Bump]) -> None:
        self.bumps = tuple(bumps)
        self.masked = self.around_bumps(2)
        self._profiles: dict[Bump, Profile] = {}

    def around_bumps(self, widths: float) -> tuple[range, ...]:
        """The bins within so many of a bump's widths of any, as disjoint ranges."""
        merged: list[range] = []
        for bins in sorted((bump.bins(widths) for bump in self.bumps), key=lambda each: each.start):
            if merged and bins.start <= merged[-1].stop:
                bins = range(merged[-1].start, max(merged.pop().stop, bins.stop))
            merged.append(bins)
        return tuple(merged)

    def profile(self, bump: Bump) -> Profile:
        return self._profiles.setdefault(bump, Profile(self.correlation, bump, self.masked))

    def _searched_starts(self, width: int) -> range:
        """The first bins of the windows that are centred on the searched delays."""
        step = max(width // 4, 1)
        low, high = self.correlation.bin(np.array([self.earliest, self.latest])) - (width - 1) / 2
        return range(step * math.floor(low / step), math.ceil(high) + step, step)

    def trials(self, width: int) -> float:
        """What turns the p-value of a searched window into one for the whole search."""
        windows = len(self._searched_starts(width)) * self._tracks(width)
        return windows * len(self.widths) / (1 - _HINT_SHARE)

    def _tracks(self, width: int) -> float:
        """Their ends are a quarter of a window apart, as neighbouring windows are."""
        return 1 + 2 * self.query.migration / (width * self.correlation.step)

    def _trials_at(self, starts: np.ndarray, width: int) -> np.ndarray:
        searched = self._searched_starts(width)
        elsewhere = len(self.correlation.shown) / searched.step * len(self.widths) / _HINT_SHARE
        is_searched = (starts >= searched.start) & (starts < searched.stop) & (width in self.widths)
        return np.where(is_searched, self.trials(width), elsewhere * self._tracks(width))

    def _promising(self, cells: ReferenceCells) -> np.ndarray:
        """The windows worth a full test. Leaving one out can never add a false alarm."""
        windows, shown, width = (
            self._searched_starts(cells.width),
            self.correlation.shown,
            cells.width,
        )
        if width * self.correlation.step >= _NARROWEST_HINT or width >= self.widths[-1]:
            windows = range(shown.start + -shown.start % windows.step, shown.stop, windows.step)
        starts = np.arange(windows.start, windows.stop, windows.step)
        starts = starts.clip(shown.start, shown.stop - width)
        starts = starts[cells.pairs(starts) > 1]
        nearest = cells.side_bands(starts, 0, 1).mean
        starts = starts[cells.pairs(starts) - nearest > 1.3 * np.sqrt(nearest)]
        counted = PairLevel(cells.pairs(starts), np.ones(starts.size))
        near, far = (z_score(counted, cells.side_bands(starts, 0, reach)) for reach in (1, 8))
        starts = starts[np.maximum(near - 0.5, far) > 3]
        if width == 1:
            return starts
        # A higher peak can lie in the gap between a window and its nearest cell.
        gaps = (cells.excess(x, x + width // 2) for x in (starts - width // 2, starts + width))
        return starts[2 * np.maximum(*gaps) <= cells.excess(starts, starts + width)]

    def _bunching(self, width: int) -> float:
        """The least Fano factor that the detectors' own clicks imply, if there are tags."""
        return self.detectors.fano_factor(width * self.correlation.step) if self.detectors else 1.0

    def _chances(
        self, starts: np.ndarray, width: int, pairs: np.ndarray, level: PairLevel, fano: float
    ) -> np.ndarray:
        """Bunches on both detectors multiply, which gives a longer tail than the variance says."""
        return self._trials_at(starts, width) * p_value(pairs, level, 1 + 1.5 * (fano - 1))

    def _windows(self, cells: ReferenceCells) -> _Windows:
        starts = self._promising(cells)
        pairs, level = cells.pairs(starts), cells.level_to_beat(starts)
        chances = self._chances(starts, cells.width, pairs, level, 1.0)
        is_worth = chances <= max(self.query.false_alarm, _WORTH_TESTING)
        self.least_p_value = min(self.least_p_value, chances[~is_worth].min(initial=1))
        order = np.flatnonzero(is_worth)[np.argsort((level.mean - pairs)[is_worth], kind="stable")]
        return _Windows(starts[order], pairs[order], level.take(order))

    def _tested(self, cells: ReferenceCells, windows: _Windows, index: int) -> Bump:
        """A window, with the p-value that the measured scatter of the counts leaves it."""
        start, pairs, level = windows.starts[index], windows.pairs[index], windows.level.take(index)
        dispersion = ReferenceCells(self.correlation, cells.width, self.masked).dispersion(
            int(start), float(level.mean)
        )
        fano = max(self._bunching(cells.width), dispersion.cautious)
        chance = float(self._chances(start, cells.width, pairs, level, fano))
        centre = float(start + (cells.width - 1) / 2)
        if dispersion.freedom < _WELL_MEASURED:  # a fit then measures the scatter for itself
            fano = self._bunching(cells.width)
        return Bump(centre, cells.width, float(pairs - level.mean), chance, fano)

    def _widen(self, cells: ReferenceCells, windows: _Windows, covered: np.ndarray) -> None:
        """Each bump takes a wider window that lies on it alone, if that matches it better."""
        is_alone = covered.sum(axis=0) == 1
        for number, bump in enumerate(self.bumps):
            own = np.flatnonzero(covered[number] & is_alone)
            if own.size and cells.width <= _MOST_WIDENING * bump.width:
                wider = self._tested(cells, windows, own[0])
                # With few pairs, the narrower window may be fuller by chance alone.
                levels = (PairLevel(np.array(x.pairs), np.array(x.width)) for x in (bump, wider))
                is_chance = z_score(*levels) < 3 and wider.p_value < bump.p_value
                best = wider if wider.height > bump.height or is_chance else bump
                best = best._replace(p_value=min(wider.p_value, bump.p_value))
                self.set_bumps([*self.bumps[:number], best, *self.bumps[number + 1 :]])

    def _search(self, width: int) -> None:
        cells = ReferenceCells(self.correlation, width)
        windows = self._windows(cells)
        middles = windows.starts + (width - 1) / 2
        centres, widths = np.reshape([bump[:2] for bump in self.bumps], (-1, 2)).T[:, :, None]
        self._widen(cells, windows, np.abs(middles - centres) < width / 2)
        is_free = (np.abs(middles - centres) >= (width + widths) / 2).all(axis=0)
        rejected = 0
        while is_free.any() and rejected < _MOST_REJECTED and len(self.bumps) < _MOST_BUMPS:
            index = int(is_free.argmax())
            bump = self._tested(cells, windows, index)
            is_free &= np.abs(middles - bump.centre) >= width + 1
            if bump.p_value <= self.query.false_alarm:
                if not self.profile(bump).is_envelope:
                    self.set_bumps([*self.bumps, bump])
            else:
                self.least_p_value = min(self.least_p_value, bump.p_value)
                rejected += 1
                is_high = bump.pairs > 8 * math.sqrt(windows.pairs[index])
                if is_high and (not self.suspect or bump.height > self.suspect.height):
                    self.suspect = bump
