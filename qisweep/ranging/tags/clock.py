"""Converts between a time tagger's ticks and shots, without rounding a time to a float."""

import math
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Self

import numpy as np

_SHARP = 0.125  # in shots: pulses with a smaller standard deviation count as sharp


@dataclass(frozen=True)
class Clock:
    """Divides a recording into shots, the windows of equal length that the protocol counts in.

    The period is an exact fraction of ticks and the arithmetic is in integers. A float would put
    the late tags of a long recording in the wrong shot.
    """

    period: Fraction  # ticks in a shot
    origin: int = 0  # the tick, on the tagger's clock, that times are counted from
    edge: float = 0.0  # where shot 0 begins, in shots after the tagger's zero
    guard: float | None = None  # the shots by which an edge precedes its pulse, if those are sharp

    @classmethod
    def of(cls, window: float, tick: float) -> Self:
        """The clock for shots of length `window`, on a tagger with this `tick`, both in seconds.

        The period is the simplest fraction that fits. Its numerator times its denominator must stay
        within 64 bits, for `_split` and `centres`.
        """
        period = Fraction(window) / Fraction(tick)
        simple = period.limit_denominator(max(10**4, math.ceil(10**4 / period)))
        if abs(simple / period - 1) > 1e-15:
            simple = period.limit_denominator(max(1, math.isqrt(int(2**62 / period))))
        return cls(simple)

    def _split(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each time as whole shots, and a remainder in units of 1 / `period.numerator` shots."""
        ticks, shots = self.period.as_integer_ratio()
        cycles, rest = np.divmod(times + self.origin, ticks)
        if shots == 1:
            return cycles, rest
        extra, rest = np.divmod(rest * shots, ticks)
        return cycles * shots + extra, rest

    def shots(self, times: np.ndarray, offset: float = 0.0) -> np.ndarray:
        """The shot that each time falls in, after taking off `offset` ticks."""
        ticks, shots = self.period.as_integer_ratio()
        whole, rest = self._split(times)
        beyond = (rest - float(f"{offset:.14g}") * shots) / ticks - self.edge
        return whole + np.floor(beyond).astype(np.int64)

    def centres(self, shots: np.ndarray) -> np.ndarray:
        """The tick at the middle of each shot."""
        ticks, count = self.period.as_integer_ratio()
        cycles, rest = np.divmod(shots, count)
        return cycles * ticks + (rest * ticks + ticks // 2) // count

    def aligned(self, idler: np.ndarray, delays: np.ndarray) -> Self:
        """This clock, with the edges of its shots moved clear of the source's pulses.

        The heralds show where the pulses are. With φ the phase of each within its shot, the
        circular mean m = ⟨exp(2πiφ)⟩ gives the pulses' phase, arg(m) / 2π, and their standard
        deviation, √(−2 ln|m|) / 2π. A return arrives after a pulse by the fractional part of its
        delay, so the edge goes midway between the latest return and the next pulse. If |m| is too
        small to show pulses, the clock is left as it is.

        Args:
            idler: The times of some heralds, in ticks.
            delays: The round-trip delays that are tested, in shots.
        """
        _, rest = self._split(idler)
        phases = rest / self.period.numerator
        mean = np.exp(2j * np.pi * phases).mean()
        if abs(mean) < max(0.1, min(4 / math.sqrt(phases.size), 0.99)):
            return self
        spread = math.sqrt(max(-2 * math.log(abs(mean)), 0)) / (2 * math.pi)
        clear = (1 - (delays - np.floor(delays + 1e-9)).max()) / 2
        guard = min(max(clear, 4 * spread, 1e-6), 0.5)
        edge = float(np.angle(mean)) / (2 * math.pi) - guard
        return replace(self, edge=edge, guard=guard if spread < _SHARP else None)
