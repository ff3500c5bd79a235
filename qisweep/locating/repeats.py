"""Whether a peak is a tooth of a comb, as classical pulses make it, and the period if it is.

A beacon may be a tiny share of the clicks, but not of those that make its peak. So the lags from
those clicks to all the later ones show it. Lags are in seconds, and are searched in scales.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..tags.correlation import Correlation
from ..tags.pairs import pair_delays
from ..tags.recording import Recording
from ..tags.stream import Span, blocks
from .accidentals import Level, z_score
from .search import Peak

_LONGEST_LAG = 45e-3  # four periods at 100 Hz
_SCALE = 8  # from one longest lag to the next
_CANDIDATES, _MOST_TEETH, _FEWEST_TEETH = 16, 32, 3
_SIGMAS = 6.0
_LEAST_SHARE = 0.1  # of a peak, that a comb must have to be sure to be found
_AIMED_SIGMAS = 14.0
_MOST_LAGS = 4_000_000
_SAMPLED_BLOCKS = 16


class _Lags(NamedTuple):
    seconds: np.ndarray  # in order
    weights: np.ndarray
    before: np.ndarray  # the weight before each, and then the total
    width: float  # of a window that holds a tooth
    side: float  # from such a window to those that it is compared with

    @classmethod
    def of(
        cls, seconds: np.ndarray, weights: np.ndarray, width: float, known: float | None
    ) -> "_Lags":
        """A comb whose period is `known` is cut alike by all the windows."""
        side = known * math.ceil(1.25 * width / known) if known else 1.25 * width
        return cls(seconds, weights, np.cumulative_sum(weights, include_initial=True), width, side)

    def around(self, centres: np.ndarray) -> np.ndarray:
        low, high = (self.seconds.searchsorted(centres + x * self.width) for x in (-0.5, 0.5))
        return self.before[high] - self.before[low]

    def _teeth(self, period: float, longest: float) -> np.ndarray:
        teeth = period * np.arange(1, longest // period + 1)
        return teeth[teeth > 2.5 * self.side]

    def score(self, period: float, longest: float) -> float:
        """In standard deviations, without the highest tooth, which may be one of a kind."""
        teeth = self._teeth(period, longest)
        if teeth.size < _FEWEST_TEETH or period < 1.9 * self.width:
            return 0.0
        teeth = np.delete(teeth, self.around(teeth).argmax())
        beside = self.around(np.add.outer(teeth, self.side * np.array([-2, -1, 1, 2]))).sum()
        own = Level(self.around(teeth).sum(), np.array(1.0))
        return float(z_score(own, Level(beside, np.array(4.0))))

    def _fullest(self, longest: float) -> Iterator[float]:
        """The lags at which the fullest windows lie, among the longer ones."""
        far = slice(*self.seconds.searchsorted([longest / _FEWEST_TEETH, longest]))
        bins = np.floor(self.seconds[far] / self.width)
        starts = np.flatnonzero(np.diff(bins, prepend=-1))
        totals = np.add.reduceat(self.weights[far], starts) if starts.size else starts
        top = (
            np.argpartition(totals, -min(_CANDIDATES, totals.size))[-_CANDIDATES:]
            if starts.size
            else starts
        )
        for centre in (bins[starts[top[totals[top] > 1]]] + 0.5) * self.width:
            own = slice(*self.seconds.searchsorted([centre - self.width, centre + self.width]))
            yield float(np.average(self.seconds[own], weights=self.weights[own]))

    def _sharpened(self, period: float) -> float:
        """By least squares on the lags near its teeth, each weighted by its nearness."""
        for _ in range(6):
            number = np.round(self.seconds / period)
            miss = self.seconds - number * period
            near = np.flatnonzero((np.abs(miss) < self.width) & (number > 0))
            weights = (
                self.weights[near] * np.exp(-((2 * miss[near] / self.width) ** 2)) * number[near]
            )
            period += 1.5 * (weights @ miss[near]) / (weights @ number[near] + 1e-300)
        return period

    def period(self, longest: float) -> float | None:
        periods = np.divide.outer(
            list(self._fullest(longest)), np.arange(1, _MOST_TEETH + 1)
        ).ravel()
        periods = periods[(periods <= longest / _FEWEST_TEETH) & (periods > 1.9 * self.width)]
        teeth = (longest // periods).astype(int)
        owner = np.arange(periods.size).repeat(teeth)
        centres = periods[owner] * (np.arange(owner.size) - (teeth.cumsum() - teeth)[owner] + 1)
        own, beside = (
            np.bincount(owner, self.around(centres + x), periods.size) for x in (0, self.side)
        )
        promising = periods[np.argsort((beside - own) / np.sqrt(own + beside + 1))[:4]].tolist()
        best = max(promising, key=lambda period: self.score(period, longest), default=None)
        if best is None or self.score(best, longest) < _SIGMAS:
            return None
        best = self._sharpened(best)
        for factor in (2, 3, 5, 7, 11, 13):
            while self.score(best / factor, longest) > self.score(best, longest):
                best /= factor
        return best


def _scales(longest: float, width: float) -> list[float]:
    """From the shortest, in which the fastest comb has teeth to spare."""
    count = max(math.floor(math.log(longest / (16 * width), _SCALE)), 0)
    return [longest / _SCALE**n for n in range(count, -1, -1)]


def _window(peak: Peak, correlation: Correlation) -> float:
    return max(3 * peak.width, 2 * correlation.step)


def period_in_histogram(correlation: Correlation, peak: Peak) -> float | None:
    bins = np.flatnonzero(correlation.counts)
    lags = np.abs(correlation.delay(bins) - peak.delay)
    order, width = lags.argsort(), _window(peak, correlation)
    width = correlation.step * math.ceil(width / correlation.step)
    found = _Lags.of(lags[order], correlation.counts[bins[order]], width, None)
    found = found._replace(side=correlation.step * math.ceil(found.side / correlation.step))
    longest = lags.max() - 2.5 * found.side
    return next(
        filter(None, map(found.period, _scales(longest, width) if longest > 0 else ())), None
    )


class Sample:
    """Some stretches of a recording, and the clicks in them that make a peak."""

    def __init__(self, recording: Recording, correlation: Correlation, peak: Peak) -> None:
        spans = blocks(recording.idler, recording.signal)
        if len(spans) > _SAMPLED_BLOCKS:
            firsts = np.linspace(0, len(spans) - 4, _SAMPLED_BLOCKS // 4).astype(int)
            spans = [Span(spans[first].start, spans[first + 3].stop) for first in firsts]
        self._tick, self._known = recording.tick, correlation.period
        self._duration = sum(span.stop - span.start for span in spans) * recording.tick
        self._width = _window(peak, correlation)
        self._pairs = max(peak.pairs * self._duration / recording.duration, 1)
        delay = round((peak.delay + recording.settings.offset) / recording.tick)
        self._idler = np.concatenate([recording.idler.between(*span) for span in spans])
        returns = (recording.signal.between(start + delay, stop + delay) for start, stop in spans)
        self._signal = np.concatenate(list(returns)) - delay
        half = math.ceil(self._width / 2 / recording.tick)
        first, last = (self._signal.searchsorted(self._idler + x) for x in (-half, half + 1))
        self._paired = self._idler[last > first]

    def _anchors(self, clicks: np.ndarray, longest: float) -> np.ndarray:
        """The fewest clicks whose lags would show a comb that matters, or the best there are."""
        teeth, rate = _SCALE, clicks.size / self._duration
        pulses = self._duration / longest * _MOST_TEETH
        chance = math.sqrt(_LEAST_SHARE * self._pairs / pulses)  # of a click in a pulse, at least
        most = _MOST_LAGS / max(rate * longest, 1)
        shares = (
            _LEAST_SHARE * self._pairs / max(self._paired.size, 1),
            chance * pulses / clicks.size,
        )
        share, anchors = max(
            zip(shares, (self._paired, clicks), strict=True),
            key=lambda each: each[0] ** 2 * min(each[1].size, most),
        )
        hits = min(share, 1) * min(chance, 1)  # in a tooth, for each anchor
        needed = _AIMED_SIGMAS**2 * (rate * self._width + hits) / (teeth * hits**2)
        return anchors[:: math.ceil(max(anchors.size / min(needed, most), 1))]

    def _lags(self, clicks: np.ndarray, longest: float) -> _Lags:
        side = _Lags.of(np.zeros(0), np.zeros(0), self._width, self._known).side
        span = Span(1, math.ceil((longest + 3 * side) / self._tick) + 1)
        found = (
            x[x < span.stop - 1] for x in pair_delays(self._anchors(clicks, longest), clicks, span)
        )
        seconds = np.sort(np.concatenate([np.zeros(0, np.int64), *found]) + 1) * self._tick
        return _Lags.of(seconds, np.ones(seconds.size), self._width, self._known)

    def period(self) -> float | None:
        """Of a comb that is not yet known."""
        for longest in _scales(min(_LONGEST_LAG, self._duration / 2), self._width):
            for clicks in (self._idler, self._signal):
                if (
                    clicks.size
                    and longest > 8 * (self._known or 0)
                    and (found := self._lags(clicks, longest).period(longest))
                ):
                    return self.sharpened(found)
        return None

    def _tooth(self, delay: float) -> np.ndarray:
        """The delays near this one, less it."""
        span = Span(*(round((delay + x * self._width) / self._tick) for x in (-1.5, 1.5)))
        found = (
            x[x < span.stop - span.start] for x in pair_delays(self._idler, self._signal, span)
        )
        return (np.concatenate([np.zeros(0, np.int64), *found]) + span.start) * self._tick - delay

    def sharpened(self, period: float) -> float:
        """From ever farther teeth on both sides, where they clearly lie off their places."""
        number = 1
        while number * period < min(max(17 * period, 1e-5), self._duration / 3):
            misses = np.append(self._tooth(number * period), -self._tooth(-number * period))
            for _ in range(3):
                x = 2 * misses / self._width
                weights = np.exp(-x * x)
                pull, stiffness = weights @ x, weights @ (1 - 2 * x * x)
                if stiffness < 4 * math.sqrt(weights @ weights + 1) or pull**2 < 4 * (
                    weights**2 @ x**2
                ):
                    break
                shift = self._width / 2 * np.clip(pull / stiffness, -0.5, 0.5)
                misses, period = misses - shift, period + shift / number
            number *= 4
        return period
