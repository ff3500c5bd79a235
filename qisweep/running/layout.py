"""Where each tile's values are stored, and how they become the result's variables.

In a reduction, a *group* is the set of points that are reduced to one value.
"""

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
    """What one tile adds to the stored variables."""

    start: int  # the index at which they go, in the flattened variables
    arrays: Arrays


class EveryPoint:
    """The layout of a plain sweep, which keeps every point."""

    is_final = True  # whether what the tiles store is the result already

    def __init__(self, sweep: Sweep, precision: str) -> None:
        self.sizes: Mapping[str, int] = sweep.sizes
        self.variables: Mapping[str, Variable] = point_variables(sweep, precision)

    def piece(self, tile: Tile, computed: Computed) -> Piece:
        return Piece(tile.start, computed.variables)

    def finished(self, arrays: Arrays) -> Arrays:
        """The result's variables, from what all the tiles have stored."""
        return arrays


class WholeGroups(EveryPoint):
    """The layout of a reduction in which each tile holds whole groups, and so can finish them."""

    def __init__(self, sweep: Sweep, reduced: Reduced) -> None:
        self.sizes, self.variables = sweep.kept_sizes, reduced.variables
        self._reduced, self._group = reduced, reduced.group

    def piece(self, tile: Tile, computed: Computed) -> Piece:
        return Piece(tile.start // self._group, self._reduced.finished(computed.variables))


class SplitGroups(EveryPoint):
    """The layout of a reduction in which a group spans several tiles.

    Each tile stores its running statistics, and those are combined at the end.
    """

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


def layout_for(sweep: Sweep, precision: str, tiling: Tiling) -> EveryPoint:
    if sweep.reduction is None:
        return EveryPoint(sweep, precision)
    reduced = Reduced(sweep, precision)
    if tiling.tile(0).points >= reduced.group:
        return WholeGroups(sweep, reduced)
    return SplitGroups(reduced, tiling, sweep.points // reduced.group)
