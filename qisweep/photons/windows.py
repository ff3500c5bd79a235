"""Coincidence windows, one shot long, centred on the idler clicks of continuous light.

Fixed shots would cut through the jitter's peak. So each shot with an idler click slides until it is
centred on its clicks, or meets the one before it, and the other shots close up around it.
"""

import numpy as np

from .compiling import compiled
from .light import MIDDLE


@compiled
def _windows(heralds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The shots that have an idler click, and the starts of their windows. Both end with inf."""
    shots, starts = np.full(heralds.size + 1, np.inf), np.full(heralds.size + 1, np.inf)
    count, first, free = 0, 0, -np.inf
    for number, time in enumerate(heralds):
        if number + 1 == heralds.size or np.floor(heralds[number + 1]) > np.floor(time):
            shots[count] = np.floor(time)
            starts[count] = max((heralds[first] + time) / 2 - MIDDLE, free)
            count, first, free = count + 1, number + 1, starts[count] + 1
    return shots, starts


@compiled
def _slid(shots: np.ndarray, starts: np.ndarray, times: np.ndarray) -> np.ndarray:
    moved = np.empty(times.size)
    opened = passed = 0  # windows before the time, and heralded shots before where it goes
    for number, time in enumerate(times):
        while starts[opened] <= time:
            opened += 1
        if opened and time < starts[opened - 1] + 1:
            moved[number] = shots[opened - 1] + (time - starts[opened - 1])
            continue
        while shots[passed] - passed <= time - opened:
            passed += 1
        moved[number] = time - opened + passed
    return moved


def in_fixed_shots(heralds: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Where these times fall once every window is slid back to its own shot."""
    moved = _slid(*_windows(heralds), times)
    moved.sort(kind="stable")
    return moved
