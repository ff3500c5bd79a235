"""PicoQuant's T3 mode, in which a photon has the number of a sync pulse and the time since."""

import functools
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


_Reading = Callable[[], Iterable[Photons]]


def _chunks(photons: _Reading, period: float, resolution: float) -> Iterator[Chunk]:
    """In picoseconds, if the sync is a clock."""
    whole, part = divmod(Fraction(period) / Fraction(_PICOSECOND), 1)
    for each in photons():
        pulses = each.pulse.astype(np.int64)
        pulse_times = pulses * whole + np.round(pulses * float(part)).astype(np.int64)
        since = np.round(each.since * (resolution / _PICOSECOND)).astype(np.int64)
        yield Chunk(each.channel, pulse_times + since)


def _histogram(
    name: str, photons: _Reading, resolution: float, channels: Collection[int]
) -> Histogram:
    """If the sync is a herald, the file does not say when it came, but it does give the delays."""
    counts = np.zeros(_MOST_BINS, np.int64)
    for each in photons():
        counts += np.bincount(
            each.since[np.isin(each.channel, list(channels))], minlength=_MOST_BINS
        )
    # With few counts, the empty bins at the end show the background to be low.
    last = int(np.flatnonzero(counts).max(initial=0))
    is_sparse = np.median(counts[: last + 1]) == 0
    return Histogram(name, counts[: 2 * last + 64 if is_sparse else last], 0.0, resolution)


def t3_source(
    name: str, format: str, photons: _Reading, period: float, resolution: float
) -> Source:
    against_sync = functools.partial(_histogram, name, photons, resolution)
    return Source(
        format, _chunks(photons, period, resolution), _PICOSECOND, against_sync=against_sync
    )
