"""Searches a correlation for peaks of unknown place and width, with few false alarms.

Windows of 1, 2, 4, ... bins slide over the delays, in steps of a quarter of their width or one bin.
A window is a bump if it holds significantly more pairs than the reference cells on both sides of
it. The search thus assumes nothing about a peak's shape, and a tail or a step does not pass.

The allowed chance of a false alarm is shared equally among the widths, and each width's share
equally among its windows. This is Bonferroni's correction, which holds however the windows overlap.
A thousandth of the chance is kept for windows outside the search, which only give hints.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ..tags.correlation import Correlation
from ..tags.self_correlation import SelfCorrelation
from .accidentals import PairLevel, ReferenceCells, p_value, z_score
from .peaks import HALF_LIGHT_SPEED, Bump, Row
from .profile import Profile
from .template import Template

_WIDEST_WINDOW = 24e-9  # seconds: the widest window that is searched for an object
_WIDEST_HUMP = 400e-9  # seconds: the widest that is searched at all, to notice a broad excess
_NARROWEST_HINT = 30e-12  # seconds: narrower windows are tried only within the searched delays
_HINT_SHARE = 1e-3  # of the false-alarm chance, for humps and for delays outside the search
_WORTH_TESTING = 0.05  # windows up to this p-value get the full test, since the least is reported
_MOST_WIDENING = 16  # a window over this many times a bump's width sees a hump under the bump
_WELL_MEASURED = 100  # degrees of freedom from which a measured Fano factor is passed on to a fit
_MOST_BUMPS = 200
_MOST_REJECTED = 20  # windows of one width that may fail the full test before the rest are skipped


class PeakQuery(NamedTuple):
    """What a search is asked to find.

    Attributes:
        earliest: The shortest delay of an object, in seconds.
        latest: The longest delay of an object, in seconds.
        false_alarm: The allowed chance of a false object anywhere in the search.
        template: The shape of a peak, if a calibration has measured it.
        migration: For a moving object, the range of the changes in delay over the recording that
            are searched, in seconds. It is 0 if only still objects are sought.
        evenly_spaced: What to take a comb for: "objects", "pulses", or "auto" to judge by the data.
    """

    earliest: float
    latest: float
    false_alarm: float
    template: Template | None = None
    migration: float = 0.0
    evenly_spaced: str = "auto"

    @property
    def distances(self) -> tuple[float, float]:
        """The nearest and the farthest distance searched, in metres."""
        return self.earliest * HALF_LIGHT_SPEED, self.latest * HALF_LIGHT_SPEED

    def covers(self, delay: float | np.ndarray) -> bool:
        """Whether one delay, in seconds, lies within the search."""
        return bool(self.earliest <= delay <= self.latest)


class _Windows(NamedTuple):
    """Windows of one width that may be bumps, in falling order of their excess pairs."""

    starts: np.ndarray
    pairs: np.ndarray
    level: PairLevel


class PeakSearch:
    """One search of a correlation for bumps. It runs when the object is made.

    Args:
        correlation: The pairs at each delay.
        query: The delays to search, and the allowed false alarms.
        detectors: Each detector's autocorrelation, or None for a histogram.
        row: Evenly spaced objects that an earlier search has found, if any.

    Attributes:
        widths: The widths of the windows that are searched for objects, in bins.
        bumps: The significant windows. Change them with `set_bumps`.
        masked: The bins within two widths of a bump, which do not count as accidentals.
        least_p_value: The smallest p-value among the windows that were not significant.
        suspect: The highest window that is far above Poisson's noise but failed against the
            measured scatter. An unrecognised comb causes such scatter, so this may be a tooth.
    """

    def __init__(
        self,
        correlation: Correlation,
        query: PeakQuery,
        detectors: SelfCorrelation | None = None,
        row: Row | None = None,
    ) -> None:
        self.correlation, self.query, self.detectors = correlation, query, detectors
        self.earliest, self.latest, self.row = query.earliest, query.latest, row
        widest = max(min(_WIDEST_HUMP / correlation.step, len(correlation.shown) / 2), 1)
        every_width = [1 << n for n in range(int(widest).bit_length())]
        self.widths = [x for x in every_width if x == 1 or x * correlation.step <= _WIDEST_WINDOW]
        self.set_bumps(())
        self.least_p_value = 1.0
        self.suspect: Bump | None = None
        for width in every_width:  # narrow ones come first, so that close peaks are kept apart
            self._search(width)

    def set_bumps(self, bumps: Iterable[Bump]) -> None:
        """Replaces the bumps, and renews the mask and the profiles that depend on them."""
        self.bumps = tuple(bumps)
        self.masked = self.around_bumps(2)
        self._profiles: dict[Bump, Profile] = {}

    def around_bumps(self, widths: float) -> tuple[range, ...]:
        """The bins within `widths` of its own widths of any bump's centre, as disjoint ranges."""
        merged: list[range] = []
        for bins in sorted((bump.bins(widths) for bump in self.bumps), key=lambda each: each.start):
            if merged and bins.start <= merged[-1].stop:
                bins = range(merged[-1].start, max(merged.pop().stop, bins.stop))
            merged.append(bins)
        return tuple(merged)

    def profile(self, bump: Bump) -> Profile:
        """The correlation around a bump, with every bump masked out of its accidentals."""
        return self._profiles.setdefault(bump, Profile(self.correlation, bump, self.masked))

    def is_in_row(self, place: float) -> bool:
        """Whether an object of the row is at this place, in bins."""
        return self.row is not None and self.row.holds(float(self.correlation.delay(place)))

    def _searched_starts(self, width: int) -> range:
        """The first bins of the windows that are centred on the searched delays."""
        step = max(width // 4, 1)
        low, high = self.correlation.bin(np.array([self.earliest, self.latest])) - (width - 1) / 2
        return range(step * math.floor(low / step), math.ceil(high) + step, step)

    def trials(self, width: int) -> float:
        """The trials factor, which turns one window's p-value into that of the whole search.

        It is the number of windows of this width, times the tracks, times the number of widths.
        """
        windows = len(self._searched_starts(width)) * self._tracks(width)
        return windows * len(self.widths) / (1 - _HINT_SHARE)

    def _tracks(self, width: int) -> float:
        """How many tracks of a moving object count as separate trials for each window.

        One is counted for each half of a window's width by which their migrations differ.
        """
        return 1 + 2 * self.query.migration / (width * self.correlation.step)

    def _trials_at(self, starts: np.ndarray, width: int) -> np.ndarray:
        """The trials factor of each window. It is far larger for those that only give hints."""
        searched = self._searched_starts(width)
        elsewhere = len(self.correlation.shown) / searched.step * len(self.widths) / _HINT_SHARE
        is_searched = (starts >= searched.start) & (starts < searched.stop) & (width in self.widths)
        return np.where(is_searched, self.trials(width), elsewhere * self._tracks(width))

    def _promising(self, cells: ReferenceCells) -> np.ndarray:
        """The first bins of the windows that pass some cheap tests, and so are worth the full one.

        Leaving a window out can never add a false alarm, so these tests need not be exact.
        """
        shown, width = self.correlation.shown, cells.width
        windows = self._searched_starts(width)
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
        # A window on the flank of a peak can beat its cells, because the peak's top lies in the
        # guard gap between them. Such a window is dropped if either gap is denser than it is.
        gaps = (cells.excess(x, x + width // 2) for x in (starts - width // 2, starts + width))
        return starts[2 * np.maximum(*gaps) <= cells.excess(starts, starts + width)]

    def _bunching(self, width: int) -> float:
        """The Fano factor that the bunching of each detector's own clicks implies, or else 1."""
        return self.detectors.fano_factor(width * self.correlation.step) if self.detectors else 1.0

    def _chances(
        self, starts: np.ndarray, width: int, pairs: np.ndarray, level: PairLevel, fano: float
    ) -> np.ndarray:
        """The p-values of windows over the whole search, for counts with this Fano factor.

        A bunch on one detector pairs with all of a bunch on the other. That gives a longer tail
        than a negative binomial of the same variance has, so F − 1 is raised by half.
        """
        return self._trials_at(starts, width) * p_value(pairs, level, 1 + 1.5 * (fano - 1))

    def _windows(self, cells: ReferenceCells) -> _Windows:
        """The windows that are significant, or nearly so, if the counts follow Poisson's law."""
        starts = self._promising(cells)
        pairs, level = cells.pairs(starts), cells.level_to_beat(starts)
        chances = self._chances(starts, cells.width, pairs, level, 1.0)
        is_worth = chances <= max(self.query.false_alarm, _WORTH_TESTING)
        self.least_p_value = min(self.least_p_value, chances[~is_worth].min(initial=1))
        order = np.flatnonzero(is_worth)[np.argsort((level.mean - pairs)[is_worth], kind="stable")]
        return _Windows(starts[order], pairs[order], level.take(order))

    def _tested(self, cells: ReferenceCells, windows: _Windows, index: int) -> Bump:
        """One window as a bump, with a p-value that allows for the measured scatter of counts."""
        start, pairs, level = windows.starts[index], windows.pairs[index], windows.level.take(index)
        centre, masked = float(start + (cells.width - 1) / 2), self.masked
        if (row := self.row) and self.is_in_row(centre):  # its other objects are not noise
            first, last = self.correlation.bin(row.delays[[0, -1]] + [-row.period, row.period])
            masked = (*masked, range(round(first), round(last)))
        dispersion = ReferenceCells(self.correlation, cells.width, masked).dispersion(
            int(start), float(level.mean)
        )
        fano = max(self._bunching(cells.width), dispersion.cautious)
        chance = float(self._chances(start, cells.width, pairs, level, fano))
        if dispersion.freedom < _WELL_MEASURED:  # a fit will then measure the scatter for itself
            fano = self._bunching(cells.width)
        return Bump(centre, cells.width, float(pairs - level.mean), chance, fano)

    def _widen(self, cells: ReferenceCells, windows: _Windows, covered: np.ndarray) -> None:
        """Gives each known bump a wider window, if that holds no other bump and matches it better.

        `covered` has a row for each bump, and says which of the windows contain its centre.
        """
        is_alone = covered.sum(axis=0) == 1
        for number, bump in enumerate(self.bumps):
            own = np.flatnonzero(covered[number] & is_alone)
            if own.size and cells.width <= _MOST_WIDENING * bump.width:
                wider = self._tested(cells, windows, own[0])
                # With few pairs, the narrower window may be denser by chance alone. The more
                # significant window is then the better one.
                levels = (PairLevel(np.array(x.pairs), np.array(x.width)) for x in (bump, wider))
                is_chance = z_score(*levels) < 3 and wider.p_value < bump.p_value
                best = wider if wider.height > bump.height or is_chance else bump
                best = best._replace(p_value=min(wider.p_value, bump.p_value))
                self.set_bumps([*self.bumps[:number], best, *self.bumps[number + 1 :]])

    def _search(self, width: int) -> None:
        """Widens the known bumps to this width where it suits them, and then looks for new ones.

        The windows that overlap no bump are tested from the fullest down. Each test removes the
        windows that overlap the one tested.
        """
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
