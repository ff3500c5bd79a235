"""Sorts the tags of a file into a stream for each channel."""

from collections import Counter
from collections.abc import Iterator
from typing import IO

import numpy as np

from ..._errors import InputError
from .source import PICOSECOND, Chunk, coarsest_rounding
from .stream import Stream

_MOST_CHANNELS = 256  # beyond which a column is not really the channels


def _tally(channel: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The channels, and how many tags each has."""
    if not channel.size or channel.min() < 0 or channel.max() > _MOST_CHANNELS:
        return np.unique(channel, return_counts=True)
    counts = np.bincount(channel)
    return np.flatnonzero(counts), counts[counts > 0]


class Sorter:
    """Puts the tags of one or two files on one clock, and into a `Stream` for each channel.

    The streams count in ticks of about 1 ps or less, of which `subdivision` make up the files'
    `time_unit`, so that decimal times keep their precision. They count from the first tag that is
    read, so that times since 1970 still fit in 64 bits. `named` are the channels that the user
    asked for, which are kept however many others there are.
    """

    def __init__(self, file: IO[bytes], time_unit: float, named: set[int]) -> None:
        self._file, self._named = file, named
        self.time_unit = time_unit
        self.subdivision = max(round(time_unit / PICOSECOND), 1)
        self.origin: int | None = None  # in the source's own unit

    def _ticks(self, whole: np.ndarray, part: np.ndarray | None) -> np.ndarray:
        """Times in the file's unit, each `whole + part`, as the streams' ticks."""
        if self.origin is None:
            self.origin = int(whole[0])
        reach = max(int(whole.max()) - self.origin, self.origin - int(whole.min()))
        if reach * self.subdivision > 2**61:
            raise InputError(
                "its times are too far apart to be held as 64-bit picoseconds, which allow 26 "
                "days. Check tags.time_unit, or split the recording."
            )
        ticks = (whole - self.origin) * self.subdivision
        if part is None:
            return ticks
        # The 0.01 keeps a fraction that was written as whole picoseconds from being rounded down.
        return ticks + np.floor(part * self.subdivision + 1e-2).astype(np.int64)

    def sorted(self, chunks: Iterator[Chunk]) -> tuple[Counter[int], dict[int, Stream]]:
        """Read one file's chunks into the number of tags on each channel, and their streams."""
        counts, streams = Counter[int](), dict[int, Stream]()
        for chunk in chunks:
            if chunk.rounding > coarsest_rounding(self.time_unit):
                raise InputError(
                    "its times are floats, which are too coarse at these values: they are "
                    "rounded by over 100 ps. Save the times as int64."
                )
            channels, tags = (each.tolist() for each in _tally(chunk.channel))
            counts.update(dict(zip(channels, tags, strict=True)))
            if len(counts) > _MOST_CHANNELS and not self._named:
                raise InputError(
                    f"seems to have over {_MOST_CHANNELS} channels, so its columns or its format "
                    "have been mistaken. Set tags.columns or tags.format."
                )
            for channel in channels:
                if len(counts) <= _MOST_CHANNELS or channel in self._named:
                    own = np.flatnonzero(chunk.channel == channel)
                    part = None if chunk.part is None else chunk.part[own]
                    stream = streams.setdefault(channel, Stream(self._file))
                    stream.add(self._ticks(chunk.time[own], part))
        return counts, streams
