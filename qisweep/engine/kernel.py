"""The computation that is compiled for a sweep.

A kernel takes the inputs of one tile, which is a block of the sweep's points. It gives their
outputs, their status and their approximation flags.
"""

import functools
from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jax import Array

from ..numerics.root_series import Roots
from ..numerics.root_table import RootTable
from ..quantities import BUILT_IN, Catalogue, Point, Requirements, requirements
from ..quantities.diagnosis import flags, is_beyond_model, statuses
from ..quantities.records import Choice
from .passes import in_two_passes
from .programs import FEW_POINTS, Program, Runner
from .stages import with_solutions
from .tile_data import TileInputs, TileResults


class TileSize(NamedTuple):
    """How many points a kernel wants in each tile."""

    most: int  # points in a tile
    least: int  # the fewest points for which it is worth compiling
    stretch: int = 1  # the factor by which a tile may exceed `most`, if that still leaves many


class Kernel(Protocol):
    """A computation on tiles: plain outputs, outputs with intervals, or an optimisation.

    It must be hashable, to find its compiled code, and picklable, to be sent to a Dask worker.
    """

    @property
    def precision(self) -> str: ...

    @property
    def catalogue(self) -> Catalogue: ...

    @property
    def tolerances(self) -> dict[str, float]:
        """The variables that two devices must agree on, each to its relative tolerance."""

    def __hash__(self) -> int: ...

    def tile_size(self, platform: str) -> TileSize: ...

    def under(self, choice: Choice) -> "Kernel":
        """The same kernel with another value of one model choice."""

    def for_check(self, is_long_run: bool) -> tuple["Kernel", int]:
        """The kernel that the CPU runs to check a GPU, and on how many points of a tile."""

    def compute(
        self, inputs: TileInputs, table: Roots | None, points: int, runner: Runner
    ) -> TileResults:
        """Compute one tile.

        Args:
            inputs: The tile's parameters.
            table: Precomputed roots of the paper's formula, if the sweep has them.
            points: How many of the tile's points are real. The rest pad it to its compiled size.
            runner: Compiles and runs programs on a device.
        """


@dataclass(frozen=True)
class SweepKernel:
    """Computes the outputs at every point, under one combination of the model choices."""

    outputs: tuple[str, ...]
    choices: tuple[tuple[str, str], ...]
    precision: str
    catalogue: Catalogue = BUILT_IN
    is_limited: bool = True  # whether an output is NaN beyond the model's limits

    @property
    def tolerances(self) -> dict[str, float]:
        """Only the real-valued outputs are compared, since a rounding can tip any other."""
        floats = (name for name in self.outputs if self.catalogue[name].dtype == "float")
        return {name: self.needs((), name).tolerance(self.precision) for name in floats}

    @property
    def is_costly(self) -> bool:
        """Whether some output needs the true counts at every point."""
        return self.needs(()).is_costly

    def under(self, choice: Choice) -> "SweepKernel":
        """The same kernel with another value of one model choice."""
        return replace(self, choices=tuple((dict(self.choices) | dict([choice])).items()))

    def tile_size(self, platform: str) -> TileSize:
        if self.is_costly:
            # Points with many counts are quick even for the solver, and gain from longer tiles.
            return TileSize(
                most=1 << (13 if platform == "cpu" else 18), least=FEW_POINTS, stretch=4
            )
        # A CPU is fastest with tiles that stay near its cache. A GPU needs enough points for the
        # time that it takes to launch a kernel not to matter.
        points = 1 << (19 if platform == "cpu" else 22)
        return TileSize(most=points // max(1, len(self.outputs) // 3), least=256)

    def for_check(self, is_long_run: bool) -> tuple[Kernel, int]:
        return self, 32

    def point(self, inputs: TileInputs, table: Roots | None = None) -> Point:
        """The `Point` that computes any quantity from these inputs."""
        if isinstance(table, RootTable) and inputs.table_row is not None:
            table = replace(table, row=inputs.table_row)
        settings = {**dict(self.choices), "precision": self.precision, "root_table": table}
        solved = {name: values.reshape(inputs.shape) for name, values in inputs.solved.items()}
        return Point(inputs.parameters | solved, self.catalogue, settings)

    def compute(
        self, inputs: TileInputs, table: Roots | None, points: int, runner: Runner
    ) -> TileResults:
        """Compute a tile. The solver runs at every point, only at doubtful ones, or not at all."""
        needs = self.needs(inputs.parameters)
        if needs.is_costly:
            return self.in_one_pass(inputs, points, runner)
        if needs.deferred:
            return in_two_passes(self, inputs, table, points, runner)
        return runner(Program(SweepKernel.__call__, (self,)), inputs, table)

    def in_one_pass(self, inputs: TileInputs, points: int, runner: Runner) -> TileResults:
        """Compute a tile by running the solver first, and then the outputs that use its answers."""
        inputs = with_solutions(self, inputs, points, runner)
        return runner(Program(SweepKernel.__call__, (self,)), inputs, None)

    def needs(self, given: Collection[str], *names: str) -> Requirements:
        """What these quantities need, given these parameters. By default, all the outputs."""
        return _needs(self, tuple(given), names)

    def variables(
        self, point: Point, given: Collection[str], names: Iterable[str]
    ) -> dict[str, Array]:
        """These outputs as they are stored: in their types, and NaN beyond the model's limits."""
        found = {}
        for name in names:
            dtype, needs = self.catalogue[name].dtype, self.needs(given, name)
            found[name] = jnp.asarray(point[name], self.precision if dtype == "float" else dtype)
            if self.is_limited and needs.limits and dtype == "float":
                found[name] = jnp.where(is_beyond_model(point, needs), jnp.nan, found[name])
        return found

    def __call__(self, inputs: TileInputs, table: Roots | None) -> TileResults:
        return self.results(self.point(inputs, table), inputs)

    def results(self, point: Point, inputs: TileInputs) -> TileResults:
        """The outputs, the status and the flags, each broadcast to the shape of the tile."""
        given = inputs.parameters
        variables = self.variables(
            point, given, (name for name in self.outputs if name not in given)
        )
        needs = self.needs(given)
        results = TileResults(variables, statuses(point, needs, variables), flags(point, needs))
        return jax.tree.map(lambda x: jnp.broadcast_to(x, inputs.shape), results)


@functools.lru_cache(1024)
def _needs(kernel: SweepKernel, given: tuple[str, ...], names: tuple[str, ...]) -> Requirements:
    return requirements(names or kernel.outputs, given, dict(kernel.choices), kernel.catalogue)
