"""One detector's clicks, kept in a temporary file and read back in order."""

from typing import IO

import numpy as np

_STRIDE = 1024  # one click in this many is kept in memory, as an index


def _distinct(shots: np.ndarray) -> np.ndarray:
    shots = np.sort(shots, kind="stable")  # quick when nearly sorted already
    return shots[np.append(True, shots[1:] != shots[:-1])] if shots.size else shots


class ClickFile:
    """Chunks are sorted as they come and merged when read, so tags may be in any order."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self._runs: list[tuple[int, int, np.ndarray]] = []  # position, length, index

    def add(self, shots: np.ndarray) -> None:
        if (shots := _distinct(shots)).size:
            self._runs.append(
                (self._file.tell(), shots.size, np.append(shots[::_STRIDE], shots[-1]))
            )
            self._file.write(shots.data)

    def landmarks(self) -> np.ndarray:
        """Clicks spread evenly through the file, with the first and the last among them."""
        return np.concatenate([np.zeros(0, np.int64), *(index for _, _, index in self._runs)])

    def between(self, start: int, stop: int) -> np.ndarray:
        """The shots from `start` up to `stop` that have a click, each once and in order."""
        parts = [np.zeros(0, np.int64)]
        for position, length, index in self._runs:
            if index[0] < stop and index[-1] >= start:
                low, high = index.searchsorted([start, stop]).tolist()
                first, last = max(low - 1, 0) * _STRIDE, min(high * _STRIDE, length)
                self._file.seek(position + 8 * first)
                shots = np.frombuffer(self._file.read(8 * (last - first)), np.int64)
                parts.append(shots[slice(*shots.searchsorted([start, stop]))])
        return _distinct(np.concatenate(parts))
