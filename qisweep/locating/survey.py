"""What a recording shows by itself: its correlation, its peaks, and how they change with time."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from .._errors import warn
from ..model.constants import SPEED_OF_LIGHT
from ..store.ranging import described
from ..tags.correlation import correlate
from ..tags.pairs import add_pairs
from ..tags.recording import Recording
from ..tags.self_correlation import SelfCorrelation
from ..tags.stream import blocks
from .accidentals import Cells, fewest_pairs
from .search import WIDEST_PEAK, Peak, Search

METRES_A_SECOND = SPEED_OF_LIGHT / 2  # of distance, for a second of delay
_USUAL_BIN = 0.5e-9  # seconds, for a stored correlation with no peak
_MOST_STORED_BINS = 50_000
_HISTORY_TIMES, _HISTORY_DELAYS = 40, 60
_SURE = 0.9  # the chance of detection from which finding nothing means that nothing is there


class History(NamedTuple):
    """Pairs by the time of the idler click and by delay."""

    times: np.ndarray
    delays: np.ndarray
    pairs: np.ndarray
    accidentals: np.ndarray


class Survey:
    """One search of a recording, between two distances."""

    def __init__(
        self, recording: Recording, nearest: float, farthest: float, false_alarm: float
    ) -> None:
        self.recording = recording
        earliest, latest = nearest / METRES_A_SECOND, farthest / METRES_A_SECOND
        self.correlation = correlate(recording, earliest, latest)
        own = SelfCorrelation(recording)
        self._search = Search(self.correlation, own, earliest, latest, false_alarm)
        self.findings = self._search.run()

    def _cells(self, seconds: float) -> Cells:
        """For the searched width that is nearest to this."""
        widths = np.array(self._search.widths)
        nearest = np.abs(np.log(widths * self.correlation.step / max(seconds, 1e-15))).argmin()
        return Cells(self.correlation, int(widths[nearest]), self._search.masked)

    def _threshold(self, cells: Cells, starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The accidentals in these windows, and the fewest pairs that would be significant."""
        level = cells.level(starts)
        chance = self._search.false_alarm / self._search.trials(cells.width)
        return level.mean, fewest_pairs(level, chance)

    def would_show(self, distances: np.ndarray, chances: np.ndarray, window: float) -> np.ndarray:
        """Whether a return that adds a pair within `window`, with these chances a herald, shows."""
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

    def _history(self) -> History:
        """Around the main peak, or else over the searched delays."""
        recording, search, fine = self.recording, self._search, self.correlation
        low, high = search.earliest, search.latest
        if peak := self._main_peak():
            reach = 6 * peak.width + 3 * fine.step
            low, high = peak.delay - reach, peak.delay + reach
        width = math.ceil((high - low) / fine.step / _HISTORY_DELAYS)
        starts = np.arange(math.floor(fine.bin(low)), math.ceil(fine.bin(high)), width)
        edge = float(fine.delay(starts[0] - 0.5)) + recording.settings.offset
        step = max(round(width * fine.step / recording.tick), 1)

        bounds = np.linspace(*recording.span, _HISTORY_TIMES + 1).astype(np.int64)
        pairs = np.zeros((_HISTORY_TIMES, starts.size + 1), np.int64)
        clicks = np.zeros((2, _HISTORY_TIMES))
        first = math.ceil(edge / recording.tick - 1e-6)
        for span in blocks(recording.idler, recording.signal):
            heralds = recording.idler.between(*span)
            returns = recording.signal.between(
                span.start + first, span.stop + first + step * starts.size
            )
            cuts = heralds.searchsorted(bounds)
            clicks[0] += np.diff(cuts)
            clicks[1] += np.diff(returns.searchsorted(bounds.clip(*span) + first))
            for row in np.flatnonzero(np.diff(cuts)):
                some = heralds[cuts[row] : cuts[row + 1]]
                ends = some[[0, -1]] + first + [0, step * starts.size]
                add_pairs(
                    pairs[row], some, returns[slice(*returns.searchsorted(ends))], first, step
                )
        shares = clicks.prod(axis=0) / max(clicks.prod(axis=0).sum(), 1)
        return History(
            times=(bounds[:-1] + np.diff(bounds) / 2 - bounds[0]) * recording.tick,
            delays=fine.delay(starts + (width - 1) / 2),
            pairs=pairs[:, :-1],
            accidentals=np.outer(shares, Cells(fine, width, search.masked).level(starts).mean),
        )

    def _stored_correlation(self) -> dict[str, Any]:
        """In windows that suit the nearest object, one of them centred on it."""
        fine, search = self.correlation, self._search
        peaks: Sequence[Peak] = self.findings.objects
        seconds = 2.8 * peaks[0].width if peaks else _USUAL_BIN
        low, high = fine.bin(np.array([search.earliest, search.latest]))
        for peak in self.findings.outside + self.findings.broad:
            low, high = (
                min(low, fine.bin(peak.delay - 20e-9)),
                max(high, fine.bin(peak.delay + 20e-9)),
            )
        cells = self._cells(max(seconds, (high - low) * fine.step / _MOST_STORED_BINS))
        anchor = round(float(fine.bin(peaks[0].delay) if peaks else low) - (cells.width - 1) / 2)
        before = math.ceil((anchor - low) / cells.width)
        starts = np.arange(anchor - before * cells.width, math.ceil(high) + 1, cells.width)
        accidentals, threshold = self._threshold(cells, starts)
        delays = fine.delay(starts + (cells.width - 1) / 2)
        return {
            "delay": described("delay", delays, "signal less idler time, less the offset", "s"),
            "correlation": described("delay", cells.pairs(starts), "pairs of clicks in the bin"),
            "accidentals": described("delay", accidentals, "accidental pairs expected in the bin"),
            "threshold": described("delay", threshold, "fewest pairs that are significant"),
        }

    def _warn_of_change(self, history: History) -> None:
        """Compare where the main peak lies in the two halves of the recording."""
        centres, errors = [], []
        for half in np.split(np.arange(_HISTORY_TIMES), 2):
            pairs = history.pairs[half].sum(axis=0)
            excess = pairs - history.accidentals[half].sum(axis=0)
            if excess.sum() < 5 * math.sqrt(pairs.sum() + 1):
                return
            centres.append(history.delays @ excess / excess.sum())
            errors.append(math.sqrt((history.delays - centres[-1]) ** 2 @ pairs) / excess.sum())
        shift = centres[1] - centres[0]
        if abs(shift) > max(5 * math.hypot(*errors), self.findings.objects[0].width / 2):
            warn(
                f"{self.recording.name}: the peak moves by {shift * METRES_A_SECOND:+.2g} m from "
                "the first half of the recording to the second, so the distance is a mean. The "
                "object moves, or the two detectors' clocks drift apart."
            )

    def _warn_of_other_peaks(self) -> None:
        name, offset = self.recording.name, self.recording.settings.offset
        searched = np.array([self._search.earliest, self._search.latest]) * METRES_A_SECOND
        for peak in sorted(self.findings.outside, key=lambda peak: -peak.pairs)[:3]:
            where = f"outside the searched {searched[0]:.4g} to {searched[1]:.4g} m"
            fix = "set tags.offset to the cables' delay, or search farther with ranging.distances"
            if peak.delay <= 3 * peak.error:
                where = "before any light could return"
                fix = (
                    "swap tags.idler_channel and tags.signal_channel, or set tags.offset: "
                    f'"{(peak.delay + offset) * 1e9:.4g} ns" would put it at 0 m'
                )
            warn(
                f"{name}: has a peak of {peak.pairs:,.0f} pairs at a delay of "
                f"{peak.delay * 1e9:.4g} ns, {where}. If it is the object, {fix}."
            )
        for peak in sorted(self.findings.broad, key=lambda peak: -peak.pairs)[:1]:
            warn(
                f"{name}: has a hump of pairs near a delay of {peak.delay * 1e9:.3g} ns. It is "
                f"over {WIDEST_PEAK * 1e9:g} ns wide, so it is not taken for an object. Bunched "
                "light, drifting clocks or a fast object can make one."
            )

    def variables(self) -> dict[str, Any]:
        """The correlation and the peaks, for a result. Anything odd draws a warning."""
        objects, history = self.findings.objects, self._history()
        self._warn_of_other_peaks()
        if objects:
            self._warn_of_change(history)

        def each(field: str, scale: float = 1) -> np.ndarray:
            return np.array([getattr(peak, field) * scale for peak in objects])

        excess = history.pairs - history.accidentals
        return self._stored_correlation() | {
            "peak_distance": described("peak", each("delay", METRES_A_SECOND), "distance", "m"),
            "peak_distance_error": described(
                "peak", each("error", METRES_A_SECOND), "standard error of the distance", "m"
            ),
            "peak_width": described("peak", each("width"), "standard deviation of the peak", "s"),
            "peak_pairs": described("peak", each("pairs"), "pairs above the accidentals"),
            "peak_p_value": described("peak", each("p_value"), "chance of a false peak as strong"),
            "history_time": described(
                "history_time", history.times, "time into the recording", "s"
            ),
            "history_delay": described("history_delay", history.delays, "delay", "s"),
            "history": described("history_time history_delay", excess, "pairs above accidentals"),
        }
