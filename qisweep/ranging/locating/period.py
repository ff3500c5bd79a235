"""Finds the period of a comb in a set of lags, as made by a laser's pulses or by fringes.

The period may be anything from a few ticks to milliseconds, and the comb may be faint or have only
a few teeth. `Lags.comb` finds it in four steps:

1. It guesses periods, from narrow lines in the spectrum of the lags and from their fullest windows.
   The spectrum works best with many teeth, and the windows with few.
2. It judges each guess by epoch folding: windows at the multiples of the period, the teeth, are
   compared with the windows beside them.
3. It refines the best guess by Newton's method, and tries its multiples and its fractions, since
   the guess may be a harmonic.
4. It accepts the comb if that is significant, and is not just a few objects in a row.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import fft, special

from .dispersion import dispersion_of

SIGMAS = 6.0  # standard deviations by which a comb must stand out
MOST_PERIODS = 32  # the highest number of a tooth that a full window is tried as
SPECTRUM_BINS = 1 << 16  # into which the lags are counted for their spectrum
SPECTRUM_PERIODS = 16  # the fewest periods within the longest lag that give a usable line
FEWEST_TEETH = 3
_MOST_SIGMAS = 4.4  # the most that one tooth counts for, so that a few objects make no comb
_MOST_HARMONIC = 128  # a guess is multiplied and divided by numbers below this
_MOST_TEETH = 2048  # a comb with more teeth would have shown its true period in the spectrum
_PRIMES = [n for n in range(2, _MOST_HARMONIC) if all(n % m for m in range(2, n))]
_MOST_STEP = 0.7  # the largest median change in the log of the height from one tooth to the next
_GUESSES = 16  # spectral lines, and full windows, that are tried
# Full windows are tried as teeth only if chance would give at most this many windows as full as the
# second fullest.
_MOST_BY_CHANCE = 0.5


class Comb(NamedTuple):
    """Teeth at the lags origin + k·period, for whole k. Times are in seconds."""

    period: float
    width: float  # of a window that holds one tooth
    origin: float = 0.0  # the lag of one tooth
    height: float = 0.0  # in standard deviations, once it has been judged


def newton_terms(misses: np.ndarray, counts: np.ndarray | float = 1.0) -> tuple[np.ndarray, ...]:
    """The terms for Newton's method on the score S = Σ counts·exp(−x²).

    Each x is the miss of a lag from its tooth, in half-widths of a tooth. Distant lags, which are
    background, hardly count. Moving the teeth by Σ slopes / Σ curvatures is one Newton step towards
    the greatest score.

    Returns:
        Each lag's weight w = counts·exp(−x²), its slope w·x, and its curvature w·(1 − 2x²).
    """
    weights = counts * np.exp(-misses * misses)
    return weights, weights * misses, weights * (1 - 2 * misses * misses)


def capped(excess: np.ndarray) -> np.ndarray:
    """The teeth's excess, with the two highest lowered to the third, as they may hold objects."""
    return np.minimum(excess, np.partition(excess, -FEWEST_TEETH)[-FEWEST_TEETH])


@dataclass(frozen=True, eq=False)
class Lags:
    """Times from one tooth of a possible comb to other clicks, in seconds.

    Attributes:
        times: The lags, in ascending order.
        first: The start of the range in which lags were collected.
        last: The end of that range.
        grid: The step between the values that a lag can take.
        weights: How often each lag occurs, or None if each occurs once.
        known: The period of a faster comb that is already known, and is not to be found again.
        clicks: The number of clicks from which the lags were measured.
    """

    times: np.ndarray
    first: float
    last: float
    grid: float
    weights: np.ndarray | None = None
    known: float | None = None
    clicks: float = math.inf

    @property
    def longest(self) -> float:
        return max(self.last, -self.first)

    @cached_property
    def _before(self) -> np.ndarray | None:
        """The cumulative weight before each lag."""
        if self.weights is None:
            return None
        return np.cumulative_sum(self.weights, include_initial=True)

    def _weights(self, part: slice | np.ndarray) -> np.ndarray:
        return np.ones(self.times[part].size) if self.weights is None else self.weights[part]

    def _in_windows(self, centres: np.ndarray, width: float) -> np.ndarray:
        """The number of lags in a window of this width around each centre."""
        # The quarter step keeps the edges of the windows off the values that lags can take.
        starts = centres - width / 2 + self.grid / 4
        low, high = self.times.searchsorted(starts), self.times.searchsorted(starts + width)
        return high - low if self._before is None else self._before[high] - self._before[low]

    def teeth(self, comb: Comb, with_zero: bool = False) -> tuple[np.ndarray, ...]:
        """Folds the lags at a comb's period. The tooth at zero lag is left out, unless asked for.

        Returns:
            The lag of each tooth, its count, and the mean count of the two windows beside it.
        """
        # A width of whole steps gives every window the same number of ticks. Side windows that are
        # whole periods of a known comb away have the same phase in it as the tooth.
        width, step = self.grid * max(round(comb.width / self.grid), 1), self.known or self.grid
        side = step * max(round(min(4 * width, comb.period / 2) / step), 1)
        ends = np.array([self.first + side + width, self.last - side - width])
        low, high = (ends - comb.origin) / comb.period
        lags = comb.origin + comb.period * np.arange(math.ceil(low), math.floor(high) + 1)
        lags = lags[((np.abs(lags) > 1.5 * side) | with_zero) & (width <= side < comb.period)]
        before, own, after = (self._in_windows(lags + x, width) for x in (-side, 0, side))
        return lags, own, (before + after) / 2

    def _height(self, comb: Comb, is_final: bool = False) -> float:
        """The significance of a comb: how far its teeth exceed their sides, in standard deviations.

        Each tooth gets a z-score. The result is the lesser of two sums of those. In the first they
        are clipped, and compared with counting noise. In the second they are compressed to a
        logarithmic scale, and compared with their own roughness from tooth to tooth.

        A first guess may be a harmonic, with only some of its teeth filled. If `is_final`, such a
        comb scores 0, as does one that has only three strong teeth.
        """
        _, own, beside = self.teeth(comb)
        if own.size < FEWEST_TEETH:
            return 0.0
        fano = dispersion_of(2 * beside, 2 * float(np.median(beside)))
        factor = 1 if fano.is_poisson or own.size < 16 else fano.factor
        variances = factor * (own / 2 + beside)  # of own − beside, if there is no comb
        units = np.sqrt(variances + 2 * factor**2)
        heights = (own - beside) / units
        # One tooth far below its sides has an object in a side window, and is left out.
        if heights.min() < -_MOST_SIGMAS and own.size > FEWEST_TEETH:
            heights = np.delete(heights, heights.argmin())
        noise = math.sqrt(max(variances @ units**-2.0, 1e-9))
        # Teeth that differ wildly from one to the next are a few objects in a row, and not a comb.
        logs = np.arcsinh(heights / 2)
        steps = np.abs(np.diff(logs))
        # A peak with the afterpulses on each side of it looks like three teeth.
        rest = np.sort(heights)[:-FEWEST_TEETH]
        is_three = rest.size >= FEWEST_TEETH and rest.sum() < 3 * math.sqrt(rest.size)
        if is_final and (np.median(steps) > _MOST_STEP or (is_three and heights.max() > 10)):
            return 0.0
        roughness = math.sqrt(max(steps @ steps / 4, 1e-9))
        clipped = heights.clip(-_MOST_SIGMAS, _MOST_SIGMAS)
        return float(min(clipped.sum() / noise, logs.sum() / roughness))

    def _match(self, comb: Comb) -> float:
        """The output of a filter matched to the comb: the teeth's excess over √(teeth·width).

        It is proportional to the signal-to-noise ratio, so it is greatest at the true period and
        width.
        """
        _, own, beside = self.teeth(comb)
        if own.size < FEWEST_TEETH:
            return 0.0
        return float(capped(own - beside).sum()) / math.sqrt(own.size * max(comb.width, self.grid))

    def _from_spectrum(self) -> Iterator[Comb]:
        """Guesses from the lowest and the strongest narrow lines in the spectrum of the lags.

        The histogram of the lags is tapered by a Hann window and padded to twice its length. A line
        must exceed the shot noise, and be twice as high as the spectrum near it. A parabola through
        the logarithms of its three highest values gives its frequency.
        """
        step = self.grid * math.ceil(self.longest / SPECTRUM_BINS / self.grid - 1e-6)
        size, lags = round(self.longest / step), np.abs(self.times)
        if size < 4 * SPECTRUM_PERIODS or self.known:
            return
        counts = np.bincount((lags / step + 1e-6).astype(int), self.weights, size)[:size]
        phases = np.clip(np.linspace(-1 / SPECTRUM_PERIODS, 1, size), 0, 1)
        taper = np.sin(np.pi * phases) ** 2
        tapered, length = (taper * counts).astype(np.float32), fft.next_fast_len(2 * size, True)
        spectrum = np.abs(fft.rfft(tapered, length))
        # The second term allows for lags that share a click, and so are not independent. It matters
        # when the clicks are few.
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
        """The mean lag in each of the fullest windows, or nothing if chance explains those.

        Only the outer three quarters of the lags are used. They are clear of the peak's own tails,
        and give a period more precisely.
        """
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
        """Guesses that put a tooth in one of the fullest windows, for teeth `width` seconds wide.

        Each full window is tried as tooth 1, 2, ... `MOST_PERIODS`. The four periods whose other
        teeth stand highest are returned.
        """
        width = self.grid * max(math.ceil(width / self.grid - 1e-6), 2)
        numbers = np.arange(1, MOST_PERIODS + 1)
        periods = np.divide.outer(list(self._fullest_windows(width)), numbers).ravel()
        periods = periods[(periods > 2 * width) & (periods > 2 * (self.known or 0))]
        lags = np.multiply.outer(periods, np.append(-numbers, numbers))
        side = self.known * math.ceil(width / self.known) if self.known else width
        before, own, after = (self._in_windows(lags + x, width) for x in (-side, 0, side))
        # The higher side, so that the slope of a tail is no tooth.
        beside = np.maximum(before, after)
        heights = np.clip((own - beside) / np.sqrt(own + beside + 1), -_MOST_SIGMAS, _MOST_SIGMAS)
        teeth = np.count_nonzero((lags > self.first) & (lags < self.last), axis=1)
        merits = heights.sum(axis=1) / np.sqrt(np.maximum(teeth, 4 * FEWEST_TEETH))
        return [Comb(period, width) for period in periods[np.argsort(-merits)[:4]].tolist()]

    def _refined(self, comb: Comb) -> Comb:
        """The comb with a more precise period and origin, from five steps of Newton's method.

        The steps maximise the score of `newton_terms`. They shift the comb and stretch it about its
        weighted middle tooth, where the two changes are nearly independent. Neither change moves a
        tooth by more than a quarter of its width in one step.
        """
        period, origin, scale = comb.period, comb.origin, max(comb.width, 2 * self.grid) / 2
        numbers = np.round((self.times - origin) / period)
        teeth = origin + numbers * period
        is_near = np.abs(self.times - teeth) < 4 * scale
        # A tooth that is cut off by an end of the lags would pull the period.
        is_whole = (teeth > self.first + 2 * scale) & (teeth < self.last - 2 * scale)
        near = np.flatnonzero(is_near & is_whole & (np.abs(teeth) > period / 2))
        times, numbers, counts = self.times[near], numbers[near], self._weights(near)
        owners = (numbers - numbers.min(initial=0)).astype(int)
        # Each tooth's weight is capped, so that an object on one tooth cannot outweigh the rest.
        totals = np.bincount(owners, counts, 1)
        most = 2 * np.median(totals) + 20
        counts = counts * np.minimum(most / np.maximum(totals, 1), 1)[owners]
        for _ in range(5):
            misses = (times - origin - numbers * period) / scale
            weights, slopes, curvatures = newton_terms(misses, counts)
            middle = weights @ numbers / (weights.sum() + 1e-300)
            # The curvature is kept positive, so that a step far from the maximum still goes uphill.
            levers, least = numbers - middle, 0.02 * weights
            shift = slopes.sum() / max(curvatures.sum(), least.sum(), 1e-300)
            turn = slopes @ levers / max(curvatures @ levers**2, least @ levers**2, 1e-300)
            limit = 0.5 / np.abs(levers).max(initial=1)
            turn = min(max(turn, -limit), limit)
            period += scale * turn
            origin += scale * (min(max(shift, -0.5), 0.5) - turn * middle)
        return Comb(float(period), comb.width, float(origin))

    def _sharpened(self, comb: Comb) -> Comb:
        """The comb refined, with its window halved for as long as that improves the match."""
        comb = self._refined(comb)
        while comb.width > 2 * self.grid and self._match(
            narrower := comb._replace(width=comb.width / 2)
        ) > self._match(comb):
            comb = self._refined(narrower)
        return comb

    def _sparser(self, comb: Comb) -> Comb:
        """This comb, or one of every nth tooth if this is a harmonic of that one."""
        lags, own, beside = self.teeth(comb)
        if own.size < FEWEST_TEETH:
            return comb
        numbers, excess = np.round((lags - comb.origin) / comb.period).astype(int), own - beside
        excess, sparser = capped(excess), [(-math.inf, comb)]
        for factor in range(2, min(_MOST_HARMONIC, own.size // 2 + 1)):
            places = numbers % factor
            matches = np.bincount(places, excess) / np.sqrt(np.bincount(places).clip(FEWEST_TEETH))
            origin = comb.origin + int(matches.argmax()) * comb.period
            sparser.append((matches.max(), Comb(factor * comb.period, comb.width, origin)))
        return max(comb, max(sparser)[1], key=self._match)

    def _denser(self, comb: Comb) -> Comb:
        """This comb, with its period divided by primes for as long as that improves the match."""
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
        """The comb that the lags show, or None if they show none.

        Args:
            width: The width of a tooth in seconds, if one has been seen. Without it, only the
                spectrum gives guesses.
            sigmas: The significance that the comb must reach, in standard deviations.
            guess: A further comb to try, such as one found in shorter lags.
        """
        guesses = [*self._from_spectrum(), *(self._from_windows(width) if width else ())]
        guesses += [self._sharpened(guess)] if guess else []
        best = max((x for x in guesses if self._height(x) > 2), key=self._match, default=None)
        if best is None:
            return None
        best = self._sharpened(self._sparser(self._denser(self._sharpened(best))))
        height = self._height(best, is_final=True)
        return best._replace(height=height) if height >= sigmas else None
