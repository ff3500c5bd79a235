"""What a detector with a dead time and afterpulses makes of photons."""

from typing import NamedTuple

import numpy as np

from .compiling import compiled
from .light import MIDDLE

_ROUNDING = 1e-9  # of a shot: a photon that comes just as the detector recovers is seen


class Detector(NamedTuple):
    dead_time: float  # after a click. More light does not prolong it.
    afterpulse: float  # the chance that a click traps a charge, whose release is another click
    trap_time: float  # the mean time for which a charge is held, counted while the detector is live
    is_gated: bool  # whether it is armed only once a shot, around the middle

    @property
    def settling_time(self) -> float:
        """By when it has forgotten how it started."""
        return 3 * (self.dead_time + self.trap_time * (self.afterpulse > 0))


@compiled
def _recovery(detector: Detector, click: float) -> float:
    ready = click + detector.dead_time - _ROUNDING
    return max(ready, np.floor(click) + 1) if detector.is_gated else ready


@compiled
def _without_afterpulses(detector: Detector, photons: np.ndarray) -> np.ndarray:
    room, count = np.empty(photons.size), 0
    ready = -np.inf  # when it is next live
    for time in photons:
        recovery = _recovery(detector, time)
        room[count] = time
        count += time >= ready
        ready = recovery if time >= ready else ready
    return room[:count]


@compiled
def _with_afterpulses(
    rng: np.random.Generator, detector: Detector, photons: np.ndarray, room: np.ndarray
) -> np.ndarray:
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
    most = (photons.size + 20 * photons.size**0.5 + 100) / (1 - detector.afterpulse)
    return _with_afterpulses(rng, detector, photons, np.empty(int(most)))
