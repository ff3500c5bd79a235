"""One detector's clicks, kept in a temporary file and read back in order."""

import itertools
import math
import os
from collections.abc import Callable, Iterator, Sequence
from typing import IO, NamedTuple

import numpy as np

_STRIDE = 1024  # one click in this many is kept in memory, as an index
_INDEX_TIMES_A_BLOCK = 256  # so a block has about 260,000 clicks


class Span(NamedTuple):
    """The ticks from `start` up to, but not including, `stop`."""

    start: int
    stop: int


class _Segment(NamedTuple):
    """Sorted clicks that lie together in the file."""

    position: int  # in bytes
    length: int
    index_times: np.ndarray  # every 1024th click, and the last


def distinct(times: np.ndarray) -> np.ndarray:
    """The times in order, each once."""
    if (times[1:] > times[:-1]).all():
        return times
    times = np.sort(times, kind="stable")  # quick when nearly sorted already
    return times[np.append(True, times[1:] != times[:-1])]


class Stream:
    """One detector's click times, as whole ticks, in a file that several streams may share.

    This is an external sort, so memory stays bounded however long the recording is. Each chunk is
    sorted as it is added, and the chunks that cover a span of time are merged when it is read.
    Clicks may therefore be added in any order. Two clicks at the same time count as one.
    """

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self._segments: list[_Segment] = []
        self.size = 0
        self.grid = 0  # the greatest common divisor of the differences between its times

    def add(self, times: np.ndarray) -> None:
        if not (times := distinct(times)).size:
            return
        position = self._file.seek(0, os.SEEK_END)
        self._segments.append(
            _Segment(position, times.size, np.append(times[::_STRIDE], times[-1]))
        )
        self._file.write(np.ascontiguousarray(times).data)
        self.size += times.size
        for some in (times[:100], times):  # the first few nearly always bring it down to 1
            if self.grid != 1:
                apart = some - self._segments[0].index_times[0]
                self.grid = int(np.gcd.reduce(apart, initial=self.grid))

    @classmethod
    def merged(cls, streams: Sequence["Stream"]) -> "Stream":
        """Several streams of one file as one detector. No click is copied."""
        whole = cls(streams[0]._file)
        for each in (each for each in streams if each.size):
            whole._segments += each._segments
            whole.size += each.size
            apart = int(each._segments[0].index_times[0] - whole._segments[0].index_times[0])
            whole.grid = math.gcd(whole.grid, each.grid, apart)
        return whole

    def mapped(self, change: Callable[[np.ndarray], np.ndarray]) -> "Stream":
        """A copy in which each block of clicks has been through a function."""
        copy = Stream(self._file)
        for block in blocks(self) if self.size else ():
            copy.add(change(self.between(*block)))
        return copy

    def moved(self, spans: Sequence[Span], shifts: Sequence[int]) -> "Stream":
        """A copy with only the clicks in these spans, each made earlier by its span's shift."""

        def kept(times: np.ndarray) -> np.ndarray:
            parts = (times[slice(*times.searchsorted(span))] for span in spans)
            return np.concatenate([x - shift for x, shift in zip(parts, shifts, strict=True)])

        return self.mapped(kept)

    def index_times(self) -> np.ndarray:
        """Clicks spread evenly through the file, with the first and the last among them."""
        return np.concatenate(
            [np.zeros(0, np.int64), *(each.index_times for each in self._segments)]
        )

    def between(self, start: int, stop: int) -> np.ndarray:
        """The times from `start` up to `stop`, each once and in order."""
        parts = [np.zeros(0, np.int64)]
        for position, length, index_times in self._segments:
            if index_times[0] < stop and index_times[-1] >= start:
                low, high = index_times.searchsorted([start, stop]).tolist()
                first, last = max(low - 1, 0) * _STRIDE, min(high * _STRIDE, length)
                self._file.seek(position + 8 * first)
                times = np.frombuffer(self._file.read(8 * (last - first)), np.int64)
                parts.append(times[slice(*times.searchsorted([start, stop]))])
        return distinct(np.concatenate(parts))

    def stretches(self, most: int) -> Iterator[np.ndarray]:
        """A sample of the clicks: up to `most` blocks, spread evenly over the recording."""
        spans = blocks(self)
        for index in np.linspace(0, len(spans) - 1, min(most, len(spans))).round():
            yield self.between(*spans[int(index)])


def span_of(*streams: Stream) -> Span:
    """From the first click of these streams to just after the last."""
    index_times = np.concatenate([stream.index_times() for stream in streams])
    return Span(int(index_times.min()), int(index_times.max()) + 1)


def blocks(*streams: Stream) -> list[Span]:
    """Spans of time that cover the streams, each with a bounded number of clicks."""
    index_times = np.sort(np.concatenate([stream.index_times() for stream in streams]))
    bounds = np.unique(np.append(index_times[::_INDEX_TIMES_A_BLOCK], index_times[-1] + 1))
    return [Span(*ends) for ends in itertools.pairwise(bounds.tolist())]
