"""The cross-correlation of a recording: how many pairs of clicks there are at each delay."""

import functools
import math
from dataclasses import dataclass, replace

import numpy as np

from .pairs import shifted_histograms
from .recording import Recording

_MARGIN = 1.1e-6  # seconds beyond the searched delays, to measure accidentals and find hints
_SIDE_PEAKS = 8  # periods of a pulsed source that are counted on each side
_MOST_BINS = 1 << 23
_COARSEST_LATTICE = 4e-9  # seconds: no tagger has a longer tick
_ROUNDING = 4  # bins over which rounding spreads one of a tagger's delays


@dataclass(frozen=True, eq=False)
class Correlation:
    """The coincidence histogram: the pairs of clicks at each delay of the signal after the idler.

    The cables' offset has been taken off the delays. A pulsed source's accidentals form a comb, and
    the side peaks, at whole periods from the searched delays, measure them. If the pulses are far
    apart, the delays between the side peaks are left out. `counts` then holds one stretch around
    each multiple of the period, end to end, and the middle one is `shown`.
    """

    counts: np.ndarray
    start: float  # the delay at the centre of bin 0, in seconds
    step: float  # the width of a bin, in seconds
    shown: range  # the bins whose delays are what `start` and `step` say
    comb: float | None = None  # for a pulsed source, the bins after which the accidentals repeat
    period: float | None = None  # of the pulses, in seconds
    # The number of pulses that the counts sum over, if only the first photon of each is counted.
    pulses: float | None = None
    pulses_are_sure: bool = False  # whether those are known to be a laser's, and not heralds
    edge_error: float = 0.0  # the bins by which uneven bins may lie off their stated delays
    clicks: float = math.inf  # the number of clicks of the detector that has fewer

    @functools.cached_property
    def cumulative(self) -> np.ndarray:
        """The pairs before each bin, and then the total."""
        return np.cumulative_sum(self.counts, include_initial=True)

    def between(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """The pairs in the bins from `low` up to, but not including, `high`."""
        return self.cumulative.take(high, mode="clip") - self.cumulative.take(low, mode="clip")

    def photons_a_pulse(self, bins: range) -> float:
        """The mean number of photons a pulse that arrive in these bins, corrected for pile-up.

        Only the first photon of a pulse is counted. So for Poisson light the mean is ln(n₀ / n₁),
        where n₀ and n₁ are the pulses that have had no click before and after the bins. This is
        Coates's correction. It is 0 if the number of pulses is not known.
        """
        if not self.pulses:
            return 0.0
        before, after = self.cumulative.take([bins.start, bins.stop], mode="clip")
        return math.log(max(self.pulses - before, 0.5) / max(self.pulses - after, 0.5))

    def delay(self, bins: np.ndarray | float) -> np.ndarray:
        """The delay, in seconds, at these bin numbers. A whole number is a bin's centre."""
        return np.asarray(self.start + self.step * bins)

    def bin(self, delay: np.ndarray | float) -> np.ndarray:
        """The bin number, with its fraction, at a delay in seconds."""
        return np.asarray((delay - self.start) / self.step)


def _on_lattice(correlation: Correlation) -> Correlation:
    """The correlation with one bin for each step of the tagger's true resolution.

    A file may hold the times of a coarse tagger, such as one with steps of 80.955 ps, rounded to
    whole picoseconds. The pairs then fall in evenly spaced clumps with empty bins between, and each
    clump would pass for a peak. If the occupied bins do not form such a lattice, the correlation is
    returned as it is.
    """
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
    """The shifts of delay, in ticks, to the searched stretch and to each of its side peaks.

    Each maps to a substitute, a shift the other way, which `shifted_histograms` uses for the
    heralds near the end of a run. `period` is in ticks, and `bounds` divide the runs.
    """
    peaks = int(np.clip(np.diff(bounds).max() / period / 3, 1, _SIDE_PEAKS))

    def shift(number: int) -> int:
        return grid * round(number * period / grid)

    return {shift(k): shift(-k - peaks * int(np.sign(k))) for k in range(-peaks, peaks + 1)}


def correlate(
    recording: Recording, earliest: float, latest: float, period: float | None = None
) -> Correlation:
    """The coincidence histogram around the searched delays.

    Its bins are as fine as the tagger's resolution, unless there would be over about 8 million.

    Args:
        recording: The tags.
        earliest: The shortest delay that is searched, in seconds.
        latest: The longest, in seconds.
        period: The time between the source's pulses in seconds, if it is pulsed.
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
