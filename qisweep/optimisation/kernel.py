"""What is compiled for an optimisation: a tile of problems in, their optima out."""

import math
from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jax import Array

from ..engine.kernel import SweepKernel, TileInputs, TileResults, TileSize
from ..engine.programs import Program, Runner
from ..numerics.root_series import Roots
from ..quantities import Catalogue, Status, requirements
from ..quantities.status import STATUS_BITS
from ..spec.sweep import Optimisation
from .branching import branch_and_bound
from .explore import explore
from .problem import FEASIBLE, Candidate, Problem
from .refine import refine

_ACTIVE = 1e-6  # how near its limit a constraint counts as reached
_CAUSES = {
    Status.NO_BACKGROUND: "n_background",
    Status.XI_ABOVE_ONE: "xi",
    Status.GATE_TOO_LONG: "exposure",
}


def _refined(problem: Problem, starts: Array, values: Array) -> Candidate:
    """The best of the starts, and of the optima that they lead to."""
    refined, converged = jax.vmap(lambda start: refine(problem, start))(starts)
    candidates = jax.vmap(Candidate.of)(
        jnp.vstack([refined, starts]),
        jnp.vstack([jax.vmap(problem.values)(refined), values]),
        jnp.append(converged, jnp.zeros(len(starts), bool)),
    )
    best = jnp.lexsort((candidates.score, candidates.excess))[0]
    return jax.tree.map(lambda x: x[best], candidates)


def _solve(problem: Problem) -> dict[str, Array]:
    best = (branch_and_bound if problem.staircases else _refined)(problem, *explore(problem))
    z, feasible = best.z, best.excess <= FEASIBLE

    result = {"feasible": feasible, "converged": best.converged & feasible}
    inside = problem.parameters(z)
    for i, (name, low, high) in enumerate(problem.spec.free):
        result[name] = jnp.select(
            [z[i] <= 0, z[i] >= 1], [low, high], jnp.clip(inside[name], low, high)
        )
        result[f"active_{name}"] = (z[i] >= 1).astype(jnp.int8) - (z[i] <= 0)
    for row, (name, side, _) in enumerate(problem.sides(), 1):
        earlier = result.get(f"active_{name}", jnp.int8(0))
        result[f"active_{name}"] = jnp.where(best.values[row] > -_ACTIVE, jnp.int8(side), earlier)
    return result


@dataclass(frozen=True)
class OptimiseKernel:
    """Solves each point's problem, and then evaluates the outputs there as a sweep would."""

    spec: Optimisation
    outputs: SweepKernel
    precision: str = "float64"

    @property
    def catalogue(self) -> Catalogue:
        return self.outputs.catalogue

    @property
    def tolerances(self) -> dict[str, float]:
        """Where an optimum is flat, its place is not sharp."""
        return {self.spec.objective: 1e-4}

    def tile_size(self, platform: str) -> TileSize:
        return TileSize(most=256 if platform == "cpu" else 16384, least=1)

    def compute(
        self, inputs: TileInputs, table: Roots | None, points: int, runner: Runner
    ) -> TileResults:
        # The search calls LAPACK, so it is lowered in every process.
        solved = runner(Program(OptimiseKernel.search, (self,), is_described=False), inputs)
        given = inputs.parameters | {limits.name: solved[limits.name] for limits in self.spec.free}
        at_optimum = self.outputs.compute(TileInputs(given), None, points, runner)
        finish = Program(OptimiseKernel._finished, (self, tuple(given)), self.outputs.is_described)
        return runner(finish, solved, at_optimum)

    def search(self, inputs: TileInputs) -> dict[str, Array]:
        shape, choices = inputs.shape, dict(self.outputs.choices)
        fixed = {n: jnp.broadcast_to(x, shape).ravel() for n, x in inputs.parameters.items()}

        def solve(point: dict[str, Array]) -> dict[str, Array]:
            return _solve(Problem(self.spec, point, choices, self.catalogue))

        solved = jax.vmap(solve, axis_size=math.prod(shape))(fixed)
        return jax.tree.map(lambda x: x.reshape(shape), solved)

    def _finished(
        self, given: tuple[str, ...], solved: dict[str, Array], at_optimum: TileResults
    ) -> TileResults:
        def blanked(x: Array) -> Array:
            """The least bad point of an infeasible problem must not pass for an answer."""
            blank = jnp.nan if x.dtype == jnp.float64 else jnp.zeros_like(x)
            return jnp.where(solved["feasible"], x, blank)

        variables = jax.tree.map(blanked, at_optimum.variables | solved)
        return TileResults(variables, self._codes(at_optimum.codes, solved, list(given)))

    def _codes(self, codes: Array, solved: dict[str, Array], given: list[str]) -> Array:
        feasible, status = solved["feasible"], codes & STATUS_BITS
        # An infeasible problem gives a more exact reason only if no free parameter could change it.
        is_certain = jnp.array(False)
        for cause, name in _CAUSES.items():
            ours, choices = self.catalogue.ours(name), dict(self.outputs.choices)
            needs = requirements([ours], given, choices, self.catalogue)
            if not any(needs.uses(limits.name) for limits in self.spec.free):
                is_certain |= status == cause
        is_explained = jnp.where(feasible, status != Status.OK, is_certain)
        failure = jnp.where(feasible, Status.NO_CONVERGENCE, Status.INFEASIBLE).astype(jnp.uint8)
        violations = jnp.where(feasible, codes - status, 0)
        return jnp.where(solved["converged"] | is_explained, status, failure) | violations
