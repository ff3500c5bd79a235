"""Measures the Fano factor F of a row of counts: their variance over their mean.

F is 1 for Poisson counts. Bunched light, a tagger's uneven bins and counts that were multiplied all
raise it, and a test that assumed 1 would then give false objects. F is measured from second
differences of neighbouring counts, a − 2b + c. A linear trend cancels in those, and their variance
is F times the mean of a + 4b + c.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

_MEDIAN_SQUARE = 0.455  # the median of z² for a standard normal z
_OUTLIER = 20.0  # a squared difference over this many times its variance belongs to a peak
_BY_CHANCE = 0.005  # the p-value below which the counts are taken not to follow Poisson's law
_SIGMAS_SQUARED = 12.0  # z² of the tail at which the uncertainty of F is allowed for


class Dispersion(NamedTuple):
    """A measured Fano factor, with the degrees of freedom ν of that measurement."""

    factor: float = 1.0
    freedom: float = math.inf
    cells: int = 0  # how many of the counts were near the level that was asked for

    @property
    def is_poisson(self) -> bool:
        """Whether chance explains any excess over 1, by a χ² test of ν·F."""
        chance = special.chdtrc(self.freedom, self.factor * self.freedom)
        return self.factor <= 1 or bool(chance > _BY_CHANCE)

    @property
    def cautious(self) -> float:
        """The Fano factor to use in a test: 1 if the counts are Poisson, or else F with a margin.

        With an estimated variance, the statistic follows Student's t, whose tail is longer than a
        normal one: t² ≈ ν·(exp(z²/ν) − 1) at the same chance as z. F is raised by t²/z².
        """
        if self.is_poisson:
            return 1.0
        return self.factor * float(special.exprel(_SIGMAS_SQUARED / self.freedom))


def dispersion_of(counts: np.ndarray, level: float) -> Dispersion:
    """The Fano factor of those stretches of `counts` that are within a factor of 3 of `level`.

    Only similar counts are used, because uneven bins add a variance that grows as the square of the
    counts. A bright tail then has a higher Fano factor than the floor beside it.

    The first estimate is a median, which peaks cannot spoil. It is refined as F = Σ(a − 2b + c)² /
    Σ(a + 4b + c), with outliers left out.
    """
    before, middle, after = (counts[i : counts.size - 2 + i].astype(float) for i in range(3))
    poisson = before + 4 * middle + after
    means = (before + middle + after) / 3
    is_alike = (means > level / 3 - 3) & (means < 3 * level + 12)
    squares, poisson = ((before - 2 * middle + after) ** 2)[is_alike], poisson[is_alike]
    if squares.size < 3 or not poisson.any():
        return Dispersion(cells=squares.size)
    # With under 10 counts a cell the median is too coarse, so outliers are judged with F ≥ 1.
    factor = max(np.median(squares / np.maximum(poisson, 1e-300)) / _MEDIAN_SQUARE, level < 10)
    typical = 6 * np.minimum(means[is_alike], 3 * level)
    for _ in range(4):
        is_kept = squares <= _OUTLIER * factor * (typical + 2 * factor)
        if not (total := poisson[is_kept].sum()):
            return Dispersion(cells=squares.size)
        measured = squares[is_kept].sum() / total
        factor = max(measured, level < 10)
    # There are fewer degrees of freedom than differences, because neighbouring differences share
    # counts and empty bins carry no information.
    return Dispersion(float(measured), max(1 / (2 / is_kept.sum() + 3 / total), 2.0), squares.size)
