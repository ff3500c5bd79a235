"""What is compiled for an optimisation: a tile of problems in, their optima out."""

import math
from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jax import Array

from ..engine.kernel import SweepKernel
from ..model.root_table import RootTable
from ..quantities import Status, requirements
from ..spec.sweep import Optimisation
from .explore import explore
from .problem import FEASIBLE, Problem, violation
from .refine import refine

_ACTIVE = 1e-6  # how near its limit a constraint counts as reached
_CAUSES = {Status.NO_BACKGROUND: "n_background", Status.XI_ABOVE_ONE: "xi"}


def _solve(problem: Problem) -> dict[str, Array]:
    found, found_values = explore(problem)
    refined, converged = jax.vmap(lambda start: refine(problem, start))(found)
    points = jnp.vstack([refined, found])
    values = jnp.vstack([jax.vmap(problem.values)(refined), found_values])
    converged = jnp.append(converged, jnp.zeros(len(found), bool))
    # An unrefined point wins only if it is clearly better, as when refinement went astray.
    excess = jnp.maximum(jax.vmap(violation)(values), FEASIBLE)
    best = jnp.lexsort((values[:, 0] - 1e-5 * converged, excess))[0]
    z, feasible = points[best], excess[best] <= FEASIBLE

    result = {"feasible": feasible, "converged": converged[best] & feasible}
    inside = problem.parameters(z)
    for i, (name, low, high) in enumerate(problem.spec.free):
        result[name] = jnp.select(
            [z[i] <= 0, z[i] >= 1], [low, high], jnp.clip(inside[name], low, high)
        )
        result[f"active_{name}"] = (z[i] >= 1).astype(jnp.int8) - (z[i] <= 0)
    for row, (name, side, _) in enumerate(problem.sides(), 1):
        earlier = result.get(f"active_{name}", jnp.int8(0))
        result[f"active_{name}"] = jnp.where(values[best, row] > -_ACTIVE, jnp.int8(side), earlier)
    return result


@dataclass(frozen=True)
class OptimiseKernel:
    """Solves each point's problem, and then evaluates the outputs there as a sweep would."""

    spec: Optimisation
    outputs: SweepKernel
    precision: str = "float64"

    def tile_points(self, platform: str) -> tuple[int, int]:
        return (256 if platform == "cpu" else 16384), 1

    def __call__(self, inputs: dict[str, Array], table: RootTable | None) -> dict[str, Array]:
        shape = jnp.broadcast_shapes((1,), *(x.shape for x in inputs.values()))
        flat = {name: jnp.broadcast_to(x, shape).ravel() for name, x in inputs.items()}
        choices = dict(self.outputs.choices)
        solved = jax.vmap(
            lambda fixed: _solve(Problem(self.spec, fixed, choices)), axis_size=math.prod(shape)
        )(flat)
        feasible, converged = solved["feasible"], solved["converged"]
        results = self.outputs(flat | {name: solved[name] for name, _, _ in self.spec.free}, None)

        status = results.pop("status")
        # An infeasible problem gives a more exact reason only if no free parameter could change it.
        free = [name for name, _, _ in self.spec.free]
        for cause, name in _CAUSES.items():
            if any(map(requirements([name], [*flat, *free], choices).uses, free)):
                status = jnp.where(~feasible & (status == cause), 0, status)
        explained = jnp.where(feasible, status > 0, jnp.isin(status, jnp.array(list(_CAUSES))))
        failure = jnp.where(feasible, jnp.int8(Status.NO_CONVERGENCE), jnp.int8(Status.INFEASIBLE))
        # The least bad point of an infeasible problem must not pass for an answer.
        blanked = {
            name: jnp.where(feasible, x, jnp.nan if x.dtype == jnp.float64 else jnp.zeros_like(x))
            for name, x in (results | solved).items()
        }
        return blanked | {"status": jnp.where(converged | explained, status, failure)}
