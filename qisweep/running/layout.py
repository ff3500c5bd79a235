"""Where each tile's values go, and how they become the result's variables."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..engine.task import Computed
from ..engine.tiling import Tile, Tiling
from ..spec import Sweep
from ..store.reduced import Reduced
from ..store.variables import Variable, point_variables

Arrays = Mapping[str, np.ndarray]


class Piece(NamedTuple):
    start: int  # in the flattened arrays
    arrays: Arrays


class Whole:
    """Every point is kept."""

    is_final = True  # whether the tiles are stored as the result has them

    def __init__(self, sweep: Sweep, precision: str) -> None:
        self.sizes: Mapping[str, int] = sweep.sizes
        self.variables: Mapping[str, Variable] = point_variables(sweep, precision)

    def piece(self, tile: Tile, computed: Computed) -> Piece:
        return Piece(tile.start, computed.variables)

    def finished(self, arrays: Arrays) -> Arrays:
        return arrays


class Groups(Whole):
    """A reduction in which each tile has whole groups."""

    def __init__(self, sweep: Sweep, reduced: Reduced) -> None:
        self.sizes, self.variables = sweep.kept_sizes, reduced.variables
        self._reduced, self._group = reduced, reduced.group

    def piece(self, tile: Tile, computed: Computed) -> Piece:
        return Piece(tile.start // self._group, self._reduced.finished(computed.variables))


class Parts(Whole):
    """A reduction in which a group spans several tiles. Their partials are joined at the end."""

    is_final = False

    def __init__(self, reduced: Reduced, tiling: Tiling, groups: int) -> None:
        self.sizes, self.variables = {"qisweep_tile": tiling.count}, reduced.partial_variables
        self._reduced = reduced
        self._points = np.array([tiling.tile(n).points for n in range(tiling.count // groups)])

    def piece(self, tile: Tile, computed: Computed) -> Piece:
        return Piece(tile.number, computed.variables)

    def finished(self, arrays: Arrays) -> Arrays:
        parts = {name: array.reshape(-1, self._points.size) for name, array in arrays.items()}
        return self._reduced.finished(self._reduced.joined(parts, self._points))


def layout_for(sweep: Sweep, precision: str, tiling: Tiling) -> Whole:
    if sweep.reduction is None:
        return Whole(sweep, precision)
    reduced = Reduced(sweep, precision)
    if tiling.tile(0).points >= reduced.group:
        return Groups(sweep, reduced)
    return Parts(reduced, tiling, sweep.points // reduced.group)
