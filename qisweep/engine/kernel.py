"""What is compiled for a sweep: a tile's inputs in, its outputs and their verdicts out."""

import functools
import operator
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..model.choices import PROTOCOLS
from ..numerics.root_series import Roots
from ..numerics.root_table import RootTable
from ..quantities import BUILT_IN, Catalogue, Point, Requirements, Status, requirements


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
    verdicts: Array  # each point's Status, with the bit of any Doubt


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


class _Reason(NamedTuple):
    holds: Array
    status: Status


def _any(flags: Iterable[Array]) -> Array:
    return functools.reduce(operator.or_, flags, jnp.array(False))


def _reasons(point: Point, needs: Requirements) -> Iterable[_Reason]:
    """What can make a point fail, from the most telling to the least."""
    if needs.uses("link_xi"):
        yield _Reason(point["link_xi"] > 1, Status.XI_ABOVE_ONE)
    for name, quantity in needs.computed.items():
        if quantity.if_nan == Status.OUT_OF_DOMAIN:
            yield _Reason(jnp.isnan(point[name]), quantity.if_nan)
    if needs.uses("gate_share"):
        yield _Reason(point["gate_share"] > 1, Status.GATE_TOO_LONG)
    for name in filter(needs.uses, ("n_signal", "xi", "eta_signal", "reflectivity")):
        yield _Reason(point[name] == 0, Status.NO_SIGNAL)
    if needs.uses("source_qi") and point["receiver"] == "coincidence":
        yield _Reason(point["p_idler"] == 0, Status.NO_SIGNAL)
    if needs.uses("source_qi") and point["receiver"] == "tracking":
        yield _Reason(point["eta_idler"] == 0, Status.NO_SIGNAL)
    if needs.uses("n_background"):
        tiny = float(jnp.finfo(point["precision"]).tiny)
        yield _Reason(point["n_background"] == 0, Status.NO_BACKGROUND)
        yield _Reason(point["n_background"] < tiny, Status.OUT_OF_RANGE)
    if needs.uses("regime64_qi") and point["statistics"] == "poisson":
        # Every herald's twin is detected, so one dark shot is proof, and the LLV has no moments.
        kept = point["xi"] * point["eta_signal"] * point["pair_fraction"]
        yield _Reason((kept == 1) & (point["n_background_idler"] == 0), Status.NO_LOSS)
    for protocol in PROTOCOLS:
        if needs.uses("background_drift") and needs.uses(f"shots_{protocol}"):
            yield _Reason(point[f"drift_limited_{protocol}"], Status.DRIFT_LIMITED)
    for name, quantity in needs.computed.items():
        if quantity.if_nan:
            yield _Reason(jnp.isnan(point[name]), quantity.if_nan)


def _cause(point: Point, needs: Requirements) -> Array:
    """The status that a point has if it fails."""
    cause = jnp.uint8(Status.OUT_OF_RANGE)
    for reason in reversed(list(_reasons(point, needs))):
        cause = jnp.where(reason.holds, jnp.uint8(reason.status), cause)
    return cause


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

    def _failed(self, point: Point, needs: Requirements, variables: dict[str, Array]) -> Array:
        solved = [name for name, q in needs.computed.items() if q.if_nan and name not in variables]
        watched = [*variables.values(), *(point[name] for name in solved)]
        failed = _any(~jnp.isfinite(value) for value in watched if value.dtype.kind == "f")
        if "delay_shots" in variables:
            failed |= point["delay_shots"] >= 2.0**63
        return failed

    def _doubts(self, point: Point, needs: Requirements) -> Array:
        """The verdicts are one byte wide, unless a doubt needs two."""
        doubts = jnp.uint8(0)
        for check in sorted(needs.checks):
            doubt = int(self.catalogue[check.flag].doubt or 0)
            is_doubtful = ~point[check.flag] & jnp.isfinite(point[check.quantity])
            doubts |= is_doubtful * np.min_scalar_type(doubt).type(doubt)
        return doubts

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
        failed = self._failed(point, needs, variables)
        verdicts = jnp.where(failed, _cause(point, needs), 0) | self._doubts(point, needs)
        results = TileResults(variables, verdicts)
        return jax.tree.map(lambda x: jnp.broadcast_to(x, inputs.shape), results)
