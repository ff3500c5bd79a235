"""Delay matching: counts clicks and coincidences, at a cost that grows with clicks, not shots."""

from typing import NamedTuple

import numpy as np

from ..tags.stream import Stream, blocks

_HASH_SIZE = 1 << 22


class RunningCounts(NamedTuple):
    """Clicks in all the shots before each edge, with the signal stream moved back by the delay."""

    idler: np.ndarray
    signal: np.ndarray
    coincidences: np.ndarray


class _Counter:
    """Counts the clicks before each of some edges, as ordered blocks of them go by."""

    def __init__(self, edges: np.ndarray) -> None:
        self._edges, self._places = np.unique(edges, return_inverse=True)
        self._counts = np.zeros(self._edges.size, np.int64)
        self._total = self._done = 0

    def add(self, shots: np.ndarray, stop: int) -> None:
        passed = slice(self._done, self._edges.searchsorted(stop, "right"))
        self._counts[passed] = self._total + shots.searchsorted(self._edges[passed])
        self._total, self._done = self._total + shots.size, int(passed.stop)

    def counts(self) -> np.ndarray:
        self._counts[self._done :] = self._total
        return self._counts[self._places]


def count_clicks(
    idler: Stream, signal: Stream, delays: np.ndarray, edges: np.ndarray
) -> RunningCounts:
    """Counts at `edges`, which has a row of idler shots for each of the ascending `delays`."""
    idlers, signals = _Counter(edges), _Counter(edges + delays[:, None])
    groups = {int(delay): _Counter(edges[delays == delay]) for delay in np.unique(delays)}
    occupied = np.zeros(_HASH_SIZE, bool)
    for start, stop in blocks(idler, signal):
        heralds = idler.between(start, stop)
        idlers.add(heralds, stop)
        signals.add(signal.between(start, stop), stop)
        returns = signal.between(start + int(delays[0]), stop + int(delays[-1]))
        # The low bits of a shot rule out nearly every herald, and a search settles the rest.
        occupied[returns % _HASH_SIZE] = True
        for delay, counter in groups.items():
            maybe = heralds[occupied.take((heralds + delay) & (_HASH_SIZE - 1))]
            nearest = returns.take(returns.searchsorted(maybe + delay), mode="clip")
            counter.add(maybe[nearest == maybe + delay], stop)
        occupied[returns % _HASH_SIZE] = False
    coincidences = np.concatenate([counter.counts() for counter in groups.values()])
    return RunningCounts(idlers.counts(), signals.counts(), coincidences)
