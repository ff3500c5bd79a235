"""How each detector's clicks follow its own: bunching, double triggers and afterpulses."""

import functools

import numpy as np

from .pairs import add_pairs
from .recording import Recording
from .stream import Stream

_STRETCHES = 4  # of about 260,000 clicks each
_LONGEST_BUNCH = 50e-9  # seconds: longer than any window that is searched
_FAR = 1e-6  # seconds, by which afterpulses are over


class SelfCorrelation:
    """Measured on an even sample of the recording, and only when it is asked for."""

    def __init__(self, recording: Recording) -> None:
        self._recording = recording
        self._streams = recording.idler, recording.signal

    @functools.cached_property
    def _short_lags(self) -> list[tuple[np.ndarray, int]]:
        """For each detector, its pairs at each lag from one tick up, and its clicks."""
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
        """How much bunching raises the variance of the coincidences in a window this long."""
        factor, ticks = 1.0, width / self._recording.tick
        for stream, (counts, clicks) in zip(self._streams, self._short_lags, strict=True):
            overlap = np.maximum(1 - np.arange(1, counts.size + 1) / ticks, 0)
            by_chance = clicks * stream.size / self._recording.duration * width / 2
            surplus = counts @ overlap - by_chance - 2 * np.sqrt(by_chance)
            factor *= 1 + 2 * max(surplus, 0) / clicks
        return factor

    def _followers(self, stream: Stream, shortest: float, longest: float) -> float:
        """The mean number of clicks that follow a click by a lag between these."""
        low, high = (round(lag / self._recording.tick) for lag in (shortest, longest))
        pairs = clicks = 0
        for times in stream.stretches(_STRETCHES):
            pairs += (
                times.searchsorted(times + high) - times.searchsorted(times + max(low, 1))
            ).sum()
            clicks += times.size
        return pairs / clicks

    def afterpulse_share(self, shortest: float, longest: float, period: float | None) -> float:
        """The share of a peak that reappears at these lags from it, as afterpulses make it."""
        far = period * np.ceil(_FAR / period) if period else _FAR
        surpluses = (
            self._followers(stream, shortest, longest)
            - self._followers(stream, shortest + far, longest + far)
            for stream in self._streams
        )
        return sum(max(surplus, 0) for surplus in surpluses)

    def signal_counts_once(self, duration: float) -> bool:
        """Whether the signal's detector is blind for this long after each click."""
        return not self._followers(self._recording.signal, 0, duration)
