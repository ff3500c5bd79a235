"""Chooses what a result stores of a survey: the correlation, its threshold and the peaks.

The full correlation can have millions of bins. It is stored in windows that suit the nearest
object's peak, and again in finer bins around the main peak. The stored threshold is for Poisson
counts on the plain mean of the accidentals, so the search's own test can be stricter.
"""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from ...store.ranging import described
from ..tags.recording import Recording
from .accidentals import ReferenceCells, fewest_pairs
from .classical import ClassicalReturn
from .history import History, history_of, warn_of_change
from .normalised import Scale
from .peaks import HALF_LIGHT_SPEED, Peak
from .survey import Survey

_USUAL_BIN = 0.5e-9  # seconds: the stored bins' width if there is no object
_MOST_STORED_BINS = 50_000
# The reach on each side and the bin width of the close view, in standard deviations of the peak.
_CLOSE_REACH, _CLOSE_BIN = 6, 0.4
# The chance of detection at which finding nothing is taken to mean that nothing is there.
_SURE = 0.9


class Summary:
    """The stored variables of one survey."""

    def __init__(self, survey: Survey) -> None:
        self._survey, self._search, self._findings = survey, survey.search, survey.findings
        self._correlation = survey.correlation

    @cached_property
    def _peak_bins(self) -> tuple[range, ...]:
        """The bins that the stored accidentals leave out: the bumps and, if they can, the tails."""
        with_tails = self._search.around_bumps(6)
        has_room = sum(map(len, with_tails)) < 0.8 * len(self._correlation.shown)
        return with_tails if has_room else self._search.masked

    def _cells(self, seconds: float) -> ReferenceCells:
        """The reference cells for the searched width that is nearest to this many seconds."""
        size = self._correlation.counts.size
        widths = np.array([x for x in self._search.widths if x == 1 or 32 * x <= size])
        nearest = np.abs(np.log(widths * self._correlation.step / max(seconds, 1e-15))).argmin()
        return ReferenceCells(self._correlation, int(widths[nearest]), self._peak_bins)

    def _threshold(
        self, cells: ReferenceCells, starts: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The mean accidentals in each window, and the fewest pairs that would be significant."""
        level = cells.level(starts)
        chance = self._search.query.false_alarm / self._search.trials(cells.width)
        return level.mean, fewest_pairs(level, chance)

    def would_show(self, distances: np.ndarray, chances: np.ndarray, window: float) -> np.ndarray:
        """Whether a return from each distance would reach the threshold with a chance of 90%.

        The count in a window is Poisson, with a mean of μ = accidentals + true coincidences. It
        reaches the threshold k with the chance P(k, μ), the regularised lower gamma function.

        Args:
            distances: The distances, in metres.
            chances: The chance of a true coincidence after an idler click, for each distance.
            window: The seconds of delay within which those coincidences fall.
        """
        assert isinstance(self._survey.recording, Recording)
        cells = self._cells(window)
        centres = self._correlation.bin(distances / HALF_LIGHT_SPEED)
        starts = np.round(centres - (cells.width - 1) / 2).astype(np.int64)
        accidentals, needed = self._threshold(cells, starts)
        kept = min(cells.width * self._correlation.step / window, 1)
        expected = accidentals + kept * chances * self._survey.recording.idler.size
        return special.gammainc(needed, expected) >= _SURE

    def _main_peak(self) -> Peak | None:
        """The nearest object or, if there is none, the most significant other peak."""
        others = sorted(self._findings.broad + self._findings.outside, key=lambda p: p.p_value)
        return next(iter(self._findings.objects + others), None)

    def _stored_correlation(self) -> dict[str, Any]:
        """The correlation over the searched delays, and around any peaks outside them.

        One window is centred on the nearest object. The width is near 2.8 standard deviations of
        its peak, which gives a Gaussian the best signal-to-noise ratio.
        """
        fine, search = self._correlation, self._search
        peaks: Sequence[Peak] = self._findings.objects
        seconds = (peaks[0].depth / 10 or 2.8 * peaks[0].width) if peaks else _USUAL_BIN
        low, high = fine.bin(np.array([search.earliest, search.latest]))
        for peak in self._findings.outside + self._findings.broad:
            low = min(low, fine.bin(peak.delay - 20e-9))
            high = max(high, fine.bin(peak.delay + 20e-9))
        cells = self._cells(max(seconds, (high - low) * fine.step / _MOST_STORED_BINS))
        aligned = round(float(fine.bin(peaks[0].delay) if peaks else low) - (cells.width - 1) / 2)
        before = math.ceil((aligned - low) / cells.width)
        starts = np.arange(aligned - before * cells.width, math.ceil(high) + 1, cells.width)
        inside = starts[ReferenceCells(fine, cells.width).usable(starts)]
        starts = inside if inside.size > 1 else np.arange(0, fine.counts.size, cells.width)
        counted = cells.pairs(starts), *self._threshold(cells, starts)
        pairs, accidentals, threshold = (self._as_given(each, cells) for each in counted)
        delays = cells.delays(starts)
        return {
            "delay": described("delay", delays, "signal less idler time, less the offset", "s"),
            "correlation": described("delay", pairs, "pairs of clicks in the bin"),
            "accidentals": described("delay", accidentals, "accidental pairs expected in the bin"),
            "threshold": described("delay", threshold, "fewest pairs that are significant"),
        }

    def _close_look(self, peak: Peak) -> dict[str, Any]:
        """The correlation around one peak, in bins that are fine enough to show its shape."""
        fine = self._correlation
        cells = ReferenceCells(
            fine, max(round(_CLOSE_BIN * peak.width / fine.step), 1), self._peak_bins
        )
        reach = math.ceil(_CLOSE_REACH * max(peak.width, peak.jitter) / fine.step / cells.width) + 2
        starts = round(float(fine.bin(peak.delay))) + cells.width * np.arange(-reach, reach + 1)
        starts = starts[ReferenceCells(fine, cells.width).usable(starts)]
        pairs = self._as_given(cells.pairs(starts), cells)
        accidentals = self._as_given(cells.level(starts).mean, cells)
        delays = cells.delays(starts)
        return {
            "close_delay": described("close_delay", delays, "delay, near the main peak", "s"),
            "close_correlation": described("close_delay", pairs, "pairs of clicks in the bin"),
            "close_accidentals": described(
                "close_delay", accidentals, "accidental pairs in the bin"
            ),
        }

    def _as_given(self, counts: np.ndarray, cells: ReferenceCells) -> np.ndarray:
        """Counts in the histogram's own units, if those were not raw counts."""
        return (self._survey.scale or Scale()).values(counts, cells.width)

    def _classical_return(self, pulses: ClassicalReturn | None) -> dict[str, Any]:
        delay, error, period = (*pulses.peak[:2], pulses.period) if pulses else (math.nan,) * 3
        return {
            "classical_distance": described(
                "", delay * HALF_LIGHT_SPEED, "distance of the classical return", "m"
            ),
            "classical_distance_error": described(
                "", error * HALF_LIGHT_SPEED, "standard error of that distance", "m"
            ),
            "classical_period": described("", period, "delay after which that return repeats", "s"),
        }

    def _history(self, recording: Recording, main: Peak | None) -> History:
        """The main peak against time, with a warning if the nearest object's peak moves.

        If a track was followed, the warning is judged along the track. What is stored is always the
        history of the clicks as recorded, so that a figure shows the motion.
        """
        history = history_of(recording, self._search, main and main._replace(speed=0))
        if self._findings.objects:
            warn_of_change(recording.name, history, self._findings.objects[0])
        if (static := self._survey.static) is self._survey:
            return history
        assert isinstance(static.recording, Recording)
        return history_of(static.recording, static.search, main)

    def variables(self) -> dict[str, Any]:
        """Every variable that describes the correlation and its peaks."""
        objects, main = self._findings.objects, self._main_peak()
        pulses = self._survey.classical
        found = self._stored_correlation() | self._classical_return(pulses)
        if main:
            found |= self._close_look(main)
        elif pulses and self._search.query.covers(pulses.peak.delay):
            found |= self._close_look(pulses.peak)
        if isinstance(self._survey.recording, Recording):
            found |= self._history(self._survey.recording, main).variables()

        def each(field: str, scale: float = 1) -> np.ndarray:
            return np.array([getattr(peak, field) * scale for peak in objects])

        if self._search.query.migration:
            found["peak_speed"] = described("peak", each("speed"), "speed away", "m s-1")
            found["peak_speed_error"] = described(
                "peak", each("speed_error"), "standard error of the speed", "m s-1"
            )
        if doubtful := self._findings.doubtful_pulses:
            found["tooth_distance"] = described(
                "tooth",
                doubtful.delays * HALF_LIGHT_SPEED,
                "distance of a peak taken for pulses",
                "m",
            )
        pairs = each("pairs", 1 / (self._survey.scale or Scale()).factor)
        return found | {
            "peak_distance": described("peak", each("delay", HALF_LIGHT_SPEED), "distance", "m"),
            "peak_distance_error": described(
                "peak", each("error", HALF_LIGHT_SPEED), "standard error of the distance", "m"
            ),
            "peak_width": described("peak", each("width"), "standard deviation of the peak", "s"),
            "peak_depth": described(
                "peak", each("depth", HALF_LIGHT_SPEED), "depth of the object, or 0 if flat", "m"
            ),
            "peak_pairs": described("peak", pairs, "pairs above the accidentals"),
            "peak_p_value": described(
                "peak", self._survey.chance(each("p_value")), "chance of a false peak as strong"
            ),
        }
