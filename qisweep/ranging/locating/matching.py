"""Counts clicks and coincidences at each inspected delay, for the paper's protocol.

A recording can have 10¹² shots or more, nearly all of them empty. So only the numbers of the shots
with a click are handled, a block at a time. The cost grows with the clicks and not with the shots,
and the memory is bounded.
"""

from typing import NamedTuple

import numpy as np

from ..tags.pairs import paired_blocks
from ..tags.stream import Span, Stream

_HASH_SIZE = 1 << 22  # slots in the table of shots with a signal click; a power of two


class RunningCounts(NamedTuple):
    """The clicks in all the shots before each edge, with the signal moved back by the delay."""

    idler: np.ndarray
    signal: np.ndarray
    coincidences: np.ndarray


class _Counter:
    """Counts the clicks before each of some edges, from blocks of clicks that arrive in order."""

    def __init__(self, edges: np.ndarray) -> None:
        self._edges, self._places = np.unique(edges, return_inverse=True)
        self._counts = np.zeros(self._edges.size, np.int64)
        self._total = self._done = 0

    def add(self, shots: np.ndarray, stop: int) -> None:
        """Takes the next block: the sorted shots with a click, up to the shot `stop`."""
        passed = slice(self._done, self._edges.searchsorted(stop, "right"))
        self._counts[passed] = self._total + shots.searchsorted(self._edges[passed])
        self._total, self._done = self._total + shots.size, int(passed.stop)

    def counts(self) -> np.ndarray:
        """The clicks before each edge, in the shape in which the edges were given."""
        self._counts[self._done :] = self._total
        return self._counts[self._places]


def count_clicks(
    idler: Stream, signal: Stream, delays: np.ndarray, edges: np.ndarray
) -> RunningCounts:
    """The cumulative counts at some edges, for each delay.

    Args:
        idler: The shots with an idler click.
        signal: The shots with a signal click.
        delays: The delays in shots, in ascending order.
        edges: The idler's shots at which to count, with a row for each delay.
    """
    idlers, signals = _Counter(edges), _Counter(edges + delays[:, None])
    groups = {int(delay): _Counter(edges[delays == delay]) for delay in np.unique(delays)}
    occupied = np.zeros(_HASH_SIZE, bool)
    inspected = Span(int(delays[0]), int(delays[-1]))
    for (start, stop), heralds, returns in paired_blocks(idler, signal, inspected):
        idlers.add(heralds, stop)
        signals.add(signal.between(start, stop), stop)
        # A table indexed by a shot's low bits rules out nearly every herald at once. A binary
        # search settles the few that are left.
        occupied[returns % _HASH_SIZE] = True
        for delay, counter in groups.items():
            maybe = heralds[occupied.take((heralds + delay) & (_HASH_SIZE - 1))]
            nearest = returns.take(returns.searchsorted(maybe + delay), mode="clip")
            counter.add(maybe[nearest == maybe + delay], stop)
        occupied[returns % _HASH_SIZE] = False
    coincidences = np.concatenate([counter.counts() for counter in groups.values()])
    return RunningCounts(idlers.counts(), signals.counts(), coincidences)
