"""One detector's clicks, kept in a temporary file and read back in order."""

import itertools
import math
import os
from collections.abc import Callable, Iterator, Sequence
from typing import IO, NamedTuple

import numpy as np

_STRIDE = 1024  # one click in this many is kept in memory, as an index
_INDEX_TIMES_A_BLOCK = 256


class Span(NamedTuple):
    start: int
    stop: int


class _Run(NamedTuple):
    """Sorted clicks that lie together in the file."""

    position: int
    length: int
    index_times: np.ndarray


def distinct(times: np.ndarray) -> np.ndarray:
    if (times[1:] > times[:-1]).all():
        return times
    times = np.sort(times, kind="stable")  # quick when nearly sorted already
    return times[np.append(True, times[1:] != times[:-1])]


class Stream:
    """Whole-number times. Chunks are sorted as they come and merged when read, so any order does.

    Streams can share one file. Two clicks at one time count once.
    """

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self._runs: list[_Run] = []
        self.size = 0
        self.grid = 0  # the greatest step that all the times are apart by

    def add(self, times: np.ndarray) -> None:
        if not (times := distinct(times)).size:
            return
        position = self._file.seek(0, os.SEEK_END)
        self._runs.append(_Run(position, times.size, np.append(times[::_STRIDE], times[-1])))
        self._file.write(np.ascontiguousarray(times).data)
        self.size += times.size
        for some in (times[:100], times):  # a few nearly always settle it
            if self.grid != 1:
                apart = some - self._runs[0].index_times[0]
                self.grid = int(np.gcd.reduce(apart, initial=self.grid))

    @classmethod
    def merged(cls, streams: Sequence["Stream"]) -> "Stream":
        """Several that share a file, as one."""
        whole = cls(streams[0]._file)
        for each in (each for each in streams if each.size):
            whole._runs += each._runs
            whole.size += each.size
            apart = int(each._runs[0].index_times[0] - whole._runs[0].index_times[0])
            whole.grid = math.gcd(whole.grid, each.grid, apart)
        return whole

    def mapped(self, change: Callable[[np.ndarray], np.ndarray]) -> "Stream":
        """A copy in which each block of clicks has been through a function."""
        copy = Stream(self._file)
        for block in blocks(self) if self.size else ():
            copy.add(change(self.between(*block)))
        return copy

    def moved(self, spans: Sequence[Span], shifts: Sequence[int]) -> "Stream":
        """A copy with only the clicks in these spans, each of which is moved back."""

        def kept(times: np.ndarray) -> np.ndarray:
            parts = (times[slice(*times.searchsorted(span))] for span in spans)
            return np.concatenate([x - shift for x, shift in zip(parts, shifts, strict=True)])

        return self.mapped(kept)

    def index_times(self) -> np.ndarray:
        """Clicks spread evenly through the file, with the first and the last among them."""
        return np.concatenate([np.zeros(0, np.int64), *(run.index_times for run in self._runs)])

    def between(self, start: int, stop: int) -> np.ndarray:
        """The times from `start` up to `stop`, each once and in order."""
        parts = [np.zeros(0, np.int64)]
        for position, length, index_times in self._runs:
            if index_times[0] < stop and index_times[-1] >= start:
                low, high = index_times.searchsorted([start, stop]).tolist()
                first, last = max(low - 1, 0) * _STRIDE, min(high * _STRIDE, length)
                self._file.seek(position + 8 * first)
                times = np.frombuffer(self._file.read(8 * (last - first)), np.int64)
                parts.append(times[slice(*times.searchsorted([start, stop]))])
        return distinct(np.concatenate(parts))

    def stretches(self, most: int) -> Iterator[np.ndarray]:
        """Up to this many blocks of clicks, spread evenly over the recording."""
        spans = blocks(self)
        for index in np.linspace(0, len(spans) - 1, min(most, len(spans))).round():
            yield self.between(*spans[int(index)])


def blocks(*streams: Stream) -> list[Span]:
    """Spans of time that cover the streams, each with a bounded number of clicks."""
    index_times = np.sort(np.concatenate([stream.index_times() for stream in streams]))
    bounds = np.unique(np.append(index_times[::_INDEX_TIMES_A_BLOCK], index_times[-1] + 1))
    return [Span(*ends) for ends in itertools.pairwise(bounds.tolist())]
