"""Coincidence windows that are centred on the idler's clicks, for CW pairs.

A real coincidence counter opens a window around each idler click. Fixed shots would lose pairs
whose jitter takes them across the boundary between two shots. So each shot with an idler click is
moved until it is centred on its clicks, or until it meets the window before it. The other shots
fill the time that is left, so a steady background stays steady.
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
    """Maps each time to its place on the axis of fixed shots.

    A time within a window goes to the same place in that window's shot. The other times keep their
    order, and go to the shots that have no idler click.
    """
    moved = np.empty(times.size)
    # How many windows have opened by this time, and how many heralded shots precede its new place.
    opened = passed = 0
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
    """The signal's click times, moved so that fixed shots count them as centred windows would."""
    moved = _slid(*_windows(heralds), times)
    moved.sort(kind="stable")
    return moved
