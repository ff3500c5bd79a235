"""Two click detectors behind a splitter, in a share of the beam, and a photodiode for flashes."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from .samples import EVENTS_AT_ONCE, EVENTS_IN_A_SAMPLE, Batch, whole_pulses
from .shots import BLIND, CLICKED, DARK

_LONGEST = 2**60  # shots in a batch
_SORTING = 3  # what an event costs here, against one of the lidar's


@dataclass(frozen=True)
class Observer:
    photons: float  # of the beam, in a mean shot, that would fire a detector
    background: float  # the same, over both detectors
    duty_cycle: float  # the share of the shots that are lit
    modes: float  # the thermal modes in a lit shot. With inf, its light is Poisson.
    flash: float  # the photons in a shot from which it shows as a flash
    has_fixed_pulses: bool  # as one sample of a lidar has. Otherwise each shot is lit by chance.

    def without_the_beam(self, p_click: float) -> Self:
        """With steady light that fires each detector with this chance."""
        return replace(self, photons=0.0, background=-2 * math.log1p(-p_click))

    def _beam(self, rng: np.random.Generator, pulses: int) -> tuple[np.ndarray, np.ndarray]:
        """The numbers of some of the pulses, which may repeat, and the photons that each brings.

        Thermal light is a Poisson number of bunches, whose sizes have a logarithmic distribution.
        """
        mean, is_poisson = self.photons / self.duty_cycle, self.modes == math.inf
        if mean > 1:  # few pulses are empty
            means = mean if is_poisson else rng.gamma(self.modes, mean / self.modes, pulses)
            return np.arange(pulses), rng.poisson(means, pulses)
        rate = mean if is_poisson else self.modes * math.log1p(mean / self.modes)
        which = rng.integers(max(pulses, 1), size=rng.poisson(pulses * rate))
        if is_poisson or not which.size:
            return which, np.ones_like(which)
        return which, rng.logseries(mean / (self.modes + mean), which.size)

    def counts(self, rng: np.random.Generator, lit: np.ndarray, shots: int) -> np.ndarray:
        """Of samples with so many lit shots, as (sample, first detector, second detector).

        The background is the same in every shot, so a sample's lit shots may as well be its first.
        A flash is counted as a shot in which the first detector is blind.
        """
        pulses, photons = self._beam(rng, int(lit.sum()))
        before = lit.cumsum() - lit
        sample = before.searchsorted(pulses, "right") - 1
        every = lit.size * shots
        steady = rng.integers(max(every, 1), size=rng.poisson(self.background * every))
        places = np.append(sample * shots + pulses - before[sample], steady)
        places, which = np.unique(places, return_inverse=True)
        photons = np.bincount(which, np.append(photons, np.ones(steady.size))).astype(np.int64)

        reflected, is_flash = rng.binomial(photons, 0.5), photons >= self.flash
        first = np.select([is_flash, reflected > 0], [BLIND, CLICKED], DARK)
        second = np.where(~is_flash & (photons > reflected), CLICKED, DARK)
        cells = (places // max(shots, 1) * 3 + first) * 3 + second
        counts = np.bincount(cells, minlength=9 * lit.size).reshape(-1, 3, 3).astype(float)
        counts[:, DARK, DARK] += shots - counts.sum(axis=(1, 2))
        return counts


@dataclass(frozen=True)
class Observations:
    """As `Samples` are for a lidar. The two detectors stand for the idler's and the signal's."""

    observer: Observer
    shots: int
    other_lengths: tuple[int, ...] = ()
    windows: float = 1.0

    @property
    def _cuts(self) -> np.ndarray:
        return np.array(sorted([0, self.shots, *self.other_lengths]))

    @property
    def cost(self) -> float:
        photons = min(self.observer.photons, self.observer.duty_cycle) + self.observer.background
        events = EVENTS_IN_A_SAMPLE + _SORTING * photons * self.shots
        return events if self.shots < _LONGEST else math.inf

    @property
    def at_once(self) -> int:
        return max(int(min(EVENTS_AT_ONCE / self.cost, _LONGEST / self.shots)), 1)

    def batch(self, rng: np.random.Generator, count: int) -> Batch:
        seen, parts = self.observer, []
        fixed = np.diff(whole_pulses(self._cuts, seen.duty_cycle))
        for shots, pulses in zip(np.diff(self._cuts).tolist(), fixed, strict=True):
            by_chance = rng.binomial(shots, seen.duty_cycle, count)
            lit = np.full(count, pulses) if seen.has_fixed_pulses else by_chance
            parts.append(seen.counts(rng, lit, shots))
        return Batch(np.cumsum(parts, axis=0)[:, :, None], round(count * self.cost))
