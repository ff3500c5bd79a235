"""What a recording or a histogram shows by itself: its correlation, its peaks and its comb."""

import bisect
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import special

from ...store.ranging import described
from ..tags.correlation import Correlation, correlate
from ..tags.recording import Recording
from ..tags.self_correlation import SelfCorrelation, Unknown
from ..tags.source import Histogram
from .accidentals import Cells, fewest_pairs
from .classical import SHORTEST_PERIOD, ClassicalReturn, classical_return
from .history import history_of, shift_of, warn_of_change
from .normalised import Scale
from .peaks import METRES_A_SECOND, Peak
from .repeats import Sample, period_in_histogram
from .search import Question, Search

_USUAL_BIN = 0.5e-9  # seconds, for a stored correlation with no peak
_MOST_STORED_BINS = 50_000
_CLOSE_REACH, _CLOSE_BIN = 6, 0.4  # standard deviations of a peak, for a close look at it
_SURE = 0.9  # the chance of detection from which finding nothing means that nothing is there
_MOST_TRIED = 3  # peaks, for a comb


class Survey:
    """One search, with a second if the first shows a comb."""

    def __init__(self, recording: Recording | Histogram, question: Question) -> None:
        self.recording, self._question = recording, question
        self._own = SelfCorrelation(recording) if isinstance(recording, Recording) else Unknown()
        self.scale = None if isinstance(recording, Recording) else Scale.of(recording.counts)
        self.static = self  # of the clicks as recorded, if these have been moved along a track
        self.search = self._searched()
        self.findings = self.search.run()
        peaks = self.findings.peaks
        peaks.sort(key=lambda peak: (peak not in self.findings.objects, -peak.pairs))
        self._allow_for_comb(peaks[:_MOST_TRIED])
        self._tell_travel_from_depth()

    def _tell_travel_from_depth(self) -> None:
        """An object that moves leaves the same sum of pairs as a deep one."""
        if not isinstance(self.recording, Recording):
            return
        objects = self.findings.objects
        for peak in [each for each in objects if each.depth]:
            if shift_of(history_of(self.recording, self.search, peak), peak):
                objects.remove(peak)
                flat = peak._replace(depth=0.0)
                bisect.insort(self.findings.broad if flat.is_broad else objects, flat)

    def _allow_for_comb(self, peaks: list[Peak]) -> None:
        """Searches again if one of these peaks belongs to a comb that was missed."""
        period = self._unknown_period(peaks)
        if period and (period > SHORTEST_PERIOD or not self.findings.peaks):
            search = self._searched(period)
            # A peak must pass both searches, since the first knew of any faster comb.
            findings = search.run().among(self.findings.peaks)
            if not self.findings.peaks or classical_return(search.correlation, search.masked):
                self.search, self.findings = search, findings

    def settle_comb(self) -> None:
        """Makes sure that a comb's period is no harmonic, which matters only for its report."""
        if (
            self.correlation.period
            and isinstance(self.recording, Recording)
            and self.static is self
        ):
            pulses = classical_return(self.correlation, self.search.masked)
            unseen = Peak(delay=0.0, error=0.0, width=0.0, pairs=1.0, p_value=1.0)
            self._allow_for_comb([pulses.peak if pulses else unseen])

    @property
    def correlation(self) -> Correlation:
        return self.search.correlation

    def _searched(self, period: float | None = None) -> Search:
        given = self.recording
        if isinstance(given, Recording):
            correlation = correlate(given, self._question.earliest, self._question.latest, period)
        else:
            counts, start = (
                (self.scale or Scale()).counts(given.counts),
                given.start - given.settings.offset,
            )
            comb = period / given.step if period else None
            correlation = Correlation(counts, start, given.step, range(counts.size), comb, period)
        return Search(correlation, self._own, self._question)

    def _unknown_period(self, peaks: list[Peak]) -> float | None:
        """Of classical pulses that the search did not allow for, or not sharply enough."""
        known = self.correlation.period
        for peak in peaks:
            if isinstance(self.recording, Histogram):
                period = period_in_histogram(self.correlation, peak)
            else:
                sample = Sample(self.recording, self.correlation, peak)
                is_slow = known and len(self.correlation.shown) < self.correlation.counts.size
                period = sample.period() or (sample.refined(known) if known and is_slow else None)
            if period and period != known:
                return period
        return None

    def _cells(self, seconds: float) -> Cells:
        """For the searched width that is nearest to this."""
        widths = np.array(self.search.widths)
        nearest = np.abs(np.log(widths * self.correlation.step / max(seconds, 1e-15))).argmin()
        return Cells(self.correlation, int(widths[nearest]), self.search.masked)

    def _threshold(self, cells: Cells, starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The accidentals in these windows, and the fewest pairs that would be significant."""
        level = cells.level(starts)
        chance = self.search.false_alarm / self.search.trials(cells.width)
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
        cells = Cells(fine, max(round(_CLOSE_BIN * peak.width / fine.step), 1), self.search.masked)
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
        pulses = classical_return(self.correlation, self.search.masked)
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
