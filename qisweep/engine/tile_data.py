"""What a kernel takes for one tile, and what it gives."""

from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array


class TileInputs(NamedTuple):
    """Arrays that broadcast to the tile's shape."""

    parameters: dict[str, Any]
    variant: Any = 0  # the index of each point's combination of model choices
    table_row: Any = None  # the index of each point's φ_t, if the table of roots has several
    # The solver's answers, each flattened to one axis.
    solved: dict[str, Any] = {}  # noqa: RUF012 (it is never changed)

    @property
    def shape(self) -> tuple[int, ...]:
        return np.broadcast_shapes(*map(np.shape, jax.tree.leaves(self._replace(solved={}))))


class TileResults(NamedTuple):
    """Arrays with the tile's shape."""

    variables: dict[str, Array]
    status: Array  # a `Status` for each point: 0, or why it has no finite value
    flags: Array  # a bit for each check of an approximation that fails
