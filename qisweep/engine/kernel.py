"""What is compiled for a sweep: a tile's inputs in, its outputs and their status codes out."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jax import Array

from ..numerics.root_series import Roots
from ..numerics.root_table import RootTable
from ..quantities import BUILT_IN, Catalogue, Point, requirements
from ..quantities.diagnosis import status_codes


class TileInputs(NamedTuple):
    """Arrays that broadcast to the tile's shape."""

    parameters: dict[str, Any]
    variant: Any = 0  # which combination of the model choices each point has
    table_row: Any = None  # which φ_t, if the table of roots has several

    @property
    def shape(self) -> tuple[int, ...]:
        return jnp.broadcast_shapes(*map(jnp.shape, jax.tree.leaves(self)))


class TileResults(NamedTuple):
    variables: dict[str, Array]
    codes: Array  # each point's Status, and a bit for each Approximation that fails there


class TileSize(NamedTuple):
    most: int  # points in a tile
    least: int  # that are worth compiling for


class Kernel(Protocol):
    """A hashable, picklable computation on tiles."""

    @property
    def precision(self) -> str: ...

    @property
    def catalogue(self) -> Catalogue: ...

    @property
    def can_be_stored(self) -> bool:
        """Whether its `repr` says all that it computes, and its trace stands alone."""

    def __hash__(self) -> int: ...

    def tile_size(self, platform: str) -> TileSize: ...

    def __call__(self, inputs: TileInputs, table: Roots | None) -> TileResults: ...


@dataclass(frozen=True)
class SweepKernel:
    """Evaluates outputs at every point."""

    outputs: tuple[str, ...]
    choices: tuple[tuple[str, str], ...]
    precision: str
    catalogue: Catalogue = BUILT_IN

    @property
    def can_be_stored(self) -> bool:
        return not self.catalogue.functions

    def tile_size(self, platform: str) -> TileSize:
        if any(self.catalogue[name].costly for name in self.outputs):
            return TileSize(most=1 << (13 if platform == "cpu" else 18), least=256)
        # On a CPU, few enough to stay near the cache. On a GPU, enough to hide a launch.
        points = 1 << (19 if platform == "cpu" else 22)
        return TileSize(most=points // max(1, len(self.outputs) // 3), least=256)

    def __call__(self, inputs: TileInputs, table: Roots | None) -> TileResults:
        if isinstance(table, RootTable) and inputs.table_row is not None:
            table = replace(table, row=inputs.table_row)
        given, choices = inputs.parameters, dict(self.choices)
        settings = {"precision": self.precision, "root_table": table}
        point = Point(given | choices | settings, self.catalogue)
        needs = requirements(self.outputs, given, choices, self.catalogue)

        variables = {}
        for name in (name for name in self.outputs if name not in given):
            dtype = self.catalogue[name].dtype
            variables[name] = jnp.asarray(
                point[name], self.precision if dtype == "float" else dtype
            )
        results = TileResults(variables, status_codes(point, needs, variables))
        return jax.tree.map(lambda x: jnp.broadcast_to(x, inputs.shape), results)
