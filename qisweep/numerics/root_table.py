"""The root x of erf(x) + erf(x/√R) = 2φ, tabulated once for each φ.

The table holds 2x² as a polynomial on each of 2^bits pieces of every octave of R, so the leading
bits of R's float pick the piece.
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

_TOLERANCE = {"float64": 2e-12, "float32": 5e-7}
_BLOCK = 4096  # roots to a call of Newton's method, so that it compiles once


class Layout(NamedTuple):
    """R runs from 2^low to 2^high, with 2^bits pieces an octave and `terms` coefficients each."""

    low: int
    high: int
    bits: int
    terms: int

    @property
    def pieces(self) -> int:
        return (self.high - self.low) << self.bits

    def ratios(self, offsets: np.ndarray) -> np.ndarray:
        """R at these offsets, from −1/2 to 1/2, in every piece."""
        octave, piece = np.divmod(np.arange(self.pieces)[:, None], 1 << self.bits)
        return 2.0 ** (octave + self.low) * (1 + (piece + 0.5 + offsets) / 2**self.bits)


# For one φ, short polynomials, which are the quickest to read. For several, longer ones over a
# narrower range, which are quicker to build.
_LAYOUTS = {
    "float64": (Layout(-32, 32, 11, 3), Layout(-24, 8, 5, 6)),
    "float32": (Layout(-32, 32, 6, 3), Layout(-24, 8, 5, 4)),
}


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class RootTable:
    """Coefficients, flat in the order (φ, piece, term), and which φ each point has."""

    coefficients: Any
    layout: Layout = field(metadata={"static": True})
    row: Any = 0

    def read(self, first: Array, second: Array, divisor: Array) -> Array:
        """2x² times first/divisor, for R = second/first. NaN where that is off the table."""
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
        within = lax.bitcast_convert_type(pattern & ((1 << shift) - 1) | bits_of(1, dtype), dtype)
        offset = within - (1 + 2.0 ** -(layout.bits + 1))
        return polynomial(found, offset) * (first / divisor)


def twice_squared_root(ratio: Array, phi: Array) -> Array:
    """2x², by Newton's method."""
    k = jnp.sqrt(jnp.maximum(ratio, 1 / ratio))
    return 2 * newton.solve(k, newton.Goal.of(phi, ratio.dtype)) ** 2 * jnp.maximum(ratio, 1)


Newton = Callable[[np.ndarray, float], Array]  # `twice_squared_root`, compiled


def solved(ratios: np.ndarray, phi: float, by_newton: Newton) -> np.ndarray:
    padded = np.pad(ratios.ravel(), (0, -ratios.size % _BLOCK), constant_values=1)
    blocks = [by_newton(block, phi) for block in padded.reshape(-1, _BLOCK)]
    return np.concatenate(blocks)[: ratios.size].reshape(ratios.shape)


def _fit(phi: float, layout: Layout, tolerance: float, by_newton: Newton) -> np.ndarray | None:
    """Interpolate at Chebyshev nodes. None if that misses at a piece's end, its worst place."""
    nodes = np.polynomial.chebyshev.chebpts1(layout.terms) / 2
    roots = solved(layout.ratios(np.append(nodes, 0.5)), phi, by_newton)
    values, ends = np.hsplit(roots, [layout.terms])
    fitted = np.linalg.solve(np.vander(nodes, increasing=True), values.T)
    error = np.polynomial.polynomial.polyval(0.5, fitted) / ends[:, 0] - 1
    if not np.abs(error).max() <= tolerance:
        return None
    fitted[:, [0, -1]] = np.nan  # what an R off either end of the table reads
    return fitted.T * 2.0 ** (layout.bits * np.arange(layout.terms))


def build_table(
    phis: Sequence[float], precision: str, most_roots: int, by_newton: Newton
) -> RootTable | None:
    """The coarsest table that matches Newton, or None if it takes more than `most_roots` roots.

    Needs 64-bit mode.
    """
    layout = _LAYOUTS[precision][len(phis) > 1]
    while len(phis) * layout.pieces * layout.terms <= most_roots:
        rows = {}
        for phi in sorted(phis, reverse=True):  # the highest has the sharpest bend, so fails first
            if (row := _fit(phi, layout, _TOLERANCE[precision], by_newton)) is None:
                break
            rows[phi] = row
        else:
            return RootTable(np.ravel([rows[phi] for phi in phis]).astype(precision), layout)
        layout = layout._replace(bits=layout.bits + 1)
    return None
