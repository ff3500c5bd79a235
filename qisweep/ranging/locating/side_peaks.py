"""Recognises the bumps that a stronger peak causes: fringes, sidelobes and afterpulses.

Beats between a source's modes put fringes on both sides of a peak. An afterpulse of the signal's
detector repeats a peak about one dead time later, and an afterpulse of the idler's repeats it that
much earlier. A second object seldom has a partner on the other side of the first, so symmetry about
the strong peak is the main evidence used. Places are in bins.
"""

import math
from typing import NamedTuple

import numpy as np

from .peaks import Bump, Peak
from .profile import Profile
from .search import PeakSearch

FARTHEST_FRINGE = 30e-9  # seconds from its peak, for a regular train of fringes
_FARTHEST_LOBE = 5e-9  # seconds from its peak, for a single mirrored pair of sidelobes
_SHORTEST_DEAD_TIME, _LONGEST_DEAD_TIME = 8e-9, 1.2e-6  # seconds
_MOST_AFTERPULSES = 0.1  # the highest plausible chance that a click causes an afterpulse
_UNEQUAL = 0.15  # the share by which the dead times of two detectors of one make may differ


class LobedBump(NamedTuple):
    """A bump together with its sidelobes or fringes."""

    main: Bump
    lobes: tuple[Bump, ...] = ()
    spacing: float = 0.0  # between the lobes, in bins; 0 if there are none
    doubt: float = 0.0  # the bins to another fringe that could equally be the middle one


def _rise(profile: Profile, centre: float, width: float) -> tuple[float, float]:
    """How far a window stands above the mean of the two next to it, in pairs.

    Returns:
        That rise, and its standard deviation if there is no peak: √(F·(1 + 1/2)·n) for n pairs in
        each neighbour and the Fano factor F.
    """
    binned = profile.binned(round(centre + 0.5 - width / 2) + round(width) * np.arange(-1, 3))
    if binned.pairs.size < 3:
        return 0.0, math.inf
    weights = np.array([-0.5, 1, -0.5]) * width / binned.lengths
    beside = (binned.pairs[0] + binned.pairs[2]) / 2
    return float(weights @ binned.excess), math.sqrt(profile.bump.fano * (1.5 * beside + 1))


def _is_mirrored(profile: Profile, about: float, slack: float = 0.0) -> bool:
    """Whether a bump has a partner, within a factor of 4 in size, across the place `about`.

    The partner's lag from that place may differ from the bump's by the share `slack`. It must rise
    by 2.3 standard deviations at the exact mirror image, and by 4 elsewhere, where many places are
    tried.
    """
    bump = profile.bump
    lag, (own, _) = about - bump.centre, _rise(profile, bump.centre, bump.width)
    most = min(int(slack * abs(lag) / bump.width * 2), 100)
    for shift in sorted(np.linspace(-slack, slack, 2 * most + 1) * bool(most), key=abs):
        mirrored, deviation = _rise(profile, about + lag * (1 + shift), bump.width)
        if mirrored > (4 if shift else 2.3) * deviation and own / 4 < mirrored < 4 * own:
            return True
    return False


def _middle_fringe(profile: Profile, spacing: float) -> tuple[float, float]:
    """The place of the middle fringe, and the bins to its rival if the choice is not sure.

    Noise can make any fringe near the middle the highest. So each is scored by the excess pairs
    around it, with weights that fall exponentially over two spacings. The choice is sure if the
    best score leads by two standard deviations.
    """
    bump = profile.bump
    binned = profile.evenly(bump.bins(24 * spacing / bump.width), max(spacing / 12, 1))
    centres = bump.centre + spacing * np.arange(-12, 13)
    weights = np.exp(-np.abs(binned.middles - centres[:, None]) / (2 * spacing))
    second, first = np.argsort(weights @ binned.excess)[-2:]
    lead = weights[first] - weights[second]
    is_sure = lead @ binned.excess > 2 * math.sqrt(bump.fano * lead**2 @ binned.pairs)
    return centres[first], 0.0 if is_sure else abs(centres[first] - centres[second])


def _group(search: PeakSearch, main: Bump, weaker: list[Bump], spacing: float) -> LobedBump:
    """Gathers the lobes of `main` from among the weaker bumps.

    If fringes of a known `spacing`, in bins, stand on both sides of it, the group is centred on the
    middle fringe. Otherwise the spacing is that of the nearest mirrored pair of bumps.
    """
    correlation, doubt = search.correlation, 0.0
    around = (_rise(search.profile(main), main.centre + x * spacing, main.width) for x in (-1, 1))
    if spacing and all(pairs > deviation for pairs, deviation in around):
        centre, doubt = _middle_fringe(search.profile(main), spacing)
        weaker = [x for x in (main, *weaker) if abs(x.centre - centre) > spacing / 2]
        main, reach = main._replace(centre=centre), FARTHEST_FRINGE / correlation.step
    else:
        lags = [
            abs(x.centre - main.centre)
            for x in weaker
            if abs(x.centre - main.centre) * correlation.step < _FARTHEST_LOBE
            and 1.2 * x.pairs < main.pairs
            and _is_mirrored(search.profile(x), main.centre)
        ]
        spacing, reach = min(lags, default=0), 3.5 * max(lags, default=0)

    def is_lobe(bump: Bump) -> bool:
        """Whether the bump is at most three times its mirror image, within the noise."""
        profile = search.profile(bump)
        own, deviation = _rise(profile, bump.centre, bump.width)
        mirrored, _ = _rise(profile, 2 * main.centre - bump.centre, bump.width)
        return own - 3 * mirrored < 8 * deviation

    lobes = tuple(x for x in weaker if abs(x.centre - main.centre) < reach and is_lobe(x))
    return LobedBump(main, lobes, spacing, doubt)


def grouped(search: PeakSearch, fringes: float | None) -> list[LobedBump]:
    """The bumps of a search, each with its lobes, from the strongest down.

    `fringes` is the spacing of any fringes, in seconds. Without fringes, no lobes are sought if a
    calibration gives the shape, or around a bump that is itself close to a stronger one. The
    objects of a row have no lobes, and are none.
    """
    correlation, left = search.correlation, sorted(search.bumps, key=lambda bump: -bump.pairs)
    in_row = [x for x in left if search.is_in_row(x.centre)]
    groups, left = [LobedBump(x) for x in in_row], [x for x in left if x not in in_row]
    while left:
        main = left.pop(0)
        is_echo = any(
            abs(x.main.centre - main.centre) * correlation.step < _FARTHEST_LOBE for x in groups
        )
        if not fringes and (is_echo or search.query.template):
            groups.append(LobedBump(main))
            continue
        groups.append(group := _group(search, main, left, (fringes or 0) / correlation.step))
        own = group.spacing / 2
        left = [x for x in left if x not in group.lobes and abs(x.centre - group.main.centre) > own]
    return sorted(groups, key=lambda group: -group.main.pairs)


def _lag(profile: Profile, peak: Peak) -> float:
    """The seconds from a peak to the profile's bump."""
    return float(profile.correlation.delay(profile.bump.centre)) - peak.delay


def could_be_afterpulses(profile: Profile, peak: Peak) -> bool:
    """Whether a bump has under a tenth of a peak's pairs, and is a plausible dead time from it."""
    is_weak = profile.bump.pairs < _MOST_AFTERPULSES * peak.pairs and not peak.is_broad
    return is_weak and _SHORTEST_DEAD_TIME < abs(_lag(profile, peak)) < _LONGEST_DEAD_TIME


def is_afterpulses(search: PeakSearch, profile: Profile, peak: Peak) -> bool:
    """Whether a bump is made by the afterpulses of a stronger peak's clicks.

    With time tags, each detector's autocorrelation gives the share of its clicks that are followed
    by another at this lag. The bump is afterpulses if that share of the peak accounts for it. A
    histogram has no autocorrelation, so there the bump must have a weak partner at about the same
    lag on the other side of the peak.
    """
    bump, correlation, lag = profile.bump, search.correlation, abs(_lag(profile, peak))
    if search.detectors and lag < _LONGEST_DEAD_TIME and not peak.is_broad:
        blur = 2 * peak.width + (bump.width / 2 + 1) * correlation.step
        share = search.detectors.afterpulse_share(lag - blur, lag + blur, correlation.period)
        noise = math.sqrt(bump.fano * profile.evenly(bump.bins(), bump.width).pairs.sum())
        return share * peak.pairs > noise and bump.pairs - 1.25 * share * peak.pairs < 3 * noise
    if not could_be_afterpulses(profile, peak):
        return False
    about = float(correlation.bin(peak.delay))
    slack, weak = _UNEQUAL * abs(about - bump.centre), _MOST_AFTERPULSES * peak.pairs
    return _is_mirrored(profile, about, _UNEQUAL) or any(
        abs(x.centre + bump.centre - 2 * about) < slack and bump.pairs / 10 < x.pairs < weak
        for x in search.bumps
    )
