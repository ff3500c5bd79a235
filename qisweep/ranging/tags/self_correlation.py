"""How each detector's clicks follow its own: bunching, double triggers and afterpulses."""

import functools
import math

import numpy as np
from numpy.typing import ArrayLike

from .pairs import add_pairs
from .recording import Recording
from .stream import Stream

_STRETCHES = 4  # blocks that are sampled, of about 260,000 clicks each
_LONGEST_BUNCH = 50e-9  # seconds: longer than any window that is searched
_FAR = 1e-6  # seconds after a click, by when its afterpulses are over
_TEETH = 8  # of a detector's autocorrelation, whose pairs are averaged


class SelfCorrelation:
    """The autocorrelation of each detector's clicks.

    It is measured on a sample that is spread evenly over the recording, and only when needed. The
    methods take their times in seconds.
    """

    def __init__(self, recording: Recording) -> None:
        self._recording = recording
        self._streams = recording.idler, recording.signal

    @functools.cached_property
    def _short_lags(self) -> list[tuple[np.ndarray, int]]:
        """For each detector, its pairs at each lag from one tick up, and the clicks sampled."""
        found = []
        for stream in self._streams:
            counts = np.zeros(min(int(_LONGEST_BUNCH / self._recording.tick), 1 << 20) + 2, int)
            clicks = 0
            for times in stream.stretches(_STRETCHES):
                add_pairs(counts, times, times, start=1, step=1)
                clicks += times.size
            found.append((counts[:-1], clicks))
        return found

    def fano_factor(self, width: float) -> float:
        """The variance over the mean of the accidental coincidences in a window of this width.

        It is 1 for Poisson clicks. Bunching multiplies it, for each detector, by 1 + 2 Σ (1 − τ /
        width) e(τ), where e(τ) is the number of clicks that follow a click at the lag τ, beyond
        those of chance. Two standard deviations of the chance pairs are taken off the sum, so that
        noise alone seldom raises the factor.
        """
        factor, ticks = 1.0, width / self._recording.tick
        for stream, (counts, clicks) in zip(self._streams, self._short_lags, strict=True):
            overlap = np.maximum(1 - np.arange(1, counts.size + 1) / ticks, 0)
            by_chance = clicks * stream.size / self._recording.duration * width / 2
            surplus = counts @ overlap - by_chance - 2 * np.sqrt(by_chance)
            factor *= 1 + 2 * max(surplus, 0) / clicks
        return factor

    def _followers(self, stream: Stream, lags: ArrayLike) -> tuple[np.ndarray, int]:
        """The mean number of clicks that follow a click, in each of some intervals of lag.

        The sampled blocks are read once, and only one is in memory at a time.

        Args:
            stream: One detector's clicks.
            lags: The start and the end of each interval, on the last axis.

        Returns:
            Those means, and the number of clicks that were sampled.
        """
        ticks = np.maximum(np.round(np.divide(lags, self._recording.tick)), 1).astype(np.int64)
        before, clicks = np.zeros(ticks.size, np.int64), 0
        for times in stream.stretches(_STRETCHES):
            before += [times.searchsorted(times + lag).sum() for lag in ticks.flat]
            clicks += times.size
        return np.diff(before.reshape(ticks.shape))[..., 0] / clicks, clicks

    def most_in_a_tooth(self, period: float, width: float) -> float:
        """The most coincidences that classical pulses of this period could put in one tooth.

        N pulses that make the two detectors click with the chances p and q give N·p·q coincidences
        in each tooth. They also give teeth of N·p² and N·q² pairs in the detectors' own
        autocorrelations, so the first number is the geometric mean of the other two. Those are
        measured at the first teeth, or beyond the dead time if they are higher there, and are
        raised by four standard deviations. `width` is that of a tooth.
        """
        tick, grid, product = self._recording.tick, self._recording.grid, 1.0
        half = grid * tick * math.ceil(width / tick / grid)
        firsts = np.unique([1, math.ceil(_FAR / period)])
        lags = period * np.add.outer(firsts, np.arange(_TEETH))
        for stream in self._streams:
            means, sampled = self._followers(stream, np.add.outer(lags, [-half, half]))
            followers = means.mean(axis=1).max()
            by_chance = stream.size / self._recording.duration * 2 * half
            deviation = math.sqrt(followers * _TEETH * sampled + 4) / (_TEETH * sampled)
            product *= (max(followers - by_chance, 0) + 4 * deviation) * stream.size
        return math.sqrt(product)

    def afterpulse_share(self, shortest: float, longest: float, period: float | None) -> float:
        """The share of a peak's pairs that afterpulses repeat at lags in this interval from it.

        For each detector it is the clicks that follow a click at these lags, less those that follow
        it 1 µs later, when afterpulses are over. For a pulsed source that wait is rounded up to a
        whole number of its `period`.
        """
        far = period * np.ceil(_FAR / period) if period else _FAR
        lags = np.add.outer([0, far], [shortest, longest])
        means = (self._followers(stream, lags)[0] for stream in self._streams)
        return sum(max(soon - later, 0) for soon, later in means)

    def signal_counts_once(self, duration: float) -> bool:
        """Whether the signal's detector is blind for this long after each click."""
        return not self._followers(self._recording.signal, [0, duration])[0]
