"""PicoQuant's T3 mode, in which a photon has the number of a sync pulse and the time since."""

from collections.abc import Callable, Collection, Iterable, Iterator
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from .source import Chunk, Histogram, Source

_PICOSECOND = 1e-12
_MOST_BINS = 1 << 15


class Photons(NamedTuple):
    channel: np.ndarray
    pulse: np.ndarray
    since: np.ndarray  # in units of the resolution


class T3(NamedTuple):
    """A T3 file, which can be read as tags or as a histogram. Its times are in seconds."""

    name: str
    photons: Callable[[], Iterable[Photons]]
    period: float
    resolution: float
    offset: float  # which the instrument has subtracted from every time since a pulse

    def _chunks(self) -> Iterator[Chunk]:
        """In picoseconds, if the sync is a clock."""
        whole, part = divmod(Fraction(self.period) / Fraction(_PICOSECOND), 1)
        step, offset = self.resolution / _PICOSECOND, round(self.offset / _PICOSECOND)
        for each in self.photons():
            pulses = each.pulse.astype(np.int64)
            pulse_times = pulses * whole + np.round(pulses * float(part)).astype(np.int64)
            since = np.round(each.since * step).astype(np.int64) + offset
            yield Chunk(each.channel, pulse_times + since)

    def _histogram(self, channels: Collection[int]) -> Histogram:
        """If the sync is a herald, the file does not say when it came, but it gives the delays."""
        counts, syncs = np.zeros(_MOST_BINS, np.int64), 0
        for each in self.photons():
            counts += np.bincount(
                each.since[np.isin(each.channel, list(channels))], minlength=_MOST_BINS
            )
            syncs = max(syncs, int(each.pulse.max(initial=0)) + 1)
        # With few counts, the empty bins at the end show the background to be low.
        last = int(np.flatnonzero(counts).max(initial=0))
        is_sparse = np.median(counts[: last + 1]) == 0
        counts = counts[: 2 * last + 64 if is_sparse else last]
        return Histogram(self.name, counts, self.offset, self.resolution, syncs=syncs)

    def source(self, format: str) -> Source:
        return Source(format, self._chunks(), _PICOSECOND, against_sync=self._histogram)
