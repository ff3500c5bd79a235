"""What a real detector makes of simulated photons. Times are in shots."""

import heapq
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

AFTERPULSE_DELAY = 20e-9  # seconds: its mean, counted while the detector is live
_BLOCK = 1 << 16


@dataclass(frozen=True)
class Detector:
    blind: float  # the time that a click costs, after its own shot if there are pulses
    afterpulse: float  # the chance that a click causes a later one
    delay: float  # the mean live time until that comes
    is_pulsed: bool

    def _delays(self, rng: np.random.Generator) -> Iterator[float | None]:
        """For each click, the delay of its afterpulse, if it has one."""
        while True:
            delays = rng.exponential(self.delay, _BLOCK)
            delays = np.floor(delays) if self.is_pulsed else delays
            yield from np.where(rng.random(_BLOCK) < self.afterpulse, delays, None).tolist()  # type: ignore[call-overload]

    def _clicks(self, photons: np.ndarray, rng: np.random.Generator) -> Iterator[float]:
        ready, lost = -np.inf, 0.0  # when it is next live, and how long it has been blind in all
        trapped: list[float] = []  # the afterpulses to come, on a clock that stops while blind
        delays, recovery = self._delays(rng), self.blind + self.is_pulsed
        for start in range(0, photons.size, _BLOCK):
            for photon in photons[start : start + _BLOCK].tolist():
                time = -np.inf
                while time < photon:
                    is_afterpulse = trapped and trapped[0] + lost < photon
                    time = heapq.heappop(trapped) + lost if is_afterpulse else photon
                    if time >= ready:
                        yield time
                        ready, lost = time + recovery, lost + self.blind
                        if (delay := next(delays)) is not None:
                            heapq.heappush(trapped, ready - lost + delay)

    def clicks(self, photons: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """The times of the clicks, from the sorted times of the photons that could cause one."""
        if not (self.blind or self.afterpulse):
            return photons
        return np.fromiter(self._clicks(photons, rng), photons.dtype)
