"""Searches a correlation for peaks of any width, with a bound on the chance of a false one.

Windows of 1, 2, 4, ... bins slide over the delays. Each width has an equal share of the allowed
false alarms, and splits it among its windows, so the bound holds however they overlap.
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..model.constants import SPEED_OF_LIGHT
from ..tags.correlation import Correlation
from ..tags.self_correlation import SelfCorrelation, Unknown
from .accidentals import BOTH, LEFT, NEAR_CELLS, RIGHT, Cells, Level, p_value, z_score
from .peak_fit import fit_peak

METRES_A_SECOND = SPEED_OF_LIGHT / 2  # of distance, for a second of delay
WIDEST_PEAK = 8e-9  # seconds of standard deviation. Anything wider is no timing jitter.
_WIDEST_WINDOW = 24e-9
_NARROWEST_HINT = 30e-12  # a peak that is worth a hint shows in a window this wide
_HINT_SHARE = 1e-3  # of the false alarms, for windows outside the searched delays
_RAISED = 3.3  # standard deviations by which nearer cells must stand out to be preferred
_ASYMMETRIC = 2.0  # the same for one side against the other, where the higher is nearly as precise
_WORTH_TESTING = 0.05  # a near miss gets every test too, since its p-value is reported
_FARTHEST_LOBE = 5e-9  # seconds from its main peak
_MOST_PEAKS = 50
_MOST_TESTED = 20  # windows of one width


class Peak(NamedTuple):
    """Times are in seconds."""

    delay: float
    error: float
    width: float  # standard deviation
    pairs: float
    p_value: float  # the chance of one as significant anywhere in the search


@dataclass
class Findings:
    """Each list runs from the earliest delay to the latest."""

    objects: list[Peak] = field(default_factory=list)
    outside: list[Peak] = field(default_factory=list)  # beyond the searched delays
    broad: list[Peak] = field(default_factory=list)  # too wide for an object
    least_p_value: float = 1.0  # of the windows that were not significant
    sidelobes: list[Peak] = field(default_factory=list)  # mirrored about a stronger peak

    @property
    def peaks(self) -> list[Peak]:
        return self.objects + self.outside + self.broad

    def among(self, others: list[Peak]) -> "Findings":
        """Only the peaks that lie on one of these."""

        def kept(peaks: list[Peak]) -> list[Peak]:
            return [
                p
                for p in peaks
                if any(abs(p.delay - x.delay) <= 3 * (p.width + x.width + p.error) for x in others)
            ]

        objects, outside, broad = map(kept, (self.objects, self.outside, self.broad))
        return Findings(objects, outside, broad, self.least_p_value, kept(self.sidelobes))


class _Window(NamedTuple):
    bins: range
    p_value: float  # for the whole search


def _with_margin(fano: float) -> float:
    """Bunches on both detectors multiply, which gives a longer tail than their variance says."""
    return 1 + 1.5 * (fano - 1)


def _merged(masked: tuple[range, ...], new: range) -> tuple[range, ...]:
    touching = [bins for bins in masked if bins.start < new.stop and new.start < bins.stop]
    whole = range(min(b.start for b in (new, *touching)), max(b.stop for b in (new, *touching)))
    return (*(bins for bins in masked if bins not in touching), whole)


def _against_nearer_cells(cells: Cells, starts: np.ndarray, level: Level) -> np.ndarray:
    """The p-value against any nearer cells that stand above the level.

    Bunching, a step and the tail of a stronger peak all raise the nearer cells. Where both
    sides rise towards the window, their rise is carried on into it.
    """
    pairs, worst, reach = cells.pairs(starts), np.zeros(starts.size), 2
    left, right = (cells.side_bands(starts, 0, NEAR_CELLS // 2, side) for side in (LEFT, RIGHT))
    for higher, lower in ((left, right), (right, left)):
        worst = np.where(z_score(higher, lower) > _ASYMMETRIC, p_value(pairs, higher), worst)
    while reach <= level.cells.max() / 4:
        near = Cells(cells.correlation, cells.width) if reach == 2 else cells  # peaks count here
        for sides in (LEFT, RIGHT, BOTH):
            inner = near.side_bands(starts, 0, reach, sides)
            is_raised = z_score(inner, level) > _RAISED
            if sides == BOTH and is_raised.any():
                outer = cells.side_bands(starts, reach, 4 * reach)
                mean = inner.mean + np.maximum(inner.mean - outer.mean, 0)
                worth = 1 / (4 / np.maximum(inner.cells, 1e-9) + 1 / np.maximum(outer.cells, 1e-9))
                inner = Level(mean * worth, worth)
            if is_raised.any():
                worst = np.maximum(worst, np.where(is_raised, p_value(pairs, inner), 0))
        reach *= 4
    return worst


class Search:
    """One search of the delays from `earliest` to `latest`."""

    def __init__(
        self,
        correlation: Correlation,
        own: SelfCorrelation | Unknown,
        earliest: float,
        latest: float,
        false_alarm: float,
    ) -> None:
        self.correlation, self._own, self.false_alarm = correlation, own, false_alarm
        self.earliest, self.latest = earliest, latest
        doublings = max(math.floor(math.log2(_WIDEST_WINDOW / correlation.step)), 0)
        self.widths = [
            1 << n for n in range(doublings + 1) if not n or 8 << n <= correlation.counts.size
        ]
        self.masked: tuple[range, ...] = ()
        self._found: list[Peak] = []
        self._least_p_value = 1.0
        self._promising = {width: self._candidates(width) for width in self.widths}

    def _searched(self, width: int) -> range:
        """The first bins of the windows that are centred on the searched delays."""
        step = max(width // 4, 1)
        low, high = self.correlation.bin(np.array([self.earliest, self.latest])) - (width - 1) / 2
        return range(step * math.floor(low / step), math.ceil(high) + step, step)

    def trials(self, width: int) -> float:
        """What turns the p-value of a searched window into one for the whole search."""
        return len(self._searched(width)) * len(self.widths) / (1 - _HINT_SHARE)

    def _trials_at(self, starts: np.ndarray, width: int) -> np.ndarray:
        searched = self._searched(width)
        elsewhere = len(self.correlation.shown) / searched.step * len(self.widths) / _HINT_SHARE
        is_searched = (starts >= searched.start) & (starts < searched.stop)
        return np.where(is_searched, self.trials(width), elsewhere)

    def _candidates(self, width: int) -> np.ndarray:
        """The windows worth a full test. Leaving one out can never add a false alarm."""
        windows, shown = self._searched(width), self.correlation.shown
        if width * self.correlation.step >= _NARROWEST_HINT or width == self.widths[-1]:
            first = shown.start + -shown.start % windows.step
            windows = range(first, shown.stop - width, windows.step)
        cells = Cells(self.correlation, width)
        starts = np.arange(windows.start, windows.stop, windows.step)
        starts = starts[cells.pairs(starts) > 1]
        pairs, nearest = cells.pairs(starts), cells.side_bands(starts, 0, 2)
        return starts[pairs - nearest.mean > 1.3 * np.sqrt(nearest.mean)]

    def _afterpulses(self, bins: range) -> float:
        """The pairs that afterpulses of the peaks found so far put in these bins."""
        ends = self.correlation.delay(np.array([bins.start, bins.stop]) - 0.5)
        total = 0.0
        for peak in (peak for peak in self._found if peak.width <= WIDEST_PEAK):
            shortest, longest = sorted(np.abs(ends - peak.delay))
            blur = 2 * peak.width + self.correlation.step
            lags = shortest - blur, longest + blur
            share = self._own.afterpulse_share(*lags, self.correlation.period)
            total += 1.25 * share * peak.pairs
        return total

    def _best_window(self, width: int, within: range | None = None) -> _Window | None:
        """The most significant window of this width, if one passes every test."""
        cells, starts = Cells(self.correlation, width, self.masked), self._promising[width]
        starts = starts[cells.usable(starts)]
        if within:
            starts = starts[(starts < within.stop) & (starts + width > within.start)]
        counted = Level(cells.pairs(starts), np.ones(starts.size))
        starts = starts[z_score(counted, cells.side_bands(starts, 0, NEAR_CELLS // 2)) > 2.5]
        level, trials = cells.level(starts), self._trials_at(starts, width)
        chances = trials * p_value(cells.pairs(starts), level)
        passed = chances <= max(self.false_alarm, _WORTH_TESTING)
        self._note(chances[~passed].min(initial=1))
        if not passed.any():
            return None
        starts, level, trials = starts[passed], level.take(passed), trials[passed]
        pairs, bunching = cells.pairs(starts), self._own.fano_factor(width * self.correlation.step)
        nearer = _against_nearer_cells(cells, starts, level)
        chances = trials * np.maximum(nearer, p_value(pairs, level, _with_margin(bunching)))
        for i in np.lexsort((level.mean - pairs, chances))[:_MOST_TESTED]:
            chance, bins = chances[i], range(starts[i], starts[i] + width)
            if chance <= max(self.false_alarm, min(self._least_p_value, _WORTH_TESTING)):
                fano = _with_margin(max(bunching, cells.fano_factor(bins.start)))
                afterpulses = self._afterpulses(bins) * level.cells[i]
                expected = Level(level.pairs[i] + afterpulses, level.cells[i])
                chance = max(chance, trials[i] * p_value(pairs[i], expected, fano))
            if chance <= self.false_alarm:
                return _Window(bins, float(chance))
            self._note(chance)
        return None

    def _note(self, chance: float) -> None:
        self._least_p_value = min(self._least_p_value, float(chance))

    def _next_peak(self) -> Peak | None:
        """Narrow windows come first, so that two peaks close together are not taken for one."""
        window = next(filter(None, map(self._best_window, self.widths)), None)
        if window is None:
            return None
        step = self.correlation.step
        shape = fit_peak(self.correlation, window.bins, self.masked, WIDEST_PEAK / step)
        wider = [w for w in self.widths if len(window.bins) < w <= 6 * shape.width + 2]
        windows = [window, *filter(None, (self._best_window(w, window.bins) for w in wider))]
        reach = 4 * shape.width + 1
        low = min(math.floor(shape.centre - reach), window.bins.start)
        high = max(math.ceil(shape.centre + reach) + 1, window.bins.stop)
        self.masked = _merged(self.masked, range(low, high))
        return Peak(
            delay=float(self.correlation.delay(shape.centre)),
            error=shape.error * step * math.sqrt(self._own.fano_factor(shape.width * step / 2)),
            width=shape.width * step,
            pairs=shape.pairs,
            p_value=min(each.p_value for each in windows),
        )

    def _is_on_broad_peak(self, peak: Peak) -> bool:
        """Whether a peak is only a fluctuation on a wider one that was found after it.

        Bunched light also makes the counts scatter more on its peak than elsewhere.
        """
        wider = (other for other in self._found if other.width > 3 * peak.width)
        if not any(abs(each.delay - peak.delay) < 4 * each.width for each in wider):
            return False
        step = self.correlation.step
        cells = Cells(self.correlation, max(round(2.8 * peak.width / step), 1))
        start = np.array([round(float(self.correlation.bin(peak.delay)) - (cells.width - 1) / 2)])
        fano = self._own.fano_factor(cells.width * step) ** 2
        levels = (cells.side_bands(start, 0, 4, side) for side in (LEFT, RIGHT))
        sides = [p_value(cells.pairs(start), level, fano) for level in levels]
        return bool(np.max(sides) * self.trials(cells.width) > self.false_alarm)

    def _is_sidelobe(self, peak: Peak) -> bool:
        """Whether it has its like across a stronger peak, as the beats of a few modes do."""
        step = self.correlation.step
        cells = Cells(self.correlation, max(round(2.8 * peak.width / step), 1), self.masked)
        for main in (other for other in self._found if other.pairs > 1.2 * peak.pairs):
            centres = self.correlation.bin(np.array([peak.delay, 2 * main.delay - peak.delay]))
            starts = np.round(centres - (cells.width - 1) / 2).astype(np.int64)
            if abs(main.delay - peak.delay) < _FARTHEST_LOBE and starts[0] != starts[1]:
                level = cells.level(starts)
                own, mirrored = cells.pairs(starts) - level.mean
                is_there = p_value(cells.pairs(starts), level)[1] < 0.01
                if is_there and own / 3 < mirrored < 3 * own:
                    return True
        return False

    def run(self) -> Findings:
        while len(self._found) < _MOST_PEAKS and (peak := self._next_peak()):
            self._found.append(peak)
        findings = Findings(least_p_value=self._least_p_value)
        for peak in sorted(peak for peak in self._found if not self._is_on_broad_peak(peak)):
            # Light that both detectors see at once, and crosstalk, peak at no delay at all.
            is_later = peak.delay > 3 * peak.error
            if peak.width > WIDEST_PEAK:
                findings.broad.append(peak)
            elif self._is_sidelobe(peak):
                findings.sidelobes.append(peak)
            elif is_later and self.earliest <= peak.delay <= self.latest:
                findings.objects.append(peak)
            else:
                findings.outside.append(peak)
        return findings
