"""The root x of erf(x) + erf(x/√R) = 2φ, as one rational function for all R.

With t = (√R − 1)/(√R + 1), x/(1 + t) is a smooth function of t². Beyond some |t| the larger erf is
1 to the last digit, and the other's argument stays as it is. That needs φ well above 1/2.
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

from .arithmetic import polynomial, reciprocal
from .root_table import Newton, RootTable, build_table, solved, twice_squared_root

_TOLERANCE = {"float64": 2e-12, "float32": 2e-6}
_LENGTHS = {"float64": (14, 16), "float32": (6, 7)}  # few, so that most φ share compiled code
_CHECKED = 1000


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class RootSeries:
    # Of 2x²/(1 + t)², in a variable that runs from −1 to 1.
    numerator: tuple[Any, ...]
    denominator: tuple[Any, ...]
    least: Any  # the √R at which the larger erf reaches 1
    most: Any  # its reciprocal
    stretch: Any  # takes t² to that variable

    row = 0  # as in a table of roots: every point has the same φ

    def read(self, ratio: Array) -> Array:
        """2x²."""
        root = jnp.sqrt(ratio)
        # Unlike `clip`, each of these is one instruction.
        root = jnp.where(self.least > root, self.least, root)
        root = jnp.where(self.most < root, self.most, root)
        beyond = ratio * self.least**2
        beyond = jnp.where(beyond < 1, 1, beyond)
        one_plus_t = 2 * root * reciprocal(1 + root)
        variable = self.stretch * (one_plus_t - 1) ** 2 - 1
        above = polynomial(self.numerator, variable) * one_plus_t**2 * beyond
        return above / polynomial(self.denominator, variable)


def _fit(variable: np.ndarray, values: np.ndarray, length: int) -> tuple[np.ndarray, np.ndarray]:
    """Least squares on P − value·Q, weighted again and again until that is the relative error."""
    basis, weights = chebyshev.chebvander(variable, length - 1), 1 / values
    system = np.hstack([basis, -values[:, None] * basis[:, 1:]])
    for _ in range(4):
        found = np.linalg.lstsq(system * weights[:, None], values * weights, rcond=1e-15)[0]
        above, below = found[:length], np.append(1, found[length:])
        weights = 1 / np.abs(values * (basis @ below))
    return chebyshev.cheb2poly(above), chebyshev.cheb2poly(below)


def _has_root_inside(coefficients: np.ndarray) -> bool:
    """A pole with a zero beside it could hide between the points that are checked."""
    roots = np.polynomial.polynomial.polyroots(coefficients)
    return bool(((np.abs(roots.imag) < 0.02) & (np.abs(roots.real) <= 1)).any())


def build_series(phi: float, precision: str, by_newton: Newton) -> RootSeries | None:
    """The shortest series that matches Newton's method, if there is one. Needs 64-bit mode."""
    from scipy import special

    if phi <= 0.5:
        return None
    tolerance = _TOLERANCE[precision]
    least = special.erfcinv(2 - 2 * phi) / special.erfcinv(tolerance / 20 * (2 - 2 * phi))
    reach = (1 - least) / (1 + least)
    variable = chebyshev.chebpts2(_CHECKED)
    t = -reach * np.sqrt((1 + variable) / 2)
    values = solved(((1 + t) / (1 - t)) ** 2, phi, by_newton) / (1 + t) ** 2
    for length in _LENGTHS[precision]:
        above, below = (each.astype(precision) for each in _fit(variable, values, length))
        divisor = polynomial(below, variable.astype(precision))
        has_no_pole = (divisor > 0).all() and not _has_root_inside(below)
        if has_no_pole:
            error = polynomial(above, variable.astype(precision)) / divisor / values - 1
            if np.abs(error).max() <= tolerance:
                scalars = np.array([least, 1 / least, 2 / reach**2], precision)
                return RootSeries(tuple(above), tuple(below), *scalars)
    return None


Roots = RootSeries | RootTable
_COMPILED_NEWTON = jax.jit(twice_squared_root)


def build_roots(
    phis: Sequence[float], precision: str, most_roots: int, by_newton: Newton = _COMPILED_NEWTON
) -> Roots | None:
    """The quickest way to read roots for these φ, if there is one. Needs 64-bit mode."""
    series = build_series(phis[0], precision, by_newton) if len(phis) == 1 else None
    return series or build_table(phis, precision, most_roots, by_newton)
