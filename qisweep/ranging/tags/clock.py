"""Converts between a time tagger's ticks and shots, without rounding a time to a float."""

import math
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Self

import numpy as np

_SHARP = 0.125  # pulses whose spread is under this many shots have a bin of their own


@dataclass(frozen=True)
class Clock:
    period: Fraction  # ticks in a shot
    origin: int = 0  # the tick, on the tagger's clock, that times are counted from
    edge: float = 0.0  # where shot 0 begins, in shots
    guard: float | None = None  # how far before the pulses a shot begins, if they are sharp

    @classmethod
    def of(cls, window: float, tick: float) -> Self:
        """The period's numerator times its denominator fits in 64 bits, as the arithmetic needs."""
        period = Fraction(window) / Fraction(tick)
        simple = period.limit_denominator(max(10**4, math.ceil(10**4 / period)))
        if abs(simple / period - 1) > 1e-15:
            simple = period.limit_denominator(max(1, math.isqrt(int(2**62 / period))))
        return cls(simple)

    def _split(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Whole shots, and the rest in units of one over the period's denominator of a tick."""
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
        """This clock with its shots' edges clear of the pulses, which the idler's times reveal.

        A return comes the fractional part of its delay after a pulse, so the edge goes midway
        between the latest return and the next pulse. With no pulses, shots count from time zero.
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
