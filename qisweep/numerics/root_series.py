"""The shots to threshold from a rational approximation, for a sweep that has a single target φ.

The equation is erf(√(N/2P)) + erf(√(N/2Q)) = 2φ, where P and Q are the variance over the squared
mean of one shot's log-likelihood ratio, under the two hypotheses. Its root has the form

    N = max(P, Q)·f(r),   r = min(P, Q)/max(P, Q),

with a smooth function f. Below some ratio r, one erf equals 1 to the last digit, and f is constant.
Above it, f is fitted by a quotient of two polynomials. This works only if φ is well above 1/2,
since otherwise f goes to 0 with r.

It is quicker than the table of `root_table`, because a processor's vector instructions are slow to
read from many places in memory.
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

_TOLERANCE = {"float64": 2e-12, "float32": 2e-6}  # the largest relative error allowed in N
# The numbers of coefficients that are tried for each polynomial, shortest first.
_LENGTHS = {"float64": (14, 15, 16, 17), "float32": (6, 7, 8)}
_CHECKED = 1000  # the number of ratios at which the approximation is fitted and checked
_REWEIGHTINGS = 8


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class RootSeries:
    """The rational approximation of f(r) for one φ. Coefficients have the constant term first."""

    numerator: tuple[Any, ...]
    denominator: tuple[Any, ...]
    least: Any  # the ratio below which f is constant

    row = 0  # every point has the same φ. `RootTable` has this attribute too.

    def read(self, first: Array, second: Array, divisor: Array) -> Array:
        """The shots N, for P = first/divisor and Q = second/divisor."""
        # `jnp.maximum` would add instructions to propagate NaN. Each `where` is a single one.
        greater = jnp.where(first > second, first, second)
        ratio = jnp.where(first < second, first, second) * reciprocal(greater)
        ratio = jnp.where(self.least > ratio, self.least, ratio)
        above = polynomial(self.numerator, ratio) * (greater * reciprocal(divisor))
        return above / polynomial(self.denominator, ratio)


def _fit(ratios: np.ndarray, values: np.ndarray, length: int) -> tuple[np.ndarray, np.ndarray]:
    """The numerator A and the denominator B of a rational function A/B that fits the values.

    Minimising A − value·B is a linear least-squares problem. Dividing each equation by value·B,
    with the B of the previous pass, turns its residual into the relative error of A/B (the
    Sanathanan-Koerner iteration).
    """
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
    """Whether a denominator has a zero on or near the interval [least, 1].

    Such a pole may be almost cancelled by a zero of the numerator, and so go unnoticed between the
    ratios at which the fit is checked.
    """
    roots = powers.polyroots(coefficients)
    is_nearly_real = np.abs(roots.imag) < 0.02 * np.abs(roots.real)
    return bool((is_nearly_real & (roots.real >= least) & (roots.real <= 1)).any())


def build_series(phi: float, precision: str, by_newton: Newton) -> RootSeries | None:
    """The shortest approximation that matches Newton's method to the tolerance, or None.

    JAX must be in 64-bit mode, even if `precision` is "float32".
    """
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
    """The quickest approximation of the shots to threshold for these targets φ.

    That is a rational function if there is one φ and the fit succeeds, and otherwise a table. The
    result is None if the table would take more than `most_roots` solutions by Newton's method to
    build. JAX must be in 64-bit mode.
    """
    series = build_series(phis[0], precision, by_newton) if len(phis) == 1 else None
    return series or build_table(phis, precision, most_roots, by_newton)
