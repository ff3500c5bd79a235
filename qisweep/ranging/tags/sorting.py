"""Sorts the tags of a file into a stream for each channel."""

from collections import Counter
from collections.abc import Iterator
from typing import IO

import numpy as np

from ..._errors import InputError
from .source import Chunk, coarsest_rounding
from .stream import Stream

_PICOSECOND = 1e-12
_MOST_CHANNELS = 256


def _tally(channel: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The channels, and how many tags each has."""
    if not channel.size or channel.min() < 0 or channel.max() > _MOST_CHANNELS:
        return np.unique(channel, return_counts=True)
    counts = np.bincount(channel)
    return np.flatnonzero(counts), counts[counts > 0]


class Sorter:
    """Its ticks are fine enough to hold any decimals. Several files share its origin."""

    def __init__(self, file: IO[bytes], time_unit: float, named: set[int]) -> None:
        self._file, self._named = file, named
        self.time_unit = time_unit
        self.subdivision = max(round(time_unit / _PICOSECOND), 1)
        self.origin: int | None = None  # in the source's own unit

    def _ticks(self, whole: np.ndarray, part: np.ndarray | None) -> np.ndarray:
        if self.origin is None:
            self.origin = int(whole[0])
        reach = max(int(whole.max()) - self.origin, self.origin - int(whole.min()))
        if reach * self.subdivision > 2**61:
            raise InputError("its times span too long a time. Check tags.time_unit.")
        ticks = (whole - self.origin) * self.subdivision
        if part is None:
            return ticks
        return ticks + np.floor(part * self.subdivision + 1e-2).astype(np.int64)

    def sorted(self, chunks: Iterator[Chunk]) -> tuple[Counter[int], dict[int, Stream]]:
        """The tags on each channel of one file, and their streams."""
        counts, streams = Counter[int](), dict[int, Stream]()
        for chunk in chunks:
            if chunk.rounding > coarsest_rounding(self.time_unit):
                raise InputError("time is in floats too coarse for these values. Save it as int64.")
            channels, tags = (each.tolist() for each in _tally(chunk.channel))
            counts.update(dict(zip(channels, tags, strict=True)))
            if len(counts) > _MOST_CHANNELS and not self._named:
                raise InputError(
                    f"has over {_MOST_CHANNELS} channels, so its columns or its format are "
                    "misread. Set tags.columns or tags.format."
                )
            for channel in channels:
                if len(counts) <= _MOST_CHANNELS or channel in self._named:
                    own = np.flatnonzero(chunk.channel == channel)
                    part = None if chunk.part is None else chunk.part[own]
                    stream = streams.setdefault(channel, Stream(self._file))
                    stream.add(self._ticks(chunk.time[own], part))
        return counts, streams
