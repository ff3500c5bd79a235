"""The cross-correlation of a recording: how many pairs of clicks there are at each delay."""

import functools
import math
from dataclasses import dataclass, replace

import numpy as np

from .pairs import shifted_histograms
from .recording import Recording

_MARGIN = 1.1e-6  # seconds on each side of the searched delays, for accidentals and for hints
_SIDE_PEAKS = 8  # of a pulsed source, on each side
_MOST_BINS = 1 << 23
_COARSEST_LATTICE = 4e-9  # seconds: no tagger has a longer tick
_ROUNDING = 4  # bins over which rounding spreads one of a tagger's delays


@dataclass(frozen=True, eq=False)
class Correlation:
    """Pairs by delay, with the cable's offset taken off.

    If the pulses are far apart, the delays between them are left out: the counts then hold one
    stretch around each multiple of the period, end to end, and the middle one is `shown`.
    """

    counts: np.ndarray
    start: float  # the delay at the centre of bin 0, in seconds
    step: float
    shown: range  # the bins whose delays are what `start` and `step` say
    comb: float | None = None  # the bins after which the accidentals repeat
    period: float | None = None  # of the pulses, in seconds
    pulses: float | None = None  # that the counts sum over, if only a pulse's first photon counts
    pulses_are_sure: bool = False  # to be a laser's, and not heralds
    edge_error: float = 0.0  # in bins, by which uneven bins may lie off their stated delays
    clicks: float = math.inf  # of the detector that has fewer

    @functools.cached_property
    def cumulative(self) -> np.ndarray:
        """The pairs before each bin, and then the total."""
        return np.cumulative_sum(self.counts, include_initial=True)

    def between(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """The pairs in bins from `low` up to `high`."""
        return self.cumulative.take(high, mode="clip") - self.cumulative.take(low, mode="clip")

    def photons_a_pulse(self, bins: range) -> float:
        """The mean number that arrive in these bins, or 0 if the number of pulses is not known."""
        if not self.pulses:
            return 0.0
        before, after = self.cumulative.take([bins.start, bins.stop], mode="clip")
        return math.log(max(self.pulses - before, 0.5) / max(self.pulses - after, 0.5))

    def delay(self, bins: np.ndarray | float) -> np.ndarray:
        return np.asarray(self.start + self.step * bins)

    def bin(self, delay: np.ndarray | float) -> np.ndarray:
        return np.asarray((delay - self.start) / self.step)


def _on_lattice(correlation: Correlation) -> Correlation:
    """With a bin for each of the tagger's own ticks, if a file has rounded those to finer ones."""
    occupied = np.flatnonzero(correlation.counts)
    starts = np.flatnonzero(np.diff(occupied, prepend=-np.inf) > _ROUNDING)
    if starts.size < 20 or len(correlation.shown) < correlation.counts.size:
        return correlation
    low, high = occupied[starts], np.append(occupied[starts[1:] - 1], occupied[-1])
    centres = (low + high) / 2
    gaps = np.diff(centres)
    spacing = gaps[gaps < gaps.min() + _ROUNDING].mean()
    too_fine, too_coarse = spacing < 4 * _ROUNDING, spacing * correlation.step > _COARSEST_LATTICE
    if too_fine or too_coarse or (high - low).max() > _ROUNDING:
        return correlation
    index = np.cumulative_sum(np.round(gaps / spacing), include_initial=True)
    spacing, first = np.polyfit(index, centres, 1)
    if np.abs(first + spacing * index - centres).max() > _ROUNDING / 2:
        return correlation
    first %= spacing
    bins = np.round((occupied - first) / spacing).astype(np.int64)
    size = int((correlation.counts.size - first) / spacing)
    inside = (bins >= 0) & (bins < size)
    counts = np.bincount(bins[inside], correlation.counts[occupied[inside]], size)
    comb = correlation.comb / spacing if correlation.comb else None
    return replace(
        correlation,
        counts=counts.astype(np.int64),
        start=float(correlation.delay(first)),
        step=correlation.step * spacing,
        shown=range(size),
        comb=comb if comb and comb > 1.5 else None,
    )


def _side_peak_shifts(period: float, grid: int, bounds: np.ndarray) -> dict[int, int]:
    """To the side peaks, each with one on the other side for the ends of a run."""
    peaks = int(np.clip(np.diff(bounds).max() / period / 3, 1, _SIDE_PEAKS))

    def shift(number: int) -> int:
        return grid * round(number * period / grid)

    return {shift(k): shift(-k - peaks * int(np.sign(k))) for k in range(-peaks, peaks + 1)}


def correlate(
    recording: Recording, earliest: float, latest: float, period: float | None = None
) -> Correlation:
    """The correlation around these delays, as finely as the tags and bounded memory allow.

    `period` is that of the pulses in seconds, if the source has any.
    """
    tick, grid, offset = recording.tick, recording.grid, recording.settings.offset
    idler, signal = recording.idler, recording.signal
    period = period and period / tick
    low, high = (min(earliest, 0) - _MARGIN + offset) / tick, (latest + _MARGIN + offset) / tick
    shifts, bounds = {0: 0}, np.array([recording.span.start, *recording.joins, recording.span.stop])
    if period and period > high - low:
        shifts = _side_peak_shifts(period, grid, bounds)
    else:
        wider = max((_SIDE_PEAKS + 0.5) * (period or 0) - _MARGIN / tick, 0, 32 * grid)
        low, high = low - wider, high + wider
    step = grid * math.ceil((high - low) * len(shifts) / _MOST_BINS / grid)
    bins = math.ceil((high - low) / step)
    a_delay = int(signal.index_times()[0] - idler.index_times()[0])
    first = math.floor(low) - (math.floor(low) - a_delay) % grid
    counts = shifted_histograms(idler, signal, shifts, bounds, first, step, bins)

    before = bins * (len(shifts) // 2)
    comb = bins if len(shifts) > 1 else period / step if period else None
    correlation = Correlation(
        counts.ravel(),
        start=(first + (step - grid) / 2 - before * step) * tick - offset,
        step=step * tick,
        shown=range(before, before + bins),
        comb=comb if comb and comb > 1.5 else None,
        period=period * tick if period else None,
        clicks=min(idler.size, signal.size),
    )
    return _on_lattice(correlation)
