"""PicoQuant's T3 mode, in which a photon has the number of a sync pulse and the time since."""

from collections.abc import Callable, Collection, Iterable, Iterator
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from .source import PICOSECOND, Chunk, Histogram, Source

_MOST_BINS = 1 << 15  # a record has at most 15 bits for the time since a pulse


class T3Photons(NamedTuple):
    """A chunk of a T3 file's photons, without its markers and overflows."""

    channel: np.ndarray
    pulse: np.ndarray  # the number of the last sync pulse
    since: np.ndarray  # the time since that pulse, in units of the resolution


class T3(NamedTuple):
    """A T3 file, which can be read as tags or as a histogram. Its times are in seconds."""

    name: str
    photons: Callable[[], Iterable[T3Photons]]
    period: float  # between sync pulses
    resolution: float
    offset: float  # which the instrument has subtracted from every time since a pulse

    def _chunks(self) -> Iterator[Chunk]:
        """The photons as tags in picoseconds. This holds if the sync pulses are evenly spaced."""
        whole, part = divmod(Fraction(self.period) / Fraction(PICOSECOND), 1)
        step, offset = self.resolution / PICOSECOND, round(self.offset / PICOSECOND)
        for each in self.photons():
            pulses = each.pulse.astype(np.int64)
            pulse_times = pulses * whole + np.round(pulses * float(part)).astype(np.int64)
            since = np.round(each.since * step).astype(np.int64) + offset
            yield Chunk(each.channel, pulse_times + since)

    def _histogram(self, channels: Collection[int]) -> Histogram:
        """The delays of these channels' photons after the sync pulses.

        If the sync input is the idler, its pulses come at random and the file does not say when.
        These delays are then all that it holds.
        """
        counts, syncs = np.zeros(_MOST_BINS, np.int64), 0
        for each in self.photons():
            counts += np.bincount(
                each.since[np.isin(each.channel, list(channels))], minlength=_MOST_BINS
            )
            syncs = max(syncs, int(each.pulse.max(initial=0)) + 1)
        # The bins beyond the last count were probably not recorded, and are cut off. Where most
        # bins are empty anyway, some are kept, since they show how low the background is.
        last = int(np.flatnonzero(counts).max(initial=0))
        is_sparse = np.median(counts[: last + 1]) == 0
        counts = counts[: 2 * last + 64 if is_sparse else last]
        return Histogram(self.name, counts, self.offset, self.resolution, syncs=syncs)

    def source(self, format: str) -> Source:
        return Source(format, self._chunks(), PICOSECOND, against_sync=self._histogram)
