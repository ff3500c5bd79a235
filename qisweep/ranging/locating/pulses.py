"""Finds out whether the light is pulsed, and with what period.

Classical pulses that reach both detectors give a peak in the correlation, as twins do. The
difference is that their peak repeats with the pulses. So the period must be known before a peak can
be called an object. There are three places to look for it, and each gives a set of lags for
`period.Lags` to search:

- `period_of_clicks` uses one detector's own clicks. They show pulses that make most of its light.
- `comb_in_correlation` uses the correlation. It shows pulses that repeat within its range.
- `PeakClicks` uses the clicks that make one peak. They show a beacon: slow pulses that are a tiny
  share of all the light.
"""

import math

import numpy as np

from ..tags.correlation import Correlation
from ..tags.pairs import pair_delays
from ..tags.recording import Recording
from ..tags.stream import Span, Stream, blocks, distinct
from .peaks import Bump
from .period import MOST_PERIODS, SPECTRUM_BINS, SPECTRUM_PERIODS, Comb, Lags, newton_terms

# The bins, in seconds, of the spectra of one detector's lags. Slow pulses are sought first, because
# a spectrum of short lags may see only their harmonics.
_STEPS = 16e-6, 1e-6, 64e-9, 4e-9, 0.8e-9, 0.1e-9
_OWN_LAGS = 30_000  # about this many lags are sampled at each of those steps
_PARTNERS = 50  # the most later clicks, on average, that one click is paired with
_WIDEST_PULSE = 60e-9  # seconds: a slower change of brightness does not count as a pulse
_USUAL_PULSE = 1e-9  # seconds: the length that is assumed for a beacon's pulse
_BUNCH = 1e-6  # seconds: the longest gap between the clicks of one bunch

# The significance of a comb in a correlation. It is lower than usual, because a missed comb gives
# false objects.
_CORRELATION_SIGMAS = 5.0
_SCALE = 8  # the ratio of the longest lags of one search and the next
_LONGEST_LAG = 45e-3  # seconds: just over four periods at 100 Hz
# A comb that reaches this significance in a small sample is tested on this many times the lags.
_HINT_SIGMAS, _SECOND_EFFORT = 3.5, 8
_LEAST_SHARE = 0.1  # the least share of a peak's pairs for which a beacon is sure to be found
_TOOTH_SIGMAS = 5.0  # the significance of one tooth that a sample of lags is sized for
_MOST_CLICKS = 3  # a beacon that would need more clicks of a detector in a pulse is not sought
_LAGS_A_CLICK, _FEWEST_LAGS, _MOST_LAGS = 5, 200_000, 4_000_000  # the bounds on one sample of lags
_SAMPLED_BLOCKS = 16  # the most blocks of a recording that are read to look for a beacon


def _delays(early: np.ndarray, late: np.ndarray, span: Span) -> np.ndarray:
    """Every difference `late` − `early` that lies in the span, in ticks."""
    found = (block[block < span.stop - span.start] for block in pair_delays(early, late, span))
    return np.concatenate([np.zeros(0, np.int64), *found]) + span.start


def _own_lags(times: np.ndarray, longest: int, tick: float, grid: int) -> Lags:
    """A sample of the lags between one detector's clicks, up to `longest` ticks.

    The shortest sixteenth is left out, because dead time and afterpulses shape it. Dense clicks are
    thinned at random, which keeps any period that they have.
    """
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

    The lags between its clicks are whole periods even if the laser's phase wanders slowly, and they
    hold no peak from an object. `tick` is the unit of the stream's times, in seconds.
    """
    times, grid = np.concatenate(list(stream.stretches(8))), stream.grid or 1
    # Only the first click of a bunch, or of a chain of afterpulses, is kept. Clusters would raise
    # the noise in the spectrum far above the shot noise that the search assumes.
    apart = min(np.ptp(stream.index_times()) / stream.size / 4, _BUNCH / tick)
    times = times[np.append(True, np.diff(times) > apart)]
    for step in dict.fromkeys(grid * max(round(each / tick / grid), 1) for each in _STEPS):
        comb = _own_lags(times, step * SPECTRUM_BINS, tick, grid).comb()
        if comb and comb.width < _WIDEST_PULSE:
            return comb.period
    return None


def _scales(longest: float, shortest: float) -> list[float]:
    """The longest lag of each search, rising by `_SCALE` from about `shortest` to `longest`."""
    count = max(math.floor(math.log(longest / shortest, _SCALE)), 0)
    return [longest / _SCALE**n for n in range(count, -1, -1)]


def lags_from(correlation: Correlation, bump: Bump, longest: float = math.inf) -> Lags:
    """The pairs of a correlation as lags from one bump, out to `longest` seconds either way."""
    shown, step, reach = correlation.shown, max(int(bump.width / 8), 1), longest / correlation.step
    low, high = max(bump.centre - reach, shown.start), min(bump.centre + reach, shown.stop)
    edges = np.arange(int(low), int(high) + 1, step)
    pairs = correlation.between(edges[:-1], edges[1:])
    ends = (edges - 0.5 - bump.centre) * correlation.step
    grid, filled = step * correlation.step, np.flatnonzero(pairs)
    known, clicks = correlation.period, correlation.clicks
    return Lags(ends[filled] + grid / 2, ends[0], ends[-1], grid, pairs[filled], known, clicks)


def comb_in_correlation(correlation: Correlation, bump: Bump) -> Comb | None:
    """The comb of which this bump is a tooth, or None if it has none that is not yet known."""
    width, shown = bump.width * correlation.step, correlation.shown
    longest = max(bump.centre - shown.start, shown.stop - bump.centre) * correlation.step
    scales = _scales(longest, 8 * max(width, correlation.period or 0))
    comb = None
    for scale in scales:  # once a comb is found, the longer lags make its period more precise
        lags = lags_from(correlation, bump, scale)
        found = lags.comb(width, _CORRELATION_SIGMAS, comb)
        if not found and bump.pairs < 30:  # with few pairs, its window may be far too narrow
            found = lags.comb(4 * width, _CORRELATION_SIGMAS)
        comb = found or comb
    return comb


class PeakClicks:
    """Looks for a beacon in the clicks that make one peak.

    A beacon may be a tiny share of all the clicks. But if it makes the peak, it is a large share of
    the paired clicks: those idler clicks that have a signal click at the peak's delay. The lags
    from those to later clicks then show its period.

    Pairing every click over milliseconds would be too slow. So a few stretches of the recording are
    read, and each search takes only as many lags as would show the faintest beacon that matters.
    Clicks are in ticks, and all other times are in seconds.
    """

    def __init__(self, recording: Recording, correlation: Correlation, bump: Bump) -> None:
        spans = blocks(recording.idler, recording.signal)
        if len(spans) > _SAMPLED_BLOCKS:
            firsts = np.linspace(0, len(spans) - 4, _SAMPLED_BLOCKS // 4).astype(int)
            spans = [Span(spans[first].start, spans[first + 3].stop) for first in firsts]
        self._tick, self._step, self._known = recording.tick, correlation.step, correlation.period
        self._duration = sum(span.stop - span.start for span in spans) * recording.tick
        # A beacon's pulses are often longer than the peak of the twins on top of them. So the
        # window is lengthened, as far as it then holds no more accidentals than the peak has pairs.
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
        # A beacon matters if it gives a tenth of the peak's pairs and, up to half of them, three
        # times the scatter of the accidentals. `_sought` is that number of pairs.
        scatter = math.sqrt(max(self._paired.size - pairs, 0))
        self._sought = max(_LEAST_SHARE * pairs, min(pairs / 2, 3 * scatter))
        self._paired_share = self._sought / max(self._paired.size, 1)
        clicks = self._idler.size + self._signal.size
        self._most_lags = min(max(_LAGS_A_CLICK * clicks, _FEWEST_LAGS), _MOST_LAGS)

    def _chance(self, longest: float) -> float:
        """The chance that a pulse of the faintest beacon that matters makes one detector click.

        If both detectors click with the chance p, then p²·duration/period pairs result. This is p
        for the shortest period that lags up to `longest` are searched for.
        """
        return math.sqrt(self._sought * longest / MOST_PERIODS / self._duration)

    def _needed(self, clicks: np.ndarray, share: float, longest: float) -> float:
        """How many start clicks give enough lags to `clicks` for one tooth to be significant.

        If a `share` of the start clicks are the beacon's, each adds h = share·(chance of a later
        click) to a tooth, over a background of b = rate·width. N start clicks give the significance
        z = N·h/√(N·(b + h)), so N = z²·(b + h)/h².
        """
        chance = min(self._chance(longest), 1) ** (2 if clicks is self._paired else 1)
        hits = min(share, 1) * chance  # in one tooth, for each start click
        return _TOOTH_SIGMAS**2 * (clicks.size / self._duration * self._width + hits) / hits**2

    def _start_clicks(self, clicks: np.ndarray, longest: float, effort: int) -> np.ndarray:
        """The clicks to measure lags from: `effort` times as many as are needed, if there are.

        They are either the paired clicks or `clicks` themselves, whichever would show the beacon
        better within the limit on the number of lags.
        """
        most = self._most_lags / max(clicks.size / self._duration * longest, 1)
        choices = [(self._paired_share, self._paired)]
        if clicks is not self._paired:
            choices.append((self._sought / self._chance(longest) / clicks.size, clicks))
        share, start_clicks = max(choices, key=lambda each: each[0] ** 2 * min(each[1].size, most))
        count = min(self._needed(clicks, share, longest), most) * effort
        return start_clicks[:: math.ceil(max(start_clicks.size / count, 1))]

    def _later_clicks(self, longest: float) -> tuple[np.ndarray, ...]:
        """The sets of clicks to measure lags to.

        The paired clicks are far fewer than a detector's, so they are used if they would suffice.
        """
        if 2 * self._needed(self._paired, self._paired_share, longest) < self._paired.size:
            return (self._paired,)
        return self._idler, self._signal

    def _lags(self, clicks: np.ndarray, longest: float, effort: int) -> Lags:
        """A sample of the lags to these clicks, of up to `longest` seconds."""
        span = Span(1, math.ceil(longest / self._tick))
        starts = self._start_clicks(clicks, longest, effort)
        lags = np.sort(_delays(starts, clicks, span)) * self._tick
        return Lags(lags, 0, longest, self._step, known=self._known, clicks=max(starts.size, 1))

    def _comb_in(self, clicks: np.ndarray, longest: float) -> Comb | None:
        """The comb in the lags to these clicks: sought in a small sample, and then confirmed."""
        if not (clicks.size and self._lags(clicks, longest, 1).comb(self._width, _HINT_SIGMAS)):
            return None
        return self._lags(clicks, longest, _SECOND_EFFORT).comb(self._width)

    def period(self, shortest: float) -> float | None:
        """The period, from `shortest` up, of a beacon that is not yet known, or None."""
        longest = min(_LONGEST_LAG, self._duration / 2)
        for scale in _scales(longest, 4 * max(shortest, self._known or 0)):
            if self._chance(scale) < _MOST_CLICKS:
                combs = (self._comb_in(clicks, scale) for clicks in self._later_clicks(scale))
                if comb := next(filter(None, combs), None):
                    return self.refined(comb.period)
        return None

    def _misses(self, delay: float) -> np.ndarray:
        """The pairs within 1.5 windows of this lag from the peak, as their misses from it."""
        span = Span(*(round((delay + x * self._width) / self._tick) for x in (-1.5, 1.5)))
        return _delays(self._idler, self._signal, span) * self._tick - delay

    def refined(self, period: float) -> float:
        """A period made precise enough to place the teeth of the correlation.

        The teeth 1, 4, 16, ... periods from the peak are located in turn, by Newton's method. Tooth
        n fixes the period n times as well, which is enough to find the next. Unlike `Lags`, this
        collects only the pairs near those teeth, and keeps the peak as the origin. It takes a step
        only where the tooth is significant and the step is over twice its own error.
        """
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
