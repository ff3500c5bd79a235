"""Searches a correlation for peaks of any width, with a bound on the chance of a false one.

Windows of 1, 2, 4, ... bins slide over the delays. Each width has an equal share of the allowed
false alarms, and splits it among its windows, so the bound holds however they overlap.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
from scipy import special

from ..tags.correlation import Correlation
from ..tags.self_correlation import SelfCorrelation, Unknown
from .accidentals import BOTH, LEFT, NEAR_CELLS, RIGHT, Cells, Level, p_value, z_score
from .bumps import Bump, find_bumps
from .explaining import FirstFit
from .peak_fit import Shape, fit_peak, may_be_locked
from .peaks import WIDEST_PEAK, Findings, Peak
from .plain_excess import plain_excess
from .profile import Profile, profile_around
from .response_fit import Explained
from .template import Template, fit_template

_WIDEST_WINDOW = 24e-9
_NARROWEST_HINT = 30e-12  # a peak that is worth a hint shows in a window this wide
_HINT_SHARE = 1e-3  # of the false alarms, for windows outside the searched delays
_RAISED = 3.3  # standard deviations by which nearer cells must stand out to be preferred
_ASYMMETRIC = 2.0  # the same for one side against the other, where the higher is nearly as precise
_WORTH_TESTING = 0.05  # a near miss gets every test too, since its p-value is reported
_FARTHEST_LOBE = 5e-9  # seconds from its main peak
_MOST_PEAKS = 50
_MOST_TESTED = 20  # windows of one width


class Question(NamedTuple):
    """What is searched for. Times are in seconds."""

    earliest: float
    latest: float
    false_alarm: float
    template: Template | None = None  # the shape of a peak, if a calibration shows it
    drift: float = 0.0  # between the ends of the fastest and slowest tracks, if any are searched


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
    """One search of a correlation."""

    def __init__(
        self, correlation: Correlation, own: SelfCorrelation | Unknown, question: Question
    ) -> None:
        self.correlation, self._own, self.question = correlation, own, question
        self.earliest, self.latest = question.earliest, question.latest
        self.false_alarm = question.false_alarm
        doublings = max(math.floor(math.log2(_WIDEST_WINDOW / correlation.step)), 0)
        self.widths = [
            1 << n for n in range(doublings + 1) if not n or 8 << n <= correlation.counts.size
        ]
        self.masked: tuple[range, ...] = ()
        self.extents: list[range] = []  # of each group of peaks, in the order found
        self._found: list[Peak] = []
        self._fringes: list[Peak] = []
        self._least_p_value = 1.0
        self._promising = {width: self._candidates(width) for width in self.widths}

    def _searched(self, width: int) -> range:
        """The first bins of the windows that are centred on the searched delays."""
        step = max(width // 4, 1)
        low, high = self.correlation.bin(np.array([self.earliest, self.latest])) - (width - 1) / 2
        return range(step * math.floor(low / step), math.ceil(high) + step, step)

    def trials(self, width: int) -> float:
        """What turns the p-value of a searched window into one for the whole search."""
        windows = len(self._searched(width)) * self._tracks(width)
        return windows * len(self.widths) / (1 - _HINT_SHARE)

    def _tracks(self, width: int) -> float:
        """Their ends are a quarter of a window apart, as neighbouring windows are."""
        return 1 + 2 * self.question.drift / (width * self.correlation.step)

    def _trials_at(self, starts: np.ndarray, width: int) -> np.ndarray:
        searched = self._searched(width)
        elsewhere = len(self.correlation.shown) / searched.step * len(self.widths) / _HINT_SHARE
        is_searched = (starts >= searched.start) & (starts < searched.stop)
        return np.where(is_searched, self.trials(width), elsewhere * self._tracks(width))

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

    def _afterpulses(self, bins: range, peaks: list[Peak]) -> float:
        """The pairs that afterpulses of these peaks put in these bins."""
        ends = self.correlation.delay(np.array([bins.start, bins.stop]) - 0.5)
        total = 0.0
        for peak in (peak for peak in peaks if peak.width <= WIDEST_PEAK):
            if ends[0] <= peak.delay <= ends[1]:
                continue
            shortest, longest = sorted(np.abs(ends - peak.delay))
            blur = 2 * peak.width + self.correlation.step
            lags = shortest - blur, longest + blur
            share = self._own.afterpulse_share(*lags, self.correlation.period)
            total += 1.25 * share * peak.pairs
        return total

    def _chance(
        self, bins: range, level: Level, masked: tuple[range, ...], peaks: list[Peak]
    ) -> float:
        """For the whole search, with all that can raise the scatter or the level."""
        cells, starts = Cells(self.correlation, len(bins), masked), np.array([bins.start])
        bunching = self._own.fano_factor(len(bins) * self.correlation.step)
        fano = _with_margin(max(bunching, cells.fano_factor(bins.start)))
        expected = Level(level.pairs + self._afterpulses(bins, peaks) * level.cells, level.cells)
        chance = p_value(cells.pairs(starts), expected, fano)
        return float((self._trials_at(starts, len(bins)) * chance)[0])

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
                chance = max(chance, self._chance(bins, level.take(i), self.masked, self._found))
            if chance <= self.false_alarm:
                return _Window(bins, float(chance))
            self._note(chance)
        return None

    def _note(self, chance: float) -> None:
        self._least_p_value = min(self._least_p_value, float(chance))

    def _plainest_excess(self) -> _Window | None:
        found = []
        for width in self.widths:
            cells, starts = Cells(self.correlation, width, self.masked), self._promising[width]
            bunching = self._own.fano_factor(width * self.correlation.step)
            found.append(plain_excess(cells, starts, _with_margin(bunching) ** 2))
        for height, bins in sorted(filter(None, found), key=lambda each: -each[0]):
            level = Cells(self.correlation, len(bins), self.masked).level(np.array([bins.start]))
            is_afterpulses = (
                self._afterpulses(bins, self._found) > height * math.sqrt(level.mean[0] + 1) / 3
            )
            chance = float(self._trials_at(np.array(bins.start), len(bins)) * special.ndtr(-height))
            if chance <= self.false_alarm and not is_afterpulses:
                return _Window(bins, chance)
        return None

    def _as_peak(self, shape: Shape) -> Peak:
        step = self.correlation.step
        least_error = 12**-0.5 if may_be_locked(self.correlation, shape) else 0
        return Peak(
            delay=float(self.correlation.delay(shape.centre)),
            error=max(shape.error, least_error) * step,
            width=shape.width * step,
            pairs=float(shape.pairs),
            p_value=shape.p_value,
            jitter=(shape.jitter if shape.jitter > 0 else shape.width) * step,
            depth=shape.depth * step,
        )

    def _explained(self, first: Shape, fano: float) -> Explained | None:
        """The peaks that a first Gaussian stands for, or None if it will do."""
        step, cells = self.correlation.step, Cells(self.correlation, 1, self.masked)
        if not cells.usable(np.array(round(first.centre))):
            return None

        def bumps_in(profile: Profile) -> list[Bump]:
            masked, peaks = (
                _merged(self.masked, profile.extent),
                [*self._found, self._as_peak(first)],
            )
            chance = functools.partial(self._chance, masked=masked, peaks=peaks)
            return find_bumps(profile, chance, self.false_alarm, fano)

        if not (template := self.question.template):
            return FirstFit(first, cells, fano).explained(bumps_in)
        profile = profile_around(
            cells, first, fano, max(-template.earliest, template.latest) / step
        )
        trials = self.trials(max(round(2 * template.step / step), 1))
        copies = fit_template(template, profile, first.p_value, fano, trials, self.false_alarm)
        excess = profile.excess(np.array(profile.extent.start), np.array(profile.extent.stop))
        if sum(shape.pairs for shape in copies.shapes) < 0.8 * excess or len(copies.shapes) > 3:
            own = FirstFit(first, cells, fano).explained(bumps_in)  # flat copies have no depth
            if own and any(shape.depth for shape in own.shapes):
                return own
        return copies

    def _next_peaks(self) -> list[Peak] | None:
        """Narrow windows come first, so that two peaks close together are not taken for one."""
        window = next(filter(None, map(self._best_window, self.widths)), None)
        if (window := window or self._plainest_excess()) is None:
            return None
        step = self.correlation.step
        first = fit_peak(self.correlation, window.bins, self.masked, WIDEST_PEAK / step)
        wider = [w for w in self.widths if len(window.bins) < w <= 6 * first.width + 2]
        windows = [window, *filter(None, (self._best_window(w, window.bins) for w in wider))]
        fano = self._own.fano_factor(first.width * step / 2)
        first = first._replace(
            error=first.error * math.sqrt(fano), p_value=min(each.p_value for each in windows)
        )
        reach = 4 * first.width + 1
        own = range(math.floor(first.centre - reach), math.ceil(first.centre + reach) + 1)
        shapes, bins, sidelobes = self._explained(first, fano) or Explained([first], own)
        self._fringes += map(self._as_peak, sidelobes)
        bins = range(min(bins.start, window.bins.start), max(bins.stop, window.bins.stop))
        self.masked = _merged(self.masked, bins)
        self.extents.append(bins)
        return [self._as_peak(shape) for shape in shapes if shape.pairs > 0]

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
        cells = Cells(self.correlation, max(round(2.8 * peak.width / step), 1))
        for main in (other for other in self._found if other.pairs > 1.2 * peak.pairs):
            centres = self.correlation.bin(np.array([peak.delay, 2 * main.delay - peak.delay]))
            starts = np.round(centres - (cells.width - 1) / 2).astype(np.int64)
            if abs(main.delay - peak.delay) < _FARTHEST_LOBE and starts[0] != starts[1]:
                beside = cells.pairs(starts - cells.width) + cells.pairs(starts + cells.width)
                level = Level(beside, np.full(2, 2))  # so that a tail is no mirror image
                own, mirrored = cells.pairs(starts) - level.mean
                is_there = p_value(cells.pairs(starts), level)[1] < 0.02
                if is_there and own / 3 < mirrored < 3 * own:
                    return True
        return False

    def run(self) -> Findings:
        for _ in range(_MOST_PEAKS):
            if (peaks := self._next_peaks()) is None:
                break
            self._found += peaks
        findings = Findings(least_p_value=self._least_p_value, sidelobes=[*self._fringes])
        for peak in sorted(peak for peak in self._found if not self._is_on_broad_peak(peak)):
            # Light that both detectors see at once, and crosstalk, peak at no delay at all.
            is_later = peak.delay > 3 * peak.error
            if peak.is_broad:
                findings.broad.append(peak)
            elif not self.question.template and self._is_sidelobe(peak):
                findings.sidelobes.append(peak)
            elif is_later and self.earliest <= peak.delay <= self.latest:
                findings.objects.append(peak)
            else:
                findings.outside.append(peak)
        return findings
