"""What is compiled for a sweep: a tile's inputs in, its outputs and their status out."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Protocol

import jax
import jax.numpy as jnp
from jax import Array

from ..model.root_table import RootTable
from ..quantities import Point, Quantity, Status, lookup, requirements

# A kernel's status for a good point outside the Gaussian regime. It is counted, and stored as 0.
OUTSIDE = -1
TABLE_ROW = "row of the root table"  # a kernel's extra input


class Kernel(Protocol):
    """A hashable, picklable computation on tiles."""

    @property
    def precision(self) -> str: ...

    def __hash__(self) -> int: ...

    def tile_points(self, platform: str) -> tuple[int, int]:
        """The most points in a tile, and the fewest worth compiling for."""

    def __call__(self, inputs: dict[str, Array], table: RootTable | None) -> dict[str, Array]:
        """Variables of the tile's shape, with `status` among them."""


def _any(flags: list[Array]) -> Array:
    total = jnp.array(False)
    for flag in flags:
        total |= flag
    return total


def _cause(point: Point, computed: Mapping[str, Quantity]) -> Array:
    """The status that a point has if it fails: the first of these reasons that holds."""
    known = point.values
    reasons = [(known["link_xi"] > 1, Status.XI_ABOVE_ONE)] if "link_xi" in known else []
    factors = ("n_signal", "xi", "eta_signal", "reflectivity")
    reasons += [(known[name] == 0, Status.NO_SIGNAL) for name in factors if name in known]
    if "source_qi" in known and known["receiver"] == "coincidence":
        reasons.append((point["p_idler"] == 0, Status.NO_SIGNAL))
    if "n_background" in known:
        tiny = float(jnp.finfo(known["precision"]).tiny)
        reasons.append((known["n_background"] == 0, Status.NO_BACKGROUND))
        reasons.append((known["n_background"] < tiny, Status.OUT_OF_RANGE))
    if "regime_qi" in known and known["statistics"] == "poisson":
        # Every herald's twin is detected, so one dark shot is proof, and the LLV has no moments.
        kept = known["xi"] * known["eta_signal"] * known["pair_fraction"]
        reasons.append(((kept == 1) & (known["n_background_idler"] == 0), Status.NO_LOSS))
    reasons += [(jnp.isnan(point[name]), q.if_nan) for name, q in computed.items() if q.if_nan]
    cause = jnp.int8(Status.OUT_OF_RANGE)
    for holds, status in reversed(reasons):
        cause = jnp.where(holds, jnp.int8(status), cause)
    return cause


@dataclass(frozen=True)
class SweepKernel:
    """Evaluates outputs at every point."""

    outputs: tuple[str, ...]
    choices: tuple[tuple[str, str], ...]
    precision: str

    def tile_points(self, platform: str) -> tuple[int, int]:
        if any(lookup(name).costly for name in self.outputs):
            return 256, 1
        # On a CPU, few enough to stay near the cache. On a GPU, enough to hide a launch.
        points = 1 << (19 if platform == "cpu" else 22)
        return points // max(1, len(self.outputs) // 3), 256

    def __call__(self, inputs: dict[str, Array], table: RootTable | None) -> dict[str, Array]:
        shape = jnp.broadcast_shapes(*(x.shape for x in inputs.values()))
        inputs = dict(inputs)
        row = inputs.pop(TABLE_ROW, 0)
        settings: dict[str, Any] = {
            "precision": self.precision,
            "root_table": replace(table, row=row) if table else None,
        }
        point = Point(inputs | dict(self.choices) | settings)
        computed = requirements(self.outputs, inputs, dict(self.choices)).computed

        results, watched = {}, []
        for name in (name for name in self.outputs if name not in inputs):
            dtype = lookup(name).dtype
            results[name] = point[name].astype(self.precision if dtype == "float" else dtype)
            watched += [results[name]] if dtype == "float" else []
        watched += [point[name] for name, q in computed.items() if q.if_nan and name not in results]
        failed = _any([~jnp.isfinite(value) for value in watched])
        if "delay_shots" in results:
            failed |= point["delay_shots"] >= 2.0**63
        invalid = _any([~point[q.gaussian] for q in computed.values() if q.gaussian])
        good = jnp.where(invalid, jnp.int8(OUTSIDE), jnp.int8(Status.OK))
        results["status"] = jnp.where(failed, _cause(point, computed), good)
        return jax.tree.map(lambda x: jnp.broadcast_to(x, shape), results)
