"""Unwraps a time counter that rolls over, and names any other leap back in time."""

import numpy as np

from ..._errors import warn
from .source import Chunk

_LEAST_BITS = 16  # of a tagger's counter
_MOST_GAPS = 50  # typical gaps between tags, by which a leap may fall short of a full wrap
_LEAP = 1000  # typical gaps: a shorter step back is only tags stored slightly out of order
_CONTEXT = 256  # tags before a step back, which show the channels that were being stored


class Unwrapper:
    """Call it on each of a source's chunks in turn, to get the chunk with its times unwrapped.

    A counter of n bits starts again from 0 after 2ⁿ ticks, which shows as a leap back by just under
    2ⁿ. From then on, 2ⁿ is added for each such leap.
    """

    def __init__(self, name: str) -> None:
        self._name = name
        self._before = Chunk(np.zeros(0, np.int64), np.zeros(0, np.int64))
        self._range = 0  # of the counter, once it has been seen to wrap
        self._added = 0  # ticks, for the rollovers so far
        self._count = 0  # tags so far
        self._warned = False

    def __call__(self, chunk: Chunk) -> Chunk:
        kept = self._before.time.size
        channel = np.concatenate([self._before.channel, chunk.channel])
        time = np.concatenate([self._before.time, chunk.time])
        steps = np.diff(time, prepend=time[:1])
        if not self._range:
            self._inspect(channel, steps, kept)
        self._before = Chunk(channel[-_CONTEXT:], time[-_CONTEXT:])
        self._count += chunk.time.size
        if not self._range or not chunk.time.size:
            return chunk
        rollovers = -np.round(steps[kept:] / self._range).astype(np.int64)
        added = self._added + self._range * rollovers.cumsum()
        self._added = int(added[-1])
        return chunk._replace(time=chunk.time + added)

    def _inspect(self, channel: np.ndarray, steps: np.ndarray, first: int) -> None:
        """Look for a rollover in the `steps` between tags from index `first`, or warn of a leap."""
        back = np.flatnonzero(steps < 0)
        if not back.size or back.size > max(1, 0.25 * steps.size):  # sorted, or quite unsorted
            return
        gap = max(float(np.quantile(np.abs(steps[:: 1 + steps.size // 4096]), 0.75)), 1)
        leaps = back[(steps[back] < -min(_LEAP, steps.size / 8) * gap) & (back >= first)]
        for at in leaps[:100].tolist():
            # A file that stores one channel after another also leaps back, at each new channel.
            if channel[at] not in channel[max(at - _CONTEXT, 0) : at]:
                continue
            leap = -int(steps[at])
            bits = leap.bit_length()
            if _LEAST_BITS <= bits < 63 and 2**bits - leap < min(_MOST_GAPS * gap, 2**bits / 4):
                self._range = 2**bits
                warn(f"{self._name}: its {bits}-bit counter rolls over, and has been unwrapped.")
                return
            if not self._warned and back.size < 0.05 * steps.size:
                self._warned = True
                warn(
                    f"{self._name}: time leaps back by {leap:,} ticks at tag "
                    f"{self._count + at - first + 1:,}. The tags are sorted as they stand. If a "
                    "counter rolled over or was reset there, the rates will be too high, so "
                    "unwrap the times first."
                )
