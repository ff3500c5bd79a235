"""Simulates an observer who intercepts a share of the beam, and tries to notice it.

The observer has two click detectors behind a 50:50 splitter, as in a Hanbury Brown-Twiss
experiment, which shows both the beam's brightness and its bunching. A photodiode also shows any
*flash*, which is a shot with very many photons.
"""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from .samples import EVENTS_AT_ONCE, EVENTS_IN_A_SAMPLE, Batch, whole_pulses
from .shots import BLIND, CLICKED, DARK

_LONGEST = 2**60  # the most shots in a batch, so that their numbers fit in 64-bit integers
_SORTING = 3  # the cost of an event here, relative to one in the lidar's simulation


@dataclass(frozen=True)
class Observer:
    """The light that an observer receives."""

    photons: float  # the mean number from the beam in a shot that would fire a detector
    background: float  # the same from the background, for both detectors together
    duty_cycle: float  # the share of the shots that are lit
    modes: float  # the thermal modes in a lit shot, or inf for Poisson light
    flash: float  # the least number of photons in a shot that shows as a flash
    # Whether each sample has the same number of pulses, as a lidar's own sample does. Otherwise
    # each shot is lit at random.
    has_fixed_pulses: bool

    def without_the_beam(self, p_click: float) -> Self:
        """The null hypothesis: only steady light, which fires each detector this often."""
        return replace(self, photons=0.0, background=-2 * math.log1p(-p_click))

    def _beam(self, rng: np.random.Generator, pulses: int) -> tuple[np.ndarray, np.ndarray]:
        """The indices of pulses, which may repeat, and the photons that each entry brings.

        Thermal light of M modes has a negative binomial number of photons. A bright pulse is drawn
        as a Poisson number with a gamma-distributed mean. Most dim pulses are empty, so those are
        drawn as a Poisson number of bunches, whose sizes have a logarithmic distribution.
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
        """The shots of each sample by what each detector did, as (sample, first, second).

        `lit` is the number of lit shots in each sample. The background is the same in every shot,
        so the lit shots can be taken as the first ones. A flash is recorded as a shot in which the
        first detector is blind.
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
    """Many samples of an observer, with the same interface as `Samples` has for a lidar.

    The observer's two detectors take the places of the idler's and the signal's.
    """

    observer: Observer
    shots: int
    other_lengths: tuple[int, ...] = ()
    windows: float = 1.0

    @property
    def _cuts(self) -> np.ndarray:
        return np.array(sorted([0, self.shots, *self.other_lengths]))

    @property
    def cost(self) -> float:
        """The work for one sample, in events. It is inf for a sample that is too long to index."""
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
