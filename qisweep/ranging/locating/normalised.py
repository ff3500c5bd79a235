"""Stands counts in for a histogram that has been scaled, or has had its background taken off."""

from typing import NamedTuple

import numpy as np

from .dispersion import dispersion_of

_FLOOR = 100.0  # counts that a bin with no background left is given
_MOST = 1e7  # in a bin


def _counts_a_step(values: np.ndarray) -> float:
    """The step between whole values, which is over 1 where counts have been multiplied."""
    levels, often = np.unique(values, return_counts=True)
    common = levels[often >= 3]
    steps = np.diff(common)
    if not steps.size or often[1:].sum() < 10 or np.diff(levels).min() < 2:
        return 1.0
    return float(steps[steps <= steps.min() + 1].mean())


def _fano_factor(values: np.ndarray) -> float:
    """Of the floor, from bin to bin, if that is clearly not Poisson's 1."""
    if (level := float(np.median(values))) < 3:
        return 1.0
    factor, freedom, _ = dispersion_of(values, level)
    by_chance = max(1 + 7 / freedom**0.5, 1.2)
    cautious = factor * (1 + 3 / freedom**0.5)  # since too low a one raises false alarms
    return cautious if factor > by_chance or 0 < factor < 0.5 / by_chance else 1.0


class Scale(NamedTuple):
    """counts = factor·value + shift."""

    factor: float = 1.0
    shift: float = 0.0

    @classmethod
    def of(cls, values: np.ndarray, comb: float | None = None) -> "Scale | None":
        """One under which the values scatter as counts do. None if they are counts.

        The teeth of a `comb` hide the scatter from bin to bin, which the search then measures.
        """
        if values.min() >= 0 and (np.abs(values - np.round(values)) < 1e-9 * (1 + values)).all():
            size = _counts_a_step(values)
            size = size if size > 1 or comb else _fano_factor(values)
            return None if size == 1 else cls(min(1 / size, _MOST / values.max()))
        level = np.median(values)
        if level == values.min():  # most bins are empty, so the least step up is one count
            above = values[values > level]
            factor = min(1 / (above.min() - level), _MOST / np.ptp(values)) if above.size else 1
            return cls(factor, -factor * level)
        # Raised onto a high floor, the values can be measured as counts are, even if negative.
        unit = np.ptp(values) / 1e6
        variance = dispersion_of((values - level) / unit + 1e8, 1e8).factor * 1e8 * unit**2
        variance = max(variance, (np.ptp(values) * 1e-4) ** 2)
        if values.min() >= 0:
            return cls(min(level / variance, _MOST / values.max()))
        factor = (_FLOOR / variance) ** 0.5
        return cls(factor, _FLOOR - factor * level)

    def counts(self, values: np.ndarray) -> np.ndarray:
        return np.round(np.maximum(self.factor * values + self.shift, 0)).astype(np.int64)

    def values(self, counts: np.ndarray, bins: int) -> np.ndarray:
        """For the counts in this many bins."""
        return counts if self == Scale() else (counts - bins * self.shift) / self.factor
