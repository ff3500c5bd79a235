"""How much more than Poisson's law the counts scatter: their variance over their mean.

This is the Fano factor. Bunched light, a tagger's uneven bins and counts that were multiplied all
raise it. It is measured from second differences, a − 2b + c, in which a smooth trend cancels, and
whose variance is the Fano factor times a + 4b + c.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

_MEDIAN_SQUARE = 0.455  # of a standard normal variable
_OUTLIER = 20.0  # times the variance: a squared difference above this belongs to a peak
_BY_CHANCE = 0.005  # below this chance, the counts are taken not to follow Poisson's law
_SIGMAS_SQUARED = 12.0  # how far out in the tail an uncertain Fano factor is allowed for


class Dispersion(NamedTuple):
    """A measured Fano factor, and the degrees of freedom that it rests on."""

    factor: float = 1.0
    freedom: float = math.inf
    cells: int = 0  # that have the level which was asked for

    @property
    def is_poisson(self) -> bool:
        """Whether chance explains any excess over 1."""
        chance = special.chdtrc(self.freedom, self.factor * self.freedom)
        return self.factor <= 1 or bool(chance > _BY_CHANCE)

    @property
    def cautious(self) -> float:
        """The factor to test with. It is raised as Student's t is, if it rests on few counts."""
        if self.is_poisson:
            return 1.0
        return self.factor * float(special.exprel(_SIGMAS_SQUARED / self.freedom))


def dispersion_of(counts: np.ndarray, level: float) -> Dispersion:
    """The dispersion of a row of counts, where they are within a factor of 3 of `level`.

    Uneven bins add a variance that grows as the square of the counts, so a bright tail scatters
    more than the floor beside it.
    """
    before, middle, after = (counts[i : counts.size - 2 + i].astype(float) for i in range(3))
    poisson = before + 4 * middle + after
    means = (before + middle + after) / 3
    is_alike = (means > level / 3 - 3) & (means < 3 * level + 12)
    squares, poisson = ((before - 2 * middle + after) ** 2)[is_alike], poisson[is_alike]
    if squares.size < 3 or not poisson.any():
        return Dispersion(cells=squares.size)
    factor = max(np.median(squares / np.maximum(poisson, 1e-300)) / _MEDIAN_SQUARE, level < 10)
    typical = 6 * np.minimum(means[is_alike], 3 * level)
    for _ in range(4):
        is_kept = squares <= _OUTLIER * factor * (typical + 2 * factor)
        if not (total := poisson[is_kept].sum()):
            return Dispersion(cells=squares.size)
        measured = squares[is_kept].sum() / total
        factor = max(measured, level < 10)
    # Neighbouring differences share counts, and empty bins say nothing.
    return Dispersion(float(measured), max(1 / (2 / is_kept.sum() + 3 / total), 2.0), squares.size)
