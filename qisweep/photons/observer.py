"""Two click detectors behind a splitter, in a share of the beam."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from .samples import EVENTS_AT_ONCE, EVENTS_IN_A_SAMPLE, Batch
from .shots import CLICKED, DARK

_LONGEST = 2**60  # shots in a batch
_SORTING = 3  # what an event costs here, against one of the lidar's


@dataclass(frozen=True)
class Observer:
    photons: float  # of the beam, in a mean shot, that would fire a detector
    background: float  # the same, over both detectors
    duty_cycle: float  # the chance that a shot is lit
    is_thermal: bool  # whether a lit shot has one thermal mode, and not Poisson light
    is_calibrated: bool

    def without_the_beam(self, p_click: float) -> Self:
        """With no calibration, that is steady light which fires a detector as often."""
        background = self.background if self.is_calibrated else -2 * math.log1p(-p_click)
        return replace(self, photons=0.0, background=background)

    def _shots_of_photons(self, rng: np.random.Generator, shots: int) -> np.ndarray:
        """A geometric number of photons is a Poisson number of bunches of logarithmic size."""
        lit, mean = rng.binomial(shots, self.duty_cycle), self.photons / self.duty_cycle
        bunches = rng.poisson(lit * (math.log1p(mean) if self.is_thermal else mean))
        pulses, which = np.unique(rng.integers(max(lit, 1), size=bunches), return_inverse=True)
        places = rng.choice(shots, pulses.size, replace=False)[which]
        if self.is_thermal and bunches:
            return places.repeat(rng.logseries(mean / (1 + mean), bunches))
        return places

    def clicks(self, rng: np.random.Generator, shots: int) -> tuple[np.ndarray, np.ndarray]:
        """The shots in which each detector clicks."""
        steady = rng.integers(shots, size=rng.poisson(self.background * shots))
        photons = np.concatenate([steady, self._shots_of_photons(rng, shots)])
        is_reflected = rng.random(photons.size) < 0.5
        return np.unique(photons[is_reflected]), np.unique(photons[~is_reflected])


@dataclass(frozen=True)
class Observations:
    """As `Samples` are for a lidar. The two detectors stand for the idler's and the signal's."""

    observer: Observer
    shots: int
    windows: float = 1.0

    @property
    def cost(self) -> float:
        photons = self.observer.photons + self.observer.background
        events = EVENTS_IN_A_SAMPLE + _SORTING * photons * self.shots
        return events if self.shots < _LONGEST else math.inf

    @property
    def at_once(self) -> int:
        return max(int(min(EVENTS_AT_ONCE / self.cost, _LONGEST / self.shots)), 1)

    def batch(self, rng: np.random.Generator, count: int) -> Batch:
        clicks = self.observer.clicks(rng, count * self.shots)
        first, second, both = (
            np.bincount(shots // self.shots, minlength=count)
            for shots in (*clicks, np.intersect1d(*clicks, assume_unique=True))
        )
        counts = np.zeros((count, 1, 3, 3))
        counts[:, 0, CLICKED, CLICKED] = both
        counts[:, 0, CLICKED, DARK] = first - both
        counts[:, 0, DARK, CLICKED] = second - both
        counts[:, 0, DARK, DARK] = self.shots - first - second + both
        return Batch(counts, int(first.sum() + second.sum()))
