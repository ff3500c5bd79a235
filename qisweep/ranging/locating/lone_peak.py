"""Measures one peak when there is no calibration: its shape, its delay, and the delay's error.

The peak is fitted in the bins between the valleys that part it from its neighbours. The tails of
stronger peaks, which were fitted earlier, are part of its background. Places are in bins.
"""

import math
from collections.abc import Sequence

import numpy as np

from .fit import TAILS, PeakFit, PeakModel, Terms, fit, known_pile_up
from .peaks import WIDEST_PEAK, Bump, Peak
from .profile import Binned, Profile
from .response import HALF_HEIGHT_WIDTH
from .search import PeakSearch
from .shape_choice import best_fit, first_terms, with_pile_up

_BINS_A_WIDTH = 12  # fitted bins across the bump's window
# A neighbour with under this share of a peak's pairs is cut out of the fitted bins. A stronger one
# ends them.
_FAINT = 0.1
_FLOOR_WIDTHS = 8  # a neighbour that is this many times as wide counts as part of the floor
# A herald has at most one twin. With a mean of more photons than this for each sync event, the sync
# is taken to be a laser's.
_MOST_TWINS = 0.7
_LEAST_SIGMAS = 3.0  # standard errors by which the pairs of a poor fit must exceed zero


def _graded(profile: Profile, bins: range, bump: Bump) -> Binned:
    """The counts in `bins`, regrouped finely on the bump and ever more coarsely away from it."""
    edges = [bins.start]
    while edges[-1] < bins.stop:
        length = max(bump.width, abs(edges[-1] - bump.centre)) / _BINS_A_WIDTH
        edges.append(min(edges[-1] + max(round(length), 1), bins.stop))
    return profile.binned(np.array(edges))


def _response_terms(found: PeakFit) -> Terms:
    """The terms of a fit that describe the instrument, or none if that is a plain Gaussian.

    A depth that is too small to report is taken to be the instrument's, and not the object's.
    """
    shared = ("sigma", *TAILS) if found.is_deep else ("sigma", "depth", *TAILS)
    terms = {name: term for name, term in found.terms.items() if name.startswith(shared)}
    return terms if len(terms) > 1 else {}


class LonePeak:
    """The fit of one bump, and the peak that it measures. The fit runs when the object is made.

    Args:
        search: The search that found the bump.
        bump: The bump.
        neighbours: The other bumps.
        stronger: The fits of the stronger peaks, on whose tails it may lie.
        spacing: The bins between fringes if the bump is a fringe, and otherwise 0.
    """

    def __init__(
        self,
        search: PeakSearch,
        bump: Bump,
        neighbours: Sequence[Bump],
        stronger: Sequence[PeakFit],
        spacing: float = 0.0,
    ) -> None:
        self._search, self._bump, self._stronger = search, bump, stronger
        self._neighbours = [x for x in neighbours if x.width < _FLOOR_WIDTHS * bump.width]
        self.profile = search.profile(bump)
        if spacing:  # one fringe has no room for tails
            model, self._gaussian = self._posed(bump, bump.bins(spacing / 2 / bump.width))
            self.fit = fit(model, self._gaussian)
        else:
            self.fit = self._best_fit(bump)
        self.peak = self._as_peak()

    def _own_bins(self, bins: range) -> tuple[range, list[range]]:
        """`bins` cut off at the valleys before strong neighbours, and the holes for faint ones."""
        bump, start, stop, holes = self._bump, bins.start, bins.stop, list[range]()
        for other in self._neighbours:
            near, is_later = other.bins(2.5), other.centre > bump.centre
            if near.stop <= start or near.start >= stop:
                continue
            weaker, stronger = sorted((bump, other), key=lambda each: each.pairs)
            valley = self._search.profile(weaker).valley(stronger)
            valley = round(valley or (bump.centre + other.centre) / 2)
            if other.pairs < _FAINT * bump.pairs:
                low, high = max(near.start, valley), min(near.stop, valley)
                holes.append(range(low, near.stop) if is_later else range(near.start, high))
            elif is_later:
                stop = min(stop, max(valley, bump.bins().stop) + 1)
            else:
                start = max(start, min(valley, bump.bins().start - 1))
        return range(start, stop), holes

    def _tails(self, binned: Binned) -> np.ndarray | int:
        """The pairs that the stronger peaks put in each of these bins."""
        return sum(each.model.peak(each.values, 0, binned.edges) for each in self._stronger)

    def _posed(self, bump: Bump, bins: range) -> tuple[PeakModel, Terms]:
        """The counts to fit, and the terms of a Gaussian to start from."""
        correlation, (bins, holes) = self._search.correlation, self._own_bins(bins)
        binned = _graded(self.profile, bins, bump)
        is_used = np.ones(binned.pairs.size, bool)
        for hole in holes:
            is_used &= (binned.edges[1:] < hole.start) | (binned.edges[:-1] > hole.stop - 1)
        is_used |= np.abs(binned.middles - bump.centre) <= bump.width / 2
        if not correlation.comb:  # the fit finds any difference between the two sides itself
            level = (binned.accidentals / binned.lengths).min()
            binned = binned._replace(accidentals=level * binned.lengths)
        tails = self._tails(binned)
        model = PeakModel(binned, bump.fano, others=tails * (np.sum(tails) > 0.1), is_used=is_used)
        return model, first_terms(model, bump) | known_pile_up(correlation.photons_a_pulse(bins))

    def _best_fit(self, bump: Bump) -> PeakFit:
        """The fit of the best shape, in bins that suit the peak.

        The bins are chosen from the bump's window. If the fitted width is far from the window's,
        the fit is repeated in new bins, up to three times in all.
        """
        widest = WIDEST_PEAK / self._search.correlation.step
        usual = _response_terms(self._stronger[0]) if self._stronger else {}
        for _ in range(3):
            model, self._gaussian = self._posed(bump, self.profile.extent)
            found = best_fit(model, self._gaussian, bump.width, widest, usual)
            width = max(1.2 * found.outline.width, 1)
            if 0.3 < width / bump.width < 2 or width < 3 > bump.width:
                break
            bump = bump._replace(centre=found.place, width=width)
            if width > self.profile.bump.width:
                self.profile = self._search.profile(bump)
        return found

    def _pile_up_shift(self) -> float:
        """By how many bins an uncertain pile-up may have moved the peak.

        This is the difference between the fits with and without pile-up. It applies where pile-up
        was corrected but may be absent, and where a histogram's shape suggests pile-up that could
        not be corrected.
        """
        found, other = self.fit, None
        if photons := found.values.get("pile-up"):
            # The sync input may carry heralds and not a laser's clock. A single twin cannot pile
            # up.
            if not self._search.correlation.pulses_are_sure and photons < _MOST_TWINS:
                other = fit(found.model, {n: x for n, x in found.terms.items() if n != "pile-up"})
        elif not (
            self._search.detectors or self._stronger or len(found.terms) == len(self._gaussian)
        ):
            other = with_pile_up(found, self._gaussian)
        return abs(other.place - found.place) if other else 0.0

    def _is_in_one_bin(self, place: float, sigma: float) -> bool:
        """Whether the next bins hold so little of the peak that its place in its bin is unknown."""
        binned = self.profile.binned(round(place) + np.arange(-1, 3))
        if sigma > 0.5 or binned.pairs.size < 3:
            return False
        least = np.maximum(3 * np.sqrt(binned.accidentals), 0.1 * binned.excess[1])
        return bool((binned.excess < least)[::2].all())

    def _rounding_error(self, sigma: float) -> float:
        """The error, in bins, from rounding a peak of this standard deviation to whole bins.

        It is 1/√12 for a very sharp peak, and vanishes as the peak spreads over several bins. Tags
        have no such error unless the source is locked to the tagger's clock, since each pair
        otherwise falls at a random phase of the tick.
        """
        correlation = self._search.correlation
        period = (correlation.period or math.nan) / correlation.step
        is_locked = abs(period - np.round(period)) < 1e-6 * min(period, 1000)
        is_dithered = self._search.detectors and not is_locked
        return 0.0 if is_dithered else 12**-0.5 * math.exp(-((sigma / 0.4) ** 4))

    def _as_peak(self) -> Peak:
        """The fit in seconds, with an error that adds five terms in quadrature.

        They are the counting noise or the rounding to bins, the misfit of the shape, the doubt
        about a lopsided peak, the doubt about uneven bins' edges, and the doubt about pile-up.
        """
        found, outline, correlation = self.fit, self.fit.outline, self._search.correlation
        values, place, pile_up = found.values, found.place, self._pile_up_shift()
        pairs, offset = values["pairs 0"], place - values["centre 0"]
        width, jitter = (
            math.sqrt(max(sigma**2 - 1 / 12, 0.05**2))  # Sheppard's correction for the binning
            for sigma in (outline.width / HALF_HEIGHT_WIDTH, outline.jitter)
        )
        # A width that was measured from few pairs adds to the error, as in Student's t.
        noise = found.errors["centre 0"] * math.sqrt(1 + 3 / max(pairs - 2, 1))
        if self._is_in_one_bin(place, width):
            place, noise = round(place), 12**-0.5
        error = math.hypot(
            max(noise, self._rounding_error(width)),
            found.misfit(0) * outline.width,
            # Only a calibration says which part of a lopsided peak is at the object's distance.
            max(min(abs(offset), outline.width / 2), abs(outline.median - offset) / 2),
            correlation.edge_error,
            pile_up,
        )
        step, depth = correlation.step, values["depth 0"] if found.is_deep else 0.0
        return Peak(
            delay=float(correlation.delay(place)),
            error=error * step,
            width=width * step,
            pairs=pairs,
            p_value=self._bump.p_value,
            jitter=jitter * step,
            depth=depth * step,
            pile_up=pile_up * step,
        )

    @property
    def pairs_under(self) -> float:
        """The pairs that the stronger peaks, and any comb, put in the bump's window."""
        binned = self.profile.evenly(self._bump.bins(), self._bump.width)
        comb = binned.accidentals.sum() if self._search.correlation.comb else 0
        return float(comb + np.sum(self._tails(binned)))

    @property
    def leans_early(self) -> bool:
        """Whether the peak's tail comes before its top. A reflection's tail always comes after."""
        outline = self.fit.outline
        return outline.top - outline.median > 0.15 * outline.width

    @property
    def is_degenerate(self) -> bool:
        """Whether the fit has failed to measure the bump.

        It has if it moved far from the bump, cannot place the peak within the window, lost most of
        the pairs, or has as many terms as bins.
        """
        found, bump, errors = self.fit, self._bump, self.fit.errors
        pairs, width = found.values["pairs 0"], found.outline.width
        is_poor = found.scatter > 2 * bump.fano
        return bool(
            abs(found.place - bump.centre) > 2 * (bump.width + 1) + width / 2
            or errors["centre 0"] > bump.width + 1
            or pairs < max(bump.pairs / 4, _LEAST_SIGMAS * errors["pairs 0"] * is_poor)
            or np.count_nonzero(found.model.is_used) <= len(found.terms)
        )
