"""What a kernel takes for one tile, and what it gives."""

from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array


class TileInputs(NamedTuple):
    """Arrays that broadcast to the tile's shape."""

    parameters: dict[str, Any]
    variant: Any = 0  # which combination of the model choices each point has
    table_row: Any = None  # which φ_t, if the table of roots has several
    solved: dict[str, Any] = {}  # noqa: RUF012 (never changed) the solver's answers, each on one axis

    @property
    def shape(self) -> tuple[int, ...]:
        return np.broadcast_shapes(*map(np.shape, jax.tree.leaves(self._replace(solved={}))))


class TileResults(NamedTuple):
    variables: dict[str, Array]
    status: Array
    flags: Array  # a bit for each check of an approximation that fails
