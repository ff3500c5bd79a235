"""Turns the photons that reach a detector into clicks, with dead time and afterpulses."""

from typing import NamedTuple

import numpy as np

from .compiling import compiled
from .light import MIDDLE

_ROUNDING = 1e-9  # in shots, so that a photon which arrives just as the dead time ends is seen


class Detector(NamedTuple):
    """A click detector. Its times are in shots."""

    dead_time: float  # after each click. It is non-paralysable: more light does not prolong it.
    afterpulse: float  # the probability that a click traps a charge, whose release is a click
    trap_time: float  # the mean time until that release, counted while the detector is live
    is_gated: bool  # whether it is armed only once in each shot, around the middle

    @property
    def settling_time(self) -> float:
        """The time after which the detector's state no longer depends on how it started."""
        return 3 * (self.dead_time + self.trap_time * (self.afterpulse > 0))


@compiled
def _recovery(detector: Detector, click: float) -> float:
    """The time at which the detector is live again. A gated one clicks at most once in a shot."""
    ready = click + detector.dead_time - _ROUNDING
    return max(ready, np.floor(click) + 1) if detector.is_gated else ready


@compiled
def _without_afterpulses(detector: Detector, photons: np.ndarray) -> np.ndarray:
    """The photons that arrive while the detector is live."""
    room, count = np.empty(photons.size), 0
    ready = -np.inf  # when it is next live
    for time in photons:
        recovery = _recovery(detector, time)
        # Every time is stored, and only a click advances the count. That avoids a branch.
        room[count] = time
        count += time >= ready
        ready = recovery if time >= ready else ready
    return room[:count]


@compiled
def _with_afterpulses(
    rng: np.random.Generator, detector: Detector, photons: np.ndarray, room: np.ndarray
) -> np.ndarray:
    """The clicks from photons and from trapped charges, written into the array `room`.

    Each trapped charge is released after an exponential waiting time. With n of them, the next
    release therefore comes after the mean time trap_time/n, which is drawn again at each click.
    """
    count = photon = trapped = 0
    ready = -np.inf
    release = np.inf  # when a trapped charge next escapes
    while photon < photons.size and count < room.size:
        time = min(photons[photon], release)
        photon += photons[photon] == time
        if time < ready:
            continue
        room[count] = time
        count += 1
        ready = _recovery(detector, time)
        trapped -= release < np.floor(time) + 1 if detector.is_gated else release == time
        trapped += rng.random() < detector.afterpulse
        release = np.inf
        if trapped:
            release = ready + detector.trap_time / trapped * rng.standard_exponential()
        if detector.is_gated:
            release = np.ceil(release - MIDDLE) + MIDDLE
    return room[:count]


def clicks(rng: np.random.Generator, detector: Detector, photons: np.ndarray) -> np.ndarray:
    """The times of the clicks, from the sorted times of the photons that could cause one."""
    if not (detector.afterpulse or detector.dead_time or detector.is_gated):
        return photons
    if not detector.afterpulse:
        return _without_afterpulses(detector, photons)
    # Each photon causes at most 1/(1 − P) clicks on average. This leaves ample room above that.
    most = (photons.size + 20 * photons.size**0.5 + 100) / (1 - detector.afterpulse)
    return _with_afterpulses(rng, detector, photons, np.empty(int(most)))
