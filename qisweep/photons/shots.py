"""Sorts the clicks into shots, as a receiver does, and counts each kind of shot.

In each shot a detector has clicked, was live but dark, or was blind from an earlier click. Most
shots are dark, so only the others, the *busy* ones, are stored, as intervals of shot numbers. The
work then grows with the number of clicks, and not with the number of shots.
"""

import numpy as np

from .compiling import compiled
from .light import MIDDLE

CLICKED, DARK, BLIND = range(3)  # what a detector did in a shot
START, BLIND_FROM, END = range(3)  # the columns of a table of busy shots
# each state's first column. It ends at the next.
_INTERVALS = (CLICKED, START), (BLIND, BLIND_FROM)
_ROUNDING = 1e-9


@compiled
def busy_shots(clicks: np.ndarray, dead_time: float, gate_share: float) -> np.ndarray:
    """A table with a row for each click, and the columns START, BLIND_FROM and END.

    The shots from START up to BLIND_FROM have clicked. That is the click's own shot, or none if it
    fell outside the gate. The shots from BLIND_FROM up to END are blind, which means that the
    detector is dead in the middle of them. A last row of inf ends the table. Times are in shots.
    """
    busy, next_start = np.empty((clicks.size + 1, 3)), np.inf
    busy[-1] = np.inf
    for number in range(clicks.size - 1, -1, -1):
        time = clicks[number]
        shot = np.floor(time)
        is_counted = abs(time - shot - MIDDLE) <= gate_share / 2
        start = shot + ((time >= shot + MIDDLE) & ~is_counted)
        recovered = np.ceil(time + dead_time - MIDDLE - _ROUNDING)
        busy[number, START] = start
        busy[number, BLIND_FROM] = min(start + is_counted, next_start)
        busy[number, END] = min(max(recovered, start + is_counted), next_start)
        next_start = start
    return busy


@compiled
def _shared(low: float, high: float, other_low: float, other_high: float) -> float:
    """The length that two intervals have in common."""
    return max(min(high, other_high) - max(low, other_low), 0.0)


@compiled
def _alone(busy: np.ndarray, row: int, start: float, end: float) -> tuple[float, float]:
    """One detector's numbers of clicked and blind shots between two times, from this row on."""
    clicked = blind = 0.0
    while busy[row, START] < end:
        clicked += _shared(busy[row, START], busy[row, BLIND_FROM], start, end)
        blind += _shared(busy[row, BLIND_FROM], busy[row, END], start, end)
        row += 1
    return clicked, blind


@compiled
def tally(
    idler: np.ndarray, signal: np.ndarray, starts: np.ndarray, ends: np.ndarray
) -> np.ndarray:
    """Counts the shots of each sample, as (sample, idler's state, signal's state).

    `idler` and `signal` are tables of `busy_shots`, and the samples run from `starts` up to `ends`,
    in order. One pass through both tables finds the shots in which both detectors are busy. The
    other counts follow by subtraction.
    """
    counts = np.zeros((starts.size, 3, 3))
    i = s = 0  # the rows of the two tables
    for sample, start in enumerate(starts):
        end, own = ends[sample], counts[sample]
        while idler[i, END] <= start:
            i += 1
        while signal[s, END] <= start:
            s += 1
        idler_clicked, idler_blind = _alone(idler, i, start, end)
        signal_clicked, signal_blind = _alone(signal, s, start, end)
        while max(idler[i, START], signal[s, START]) < end:
            idler_end, signal_end = idler[i, END], signal[s, END]
            if max(idler[i, START], signal[s, START]) < min(idler_end, signal_end):
                for idler_state, a in _INTERVALS:
                    low, high = max(idler[i, a], start), min(idler[i, a + 1], end)
                    for signal_state, b in _INTERVALS:
                        own[idler_state, signal_state] += _shared(
                            low, high, signal[s, b], signal[s, b + 1]
                        )
            if min(idler_end, signal_end) > end:
                break
            i += idler_end <= signal_end
            s += idler_end > signal_end
        own[CLICKED, DARK] = idler_clicked - own[CLICKED, CLICKED] - own[CLICKED, BLIND]
        own[BLIND, DARK] = idler_blind - own[BLIND, CLICKED] - own[BLIND, BLIND]
        own[DARK, CLICKED] = signal_clicked - own[CLICKED, CLICKED] - own[BLIND, CLICKED]
        own[DARK, BLIND] = signal_blind - own[CLICKED, BLIND] - own[BLIND, BLIND]
        own[DARK, DARK] = end - start - own.sum()
    return counts
