"""Three places to look for the pulses of a light source, each of which gives a set of lags.

A detector's own clicks show pulses that make most of its light. The correlation shows any that
repeat within its range. The clicks that make one peak show a faint, slow beacon.
"""

import math

import numpy as np

from ..tags.correlation import Correlation
from ..tags.pairs import pair_delays
from ..tags.recording import Recording
from ..tags.stream import Span, Stream, blocks, distinct
from .peaks import Bump
from .period import MOST_PERIODS, SPECTRUM_BINS, SPECTRUM_PERIODS, Comb, Lags, newton_terms

# The steps of the spectra. The slow ones come first, since a fast one sees harmonics.
_STEPS = 16e-6, 1e-6, 64e-9, 4e-9, 0.8e-9, 0.1e-9
_OWN_LAGS = 30_000  # at each of those steps
_PARTNERS = 50  # for each click, at most
_WIDEST_PULSE = 60e-9  # a slower change of brightness is no comb
_USUAL_PULSE = 1e-9
_BUNCH = 1e-6

_CORRELATION_SIGMAS = 5.0  # a missed comb gives false objects, and a false one does little harm
_SCALE = 8  # from one longest lag to the next
_LONGEST_LAG = 45e-3  # four periods at 100 Hz
_HINT_SIGMAS, _SECOND_EFFORT = 3.5, 8  # a hint of a comb is tested on this many times the lags
_LEAST_SHARE = 0.1  # of a peak, that a comb must have to be sure to be found
_TOOTH_SIGMAS = 5.0
_MOST_CLICKS = 3  # of one detector in a pulse
_LAGS_A_CLICK, _FEWEST_LAGS, _MOST_LAGS = 5, 200_000, 4_000_000  # at one scale
_SAMPLED_BLOCKS = 16


def _delays(early: np.ndarray, late: np.ndarray, span: Span) -> np.ndarray:
    found = (block[block < span.stop - span.start] for block in pair_delays(early, late, span))
    return np.concatenate([np.zeros(0, np.int64), *found]) + span.start


def _own_lags(times: np.ndarray, longest: int, tick: float, grid: int) -> Lags:
    """A sample of them. The short ones are left out, as dead time and afterpulses shape those."""
    probes = times[:: 1 + times.size // 200]
    partners = (times.searchsorted(probes + longest) - times.searchsorted(probes)).mean()
    if partners > _PARTNERS:
        count = math.ceil(times.size * _PARTNERS / partners)
        kept = np.random.default_rng(0).choice(times.size, count, shuffle=False)
        times, partners = distinct(times[np.sort(kept)]), _PARTNERS
    starts = times[:: math.ceil(times.size * max(partners - 1, 0.1) / _OWN_LAGS)]
    span = Span(longest // SPECTRUM_PERIODS, longest)
    lags = np.sort(_delays(starts, times, span)) * tick
    return Lags(lags, span.start * tick, span.stop * tick, grid * tick, clicks=starts.size)


def period_of_clicks(stream: Stream, tick: float) -> float | None:
    """The period of one detector's clicks in seconds, or None if they show no pulses.

    Their lags are whole periods even if the phase wanders, and hold no peak from an object.
    """
    times, grid = np.concatenate(list(stream.stretches(8))), stream.grid or 1
    # Of a bunch or an afterpulse only the first click is kept, or chance would go much further.
    apart = min(np.ptp(stream.index_times()) / stream.size / 4, _BUNCH / tick)
    times = times[np.append(True, np.diff(times) > apart)]
    for step in dict.fromkeys(grid * max(round(each / tick / grid), 1) for each in _STEPS):
        comb = _own_lags(times, step * SPECTRUM_BINS, tick, grid).comb()
        if comb and comb.width < _WIDEST_PULSE:
            return comb.period
    return None


def _scales(longest: float, shortest: float) -> list[float]:
    """The longest lags of successive searches, from the shortest up."""
    count = max(math.floor(math.log(longest / shortest, _SCALE)), 0)
    return [longest / _SCALE**n for n in range(count, -1, -1)]


def lags_from(correlation: Correlation, bump: Bump, longest: float = math.inf) -> Lags:
    """The pairs of a correlation, by their lag from one of its peaks."""
    shown, step, reach = correlation.shown, max(int(bump.width / 8), 1), longest / correlation.step
    low, high = max(bump.centre - reach, shown.start), min(bump.centre + reach, shown.stop)
    edges = np.arange(int(low), int(high) + 1, step)
    pairs = correlation.between(edges[:-1], edges[1:])
    ends = (edges - 0.5 - bump.centre) * correlation.step
    grid, filled = step * correlation.step, np.flatnonzero(pairs)
    known, clicks = correlation.period, correlation.clicks
    return Lags(ends[filled] + grid / 2, ends[0], ends[-1], grid, pairs[filled], known, clicks)


def comb_in_correlation(correlation: Correlation, bump: Bump) -> Comb | None:
    """The comb of which this peak is a tooth, if it is one, and that comb is not yet known."""
    width, shown = bump.width * correlation.step, correlation.shown
    longest = max(bump.centre - shown.start, shown.stop - bump.centre) * correlation.step
    scales = _scales(longest, 8 * max(width, correlation.period or 0))
    comb = None
    for scale in scales:  # once a comb is found, the longer lags make its period more precise
        lags = lags_from(correlation, bump, scale)
        found = lags.comb(width, _CORRELATION_SIGMAS, comb)
        if not found and bump.pairs < 30:  # its window may be far narrower than the teeth
            found = lags.comb(4 * width, _CORRELATION_SIGMAS)
        comb = found or comb
    return comb


class PeakClicks:
    """Some stretches of a recording, and the idler's clicks in them that make a peak.

    A beacon may be a tiny share of all the clicks, but not of those that make its peak. So the
    lags from those clicks to later ones show it.
    """

    def __init__(self, recording: Recording, correlation: Correlation, bump: Bump) -> None:
        spans = blocks(recording.idler, recording.signal)
        if len(spans) > _SAMPLED_BLOCKS:
            firsts = np.linspace(0, len(spans) - 4, _SAMPLED_BLOCKS // 4).astype(int)
            spans = [Span(spans[first].start, spans[first + 3].stop) for first in firsts]
        self._tick, self._step, self._known = recording.tick, correlation.step, correlation.period
        self._duration = sum(span.stop - span.start for span in spans) * recording.tick
        # Pulses are often longer than the twins' peak on them. A longer window is used for that,
        # as far as it adds no more accidentals than the peak has pairs.
        accidentals = recording.idler.size * recording.signal.size / recording.duration
        roomy = min(_USUAL_PULSE, bump.pairs / accidentals)
        self._width = max(bump.width * correlation.step, roomy, 2 * correlation.step)
        pairs = max(bump.pairs * self._duration / recording.duration, 1)
        delay = round((correlation.delay(bump.centre) + recording.settings.offset) / recording.tick)
        self._idler = np.concatenate([recording.idler.between(*span) for span in spans])
        returns = (recording.signal.between(start + delay, stop + delay) for start, stop in spans)
        self._signal = np.concatenate(list(returns)) - delay
        half = math.ceil(self._width / 2 / recording.tick)
        following = np.append(self._signal, np.iinfo(np.int64).max)
        nearest = following[self._signal.searchsorted(self._idler - half)]
        self._paired = self._idler[nearest <= self._idler + half]
        # A comb matters if it is a fair share of the peak, and more than the accidentals' scatter.
        scatter = math.sqrt(max(self._paired.size - pairs, 0))
        self._sought = max(_LEAST_SHARE * pairs, min(pairs / 2, 3 * scatter))
        self._paired_share = self._sought / max(self._paired.size, 1)
        clicks = self._idler.size + self._signal.size
        self._most_lags = min(max(_LAGS_A_CLICK * clicks, _FEWEST_LAGS), _MOST_LAGS)

    def _chance(self, longest: float) -> float:
        """Of a click in a pulse, on one of the detectors, for the fastest comb of this scale."""
        return math.sqrt(self._sought * longest / MOST_PERIODS / self._duration)

    def _needed(self, clicks: np.ndarray, share: float, longest: float) -> float:
        """The start clicks whose lags to these would show a comb that has this share of them."""
        chance = min(self._chance(longest), 1) ** (2 if clicks is self._paired else 1)
        hits = min(share, 1) * chance  # in one tooth, for each start click
        return _TOOTH_SIGMAS**2 * (clicks.size / self._duration * self._width + hits) / hits**2

    def _start_clicks(self, clicks: np.ndarray, longest: float, effort: int) -> np.ndarray:
        """The fewest clicks whose lags would show a comb that matters, or the best there are."""
        most = self._most_lags / max(clicks.size / self._duration * longest, 1)
        choices = [(self._paired_share, self._paired)]
        if clicks is not self._paired:
            choices.append((self._sought / self._chance(longest) / clicks.size, clicks))
        share, start_clicks = max(choices, key=lambda each: each[0] ** 2 * min(each[1].size, most))
        count = min(self._needed(clicks, share, longest), most) * effort
        return start_clicks[:: math.ceil(max(start_clicks.size / count, 1))]

    def _later_clicks(self, longest: float) -> tuple[np.ndarray, ...]:
        """A slow comb shows among the peak's own clicks, which are far fewer than a detector's."""
        if 2 * self._needed(self._paired, self._paired_share, longest) < self._paired.size:
            return (self._paired,)
        return self._idler, self._signal

    def _lags(self, clicks: np.ndarray, longest: float, effort: int) -> Lags:
        span = Span(1, math.ceil(longest / self._tick))
        starts = self._start_clicks(clicks, longest, effort)
        lags = np.sort(_delays(starts, clicks, span)) * self._tick
        return Lags(lags, 0, longest, self._step, known=self._known, clicks=max(starts.size, 1))

    def _comb_in(self, clicks: np.ndarray, longest: float) -> Comb | None:
        if not (clicks.size and self._lags(clicks, longest, 1).comb(self._width, _HINT_SIGMAS)):
            return None
        return self._lags(clicks, longest, _SECOND_EFFORT).comb(self._width)

    def period(self, shortest: float) -> float | None:
        """Of a comb that is not yet known, and whose period is `shortest` or more."""
        longest = min(_LONGEST_LAG, self._duration / 2)
        for scale in _scales(longest, 4 * max(shortest, self._known or 0)):
            if self._chance(scale) < _MOST_CLICKS:
                combs = (self._comb_in(clicks, scale) for clicks in self._later_clicks(scale))
                if comb := next(filter(None, combs), None):
                    return self.refined(comb.period)
        return None

    def _misses(self, delay: float) -> np.ndarray:
        """The delays near this one, less it."""
        span = Span(*(round((delay + x * self._width) / self._tick) for x in (-1.5, 1.5)))
        return _delays(self._idler, self._signal, span) * self._tick - delay

    def refined(self, period: float) -> float:
        """The period at which the side peaks of the correlation lie, from ever farther ones."""
        number = 1
        while number * period < min(max(17 * period, 1e-5), self._duration / 3):
            delay = number * period
            misses = np.append(self._misses(delay), -self._misses(-delay))
            for _ in range(3):
                weights, slopes, curvatures = newton_terms(2 * misses / self._width)
                slope, curvature = slopes.sum(), curvatures.sum()
                is_flat = curvature < 4 * math.sqrt(weights @ weights + 1)
                if is_flat or slope**2 < 4 * (slopes @ slopes):
                    break
                shift = self._width / 2 * np.clip(slope / curvature, -0.5, 0.5)
                misses, period = misses - shift, period + shift / number
            number *= 4
        return period
