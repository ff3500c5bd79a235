"""Fits the bumps of a search, from the strongest down, and says what each is."""

import math
from dataclasses import replace

import numpy as np

from .fit import TAILS, Fit, Free, Model, Terms, fit
from .peaks import WIDEST_PEAK, Bump, Findings, Peak
from .profile import Binned, Profile
from .response import HALF_HEIGHT_WIDTH, Response
from .search import Search
from .shape_choice import best_fit, first_terms, with_pile_up
from .side_peaks import Group, grouped, is_afterpulses
from .template import Copy

_BINS_A_WIDTH = 12
_FAINT = 0.1  # of a peak's pairs: a fainter neighbour is left out of its fit, and does not end it
_LEAST_SIGMAS = 3.0  # by which the fitted pairs of a further peak must exceed zero
_DEEP = 4  # times the width of a flat object, from which a depth is reported
_MOST_PEAKS = 50


def _graded(profile: Profile, bins: range, centre: float, width: float) -> Binned:
    """In bins that are fine on the peak, and ever coarser away from it."""
    edges = [bins.start]
    while edges[-1] < bins.stop:
        length = max(width / _BINS_A_WIDTH, abs(edges[-1] - centre) / _BINS_A_WIDTH, 1)
        edges.append(min(edges[-1] + round(length), bins.stop))
    return profile.binned(np.array(edges))


def _top(found: Fit) -> float:
    """The bin that is taken for the object: the top of a peak, or the middle of a deep one."""
    shape, depth = found.model.shape(found.values), found.values.get("depth 0", 0.0)
    assert isinstance(shape, Response)
    outline = shape.outline(depth)
    is_deep = depth > _DEEP * shape.outline().width
    return found.values["centre 0"] + (outline.median if is_deep else outline.top)


class Measurement:
    """The peaks of one search."""

    def __init__(self, search: Search, fringes: float | None = None) -> None:
        self._search, self._correlation = search, search.correlation
        self._masked, self._fits = search.masked, list[Fit]()
        self.findings, self.peaks = Findings(least_p_value=search.least_p_value), list[Peak]()
        self.profiles: list[Profile] = []  # of each peak
        groups = grouped(search, fringes)[:_MOST_PEAKS]
        self._bumps = [group.main for group in groups]
        self._bumps = [bump for bump in self._bumps if not self._is_envelope(bump)]
        self._bumps = [bump for bump in self._bumps if not self._is_shoulder(bump)]
        explained: list[range] = []
        for group in (each for each in groups if each.main in self._bumps):
            profile = self._profile(group.main)
            if any(round(group.main.centre) in bins for bins in explained):
                continue
            if any(is_afterpulses(search, profile, peak) for peak in self.peaks):
                self.findings.afterpulses += [self._delay(group.main)] * (not search.detectors)
            elif search.question.template:
                explained.append(self._add_copies(profile))
            else:
                self._add_peak(profile, group)
                self.findings.sidelobes += map(self._delay, group.lobes)
        self._sort()

    def _profile(self, bump: Bump) -> Profile:
        return Profile(self._correlation, bump, self._masked)

    def _delay(self, bump: Bump) -> float:
        return float(self._correlation.delay(bump.centre))

    def _is_envelope(self, bump: Bump) -> bool:
        """Whether a wide bump is only a run of a comb's teeth that are higher than the rest."""
        if bump.width < (comb := self._correlation.comb or math.inf) / 2:
            return False
        binned = self._profile(bump).evenly(bump.bins(), max(comb / 32, 1))
        levels = binned.accidentals / binned.lengths
        is_tooth = levels > (np.median(levels) + levels.max()) / 2
        if not 0 < is_tooth.sum() < levels.size / 2:
            return False
        lengths = np.array([binned.lengths[x].sum() for x in (is_tooth, ~is_tooth)])
        on, between = np.array([binned.excess[x].sum() for x in (is_tooth, ~is_tooth)]) / lengths
        noise = math.sqrt(bump.fano * binned.pairs[is_tooth].sum()) / lengths[0]
        return bool(on - 2 * max(between, 0) > 3 * noise)

    def _is_shoulder(self, bump: Bump) -> bool:
        """Whether no valley parts it from the nearest stronger peak on one side."""
        widest = 4 * WIDEST_PEAK / self._correlation.step
        stronger = [x for x in self._bumps if x.pairs > bump.pairs and x.width < widest]
        before = max((x for x in stronger if x.centre < bump.centre), default=None)
        after = min((x for x in stronger if x.centre > bump.centre), default=None)
        return any(
            abs(x.centre - bump.centre) < (x.width + bump.width) / 2
            or self._profile(bump).valley(x) is None
            for x in filter(None, (before, after))
        )

    def _own_bins(self, profile: Profile, group: Group) -> tuple[range, list[range]]:
        """The bins that a peak is fitted in, and those among them that faint neighbours hold."""
        bump, holes = profile.bump, list[range]()
        bins = bump.bins(group.spacing / 2 / bump.width) if group.spacing else profile.extent
        start, stop = bins.start, bins.stop
        for other in (
            x for x in self._bumps if x != bump and x.width < 8 * bump.width
        ):  # or it is floor
            near = other.bins(2.5)
            if near.stop <= start or near.start >= stop:
                continue
            weaker, stronger = sorted((bump, other), key=lambda each: each.pairs)
            valley = round(self._profile(weaker).valley(stronger) or (bump[0] + other[0]) / 2)
            if other.pairs < _FAINT * bump.pairs:
                is_later = other.centre > bump.centre
                low, high = max(near.start, valley), min(near.stop, valley)
                holes.append(range(low, near.stop) if is_later else range(near.start, high))
            elif other.centre > bump.centre:
                stop = min(stop, max(valley + 1, bump.bins().stop + 1))
            else:
                start = max(start, min(valley, bump.bins().start - 1))
        return range(start, stop), holes

    def _model(self, profile: Profile, binned: Binned, holes: list[range]) -> Model:
        others = sum(each.model.peak(each.values, 0, binned.edges) for each in self._fits)
        is_used = np.ones(binned.pairs.size, bool)
        for hole in holes:
            is_used &= (binned.edges[1:] < hole.start) | (binned.edges[:-1] > hole.stop - 1)
        is_used |= np.abs(binned.middles - profile.bump.centre) <= profile.bump.width / 2
        if not self._correlation.comb:  # the fit finds any step between the two sides itself
            level = (binned.accidentals / binned.lengths).min()
            binned = binned._replace(accidentals=level * binned.lengths)
        others = others if np.sum(others) > 0.1 else 0.0
        return Model(binned, profile.bump.fano, others=others, is_used=is_used)

    def _known_pile_up(self, bins: range) -> Terms:
        photons = self._correlation.photons_a_pulse(bins)
        return {"pile-up": Free(photons, photons, photons, 1)} if photons > 1e-3 else {}

    def _fitted(self, profile: Profile, group: Group) -> tuple[Fit, Terms]:
        """The fit, and the Gaussian that it began from. It is repeated if its bins did not suit."""
        bump, widest = profile.bump, WIDEST_PEAK / self._correlation.step
        usual = {
            name: term
            for each in self._fits[:1]
            for name, term in each.terms.items()
            if name.startswith(("sigma", *TAILS))
        }
        for _ in range(3):
            bins, holes = self._own_bins(profile, group)
            model = self._model(profile, _graded(profile, bins, bump.centre, bump.width), holes)
            gaussian = first_terms(model, bump) | self._known_pile_up(bins)
            if group.spacing:  # one fringe has no room for tails
                return fit(model, gaussian), gaussian
            found = best_fit(model, gaussian, bump.width, widest, usual if len(usual) > 1 else {})
            shape = model.shape(found.values)
            assert isinstance(shape, Response)
            width = max(1.2 * shape.outline(found.values.get("depth 0", 0.0)).width, 1)
            if 0.3 < width / bump.width < 2 or width < 3 > bump.width:
                break
            bump = bump._replace(centre=_top(found), width=width)
            if width > profile.bump.width:
                profile = self._profile(bump)
                self._bumps = [bump if x == group.main else x for x in self._bumps]
                group = group._replace(main=bump)
        return found, gaussian

    def _pile_up_shift(self, found: Fit, gaussian: Terms) -> float:
        """By how many bins pile-up may have moved a peak, beyond what was corrected."""
        if photons := found.values.get("pile-up"):
            if self._correlation.pulses_are_sure or photons > 0.7:
                return 0.0
            # A sync input may carry heralds, whose single twins do not pile up.
            terms = {name: term for name, term in found.terms.items() if name != "pile-up"}
            return abs(_top(fit(found.model, terms)) - _top(found))
        if self._search.detectors or found.terms.keys() == gaussian.keys() or self._fits:
            return 0.0
        piled = with_pile_up(found, gaussian)
        return abs(_top(piled) - _top(found)) if piled else 0.0

    def _least_error(self, centre: float, sigma: float) -> float:
        """A sharp peak may lie anywhere in its bin, unless a free-running clock dithers it."""
        period = (self._correlation.period or math.nan) / self._correlation.step
        is_locked = abs(period - np.round(period)) < 1e-6 * min(period, 1000)
        if not self._search.detectors:
            return 12**-0.5 * math.exp(-((sigma / 0.4) ** 4))
        return 12**-0.5 * (sigma < 0.3 and (is_locked or abs(centre - round(centre)) < 0.1))

    def _as_peak(self, found: Fit, bump: Bump, pile_up: float) -> Peak:
        values, shape = found.values, found.model.shape(found.values)
        assert isinstance(shape, Response)
        depth, top, pairs = values.get("depth 0", 0.0), _top(found), values["pairs 0"]
        outline, offset = shape.outline(depth), top - values["centre 0"]
        width, jitter = (
            math.sqrt(max(sigma**2 - 1 / 12, 0.05**2))  # without the rounding to ticks
            for sigma in (outline.width / HALF_HEIGHT_WIDTH, outline.jitter)
        )
        error = math.hypot(
            # A width that rests on few pairs adds to the error, as in Student's t.
            found.errors()["centre 0"] * math.sqrt(1 + 3 / max(pairs - 2, 1)),
            found.misfit(0) * outline.width,
            # Only a calibration says which part of a lopsided peak is at the object's distance.
            max(min(abs(offset), outline.width / 2), abs(outline.median - offset) / 2),
            self._least_error(top, width),
            self._correlation.edge_error,
            pile_up,
        )
        depth *= depth > _DEEP * shape.outline().width
        step, delay = self._correlation.step, float(self._correlation.delay(top))
        times = (each * step for each in (jitter, depth, pile_up))
        return Peak(delay, error * step, width * step, pairs, bump.p_value, *times)

    def _add_peak(self, profile: Profile, group: Group) -> None:
        bump, step = profile.bump, self._correlation.step
        found, gaussian = self._fitted(profile, group)
        peak = self._as_peak(found, bump, self._pile_up_shift(found, gaussian))
        errors = found.errors()
        is_sound = abs(peak.delay - self._delay(bump)) < 2 * (bump.width + 1) * step + peak.width
        is_sound &= errors["centre 0"] < bump.width + 1 and peak.pairs > bump.pairs / 4
        is_sound &= np.count_nonzero(found.model.is_used) > len(found.terms)
        is_needed = peak.pairs > _LEAST_SIGMAS * errors["pairs 0"] or found.scatter < 2 * bump.fano
        is_sound &= all(
            abs(peak.delay - x.delay) > 2 * min(x.width, peak.width) for x in self.peaks
        )
        if not (is_sound and is_needed):
            if "others" in found.terms or self._correlation.comb:
                return  # the misfit of the stronger peaks, or of the comb, may have made it
            width = bump.width * step / 2.8
            peak = Peak(self._delay(bump), width, width, bump.pairs, bump.p_value, width)
        elif not (group.spacing or peak.is_broad):
            self._fits.append(found)
        if group.spacing:
            reach = max((abs(x.centre - bump.centre) for x in group.lobes), default=0)
            bins = bump.bins((2 * reach + 4 * group.spacing) / bump.width)
            pairs = max(float(profile.evenly(bins, len(bins) / 2).excess.sum()), peak.pairs)
            peak = peak._replace(pairs=pairs, error=math.hypot(peak.error, group.doubt * step))
        self.peaks.append(peak)
        self.profiles.append(profile)

    def _add_copies(self, profile: Profile) -> range:
        """Fits every bump within the template's reach of this one, and gives the bins used."""
        from .copies import fit_copies

        template, step = self._search.question.template, self._correlation.step
        assert template
        before, after = np.abs(template.edges[[0, -1]]) / step
        bins, bump = profile.extent, profile.bump
        for other in sorted(self._bumps, key=lambda each: abs(each.centre - bump.centre)):
            if bins.start - after < other.centre < bins.stop + before:
                low, high = other.centre - before - other.width, other.centre + after + other.width
                bins = range(min(bins.start, int(low)), max(bins.stop, int(high)))
        binned = profile.evenly(bins, max(round(template.step / step), 1))
        model = replace(Model(binned, bump.fano), template=Copy(template, step))
        peaks = fit_copies(self._search, model, self._known_pile_up(bins), bump.width, bump.p_value)
        for peak in sorted(peaks, key=lambda each: -each.pairs):
            centre = float(self._correlation.bin(peak.delay))
            own = self._profile(bump._replace(centre=centre, pairs=peak.pairs))
            if not any(is_afterpulses(self._search, own, other) for other in self.peaks):
                self.peaks.append(peak)
                self.profiles.append(own)
        return bins

    def _sort(self) -> None:
        for peak in sorted(self.peaks):
            # Light that both detectors see at once, and crosstalk, peak at no delay at all.
            is_later = peak.delay > min(3 * peak.error, 3 * peak.width + self._correlation.step)
            if peak.is_broad:
                self.findings.broad.append(peak)
            elif is_later and self._search.earliest <= peak.delay <= self._search.latest:
                self.findings.objects.append(peak)
            else:
                self.findings.outside.append(peak)
