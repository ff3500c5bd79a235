"""What is compiled for an optimisation: a tile of problems in, their optima out."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..engine.kernel import Kernel, SweepKernel, TileInputs, TileResults, TileSize
from ..engine.programs import Program, Runner
from ..numerics.root_series import Roots
from ..quantities import Catalogue, Status, requirements
from ..quantities.status import STATUS_BITS
from ..spec.sweep import Optimisation, optimum_tolerance
from .branching import branch_and_bound
from .exact import ExactProblems
from .explore import explore
from .problem import FEASIBLE, Candidate, Problem, free_values
from .refine import refine

_ACTIVE = 1e-6  # how near its limit a constraint counts as reached
_EXACTLY_ACTIVE = 2e-3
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


def _solve(problem: Problem) -> Candidate:
    return (branch_and_bound if problem.staircases else _refined)(problem, *explore(problem))


def _described(spec: Optimisation, best: Candidate, nearness: float) -> dict[str, np.ndarray]:
    """A constraint is active if its term is within its `nearness` of the limit."""
    z, values, converged, excess, _ = map(np.asarray, best)
    feasible = excess <= FEASIBLE
    result = free_values(spec, z) | {"feasible": feasible, "converged": converged & feasible}
    for limits, own in zip(spec.free, z.T, strict=True):
        result[f"active_{limits.name}"] = (own >= 1).astype(np.int8) - (own <= 0)
    for row, (name, side, _) in enumerate(spec.sides, 1):
        earlier = result.get(f"active_{name}", np.int8(0))
        result[f"active_{name}"] = np.where(values[:, row] > -nearness, np.int8(side), earlier)
    return result


@dataclass(frozen=True)
class OptimiseKernel:
    """Solves each point's problem, and then evaluates the outputs there as a sweep would."""

    spec: Optimisation
    outputs: SweepKernel
    reported: Kernel  # the same, with any intervals
    precision: str = "float64"

    @property
    def catalogue(self) -> Catalogue:
        return self.outputs.catalogue

    @property
    def tolerances(self) -> dict[str, float]:
        """Where an optimum is flat, its place is not sharp."""
        return {self.spec.objective: optimum_tolerance(self.spec, self.catalogue)}

    def tile_size(self, platform: str) -> TileSize:
        most = 256 if platform == "cpu" else 16384
        return TileSize(most=min(most, self.reported.tile_size(platform).most), least=1)

    def _is_exact(self, fixed: Iterable[str]) -> bool:
        given = [*fixed, *(limits.name for limits in self.spec.free)]
        needs = requirements(self.spec.outputs, given, dict(self.outputs.choices), self.catalogue)
        return any(each.trend for each in needs.outputs)

    def _solved(self, inputs: TileInputs, points: int, runner: Runner) -> dict[str, np.ndarray]:
        shape = inputs.shape
        fixed = {name: np.broadcast_to(x, shape).ravel() for name, x in inputs.parameters.items()}
        if self._is_exact(fixed):
            problems = ExactProblems(self.spec, self.outputs, fixed, runner)
            best, nearness = problems.best(math.prod(shape), points), _EXACTLY_ACTIVE
        else:
            program = Program(OptimiseKernel.search, (self, math.prod(shape)), calls_lapack=True)
            best, nearness = runner(program, fixed), _ACTIVE
        return {name: x.reshape(shape) for name, x in _described(self.spec, best, nearness).items()}

    def compute(
        self, inputs: TileInputs, table: Roots | None, points: int, runner: Runner
    ) -> TileResults:
        solved = self._solved(inputs, points, runner)
        given = inputs.parameters | {limits.name: solved[limits.name] for limits in self.spec.free}
        at_optimum = self.reported.compute(TileInputs(given), None, points, runner)
        finish = Program(OptimiseKernel._finished, (self, tuple(given)))
        return runner(finish, solved, at_optimum)

    def search(self, problems: int, fixed: dict[str, Array]) -> Candidate:
        def solve(point: dict[str, Array]) -> Candidate:
            return _solve(Problem(self.spec, point, dict(self.outputs.choices), self.catalogue))

        return jax.vmap(solve, axis_size=problems)(fixed)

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
