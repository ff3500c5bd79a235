"""The root N of erf(√(N/2P)) + erf(√(N/2Q)) = 2φ, from one rational function for all P and Q.

N over the greater of P and Q is a smooth function of their ratio. Under some ratio one erf is 1 to
the last digit, and the function stays as it is. That needs φ well above 1/2.
It is quicker than a table, because a processor cannot read many places in a table at once.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.polynomial import chebyshev
from numpy.polynomial import polynomial as powers

from .arithmetic import polynomial, reciprocal
from .root_table import Newton, RootTable, build_table, solved, twice_squared_root

_TOLERANCE = {"float64": 2e-12, "float32": 2e-6}
_LENGTHS = {"float64": (14, 15, 16, 17), "float32": (6, 7, 8)}
_CHECKED = 1000
_REWEIGHTINGS = 8


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class RootSeries:
    numerator: tuple[Any, ...]
    denominator: tuple[Any, ...]
    least: Any  # the ratio at which one erf reaches 1

    row = 0  # as in a table of roots: every point has the same φ

    def read(self, first: Array, second: Array, divisor: Array) -> Array:
        """N, for P = first/divisor and Q = second/divisor."""
        # Unlike `maximum`, each of these is one instruction.
        greater = jnp.where(first > second, first, second)
        ratio = jnp.where(first < second, first, second) * reciprocal(greater)
        ratio = jnp.where(self.least > ratio, self.least, ratio)
        above = polynomial(self.numerator, ratio) * (greater * reciprocal(divisor))
        return above / polynomial(self.denominator, ratio)


def _fit(ratios: np.ndarray, values: np.ndarray, length: int) -> tuple[np.ndarray, np.ndarray]:
    """Least squares on P − value·Q, weighted again and again until that is the relative error."""
    basis, weights = powers.polyvander(ratios, length - 1), 1 / values
    system = np.hstack([basis, -values[:, None] * basis[:, 1:]])
    for _ in range(_REWEIGHTINGS):
        weighted = system * weights[:, None]
        scales = np.linalg.norm(weighted, axis=0)
        found = np.linalg.lstsq(weighted / scales, values * weights, rcond=1e-16)[0] / scales
        above, below = found[:length], np.append(1, found[length:])
        weights = 1 / np.abs(values * (basis @ below))
    size = np.abs(below).max()
    return above / size, below / size


def _has_root_inside(coefficients: np.ndarray, least: float) -> bool:
    """A pole with a zero beside it could hide between the points that are checked."""
    roots = powers.polyroots(coefficients)
    is_nearly_real = np.abs(roots.imag) < 0.02 * np.abs(roots.real)
    return bool((is_nearly_real & (roots.real >= least) & (roots.real <= 1)).any())


def build_series(phi: float, precision: str, by_newton: Newton) -> RootSeries | None:
    """The shortest series that matches Newton's method, if there is one. Needs 64-bit mode."""
    from scipy import special

    if phi <= 0.5:
        return None
    tolerance, lack = _TOLERANCE[precision], 2 - 2 * phi
    least = (special.erfcinv(lack) / special.erfcinv(tolerance / 20 * lack)) ** 2
    ratios = least ** ((1 + chebyshev.chebpts2(_CHECKED)) / 2)
    values, rounded = solved(ratios, phi, by_newton), ratios.astype(precision)
    for length in _LENGTHS[precision]:
        above, below = (each.astype(precision) for each in _fit(ratios, values, length))
        if not _has_root_inside(below, least):
            error = polynomial(above, rounded) / polynomial(below, rounded) / values - 1
            if np.abs(error).max() <= tolerance:
                return RootSeries(tuple(above), tuple(below), np.array(least, precision))
    return None


Roots = RootSeries | RootTable
_COMPILED_NEWTON = jax.jit(twice_squared_root)


def build_roots(
    phis: Sequence[float], precision: str, most_roots: int, by_newton: Newton = _COMPILED_NEWTON
) -> Roots | None:
    """The quickest way to read roots for these φ, if there is one. Needs 64-bit mode."""
    series = build_series(phis[0], precision, by_newton) if len(phis) == 1 else None
    return series or build_table(phis, precision, most_roots, by_newton)
