"""Finds and measures all the peaks in a recording or a histogram, using no declared physics.

The search must know the period of any pulses, but faint pulses are only noticed through the bumps
that they cause. So the correlation is searched once with the period that the detectors' own clicks
show, if any. If a bump then proves to be a tooth of a comb of pulses, it is searched again with
that period.
"""

import bisect
import math
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ..._errors import InputError
from ..tags.correlation import Correlation, correlate
from ..tags.recording import Recording
from ..tags.self_correlation import SelfCorrelation
from ..tags.source import Histogram
from .classical import ClassicalReturn, classical_return
from .history import history_of, shift_of
from .measuring import PeakMeasurement
from .normalised import Scale
from .peaks import Bump, Peak, Row
from .pulses import PeakClicks, comb_in_correlation, period_of_clicks
from .rows import Teeth
from .search import PeakQuery, PeakSearch
from .uneven_bins import evened

_MOST_TRIED = 3  # the strongest bumps that are tried as teeth of a comb
_CLOSER = 100e-9  # seconds on each side of a peak, for a second search in finer bins


def _pulses_of(histogram: Histogram) -> float | None:
    """The number of pulses that a histogram sums over, or None if pile-up cannot be corrected.

    The correction assumes at most one count in a pulse. So a file's own number of sync events is
    used only if it is at least the number of counts.
    """
    given, total = histogram.settings.pulses, float(histogram.counts.sum())
    if given and given < total:
        raise InputError(
            f"{histogram.name}: has {total:,.0f} counts, but tags.pulses is only {given:,.0f}. "
            "Give the number of pulses in the whole measurement, or remove the key if the "
            "detector can count more than one photon of a pulse."
        )
    return given or (histogram.syncs if (histogram.syncs or 0) >= total else None)


class Survey:
    """The peaks of one recording or histogram. The work is done when the object is made.

    Attributes:
        search: The final search, with its correlation.
        measurement: The fits of that search's bumps.
        findings: The peaks, sorted by what they are taken to be.
        scale: The map to equivalent counts, if the histogram is not raw counts.
        static: The survey of the clicks as recorded. It is this one, unless `motion` has shifted
            the clicks to follow an object.
    """

    def __init__(self, recording: Recording | Histogram, query: PeakQuery) -> None:
        self.recording, self._query = recording, query
        self.static = self
        self.scale: Scale | None = None
        self._row: Row | None = None
        self._doubtful_pulses: Row | None = None
        self._detectors, period = None, None
        if isinstance(recording, Recording):
            self._detectors = SelfCorrelation(recording)
            streams = recording.idler, recording.signal
            period = next(
                filter(None, (period_of_clicks(x, recording.tick) for x in streams)), None
            )
        self.search = self._searched(period)
        fringes = self._allow_for_comb()
        if not fringes:
            self._allow_for_beacon()
        self.measurement = PeakMeasurement(self.search, fringes)
        self.findings = replace(self.measurement.findings, doubtful_pulses=self._doubtful_pulses)
        if isinstance(recording, Recording):
            self._look_closer(recording)
            self._tell_travel_from_depth(recording)

    @property
    def correlation(self) -> Correlation:
        return self.search.correlation

    def _of_histogram(self, given: Histogram, period: float | None) -> Correlation:
        """A histogram as a correlation of counts in even bins, with the cables' offset removed."""
        start, comb = given.start - given.settings.offset, period and period / given.step
        bins = range(given.counts.size)
        found = evened(Correlation(given.counts, start, given.step, bins, comb, period))
        self.scale = Scale.of(found.counts, has_teeth=bool(found.comb or self._row))
        return replace(
            found,
            counts=(self.scale or Scale()).counts(found.counts),
            pulses=None if self.scale else _pulses_of(given),
            pulses_are_sure=bool(given.settings.pulses),
        )

    def _searched(self, period: float | None) -> PeakSearch:
        """A new search, for a source with this period in seconds, or for a CW one."""
        given, query = self.recording, self._query
        if isinstance(given, Histogram):
            return PeakSearch(self._of_histogram(given, period), query, row=self._row)
        correlation = evened(correlate(given, query.earliest, query.latest, period))
        return PeakSearch(correlation, query, self._detectors, self._row)

    def _period_in_tags(self, bump: Bump) -> float | None:
        """A period, in seconds, that the time tags show and the correlation cannot, or None.

        It is that of pulses too slow to repeat within the correlation, or a more precise value for
        slow pulses that are already known.
        """
        if isinstance(self.recording, Histogram):
            return None
        fine = self.correlation
        clicks = PeakClicks(self.recording, fine, bump)
        is_slow = fine.period and len(fine.shown) < fine.counts.size
        period = clicks.period(shortest=len(fine.shown) * fine.step / 8)
        period = period or (clicks.refined(fine.period) if fine.period and is_slow else None)
        return None if period == fine.period else period

    def _is_a_row_of_objects(self, teeth: Teeth) -> bool:
        """Whether a comb is evenly spaced objects, by the user's word, its end or the time tags."""
        if self._query.evenly_spaced != "auto":
            return self._query.evenly_spaced == "objects"
        if self._detectors is None and teeth.fades:  # only time tags could rule out a short burst
            return False
        if teeth.stops_dead or teeth.dies_away:
            return teeth.stops_dead
        return self._detectors is not None and teeth.are_too_high_for(self._detectors)

    def _possible_teeth(self) -> list[Bump]:
        """The few bumps of the current search that are tried as teeth of a comb."""
        bumps = sorted(self.search.bumps, key=lambda bump: -bump.pairs)
        # A beacon matters most if it could be taken for an object, so bumps in the search go first.
        if isinstance(self.recording, Recording):
            bumps.sort(key=lambda x: not self._query.covers(self.correlation.delay(x.centre)))
        # Among many bumps the strongest may be objects, but the median one is surely a tooth.
        return bumps[:_MOST_TRIED] + bumps[max(len(bumps) // 2, _MOST_TRIED) :][:1]

    def _search_again(self, period: float) -> None:
        """Replaces the search with one that allows for pulses of this period, in seconds."""
        first, fine = self.search, self.correlation
        self.search = self._searched(period)
        if fine.comb:
            # Only the first search knew of the faster comb, so a bump must have passed both.
            delays = fine.delay(np.array([bump.centre for bump in first.bumps]))
            earlier = self.correlation.bin(delays)
            self.search.set_bumps(
                x for x in self.search.bumps if np.abs(earlier - x.centre).min() < 3 * x.width + 3
            )

    def _allow_for_beacon(self) -> None:
        """Searches again if a bump comes from slow pulses, which only the time tags can show."""
        if period := next(filter(None, map(self._period_in_tags, self._possible_teeth())), None):
            self._search_again(period)

    def _allow_for_comb(self) -> float | None:
        """Replaces the search with a new one if a bump is a tooth of a comb that was missed.

        The combs of the strongest bumps are judged in order of their significance. One that is a
        row of objects is noted, and the next is judged too.

        Returns:
            The spacing in seconds if the comb is instead the fringes of one peak, and else None.
        """
        first, fine = self.search, self.correlation
        tried = filter(None, [*self._possible_teeth(), first.suspect])
        seen = ((comb_in_correlation(fine, x), x) for x in tried)
        period = fringes = None
        is_judged = self._query.evenly_spaced == "auto"
        for _, comb, bump in sorted(((x.height, x, bump) for x, bump in seen if x), reverse=True):
            if self._row and self._row.holds(float(fine.delay(bump.centre))):
                continue
            teeth = Teeth(fine, bump, comb)
            if self._is_a_row_of_objects(teeth):
                self._row = self._row or teeth.as_row()
            elif teeth.dies_away and is_judged:
                fringes = comb.period
                break
            else:
                period = comb.period
                # A histogram's zero of delay may be anywhere, so teeth before it prove nothing.
                is_sure = isinstance(self.recording, Recording) and teeth.reach_before_zero
                if is_judged and not is_sure:
                    self._doubtful_pulses = teeth.between(first.earliest, first.latest)
                break
        if period:
            self._search_again(period)
        elif self._row:  # the first search may have mistaken a row for noise
            self.search = self._searched(fine.period)
        return fringes

    def _look_closer(self, recording: Recording) -> None:
        """Measures the objects again in finer bins, if a long search made the bins coarse.

        Each keeps the p-value of the first search, which allows for all the delays that were tried.
        """
        step, objects = self.correlation.step, self.findings.objects
        if step < 4 * recording.grid * recording.tick or self._query.latest < 40 * _CLOSER:
            return
        closer: list[Peak] = []
        for peak in objects:
            if all(abs(peak.delay - x.delay) > 2 * step + peak.width for x in closer):
                found = peaks_around(recording, peak.delay, _CLOSER + 2 * step, self._query)
                own = [x for x in found if abs(x.delay - peak.delay) < 2 * (step + peak.width)]
                closer += [x._replace(p_value=peak.p_value) for x in own] or [peak]
        self.findings.objects = sorted(closer)

    def _tell_travel_from_depth(self, recording: Recording) -> None:
        """Withdraws the depth of any object that may have moved instead.

        Summed over time, a moving flat object gives the same peak as a still deep one. A depth is
        kept only if both halves of the recording clearly show the peak in the same place.
        """
        objects = self.findings.objects
        for peak in [each for each in objects if each.depth]:
            # NaN, for a weak peak, counts too.
            if shift_of(history_of(recording, self.search, peak), peak) != 0:
                objects.remove(peak)
                flat = peak._replace(depth=0.0)
                bisect.insort(self.findings.broad if flat.is_broad else objects, flat)

    @cached_property
    def classical(self) -> ClassicalReturn | None:
        """The return of classical pulses, or None if there is none.

        It is corrected for pile-up if over 1% of the idler's clicks have a return, and the signal's
        detector never clicks twice within the peak. Each idler click then counts as one pulse.
        """
        found = classical_return(self.search)
        if found and self._detectors and isinstance(self.recording, Recording):
            heralds = self.recording.idler.size
            piles_up = found.peak.pairs > 0.01 * heralds
            if piles_up and self._detectors.signal_counts_once(6 * found.peak.width):
                return classical_return(self.search, heralds)
        return found

    def chance(self, p_value: Any) -> Any:
        """The p-value to report: NaN if the histogram is not raw counts."""
        return p_value * (math.nan if self.scale else 1)


def peaks_around(recording: Recording, delay: float, reach: float, query: PeakQuery) -> list[Peak]:
    """The objects within `reach` seconds of a delay, from a search of those delays alone.

    The offset is moved so that the search starts at zero. Its bins are then as fine as the tags
    allow, and a negative delay can be searched too.
    """
    settings, shift = recording.settings, delay - reach
    moved = replace(
        recording, settings=settings.model_copy(update={"offset": settings.offset + shift})
    )
    peaks = Survey(moved, query._replace(earliest=0, latest=2 * reach)).findings.objects
    return [peak._replace(delay=peak.delay + shift) for peak in peaks]
