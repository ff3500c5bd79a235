"""Whether a peak repeats, as those of classical pulses do, and the period if it does.

The pulses may be a tiny share of the clicks, but not of those that make their peak. So the lags
from those clicks to all later ones show them. Lags are in seconds, and are searched in scales.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import special

from ..tags.correlation import Correlation
from ..tags.pairs import pair_delays
from ..tags.recording import Recording
from ..tags.stream import Span, blocks
from .accidentals import Level, z_score
from .peaks import Peak

_LONGEST_LAG = 45e-3  # four periods at 100 Hz
_SCALE = 8  # from one longest lag to the next
_CANDIDATES, _MOST_PERIODS, _FEWEST_PERIODS = 16, 32, 3
_MOST_BY_CHANCE = 0.5  # windows as full as the second fullest, for a scale to be searched
_SIGMAS = 6.0
_HINT_SIGMAS, _SECOND_EFFORT = 3.5, 8  # a hint of a comb is tested on this many times the lags
_LEAST_WINDOW = 1e-9  # pulses are often longer than the peak of the twins on them
_LEAST_SHARE = 0.1  # of a peak, that a comb must have to be sure to be found
_PEAK_SIGMAS = 5.0
_MOST_CLICKS = 3  # of one detector in a pulse
_LAGS_A_CLICK, _FEWEST_LAGS, _MOST_LAGS = 5, 200_000, 4_000_000  # at one scale
_SAMPLED_BLOCKS = 16


class _Lags(NamedTuple):
    seconds: np.ndarray  # in order
    weights: np.ndarray
    before: np.ndarray  # the weight before each, and then the total
    width: float  # of a window that holds one peak
    side: float  # from such a window to those that it is compared with

    @classmethod
    def of(cls, seconds: np.ndarray, weights: np.ndarray, width: float, side: float) -> "_Lags":
        return cls(seconds, weights, np.cumulative_sum(weights, include_initial=True), width, side)

    def around(self, centres: np.ndarray) -> np.ndarray:
        low, high = (self.seconds.searchsorted(centres + x * self.width) for x in (-0.5, 0.5))
        return self.before[high] - self.before[low]

    def _multiples(self, period: float, longest: float) -> np.ndarray:
        multiples = period * np.arange(1, longest // period + 1)
        return multiples[multiples > 2.5 * self.side]

    def score(self, period: float, longest: float) -> float:
        """In standard deviations, without the highest peak, which may be one of a kind."""
        multiples = self._multiples(period, longest)
        if multiples.size < _FEWEST_PERIODS or period < 1.9 * self.width:
            return 0.0
        multiples = np.delete(multiples, self.around(multiples).argmax())
        beside = self.around(np.add.outer(multiples, [-self.side, self.side]))
        fano = max(beside.var() / max(beside.mean(), 1e-9), 1)  # as bunches raise it
        own = Level(self.around(multiples).sum(), np.array(1.0))
        return float(z_score(own, Level(beside.sum(), np.array(2.0)))) / math.sqrt(fano)

    def _highest_bins(self, longest: float) -> Iterator[float]:
        """The lags at which the fullest windows lie, among the longer ones, if they stand out."""
        far = slice(*self.seconds.searchsorted([longest / _FEWEST_PERIODS, longest]))
        bins = np.floor(self.seconds[far] / self.width)
        starts = np.flatnonzero(np.diff(bins, prepend=-1))
        if starts.size < 2:
            return
        totals, windows = np.add.reduceat(self.weights[far], starts), longest / self.width
        usual = totals.sum() / (bins[-1] - bins[0] + 1)
        second = np.delete(totals, totals.argmax()).max()
        if windows * special.gammainc(second, usual) > _MOST_BY_CHANCE:
            return
        top = np.argpartition(totals, -min(_CANDIDATES, totals.size))[-_CANDIDATES:]
        for centre in (bins[starts[top[totals[top] > 1]]] + 0.5) * self.width:
            own = slice(*self.seconds.searchsorted([centre - self.width, centre + self.width]))
            yield float(np.average(self.seconds[own], weights=self.weights[own]))

    def _refined(self, period: float) -> float:
        """By least squares on the lags near its multiples, each weighted by its nearness."""
        for _ in range(6):
            number = np.round(self.seconds / period)
            residual = self.seconds - number * period
            near = np.flatnonzero((np.abs(residual) < self.width) & (number > 0))
            nearness = np.exp(-((2 * residual[near] / self.width) ** 2))
            weights = self.weights[near] * nearness * number[near]
            period += 1.5 * (weights @ residual[near]) / (weights @ number[near] + 1e-300)
        return period

    def period(self, longest: float, sigmas: float = _SIGMAS) -> float | None:
        periods = np.divide.outer(
            list(self._highest_bins(longest)), np.arange(1, _MOST_PERIODS + 1)
        ).ravel()
        periods = periods[(periods <= longest / _FEWEST_PERIODS) & (periods > 1.9 * self.width)]
        counts = (longest // periods).astype(int)
        owner = np.arange(periods.size).repeat(counts)
        centres = periods[owner] * (np.arange(owner.size) - (counts.cumsum() - counts)[owner] + 1)
        own, beside = (
            np.bincount(owner, self.around(centres + x), periods.size) for x in (0, self.side)
        )
        promising = periods[np.argsort((beside - own) / np.sqrt(own + beside + 1))[:4]].tolist()
        best = max(promising, key=lambda period: self.score(period, longest), default=None)
        if best is None:
            return None
        if max(self.score(x, longest) for x in (best, self._fundamental(best, longest))) < sigmas:
            return None
        return self._fundamental(self._refined(best), longest)

    def _fundamental(self, period: float, longest: float) -> float:
        """The multiple or the fraction of a period whose peaks match the lags best."""

        def match(period: float) -> float:
            multiples = self._multiples(period, longest)
            if multiples.size < 2 or period < 1.9 * self.width:
                return 0.0
            beside = self.around(np.add.outer(multiples, [-self.side, self.side])).sum() / 2
            return float(self.around(multiples).sum() - beside) / math.sqrt(multiples.size)

        period = max(period * np.arange(1, longest // period + 1), key=match)
        for factor in (2, 3, 5, 7, 11, 13):
            while match(period / factor) > match(period):
                period /= factor
        return float(period)


def _side(width: float, longest: float, known: float | None) -> float:
    """Clear of a peak's tails, if there is room. A `known` comb is cut alike by all windows."""
    side = width * (4 if longest > 20 * _MOST_PERIODS * width else 1.25)
    return known * math.ceil(side / known) if known else side


def _scales(longest: float, width: float) -> list[float]:
    """From the shortest, in which the fastest comb has enough peaks."""
    count = max(math.floor(math.log(longest / (16 * width), _SCALE)), 0)
    return [longest / _SCALE**n for n in range(count, -1, -1)]


def _window(peak: Peak, correlation: Correlation, least: float = 0.0) -> float:
    """In whole bins, so that every window holds as many of the tagger's ticks."""
    return correlation.step * max(math.ceil(max(3 * peak.width, least) / correlation.step), 2)


def period_in_histogram(correlation: Correlation, peak: Peak) -> float | None:
    bins = np.flatnonzero(correlation.counts)
    lags = np.abs(correlation.delay(bins) - peak.delay)
    order, width = lags.argsort(), _window(peak, correlation)
    side = _side(width, 0, correlation.step)
    found = _Lags.of(lags[order], correlation.counts[bins[order]], width, side)
    longest = lags.max() - 2.5 * found.side
    return next(
        filter(None, map(found.period, _scales(longest, width) if longest > 0 else ())), None
    )


def _delays(early: np.ndarray, late: np.ndarray, span: Span) -> np.ndarray:
    found = (block[block < span.stop - span.start] for block in pair_delays(early, late, span))
    return np.concatenate([np.zeros(0, np.int64), *found]) + span.start


class Sample:
    """Some stretches of a recording, and the clicks in them that make a peak."""

    def __init__(self, recording: Recording, correlation: Correlation, peak: Peak) -> None:
        spans = blocks(recording.idler, recording.signal)
        if len(spans) > _SAMPLED_BLOCKS:
            firsts = np.linspace(0, len(spans) - 4, _SAMPLED_BLOCKS // 4).astype(int)
            spans = [Span(spans[first].start, spans[first + 3].stop) for first in firsts]
        self._tick, self._known = recording.tick, correlation.period
        self._duration = sum(span.stop - span.start for span in spans) * recording.tick
        self._width = _window(peak, correlation, _LEAST_WINDOW)
        pairs = max(peak.pairs * self._duration / recording.duration, 1)
        delay = round((peak.delay + recording.settings.offset) / recording.tick)
        self._idler = np.concatenate([recording.idler.between(*span) for span in spans])
        returns = (recording.signal.between(start + delay, stop + delay) for start, stop in spans)
        self._signal = np.concatenate(list(returns)) - delay
        half = math.ceil(self._width / 2 / recording.tick)
        first, last = (self._signal.searchsorted(self._idler + x) for x in (-half, half + 1))
        self._paired = self._idler[last > first]
        # A comb matters if it is a fair share of the peak, and more than the accidentals' scatter.
        scatter = math.sqrt(max(self._paired.size - pairs, 0))
        self._sought = max(_LEAST_SHARE * pairs, min(pairs / 2, 3 * scatter))
        self._paired_share = self._sought / max(self._paired.size, 1)
        clicks = self._idler.size + self._signal.size
        self._most_lags = min(max(_LAGS_A_CLICK * clicks, _FEWEST_LAGS), _MOST_LAGS)

    def _chance(self, longest: float) -> float:
        """Of a click in a pulse, on one of the detectors, for the fastest comb of this scale."""
        return math.sqrt(self._sought * longest / _MOST_PERIODS / self._duration)

    def _needed(self, clicks: np.ndarray, share: float, longest: float) -> float:
        """The start clicks whose lags to these would show a comb that has this share of them."""
        chance = min(self._chance(longest), 1) ** (2 if clicks is self._paired else 1)
        hits = min(share, 1) * chance  # in one peak, for each start click
        return _PEAK_SIGMAS**2 * (clicks.size / self._duration * self._width + hits) / hits**2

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

    def _lags(self, clicks: np.ndarray, longest: float, effort: int) -> _Lags:
        side = _side(self._width, longest, self._known)
        span = Span(1, math.ceil((longest + 3 * side) / self._tick) + 1)
        lags = _delays(self._start_clicks(clicks, longest, effort), clicks, span)
        return _Lags.of(np.sort(lags) * self._tick, np.ones(lags.size), self._width, side)

    def _period_in(self, clicks: np.ndarray, longest: float) -> float | None:
        if not (clicks.size and self._lags(clicks, longest, 1).period(longest, _HINT_SIGMAS)):
            return None
        return self._lags(clicks, longest, _SECOND_EFFORT).period(longest)

    def period(self) -> float | None:
        """Of a comb that is not yet known."""
        for longest in _scales(min(_LONGEST_LAG, self._duration / 2), self._width):
            if longest > 8 * (self._known or 0) and self._chance(longest) < _MOST_CLICKS:
                each = (self._period_in(x, longest) for x in self._later_clicks(longest))
                if found := next(filter(None, each), None):
                    return self.refined(found)
        return None

    def _residuals(self, delay: float) -> np.ndarray:
        """The delays near this one, less it."""
        span = Span(*(round((delay + x * self._width) / self._tick) for x in (-1.5, 1.5)))
        return _delays(self._idler, self._signal, span) * self._tick - delay

    def refined(self, period: float) -> float:
        """From ever farther side peaks, where they clearly lie off multiples of the period."""
        number = 1
        while number * period < min(max(17 * period, 1e-5), self._duration / 3):
            delay = number * period
            residuals = np.append(self._residuals(delay), -self._residuals(-delay))
            for _ in range(3):
                x = 2 * residuals / self._width
                weights = np.exp(-x * x)
                slope, curvature = weights @ x, weights @ (1 - 2 * x * x)
                is_flat = curvature < 4 * math.sqrt(weights @ weights + 1)
                if is_flat or slope**2 < 4 * (weights**2 @ x**2):
                    break
                shift = self._width / 2 * np.clip(slope / curvature, -0.5, 0.5)
                residuals, period = residuals - shift, period + shift / number
            number *= 4
        return period
