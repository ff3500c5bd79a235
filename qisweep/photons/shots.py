"""Sorts the clicks into shots, as the receiver does, and counts each kind of shot."""

from typing import NamedTuple

import numpy as np

from .compiling import compiled
from .light import MIDDLE

CLICKED, DARK, BLIND = range(3)  # what a detector did in a shot
_ROUNDING = 1e-9


class States(NamedTuple):
    """One detector's state in every shot, as runs of equal ones."""

    state: np.ndarray
    until: np.ndarray  # the first shot of the next run


@compiled
def states(clicks: np.ndarray, dead_time: float, gate_share: float) -> States:
    """A shot with no click in its gate is blind if the detector is dead in the middle of it."""
    state = np.empty(3 * clicks.size + 1, np.uint8)
    until = np.empty(3 * clicks.size + 1)
    runs = 0
    for time in clicks:
        shot = np.floor(time)
        is_counted = abs(time - shot - MIDDLE) <= gate_share / 2
        first = shot if is_counted or time < shot + MIDDLE else shot + 1
        if runs and until[runs - 1] > first:  # it recovered late in this shot
            until[runs - 1] = first
        state[runs], until[runs] = DARK, first
        runs += 1
        if is_counted:
            state[runs], until[runs] = CLICKED, shot + 1
            runs += 1
        recovered = np.ceil(time + dead_time - MIDDLE - _ROUNDING)
        if recovered > until[runs - 1]:
            state[runs], until[runs] = BLIND, recovered
            runs += 1
    state[runs], until[runs] = DARK, np.inf
    return States(state[: runs + 1], until[: runs + 1])


@compiled
def tally(idler: States, signal: States, starts: np.ndarray, shots: float) -> np.ndarray:
    """The shots of each sample, by the idler's state and the signal's: (sample, idler, signal)."""
    counts = np.zeros((starts.size, 3, 3))
    idler_run = signal_run = 0
    for sample, now in enumerate(starts):
        end = now + shots
        while now < end:
            while idler.until[idler_run] <= now:
                idler_run += 1
            while signal.until[signal_run] <= now:
                signal_run += 1
            change = min(idler.until[idler_run], signal.until[signal_run], end)
            counts[sample, idler.state[idler_run], signal.state[signal_run]] += change - now
            now = change
    return counts


class Windows(NamedTuple):
    """Coincidence windows, one shot long, centred on the idler clicks of continuous light.

    Fixed shots would cut through the jitter's peak. So each shot with an idler click slides until
    it is centred on its clicks, or meets the one before it, and the other shots close up around it.
    """

    shots: np.ndarray  # that have an idler click
    starts: np.ndarray  # of their windows

    @classmethod
    def around(cls, heralds: np.ndarray) -> "Windows":
        shot_of = np.floor(heralds)
        is_first = np.diff(shot_of, prepend=-np.inf) > 0
        is_last = np.diff(shot_of, append=np.inf) > 0
        centred = (heralds[is_first] + heralds[is_last]) / 2 - MIDDLE
        earlier = np.arange(centred.size)
        return cls(shot_of[is_first], np.maximum.accumulate(centred - earlier) + earlier)

    def in_fixed_shots(self, times: np.ndarray) -> np.ndarray:
        """Where these times fall once every window is slid back to its own shot."""
        if not self.shots.size:
            return times
        opened = self.starts.searchsorted(times, "right")
        into_window = times - self.starts[opened - 1]
        is_inside = (opened > 0) & (into_window < 1)
        unheralded_time = times - opened
        unheralded_before = self.shots - np.arange(self.shots.size)
        outside = unheralded_time + unheralded_before.searchsorted(unheralded_time, "right")
        moved = np.where(is_inside, self.shots[opened - 1] + into_window, outside)
        return np.sort(moved, kind="stable")
