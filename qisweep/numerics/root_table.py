"""The shots to threshold from a table of piecewise polynomials, built once for each target φ.

The equation is erf(√(N/2P)) + erf(√(N/2Q)) = 2φ, as in `root_series`. With x = √(N/2P) and R = Q/P
it becomes erf(x) + erf(x/√R) = 2φ, so N/P = 2x² is a function of R and φ alone.

Each octave of R is cut into 2^bits equal pieces, and 2x² is a polynomial on each. The exponent and
the leading bits of the float R are then the number of its piece, so a look-up needs no logarithm
and no search.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from . import newton
from .arithmetic import as_bits, bits_of, polynomial, reciprocal

_TOLERANCE = {"float64": 2e-12, "float32": 5e-7}  # the largest relative error allowed in N
_BLOCK = 4096  # Newton's method always gets this many roots, so that it is compiled only once


class RootGrid(NamedTuple):
    """How a table divides the range of R."""

    low: int  # R starts at 2^low
    high: int  # and ends at 2^high
    bits: int  # each octave has 2^bits pieces
    terms: int  # the coefficients of each piece's polynomial

    @property
    def pieces(self) -> int:
        return (self.high - self.low) << self.bits

    def ratios(self, offsets: np.ndarray) -> np.ndarray:
        """The values of R as (piece, offset). An offset runs from −1/2 to 1/2 across its piece."""
        octave, piece = np.divmod(np.arange(self.pieces)[:, None], 1 << self.bits)
        return 2.0 ** (octave + self.low) * (1 + (piece + 0.5 + offsets) / 2**self.bits)


# The first layout of each pair is for a single φ. It has many short polynomials, which are the
# quickest to read. The second is for several φ. It has fewer and longer polynomials over a narrower
# range, which are quicker to build.
_LAYOUTS = {
    "float64": (RootGrid(-32, 32, 11, 3), RootGrid(-24, 8, 5, 6)),
    "float32": (RootGrid(-32, 32, 6, 3), RootGrid(-24, 8, 5, 4)),
}


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class RootTable:
    """The polynomials for 2x², for one or more values of φ."""

    coefficients: Any  # one flat array, in the order (φ, piece, term)
    layout: RootGrid = field(metadata={"static": True})
    row: Any = 0  # for each point of the sweep, the index of its φ

    def read(self, first: Array, second: Array, divisor: Array) -> Array:
        """The shots N, for P = first/divisor and Q = second/divisor. It is NaN off the table."""
        ratio = second * reciprocal(first)
        layout, dtype, pattern = self.layout, ratio.dtype, as_bits(ratio)
        shift = jnp.finfo(dtype).nmant - layout.bits
        piece = (pattern >> shift) - (bits_of(2.0**layout.low, dtype) >> shift)
        start = (self.row * layout.pieces + jnp.clip(piece, 0, layout.pieces - 1)) * layout.terms
        read = self.coefficients.at
        found = [
            read[start + term].get(mode="promise_in_bounds", wrap_negative_indices=False)
            for term in range(layout.terms)
        ]
        # The remaining bits of R give its place within the piece.
        within = lax.bitcast_convert_type(pattern & ((1 << shift) - 1) | bits_of(1, dtype), dtype)
        offset = within - (1 + 2.0 ** -(layout.bits + 1))
        return polynomial(found, offset) * (first / divisor)


def twice_squared_root(ratio: Array, phi: Array) -> Array:
    """N/P = 2x² for R = `ratio`, by Newton's method."""
    k = jnp.sqrt(jnp.maximum(ratio, 1 / ratio))
    return 2 * newton.solve(k, newton.Goal.of(phi, ratio.dtype)) ** 2 * jnp.maximum(ratio, 1)


Newton = Callable[[np.ndarray, float], Array]  # `twice_squared_root`, compiled


def solved(ratios: np.ndarray, phi: float, by_newton: Newton) -> np.ndarray:
    """2x² for an array of ratios of any shape, computed in blocks of one size."""
    padded = np.pad(ratios.ravel(), (0, -ratios.size % _BLOCK), constant_values=1)
    blocks = [by_newton(block, phi) for block in padded.reshape(-1, _BLOCK)]
    return np.concatenate(blocks)[: ratios.size].reshape(ratios.shape)


def _fit(phi: float, layout: RootGrid, tolerance: float, by_newton: Newton) -> np.ndarray | None:
    """The coefficients for one φ, as (piece, term), by interpolation at the Chebyshev nodes.

    The error of such an interpolant is largest at the ends of a piece, so it is checked at the
    upper end. The result is None if it exceeds the tolerance there.
    """
    nodes = np.polynomial.chebyshev.chebpts1(layout.terms) / 2
    roots = solved(layout.ratios(np.append(nodes, 0.5)), phi, by_newton)
    values, ends = np.hsplit(roots, [layout.terms])
    fitted = np.linalg.solve(np.vander(nodes, increasing=True), values.T)
    error = np.polynomial.polynomial.polyval(0.5, fitted) / ends[:, 0] - 1
    if not np.abs(error).max() <= tolerance:
        return None
    fitted[:, [0, -1]] = np.nan  # an R beyond the table is clipped to an end piece, and reads NaN
    return fitted.T * 2.0 ** (layout.bits * np.arange(layout.terms))


def build_table(
    phis: Sequence[float], precision: str, most_roots: int, by_newton: Newton
) -> RootTable | None:
    """The coarsest table that matches Newton's method to the tolerance.

    The pieces are halved until it does. The result is None if that would take more than about
    `most_roots` solutions by Newton's method. JAX must be in 64-bit mode.
    """
    layout = _LAYOUTS[precision][len(phis) > 1]
    while len(phis) * layout.pieces * layout.terms <= most_roots:
        rows = {}
        # The highest φ has the most sharply curved root, so a table that is too coarse fails there
        # first.
        for phi in sorted(phis, reverse=True):
            if (row := _fit(phi, layout, _TOLERANCE[precision], by_newton)) is None:
                break
            rows[phi] = row
        else:
            return RootTable(np.ravel([rows[phi] for phi in phis]).astype(precision), layout)
        layout = layout._replace(bits=layout.bits + 1)
    return None
