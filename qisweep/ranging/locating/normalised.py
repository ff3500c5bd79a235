"""Turns a histogram that is no longer raw counts into equivalent counts.

A saved histogram may have been scaled, as a g² is, or have had its background subtracted. The
search and the fit both assume Poisson counts. So the values are mapped linearly to numbers whose
variance equals their mean. The map is only an estimate, and so no p-value is reported after it.
"""

from typing import NamedTuple

import numpy as np

from .dispersion import dispersion_of

_FLOOR = 100.0  # the counts in a bin of the floor, if the background has been subtracted
_MOST = 1e7  # the most counts that the map may give a bin


def _counts_a_step(values: np.ndarray) -> float:
    """The step between the whole values that occur. It exceeds 1 if counts were multiplied."""
    levels, often = np.unique(values, return_counts=True)
    common = levels[often >= 3]
    steps = np.diff(common)
    if not steps.size or often[1:].sum() < 10 or np.diff(levels).min() < 2:
        return 1.0
    return float(steps[steps <= steps.min() + 1].mean())


def _fano_factor(values: np.ndarray) -> float:
    """The Fano factor of the floor from bin to bin, or 1 unless it clearly differs from 1."""
    if (level := float(np.median(values))) < 3:
        return 1.0
    factor, freedom, _ = dispersion_of(values, level)
    by_chance = max(1 + 7 / freedom**0.5, 1.2)
    cautious = factor * (1 + 3 / freedom**0.5)  # a factor that is too low would give false alarms
    return cautious if factor > by_chance or 0 < factor < 0.5 / by_chance else 1.0


class Scale(NamedTuple):
    """The map from a histogram's values to equivalent counts: factor·value + shift."""

    factor: float = 1.0
    shift: float = 0.0

    @classmethod
    def of(cls, values: np.ndarray, has_teeth: bool) -> "Scale | None":
        """The map under which the values scatter as counts do, or None if they are counts already.

        Whole values are counts, unless their steps or their Fano factor show a multiplier. Other
        values with the mean m and the variance v on the floor get the factor m/v. If some are
        negative the true floor is lost, and one of `_FLOOR` counts is assumed.

        Args:
            values: The histogram.
            has_teeth: Whether it has evenly spaced peaks. They would spoil the Fano factor of whole
                values, so that is then left for the search to measure.
        """
        if values.min() >= 0 and (np.abs(values - np.round(values)) < 1e-9 * (1 + values)).all():
            size = _counts_a_step(values)
            size = size if size > 1 or has_teeth else _fano_factor(values)
            return None if size == 1 else cls(min(1 / size, _MOST / values.max()))
        level = np.median(values)
        if level == values.min():  # most bins are empty, so the least step up is one count
            above = values[values > level]
            factor = min(1 / (above.min() - level), _MOST / np.ptp(values)) if above.size else 1
            return cls(factor, -factor * level)
        # `dispersion_of` takes counts. On a very high floor its Fano factor is just the variance
        # over that floor, so it measures the variance of any values, even negative ones.
        unit = np.ptp(values) / 1e6
        variance = dispersion_of((values - level) / unit + 1e8, 1e8).factor * 1e8 * unit**2
        variance = max(variance, (np.ptp(values) * 1e-4) ** 2)
        if values.min() >= 0:
            return cls(min(level / variance, _MOST / values.max()))
        factor = (_FLOOR / variance) ** 0.5
        return cls(factor, _FLOOR - factor * level)

    def counts(self, values: np.ndarray) -> np.ndarray:
        """The equivalent counts, rounded to whole numbers."""
        return np.round(np.maximum(self.factor * values + self.shift, 0)).astype(np.int64)

    def values(self, counts: np.ndarray, bins: int) -> np.ndarray:
        """The inverse map, for counts that are sums over this many bins."""
        return counts if self == Scale() else (counts - bins * self.shift) / self.factor
