"""Turns the bumps of a search into measured peaks, and says which of those are objects.

One object can cause several bumps: shoulders on its tails, sidelobes or fringes around it, and
afterpulses a dead time away. So the bumps are taken from the strongest down. Each is fitted only if
no stronger peak explains it.
"""

import math

import numpy as np

from .copies import fit_copies
from .fit import PeakFit
from .lone_peak import LonePeak
from .peaks import WIDEST_PEAK, Bump, Findings, Peak
from .profile import Profile
from .search import PeakSearch
from .side_peaks import LobedBump, could_be_afterpulses, grouped, is_afterpulses

MOST_PEAKS = 50  # peaks that are measured, from the strongest down


def _is_shoulder(profile: Profile, bumps: list[Bump]) -> bool:
    """Whether no valley parts a bump from the nearest stronger one before it, or after it.

    Very wide bumps are not counted, since an object may stand on a hump of bunched light.
    """
    bump, widest = profile.bump, 4 * WIDEST_PEAK / profile.correlation.step
    stronger = [x for x in bumps if x.pairs > bump.pairs and x.width < widest]
    before = max((x for x in stronger if x.centre < bump.centre), default=None)
    after = min((x for x in stronger if x.centre >= bump.centre), default=None)
    return any(
        abs(x.centre - bump.centre) < (x.width + bump.width) / 2 or profile.valley(x) is None
        for x in filter(None, (before, after))
    )


class PeakMeasurement:
    """The measured peaks of one search. The fits run when the object is made.

    Args:
        search: The search, with its bumps.
        fringes: The spacing in seconds of the fringes on each peak, if there are any.

    Attributes:
        profiles: Each peak with the correlation around it, in the order of their measurement.
        findings: The peaks, sorted by what they are taken to be.
    """

    def __init__(self, search: PeakSearch, fringes: float | None = None) -> None:
        self._search, self._step = search, search.correlation.step
        self._fits: list[PeakFit] = []
        self._lone_peaks: dict[tuple[Bump, float], LonePeak] = {}
        self.profiles: dict[Peak, Profile] = {}
        self.findings = Findings(least_p_value=search.least_p_value, row=search.row)
        groups = grouped(search, fringes)
        groups, others = groups[:MOST_PEAKS], groups[MOST_PEAKS:]
        self.findings.unmeasured = [self._delay(group.main) for group in others]
        bumps = [group.main for group in groups]
        self._bumps = [x for x in bumps if not _is_shoulder(search.profile(x), bumps)]
        explained: list[range] = []
        for group in (each for each in groups if each.main in self._bumps):
            if any(round(group.main.centre) in bins for bins in explained):
                continue
            if self._is_afterpulses(group.main):
                if not search.detectors:
                    self.findings.afterpulses.append(self._delay(group.main))
            elif search.query.template:
                explained.append(self._add_copies(group.main))
            else:
                self._add_lone_peak(group)
        self._sort()

    def _delay(self, bump: Bump) -> float:
        return float(self._search.correlation.delay(bump.centre))

    def _fitted(self, bump: Bump, spacing: float = 0.0) -> LonePeak:
        """The fit of a bump. It is kept, since the test for afterpulses can need it first."""
        if (bump, spacing) not in self._lone_peaks:
            others = [other for other in self._bumps if other != bump]
            self._lone_peaks[bump, spacing] = LonePeak(
                self._search, bump, others, self._fits, spacing
            )
        return self._lone_peaks[bump, spacing]

    def _is_afterpulses(self, bump: Bump) -> bool:
        """Whether a bump is made by the afterpulses of a peak that has been measured."""
        search, profile = self._search, self._search.profile(bump)
        if not search.detectors and search.is_in_row(bump.centre):
            return False
        if any(is_afterpulses(search, profile, peak) for peak in self.profiles):
            return True
        # A histogram's afterpulses usually show as a mirrored pair, but not if the two dead times
        # differ. The idler's can still be told, since they come before the peak with their tail
        # first.
        later = (peak for peak in self.profiles if peak.delay > self._delay(bump))
        is_possible = not search.detectors and any(could_be_afterpulses(profile, x) for x in later)
        return is_possible and self._fitted(bump).leans_early

    def _add_lone_peak(self, group: LobedBump) -> None:
        """Fits the main bump of a group, and keeps the peak unless it repeats an earlier one."""
        bump, lone = group.main, self._fitted(group.main, group.spacing)
        peak, profile = lone.peak, lone.profile
        self.findings.sidelobes += map(self._delay, group.lobes)
        if lone.is_degenerate:
            if bump.pairs < lone.pairs_under:  # the bump may be only a misfit of what lies under it
                return
            # The window then stands in for the fit. The best window for a Gaussian is 2.8σ wide.
            width = bump.width * self._step / 2.8
            peak = Peak(self._delay(bump), width, width, bump.pairs, bump.p_value, width)
        if any(abs(peak.delay - x.delay) < 2 * min(x.width, peak.width) for x in self.profiles):
            return
        if group.spacing:  # the pairs of all the fringes are the object's
            reach = max((abs(x.centre - bump.centre) for x in group.lobes), default=0)
            bins = bump.bins((2 * reach + 4 * group.spacing) / bump.width)
            pairs = max(float(profile.evenly(bins, len(bins) / 2).excess.sum()), peak.pairs)
            peak = peak._replace(
                pairs=pairs, error=math.hypot(peak.error, group.doubt * self._step)
            )
        elif not (lone.is_degenerate or peak.is_broad):
            self._fits.append(lone.fit)
        self.profiles[peak] = profile

    def _add_copies(self, bump: Bump) -> range:
        """Fits copies of the calibration's peak to this bump and to those that overlap with it.

        Returns:
            The bins that were fitted, in which no other bump needs a fit of its own.
        """
        search, profile = self._search, self._search.profile(bump)
        assert search.query.template
        before, after = np.abs(search.query.template.edges[[0, -1]]) / self._step
        bins = profile.extent
        for other in sorted(self._bumps, key=lambda each: abs(each.centre - bump.centre)):
            if bins.start - after < other.centre < bins.stop + before:
                low, high = other.centre - before - other.width, other.centre + after + other.width
                bins = range(min(bins.start, int(low)), max(bins.stop, int(high)))
        for peak in sorted(fit_copies(search, profile, bins), key=lambda each: -each.pairs):
            centre = float(search.correlation.bin(peak.delay))
            own = search.profile(bump._replace(centre=centre, pairs=peak.pairs))
            if not any(is_afterpulses(search, own, other) for other in self.profiles):
                self.profiles[peak] = own
        return bins

    def _sort(self) -> None:
        """Puts each peak among the objects, the broad peaks or those outside the search."""
        for peak in sorted(self.profiles):
            # Crosstalk, and light that reaches both detectors at once, give a peak at zero delay.
            # An object must be clearly later than that.
            is_later = peak.delay > min(3 * peak.error, 1.5 * peak.width + self._step)
            if peak.is_broad:
                self.findings.broad.append(peak)
            elif is_later and self._search.query.covers(peak.delay):
                self.findings.objects.append(peak)
            else:
                self.findings.outside.append(peak)
