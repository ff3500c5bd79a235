"""Cuts a grid into tiles of one shape, and makes their inputs without building the whole grid."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..spec import Values

_SMALL = 4096  # a grid up to this size is padded to a power of two, to share compiled code


class Tile(NamedTuple):
    """The points from `start` up to `stop` in the flattened grid."""

    number: int
    start: int
    stop: int

    @property
    def points(self) -> int:
        return self.stop - self.start


class Tiling:
    """Tiles that each hold one index of the leading axes, a range of the next, and all the rest.

    So a tile is contiguous in the result, both in memory and on disk. A kernel sees it as a matrix
    whose rows are long enough to vectorise. An input has length 1 along a side where it does not
    vary, so whatever depends only on that input is computed once for that side.
    """

    def __init__(self, sizes: Mapping[str, int], most_points: int, least_points: int = 1) -> None:
        self._dims, self._shape = tuple(sizes) or ("",), tuple(sizes.values()) or (1,)
        points = math.prod(self._shape)
        axes = range(len(self._shape))
        # The axis that is cut: the first whose later axes fit in a tile together.
        self._axis = next(a for a in axes if math.prod(self._shape[a + 1 :]) <= most_points)
        length, *rest = self._shape[self._axis :]
        self._inner = math.prod(rest)
        self._cuts = math.ceil(length / (most_points // self._inner))
        self._step = math.ceil(length / self._cuts)
        self._box = (self._step, *rest)
        # The last axes of that box become the matrix's columns, and the others become its rows.
        self._columns_from = next(
            (a for a in reversed(range(len(self._box))) if _vectorises(math.prod(self._box[a:]))), 0
        )
        self._padded = 0
        if points <= min(most_points, _SMALL):
            self._padded = max(least_points, 1 << (points - 1).bit_length())
        self.count = math.prod(self._shape[: self._axis]) * self._cuts

    def tile(self, number: int) -> Tile:
        outer, cut = divmod(number, self._cuts)
        length = self._shape[self._axis]
        ends = (outer * length + min(c * self._step, length) for c in (cut, cut + 1))
        return Tile(number, *(end * self._inner for end in ends))

    def cut(self, tile: Tile, values: Values) -> np.ndarray:
        """A parameter's values on a tile. A short tile is padded with its last values."""
        if not values.dims and not self._padded:
            return values.data
        outer, cut = divmod(tile.number, self._cuts)
        index = np.unravel_index(outer, self._shape[: self._axis]) if self._axis else ()
        at: tuple[Any, ...] = (*index, slice(cut * self._step, (cut + 1) * self._step))
        varies = [dim in values.dims for dim in self._dims]
        order = [values.dims.index(dim) for dim in self._dims if dim in values.dims]
        data = np.expand_dims(
            values.data.transpose(order), np.flatnonzero(~np.array(varies)).tolist()
        )
        if self._padded:
            flat = np.broadcast_to(data, self._shape).ravel()
            return flat[np.minimum(np.arange(self._padded), flat.size - 1)][None]
        fixed: tuple[Any, ...] = (*[0] * self._axis, slice(None))
        data = data[tuple(i if v else f for i, v, f in zip(at, varies, fixed, strict=False))]
        varies = varies[self._axis :]
        if varies[0] and len(data) < self._step:
            data = data[np.minimum(np.arange(self._step), len(data) - 1)]
        rows, columns = (
            self._box[part] if any(varies[part]) else (1,) * len(varies[part])
            for part in (slice(self._columns_from), slice(self._columns_from, None))
        )
        return np.broadcast_to(data, rows + columns).reshape(math.prod(rows), math.prod(columns))


def _vectorises(length: int) -> bool:
    """Whether a loop of this length wastes little on the values that do not fill a register."""
    return length >= 256 or (length >= 64 and length % 16 == 0)
