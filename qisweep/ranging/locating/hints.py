"""Warns of peaks that are not reported as objects, but may be what the user is looking for.

The usual reasons for finding nothing are a cable's delay, swapped or wrong channels, and too short
a search. So the unused channels are always searched for a peak. If there is no object, delays out
to 1 ms either way are searched too. Each warning names the setting that would change the answer.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import special

from ..._errors import warn
from ..tags.pairs import add_pairs, paired_blocks
from ..tags.recording import Recording, TaggerInput
from ..tags.source import SYNC
from ..tags.stream import Span
from .measuring import MOST_PEAKS
from .peaks import HALF_LIGHT_SPEED, WIDEST_PEAK, Peak, Row
from .search import PeakQuery
from .survey import Survey, peaks_around

_FAR_REACHES = (16e-6, 128e-6, 1e-3)  # seconds either way, for ever wider searches for a lost peak
_NEAR_REACH = 2e-6  # seconds either way, for the search between unused channels
_MOST_PAIRS = 4e7  # a quick search stops reading the recording after about this many pairs
_BINS = 1 << 21  # the most that a quick search uses
_FINEST_BIN = 0.25e-9  # seconds
_FALSE_HINTS = 1e-4  # the allowed chance of a false hint from one search
_CONFIRMED_DEPTH = 30.0  # metres around a quick search's peak that the full search covers
_MOST_CHANNELS = 6  # the busiest channels, which are tried against each other
_ROUND_OFFSET = 10e-9  # seconds: a suggested offset is a multiple of this if the search has room


def _offset_for(peak: Peak, survey: Survey) -> str:
    """Words that suggest a round tags.offset, which brings the peak into the search."""
    total, search = peak.delay + survey.recording.settings.offset, survey.search
    nearest = search.earliest + min(_ROUND_OFFSET, search.latest - search.earliest) / 4
    step = _ROUND_OFFSET if search.latest - nearest > _ROUND_OFFSET else 1e-10
    offset = step * math.floor((total - nearest) / step)
    distance = (total - offset) * HALF_LIGHT_SPEED
    return f'tags.offset = "{offset * 1e9:.9g} ns" would put it at {distance:.2f} m'


def _warn_of_outside(peak: Peak, survey: Survey) -> None:
    """Warns of a peak outside the search, with the settings that would bring it in."""
    nearest, farthest = survey.search.query.distances
    where = f"outside the searched {nearest:.4g} to {farthest:.4g} m"
    fix = "widen the search with ranging.distances"
    if peak.delay <= 3 * peak.error:
        where, fix = "before any light could return", "swap the idler and the signal"
    places = max(1 - math.floor(math.log10(peak.error * 1e9)), 1)
    pairs = "" if survey.scale else f" of {peak.pairs:,.0f} pairs"
    warn(
        f"{survey.recording.name}: has a peak{pairs} at a delay of {peak.delay * 1e9:.{places}f} ± "
        f"{peak.error * 1e9:.{places}f} ns, {where}. If it is the object, {fix}, or give the delay "
        f"of the cables and fibres: {_offset_for(peak, survey)}."
    )


def _repeats(pairs: np.ndarray) -> bool:
    """Whether three other windows are about as full as the fullest, as a comb's teeth are."""
    fullest, mean = int(pairs.argmax()), pairs.mean()
    others = np.delete(pairs, slice(max(fullest - 8, 0), fullest + 9))
    least = max(pairs[fullest] - 4 * math.sqrt(pairs[fullest]), (pairs[fullest] + mean) / 2)
    is_significant = special.gammainc(max(math.ceil(least), 1), mean) * pairs.size < 0.1
    return bool(is_significant and np.count_nonzero(others >= least) > 2)


def _quick_search(recording: Recording, reach: float) -> tuple[float, Span] | None:
    """Looks for one strong peak within `reach` seconds either way, at a bounded cost.

    It assumes Poisson counts on a flat floor. The fullest window of each width, doubling from two
    bins, is tested against the mean of all the windows.

    Returns:
        The peak's delay in seconds, with the cables' offset still in it, and the part of the
        recording that was read. None if no window is significant.
    """
    seconds = max(2 * reach / _BINS, _FINEST_BIN)
    step = math.ceil(seconds / recording.tick / recording.grid) * recording.grid
    bins = math.ceil(2 * reach / recording.tick / step)
    first = round((recording.settings.offset - reach) / recording.tick)
    counts, left = np.zeros(bins + 1, np.int64), _MOST_PAIRS
    delays = Span(first, first + step * bins)
    for block, heralds, returns in paired_blocks(recording.idler, recording.signal, delays):
        partners = returns.size * step * bins / (block.stop - block.start + step * bins)
        heralds = heralds[: math.ceil(left / max(partners, 1))]
        add_pairs(counts, heralds, returns, first, step)
        if (left := left - heralds.size * max(partners, 1)) <= 0:
            break
    least_chance, delay, windows = 1.0, 0.0, counts[:-1]
    widest = 2 * WIDEST_PEAK + step * recording.tick
    while windows.size > 64 and (width := bins // windows.size * step) * recording.tick < widest:
        pairs = windows[1:] + windows[:-1]
        chance = special.gammainc(max(pairs.max(), 1), max(pairs.mean(), 1 / pairs.size)) * bins
        if chance < least_chance and not _repeats(pairs):
            least_chance, delay = chance, (first + (pairs.argmax() + 1) * width) * recording.tick
        windows = pairs[::2]
    if least_chance < 100 * _FALSE_HINTS:
        return delay, Span(recording.span.start, block.stop)
    return None


def _peak_within(recording: Recording, reach: float) -> Peak | None:
    """A peak within `reach` seconds either way, or None.

    The quick search knows nothing of combs or of bunching, so a full survey must confirm its peak.
    """
    if (found := _quick_search(recording, reach)) is None:
        return None
    delay, span = found
    if span.stop < recording.span.stop:
        idler, signal = (each.moved([span], [0]) for each in (recording.idler, recording.signal))
        joins = tuple(x for x in recording.joins if x < span.stop)
        recording = replace(recording, idler=idler, signal=signal, joins=joins)
    if not (recording.idler.size and recording.signal.size):
        return None
    near = _CONFIRMED_DEPTH / 2 / HALF_LIGHT_SPEED
    query = PeakQuery(0, 0, _FALSE_HINTS * near / reach)
    peaks = peaks_around(recording, delay - recording.settings.offset, near, query)
    return max(peaks, key=lambda peak: peak.pairs, default=None)


def _unused_pairs(recording: Recording) -> Iterator[tuple[TaggerInput, TaggerInput]]:
    """The pairs of busy channels that were not both used. With two files, one is from each."""
    busiest = sorted(recording.channels, key=lambda each: -each.stream.size)[:_MOST_CHANNELS]
    for first, second in itertools.combinations(sorted(busiest, key=lambda each: each[:2]), 2):
        is_across = first.file != second.file or all(x.file == 1 for x in recording.channels)
        have_clicks = first.stream.size and second.stream.size
        if is_across and have_clicks and not (first.is_used and second.is_used):
            yield first, second


def _warn_of_other_channels(recording: Recording) -> None:
    """Warns of a peak between two channels other than the chosen idler and signal."""
    for first, second in _unused_pairs(recording):
        other = replace(recording, idler=first.stream, signal=second.stream)
        if peak := _peak_within(other, _NEAR_REACH):
            if peak.delay < 0 and first.file == second.file:
                first, second, peak = second, first, peak._replace(delay=-peak.delay)
            warn(
                f"{recording.name}: channels {first.number} and {second.number}, which were not "
                f"used as a pair, have a peak at a delay of {peak.delay * 1e9:.4g} ns. If they are "
                f"the idler and the signal, set tags.idler_channel = {first.number} and "
                f"tags.signal_channel = {second.number}."
            )


def _warn_of_sync(recording: Recording) -> None:
    """Warns of a peak after a T3 file's sync input, which may have carried the heralds."""
    assert recording.against_sync is not None
    histogram = recording.against_sync()
    query = PeakQuery(0, histogram.start + histogram.counts.size * histogram.step, _FALSE_HINTS)
    if histogram.counts.size >= 16 and Survey(histogram, query).findings.objects:
        warn(
            f"{recording.name}: its clicks have a peak after the sync input, channel {SYNC}. "
            "If that input carries the idler's clicks rather than a laser's clock, set "
            f"tags.idler_channel = {SYNC}."
        )


def _listed(delays: list[float]) -> str:
    """The first eight delays, which belong to the strongest peaks, as distances in order."""
    distances = ", ".join(f"{delay * HALF_LIGHT_SPEED:.4g}" for delay in sorted(delays[:8]))
    return f"{distances} m" + (f", and {len(delays) - 8} more" if len(delays) > 8 else "")


def _places(row: Row) -> str:
    """Words for the distances of a row's peaks."""
    first, last, step = HALF_LIGHT_SPEED * np.append(row.delays[[0, -1]], row.period)
    return f"every {step:.4g} m from {first:.4g} to {last:.4g} m"


def _warn_of_rows(survey: Survey) -> None:
    """Warns of evenly spaced peaks that may be objects, and are not all reported as such."""
    findings, name = survey.findings, survey.recording.name
    if row := findings.row:
        found = [peak.delay for peak in findings.peaks if row.holds(peak.delay)]
        if len(found) + sum(map(row.holds, findings.unmeasured)) < row.delays.size:
            warn(
                f"{name}: has a row of {row.delays.size} evenly spaced objects, {_places(row)}, "
                f"but only {len(found)} of them stand out enough to be measured one by one. To "
                "measure the others, record for longer."
            )
    if (pulses := findings.doubtful_pulses) and pulses.delays.size:
        warn(
            f"{name}: has evenly spaced peaks, {_places(pulses)}. They are taken for pulses of "
            "light and not for objects, because their pattern has no clear end, but a row of "
            "objects could look the same. If they are objects, set ranging.evenly_spaced = "
            '"objects". To confirm that they are pulses, set it to "pulses".'
        )


def give_hints(survey: Survey) -> None:
    """Gives every warning that the survey's findings call for."""
    findings, recording = survey.findings, survey.static.recording
    for peak in sorted(findings.outside, key=lambda peak: -peak.pairs)[:3]:
        _warn_of_outside(peak, survey)
    for peak in sorted(findings.broad, key=lambda peak: -peak.pairs)[:1]:
        warn(
            f"{recording.name}: has a hump of pairs near a delay of {peak.delay * 1e9:.3g} ns. Its "
            f"standard deviation is over {WIDEST_PEAK * 1e9:g} ns, so it is not taken for an "
            "object. Bunched light or drifting clocks can cause such a hump. So can a moving "
            "object, which ranging.radial_speed can follow in time tags."
        )
    if findings.sidelobes:
        warn(
            f"{recording.name}: has weaker peaks that lie symmetrically about a stronger one (at "
            f"{_listed(findings.sidelobes)}). They are taken for its sidelobes, and not for "
            "objects. If they may be objects, give a flat target as ranging.calibration."
        )
    if findings.afterpulses:
        warn(
            f"{recording.name}: has weak peaks where the afterpulses of a stronger one would be "
            f"(at {_listed(findings.afterpulses)}), so they are not taken for objects. To be sure, "
            "give the time tags of the run, which show each detector's afterpulses."
        )
    if findings.unmeasured:
        warn(
            f"{recording.name}: has over {MOST_PEAKS} peaks, so the weakest are not measured (at "
            f"{_listed(findings.unmeasured)}). To measure them, give a histogram with a shorter "
            "range of delays."
        )
    _warn_of_rows(survey)
    for peak in (x for x in findings.objects if x.pile_up > 0.4 * x.error):
        warn(
            f"{recording.name}: pile-up may have moved the peak at {peak.delay * 1e9:.5g} ns by "
            f"{peak.pile_up * HALF_LIGHT_SPEED * 1e3:.3g} mm, and its error includes that. If the "
            "light is from a pulsed laser, give the number of pulses as tags.pulses to correct it."
        )
    if not isinstance(recording, Recording):
        return
    _warn_of_other_channels(recording)
    if findings.objects:
        return
    if recording.against_sync:
        _warn_of_sync(recording)
    known = [peak.delay for peak in findings.peaks]
    for far in filter(None, (_peak_within(recording, reach) for reach in _FAR_REACHES)):
        is_searched = survey.search.query.covers(far.delay)
        if not is_searched and all(abs(far.delay - x) > 10 * WIDEST_PEAK for x in known):
            _warn_of_outside(far, survey)
        break
