"""What a recording or a histogram shows by itself: its correlation, its peaks and its comb."""

import bisect
import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from ..._errors import InputError
from ...store.ranging import described
from ..tags.correlation import Correlation, correlate
from ..tags.recording import Recording
from ..tags.self_correlation import SelfCorrelation
from ..tags.source import Histogram
from .accidentals import Cells, fewest_pairs
from .classical import SHORTEST_PERIOD, ClassicalReturn, classical_return
from .history import history_of, shift_of, warn_of_change
from .measuring import Measurement
from .normalised import Scale
from .peaks import METRES_A_SECOND, Bump, Peak
from .period import Comb
from .pulses import PeakClicks, comb_in_correlation, lags_from, period_of_clicks
from .search import Question, Search
from .side_peaks import FARTHEST_FRINGE
from .uneven_bins import evened

_USUAL_BIN = 0.5e-9  # seconds, for a stored correlation with no peak
_MOST_STORED_BINS = 50_000
_CLOSE_REACH, _CLOSE_BIN = 6, 0.4  # standard deviations of a peak, for a close look at it
_SURE = 0.9  # the chance of detection from which finding nothing means that nothing is there
_MOST_TRIED = 3  # peaks, for a comb
_CLOSER = 100e-9  # seconds either way, for a second search in finer bins


def _pulses_of(histogram: Histogram) -> float | None:
    """The number of pulses, if it is known and no pulse can have given two counts."""
    given, total = histogram.settings.pulses, float(histogram.counts.sum())
    if given and given < total:
        raise InputError(
            f"{histogram.name}: has {total:,.0f} counts, but tags.pulses is only {given:,.0f}. "
            "Give the number of pulses in the whole measurement, or remove the key if the "
            "detector can count more than one photon of a pulse."
        )
    return given or (histogram.syncs if (histogram.syncs or 0) >= total else None)


def _dies_away(correlation: Correlation, bump: Bump, comb: Comb) -> bool:
    """Whether teeth are the fringes of one peak, and not pulses, which go on."""
    lags, own, beside = lags_from(correlation, bump, 4 * FARTHEST_FRINGE).teeth(comb)
    if comb.period >= SHORTEST_PERIOD or not lags.size:
        return False
    distances, excess = np.abs(lags), own - beside
    is_far = distances > min(FARTHEST_FRINGE, 0.7 * distances.max())
    nearest = excess[distances.argsort()[:4]].mean()
    return bool(excess[is_far].mean() < 0.2 * nearest)


class Survey:
    """One search, with a second if the first shows a comb, and the fits of its peaks."""

    def __init__(self, recording: Recording | Histogram, question: Question) -> None:
        self.recording, self._question = recording, question
        self.static = self  # of the clicks as recorded, if these have been moved along a track
        self.scale: Scale | None = None
        self._detectors, period = None, None
        if isinstance(recording, Recording):
            self._detectors = SelfCorrelation(recording)
            streams = recording.idler, recording.signal
            period = next(
                filter(None, (period_of_clicks(x, recording.tick) for x in streams)), None
            )
        self.search = self._searched(period)
        fringes = self._allow_for_comb()
        self.measurement = Measurement(self.search, fringes)
        self.findings = self.measurement.findings
        if isinstance(recording, Recording):
            self._look_closer(recording)
            self._tell_travel_from_depth(recording)

    @property
    def correlation(self) -> Correlation:
        return self.search.correlation

    def _of_histogram(self, given: Histogram, period: float | None) -> Correlation:
        start, comb = given.start - given.settings.offset, period and period / given.step
        bins = range(given.counts.size)
        found = evened(Correlation(given.counts, start, given.step, bins, comb, period))
        self.scale = Scale.of(found.counts, found.comb)
        return replace(
            found,
            counts=(self.scale or Scale()).counts(found.counts),
            pulses=None if self.scale else _pulses_of(given),
            pulses_are_sure=bool(given.settings.pulses),
        )

    def _searched(self, period: float | None) -> Search:
        given, question = self.recording, self._question
        if isinstance(given, Histogram):
            return Search(self._of_histogram(given, period), question)
        correlation = evened(correlate(given, question.earliest, question.latest, period))
        return Search(correlation, question, self._detectors)

    def _period_in_tags(self, bump: Bump) -> float | None:
        """Of pulses that are too slow to repeat in the correlation, or are not known sharply."""
        if isinstance(self.recording, Histogram):
            return None
        fine = self.correlation
        clicks = PeakClicks(self.recording, fine, bump)
        is_slow = fine.period and len(fine.shown) < fine.counts.size
        period = clicks.period(shortest=len(fine.shown) * fine.step / 8)
        period = period or (clicks.refined(fine.period) if fine.period and is_slow else None)
        return None if period == fine.period else period

    def _allow_for_comb(self) -> float | None:
        """Searches again if a bump is a tooth of a comb that was missed.

        Returns:
            The spacing in seconds if the bump is instead one of many fringes, and otherwise None.
        """
        first, fine = self.search, self.correlation
        bumps = sorted(first.bumps, key=lambda bump: -bump.pairs)
        if isinstance(self.recording, Recording):  # a slow beacon matters most where it is sought
            bumps.sort(key=lambda x: not first.earliest <= fine.delay(x.centre) <= first.latest)
        # Among many bumps the strongest may be objects, but the middle one is a tooth.
        tried = bumps[:_MOST_TRIED] + bumps[max(len(bumps) // 2, _MOST_TRIED) :][:1]
        seen = ((comb_in_correlation(fine, x), x) for x in filter(None, [*tried, first.suspect]))
        if combs := [(comb.height, comb, bump) for comb, bump in seen if comb]:
            _, comb, bump = max(combs)
            if _dies_away(fine, bump, comb):
                return comb.period
            self.search = self._searched(comb.period)
        elif period := next((x for x in map(self._period_in_tags, tried) if x), None):
            self.search = self._searched(period)
        if fine.comb and self.search is not first:
            # A peak must pass both searches, since only the first knew of the faster comb.
            delays = fine.delay(np.array([bump.centre for bump in first.bumps]))
            earlier = self.correlation.bin(delays)
            self.search.bumps = [
                x for x in self.search.bumps if np.abs(earlier - x.centre).min() < 3 * x.width + 3
            ]
        return None

    def _look_closer(self, recording: Recording) -> None:
        """Measures the objects again, if so many delays were searched that the bins are coarse."""
        step, objects = self.correlation.step, self.findings.objects
        if step < 4 * recording.grid * recording.tick or self._question.latest < 40 * _CLOSER:
            return
        closer: list[Peak] = []
        for peak in objects:
            if all(abs(peak.delay - x.delay) > 2 * step + peak.width for x in closer):
                found = peaks_around(recording, peak.delay, _CLOSER + 2 * step, self._question)
                own = [x for x in found if abs(x.delay - peak.delay) < 2 * (step + peak.width)]
                closer += [x._replace(p_value=peak.p_value) for x in own] or [peak]
        self.findings.objects = sorted(closer)

    def _tell_travel_from_depth(self, recording: Recording) -> None:
        """An object that moves leaves the same sum of pairs as a deep one."""
        objects = self.findings.objects
        for peak in [each for each in objects if each.depth]:
            if shift_of(history_of(recording, self.search, peak), peak) != 0:  # or is NaN
                objects.remove(peak)
                flat = peak._replace(depth=0.0)
                bisect.insort(self.findings.broad if flat.is_broad else objects, flat)

    @cached_property
    def classical(self) -> ClassicalReturn | None:
        """The classical return, without pile-up if the detector counts one photon of a pulse."""
        found = classical_return(self.search)
        if found and self._detectors and isinstance(self.recording, Recording):
            heralds = self.recording.idler.size
            piles_up = found.peak.pairs > 0.01 * heralds
            if piles_up and self._detectors.signal_counts_once(6 * found.peak.width):
                return classical_return(self.search, heralds)
        return found

    @cached_property
    def _peak_bins(self) -> tuple[range, ...]:
        """Those that the stored accidentals leave out: with the peaks' tails, if there is room."""
        with_tails = self.search.around_bumps(6)
        has_room = sum(map(len, with_tails)) < 0.8 * len(self.correlation.shown)
        return with_tails if has_room else self.search.masked

    def _cells(self, seconds: float) -> Cells:
        """For the searched width that is nearest to this."""
        size = self.correlation.counts.size
        widths = np.array([x for x in self.search.widths if x == 1 or 32 * x <= size])
        nearest = np.abs(np.log(widths * self.correlation.step / max(seconds, 1e-15))).argmin()
        return Cells(self.correlation, int(widths[nearest]), self._peak_bins)

    def _threshold(self, cells: Cells, starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The accidentals in these windows, and the fewest pairs that would be significant."""
        level = cells.level(starts)
        chance = self._question.false_alarm / self.search.trials(cells.width)
        return level.mean, fewest_pairs(level, chance)

    def would_show(self, distances: np.ndarray, chances: np.ndarray, window: float) -> np.ndarray:
        """Whether a return that adds a pair within `window`, with these chances a herald, shows."""
        assert isinstance(self.recording, Recording)
        cells = self._cells(window)
        centres = self.correlation.bin(distances / METRES_A_SECOND)
        starts = np.round(centres - (cells.width - 1) / 2).astype(np.int64)
        accidentals, needed = self._threshold(cells, starts)
        kept = min(cells.width * self.correlation.step / window, 1)
        expected = accidentals + kept * chances * self.recording.idler.size
        return special.gammainc(needed, expected) >= _SURE

    def _main_peak(self) -> Peak | None:
        others = sorted(self.findings.broad + self.findings.outside, key=lambda p: p.p_value)
        return next(iter(self.findings.objects + others), None)

    def _stored_correlation(self) -> dict[str, Any]:
        """In windows that suit the nearest object, one of them centred on it."""
        fine, search = self.correlation, self.search
        peaks: Sequence[Peak] = self.findings.objects
        seconds = (peaks[0].depth / 10 or 2.8 * peaks[0].width) if peaks else _USUAL_BIN
        low, high = fine.bin(np.array([search.earliest, search.latest]))
        for peak in self.findings.outside + self.findings.broad:
            low, high = (
                min(low, fine.bin(peak.delay - 20e-9)),
                max(high, fine.bin(peak.delay + 20e-9)),
            )
        cells = self._cells(max(seconds, (high - low) * fine.step / _MOST_STORED_BINS))
        aligned = round(float(fine.bin(peaks[0].delay) if peaks else low) - (cells.width - 1) / 2)
        before = math.ceil((aligned - low) / cells.width)
        starts = np.arange(aligned - before * cells.width, math.ceil(high) + 1, cells.width)
        inside = starts[Cells(fine, cells.width).usable(starts)]
        starts = inside if inside.size > 1 else np.arange(0, fine.counts.size, cells.width)
        counted = cells.pairs(starts), *self._threshold(cells, starts)
        pairs, accidentals, threshold = (self._as_given(each, cells) for each in counted)
        delays = fine.delay(starts + (cells.width - 1) / 2)
        return {
            "delay": described("delay", delays, "signal less idler time, less the offset", "s"),
            "correlation": described("delay", pairs, "pairs of clicks in the bin"),
            "accidentals": described("delay", accidentals, "accidental pairs expected in the bin"),
            "threshold": described("delay", threshold, "fewest pairs that are significant"),
        }

    def _close_look(self, peak: Peak) -> dict[str, Any]:
        """In bins that show its shape."""
        fine = self.correlation
        cells = Cells(fine, max(round(_CLOSE_BIN * peak.width / fine.step), 1), self._peak_bins)
        reach = math.ceil(_CLOSE_REACH * max(peak.width, peak.jitter) / fine.step / cells.width) + 2
        starts = round(float(fine.bin(peak.delay))) + cells.width * np.arange(-reach, reach + 1)
        starts = starts[Cells(fine, cells.width).usable(starts)]
        pairs, accidentals = (
            self._as_given(x, cells) for x in (cells.pairs(starts), cells.level(starts).mean)
        )
        delays = fine.delay(starts + (cells.width - 1) / 2)
        return {
            "close_delay": described("close_delay", delays, "delay, near the main peak", "s"),
            "close_correlation": described("close_delay", pairs, "pairs of clicks in the bin"),
            "close_accidentals": described(
                "close_delay", accidentals, "accidental pairs in the bin"
            ),
        }

    def _as_given(self, counts: np.ndarray, cells: Cells) -> np.ndarray:
        return (self.scale or Scale()).values(counts, cells.width)

    def chance(self, p_value: Any) -> Any:
        """None can be given for values that are not counts."""
        return p_value * (math.nan if self.scale else 1)

    def _classical_return(self, pulses: ClassicalReturn | None) -> dict[str, Any]:
        delay, error, period = (*pulses.peak[:2], pulses.period) if pulses else (math.nan,) * 3
        return {
            "classical_distance": described(
                "", delay * METRES_A_SECOND, "distance of the classical return", "m"
            ),
            "classical_distance_error": described(
                "", error * METRES_A_SECOND, "standard error of that distance", "m"
            ),
            "classical_period": described("", period, "delay after which that return repeats", "s"),
        }

    def variables(self) -> dict[str, Any]:
        """The correlation and the peaks, for a result."""
        objects, main = self.findings.objects, self._main_peak()
        pulses = self.classical
        found = self._stored_correlation() | self._classical_return(pulses)
        if main:
            found |= self._close_look(main)
        elif pulses and self.search.earliest <= pulses.peak.delay <= self.search.latest:
            found |= self._close_look(pulses.peak)
        if isinstance(self.recording, Recording):
            history = history_of(self.recording, self.search, main and main._replace(speed=0))
            if objects:
                warn_of_change(self.recording.name, history, objects[0])
            if self.static is not self:
                assert isinstance(self.static.recording, Recording)
                history = history_of(self.static.recording, self.static.search, main)
            found |= history.variables()

        def each(field: str, scale: float = 1) -> np.ndarray:
            return np.array([getattr(peak, field) * scale for peak in objects])

        if self._question.drift:
            found["peak_speed"] = described("peak", each("speed"), "speed away", "m s-1")
            found["peak_speed_error"] = described(
                "peak", each("speed_error"), "standard error of the speed", "m s-1"
            )
        pairs = each("pairs", 1 / (self.scale or Scale()).factor)
        return found | {
            "peak_distance": described("peak", each("delay", METRES_A_SECOND), "distance", "m"),
            "peak_distance_error": described(
                "peak", each("error", METRES_A_SECOND), "standard error of the distance", "m"
            ),
            "peak_width": described("peak", each("width"), "standard deviation of the peak", "s"),
            "peak_depth": described(
                "peak", each("depth", METRES_A_SECOND), "depth of the object, or 0 if flat", "m"
            ),
            "peak_pairs": described("peak", pairs, "pairs above the accidentals"),
            "peak_p_value": described(
                "peak", self.chance(each("p_value")), "chance of a false peak as strong"
            ),
        }


def peaks_around(
    recording: Recording, delay: float, reach: float, question: Question
) -> list[Peak]:
    """The objects within `reach` seconds of a delay, from a search of those delays alone."""
    settings, shift = recording.settings, delay - reach
    moved = replace(
        recording, settings=settings.model_copy(update={"offset": settings.offset + shift})
    )
    peaks = Survey(moved, question._replace(earliest=0, latest=2 * reach)).findings.objects
    return [peak._replace(delay=peak.delay + shift) for peak in peaks]
