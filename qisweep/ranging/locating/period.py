"""The period of a comb in a set of lags, from a light source's pulses or from fringes.

Periods are guessed from the lines in the spectrum of the lags, and from the fullest windows of
lags. Each guess is judged by folding: windows at its multiples, the teeth, are compared with the
windows beside them.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import fft, special

from .dispersion import dispersion_of

SIGMAS = 6.0  # by which a comb must stand out
MOST_PERIODS = 32  # up to a full window, when that is taken for a tooth
SPECTRUM_BINS = 1 << 16
SPECTRUM_PERIODS = 16  # in the longest lag, at the least, for a line in the spectrum
_FEWEST_TEETH = 3
_MOST_SIGMAS = 4.4  # that one tooth counts for, so that a few objects in a row make no comb
_MOST_HARMONIC = 128
_MOST_TEETH = 2048  # with more, the spectrum has shown the true period
_PRIMES = [n for n in range(2, _MOST_HARMONIC) if all(n % m for m in range(2, n))]
_MOST_STEP = 0.7  # in the log of the height, from a typical tooth to the next
_GUESSES = 16  # of each kind
_MOST_BY_CHANCE = 0.5  # windows as full as the second fullest, for any to be taken for a tooth


class Comb(NamedTuple):
    """Times are in seconds."""

    period: float
    width: float  # of a window that holds one tooth
    origin: float = 0.0  # the lag of one tooth
    height: float = 0.0  # in standard deviations, once it has been judged


def newton_terms(misses: np.ndarray, counts: np.ndarray | float = 1.0) -> tuple[np.ndarray, ...]:
    weights = counts * np.exp(-misses * misses)
    return weights, weights * misses, weights * (1 - 2 * misses * misses)


def _capped(excess: np.ndarray) -> np.ndarray:
    """With the two highest teeth, which may hold objects, lowered to the third."""
    return np.minimum(excess, np.partition(excess, -_FEWEST_TEETH)[-_FEWEST_TEETH])


@dataclass(frozen=True, eq=False)
class Lags:
    """Times from one tooth of a possible comb to other clicks, in seconds."""

    times: np.ndarray  # in order
    first: float  # no lags were collected outside the range from `first` to `last`
    last: float
    grid: float  # the step between the lags that can occur
    weights: np.ndarray | None = None  # how often each occurs, if not once
    known: float | None = None  # the period of a faster comb, which is not sought again
    clicks: float = math.inf  # that the lags start from

    @property
    def longest(self) -> float:
        return max(self.last, -self.first)

    @cached_property
    def _before(self) -> np.ndarray | None:
        if self.weights is None:
            return None
        return np.cumulative_sum(self.weights, include_initial=True)

    def _weights(self, part: slice | np.ndarray) -> np.ndarray:
        return np.ones(self.times[part].size) if self.weights is None else self.weights[part]

    def _in_windows(self, centres: np.ndarray, width: float) -> np.ndarray:
        starts = centres - width / 2 + self.grid / 4  # no edge then falls on a lag by design
        low, high = self.times.searchsorted(starts), self.times.searchsorted(starts + width)
        return high - low if self._before is None else self._before[high] - self._before[low]

    def teeth(self, comb: Comb) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The lag of each tooth, its count, and the mean count of the two windows beside it."""
        # Whole steps give every window as many ticks, and cut a known comb alike.
        width, step = self.grid * max(round(comb.width / self.grid), 1), self.known or self.grid
        side = step * max(round(min(4 * width, comb.period / 2) / step), 1)
        ends = np.array([self.first + side + width, self.last - side - width])
        low, high = (ends - comb.origin) / comb.period
        lags = comb.origin + comb.period * np.arange(math.ceil(low), math.floor(high) + 1)
        lags = lags[(np.abs(lags) > 1.5 * side) & (width <= side < comb.period)]
        before, own, after = (self._in_windows(lags + x, width) for x in (-side, 0, side))
        return lags, own, (before + after) / 2

    def _height(self, comb: Comb, is_final: bool = False) -> float:
        """By how many standard deviations the teeth stand above the windows beside them.

        A first guess may be a harmonic, with only some of its teeth filled. A final one may not.
        """
        _, own, beside = self.teeth(comb)
        if own.size < _FEWEST_TEETH:
            return 0.0
        fano = dispersion_of(2 * beside, 2 * float(np.median(beside)))
        factor = 1 if fano.is_poisson or own.size < 16 else fano.factor
        variances = factor * (own / 2 + beside)  # of own − beside, if there is no comb
        units = np.sqrt(variances + 2 * factor**2)
        heights = (own - beside) / units
        if heights.min() < -_MOST_SIGMAS and own.size > _FEWEST_TEETH:  # an object is beside it
            heights = np.delete(heights, heights.argmin())
        noise = math.sqrt(max(variances @ units**-2.0, 1e-9))
        # Teeth that differ wildly from one to the next are a few objects in a row, and no comb.
        logs = np.arcsinh(heights / 2)
        steps = np.abs(np.diff(logs))
        rest = np.sort(heights)[:-_FEWEST_TEETH]  # a peak and its afterpulses are three teeth
        is_three = rest.size >= _FEWEST_TEETH and rest.sum() < 3 * math.sqrt(rest.size)
        if is_final and (np.median(steps) > _MOST_STEP or (is_three and heights.max() > 10)):
            return 0.0
        roughness = math.sqrt(max(steps @ steps / 4, 1e-9))
        clipped = heights.clip(-_MOST_SIGMAS, _MOST_SIGMAS)
        return float(min(clipped.sum() / noise, logs.sum() / roughness))

    def _match(self, comb: Comb) -> float:
        """The output of a matched filter, which is greatest at the true period and width."""
        _, own, beside = self.teeth(comb)
        if own.size < _FEWEST_TEETH:
            return 0.0
        return float(_capped(own - beside).sum()) / math.sqrt(own.size * max(comb.width, self.grid))

    def _from_spectrum(self) -> Iterator[Comb]:
        """The lowest and the strongest narrow lines."""
        step = self.grid * math.ceil(self.longest / SPECTRUM_BINS / self.grid - 1e-6)
        size, lags = round(self.longest / step), np.abs(self.times)
        if size < 4 * SPECTRUM_PERIODS or self.known:
            return
        counts = np.bincount((lags / step + 1e-6).astype(int), self.weights, size)[:size]
        phases = np.clip(np.linspace(-1 / SPECTRUM_PERIODS, 1, size), 0, 1)
        taper = np.sin(np.pi * phases) ** 2
        tapered, length = (taper * counts).astype(np.float32), fft.next_fast_len(2 * size, True)
        spectrum = np.abs(fft.rfft(tapered, length))
        # Lags that share clicks are not independent, which matters when the clicks are few.
        noise = 4.5 * math.sqrt(taper @ tapered) + 25 * tapered.sum() / self.clicks
        strong = np.flatnonzero(spectrum > noise)
        strong = strong[strong >= 2 * SPECTRUM_PERIODS - 2]
        offsets = np.arange(-20, 21)
        around = spectrum.take(strong[:, None] + offsets, mode="clip")
        is_top = spectrum[strong] == around.max(axis=1, initial=0)
        is_narrow = spectrum[strong] > 2 * around[:, np.abs(offsets) > 7].max(axis=1, initial=0)
        lines = strong[is_top & is_narrow]
        lines = lines[spectrum[lines] > 0.4 * spectrum[lines].max(initial=0)]
        half = _GUESSES // 2
        for line in np.union1d(lines[:half], lines[np.argsort(spectrum[lines])[-half:]]):
            below, top, above = np.log(spectrum.take(line + np.arange(-1, 2), mode="clip"))
            period = length * step / (line + (above - below) / (2 * (2 * top - below - above)))
            yield Comb(period, 0.45 * period)

    def _fullest_windows(self, width: float) -> Iterator[float]:
        """The lags at which they lie, among the longer ones, if they stand out."""
        ends = np.array([self.longest / 4, self.longest])
        far = slice(*self.times.searchsorted(ends if self.last > -self.first else -ends[::-1]))
        bins = np.floor(self.times[far] / width + 1e-6)
        starts = np.flatnonzero(np.diff(bins, prepend=-np.inf))
        if starts.size < 2:
            return
        totals, windows = np.add.reduceat(self._weights(far), starts), np.ptp(ends) / width
        second = np.partition(totals, -2)[-2]
        if windows * special.gammainc(second, totals.sum() / windows) > _MOST_BY_CHANCE:
            return
        top = np.argpartition(totals, -min(_GUESSES, totals.size))[-_GUESSES:]
        for centre in (bins[starts[top[totals[top] > 1]]] + 0.5) * width:
            own = slice(*self.times.searchsorted([centre - width, centre + width]))
            yield abs(float(np.average(self.times[own], weights=self._weights(own))))

    def _from_windows(self, width: float) -> list[Comb]:
        """Of the periods that put a tooth in one of the fullest windows, the few that fit best."""
        width = self.grid * max(math.ceil(width / self.grid - 1e-6), 2)
        numbers = np.arange(1, MOST_PERIODS + 1)
        periods = np.divide.outer(list(self._fullest_windows(width)), numbers).ravel()
        periods = periods[(periods > 2 * width) & (periods > 2 * (self.known or 0))]
        lags = np.multiply.outer(periods, np.append(-numbers, numbers))
        side = self.known * math.ceil(width / self.known) if self.known else width
        before, own, after = (self._in_windows(lags + x, width) for x in (-side, 0, side))
        beside = np.maximum(before, after)  # so that a tail holds no tooth
        heights = np.clip((own - beside) / np.sqrt(own + beside + 1), -_MOST_SIGMAS, _MOST_SIGMAS)
        teeth = np.count_nonzero((lags > self.first) & (lags < self.last), axis=1)
        merits = heights.sum(axis=1) / np.sqrt(np.maximum(teeth, 4 * _FEWEST_TEETH))
        return [Comb(period, width) for period in periods[np.argsort(-merits)[:4]].tolist()]

    def _refined(self, comb: Comb) -> Comb:
        """Newton's method on the lags near the teeth, each weighted by a Gaussian of its miss."""
        period, origin, scale = comb.period, comb.origin, max(comb.width, 2 * self.grid) / 2
        numbers = np.round((self.times - origin) / period)
        teeth = origin + numbers * period
        is_near = np.abs(self.times - teeth) < 4 * scale
        # A tooth that is cut off by an end of the lags would pull the period.
        is_whole = (teeth > self.first + 2 * scale) & (teeth < self.last - 2 * scale)
        near = np.flatnonzero(is_near & is_whole & (np.abs(teeth) > period / 2))
        times, numbers, counts = self.times[near], numbers[near], self._weights(near)
        owners = (numbers - numbers.min(initial=0)).astype(int)
        totals = np.bincount(owners, counts, 1)  # an object on one tooth must not outweigh the rest
        most = 2 * np.median(totals) + 20
        counts = counts * np.minimum(most / np.maximum(totals, 1), 1)[owners]
        for _ in range(5):
            misses = (times - origin - numbers * period) / scale
            weights, slopes, curvatures = newton_terms(misses, counts)
            middle = weights @ numbers / (weights.sum() + 1e-300)
            levers, least = numbers - middle, 0.02 * weights
            shift = slopes.sum() / max(curvatures.sum(), least.sum(), 1e-300)
            turn = slopes @ levers / max(curvatures @ levers**2, least @ levers**2, 1e-300)
            limit = 0.5 / np.abs(levers).max(initial=1)
            turn = min(max(turn, -limit), limit)
            period += scale * turn
            origin += scale * (min(max(shift, -0.5), 0.5) - turn * middle)
        return Comb(float(period), comb.width, float(origin))

    def _sharpened(self, comb: Comb) -> Comb:
        """With the narrowest window that holds a tooth, and the precise period that it gives."""
        comb = self._refined(comb)
        while comb.width > 2 * self.grid and self._match(
            narrower := comb._replace(width=comb.width / 2)
        ) > self._match(comb):
            comb = self._refined(narrower)
        return comb

    def _sparser(self, comb: Comb) -> Comb:
        """This comb, or one of every so many of its teeth if that matches better."""
        lags, own, beside = self.teeth(comb)
        if own.size < _FEWEST_TEETH:
            return comb
        numbers, excess = np.round((lags - comb.origin) / comb.period).astype(int), own - beside
        excess, sparser = _capped(excess), [(-math.inf, comb)]
        for factor in range(2, min(_MOST_HARMONIC, own.size // 2 + 1)):
            places = numbers % factor
            matches = np.bincount(places, excess) / np.sqrt(np.bincount(places).clip(_FEWEST_TEETH))
            origin = comb.origin + int(matches.argmax()) * comb.period
            sparser.append((matches.max(), Comb(factor * comb.period, comb.width, origin)))
        return max(comb, max(sparser)[1], key=self._match)

    def _denser(self, comb: Comb) -> Comb:
        """This comb, or one with more teeth between its own if that matches better."""
        best = self._match(comb)
        for prime in _PRIMES:
            shortest = max(1.9 * comb.width, (self.last - self.first) / _MOST_TEETH * (prime > 3))
            while (denser := comb._replace(period=comb.period / prime)).period > shortest:
                if (match := self._match(denser)) <= max(best, 0):
                    break
                comb, best = denser, match
        return comb

    def comb(
        self, width: float | None = None, sigmas: float = SIGMAS, guess: Comb | None = None
    ) -> Comb | None:
        """The comb that the lags show, if any. `width` is that of a tooth, if one has been seen."""
        guesses = [*self._from_spectrum(), *(self._from_windows(width) if width else ())]
        guesses += [self._sharpened(guess)] if guess else []
        best = max((x for x in guesses if self._height(x) > 2), key=self._match, default=None)
        if best is None:
            return None
        best = self._sharpened(self._sparser(self._denser(self._sharpened(best))))
        height = self._height(best, is_final=True)
        return best._replace(height=height) if height >= sigmas else None
