"""The engine's kernel for an optimisation, which turns a tile of problems into their optima."""

import math
from dataclasses import dataclass, replace
from typing import Any

import jax
import numpy as np

from ..engine.kernel import Kernel, SweepKernel, TileSize
from ..engine.programs import Program, Runner
from ..engine.tile_data import TileInputs, TileResults
from ..numerics.root_series import Roots
from ..quantities import Catalogue, Status
from ..quantities.records import EXACT_COUNTS, GAUSSIAN_COUNTS, Choice
from ..quantities.status import EDGE
from ..spec.sweep import Optimisation, optimum_tolerance
from .doubts import in_doubt
from .exact import direct_search, on_shifted_trends
from .problems import Points, TileProblems
from .search import smooth_optima
from .terms import FEASIBLE, Arrays, Terms, free_values

# A constraint is reported as active if it is this close to its limit:
_ACTIVE = 1e-6  # for a smooth output
_ACTIVE_ON_TREND = 1e-4  # for the trend of an exact output
_EXACTLY_ACTIVE = 2e-3  # for an exact output itself
# The statuses that can explain why a problem is infeasible, with the quantity that causes each.
_CAUSES = {
    Status.NO_BACKGROUND: "n_background",
    Status.XI_ABOVE_ONE: "xi",
    Status.GATE_TOO_LONG: "exposure",
}


def _solved(problems: TileProblems) -> tuple[Arrays, Points]:
    """Solves the problems. Returns the variables that describe each optimum, and its point.

    The variables are the free parameters, `feasible`, `converged` and the `active_*` flags.
    """
    spec, best = problems.terms.spec, smooth_optima(problems)
    is_active = best.values > -_ACTIVE
    if problems.is_exact.any():
        on_trends, best = on_shifted_trends(problems, best)
        best = direct_search(problems, best)
        # An exact value moves in jumps, so it may stop well short of the limit that constrains it.
        # Its trend shows whether that limit is active.
        is_held_back = problems.is_exact & (on_trends.values > -_ACTIVE_ON_TREND)
        is_active = (best.values > -_EXACTLY_ACTIVE) | is_held_back

    z, feasible = best.position[:, : problems.dimensions], best.violation <= FEASIBLE
    found = free_values(spec, z) | {"feasible": feasible, "converged": best.converged & feasible}
    for limits in spec.free:
        own = found[limits.name]
        found[f"active_{limits.name}"] = (own >= limits.high).astype(np.int8) - (own <= limits.low)
    for term, (name, side, _) in enumerate(spec.sides, 1):
        other_side = found.get(f"active_{name}", np.int8(0))
        found[f"active_{name}"] = np.where(is_active[:, term], np.int8(side), other_side)
    found[EDGE] = edge = np.zeros(len(best), np.int8)
    if problems.terms.has_limits and (is_held := is_active[:, 1 + len(spec.sides)]).any():
        edge[is_held] = problems.nearest_limits(best[is_held])
    return found, best


def _status(terms: Terms, solved: Arrays, status: np.ndarray) -> np.ndarray:
    """The status of each problem, given the status of the outputs at its best point."""
    feasible = solved["feasible"]
    # An infeasible problem gets a more specific status only if no free parameter could change it.
    key = terms.kernel.catalogue.built_in_key
    certain = [cause for cause, name in _CAUSES.items() if not terms.varies(key(name))]
    is_explained = np.where(feasible, status != Status.OK, np.isin(status, certain))
    failure = np.where(feasible, Status.NO_CONVERGENCE, Status.INFEASIBLE).astype(status.dtype)
    return np.where(solved["converged"] | is_explained, status, failure)


def _on_device(variables: dict[str, jax.Array], status: jax.Array, flags: jax.Array) -> TileResults:
    """Does nothing. Running it as a program moves the host's arrays to the device."""
    return TileResults(variables, status, flags)


@dataclass(frozen=True)
class OptimiseKernel:
    """Solves each point's problem, and then evaluates the outputs there as a sweep would."""

    spec: Optimisation
    outputs: SweepKernel
    reported: Kernel  # the same outputs, with their intervals if any inputs are uncertain
    precision: str = "float64"

    @property
    def catalogue(self) -> Catalogue:
        return self.outputs.catalogue

    @property
    def tolerances(self) -> dict[str, float]:
        """How closely two runs must agree. Only the objective counts, as an optimum may be flat."""
        return {self.spec.objective: optimum_tolerance(self.outputs.needs((), *self.spec.outputs))}

    def tile_size(self, platform: str) -> TileSize:
        most = 256 if platform == "cpu" else 16384
        return TileSize(most=min(most, self.reported.tile_size(platform).most), least=1)

    def under(self, choice: Choice) -> "OptimiseKernel":
        return replace(
            self, outputs=self.outputs.under(choice), reported=self.reported.under(choice)
        )

    def for_check(self, is_long_run: bool) -> tuple[Kernel, int]:
        return replace(self, reported=self.outputs), 4

    def _problems(
        self, kernel: SweepKernel, fixed: Arrays, count: int, runner: Runner
    ) -> TileProblems:
        return TileProblems(Terms.of(self.spec, kernel, tuple(fixed)), fixed, count, runner)

    def compute(
        self, inputs: TileInputs, table: Roots | None, points: int, runner: Runner
    ) -> TileResults:
        """The optima of a tile's problems, with the outputs there.

        Under counts = "auto", an output switches between the paper's Gaussian formula and the true
        counts, with a small jump that a search could get stuck at or exploit. So each problem is
        first solved with the formulas alone. If that answer is in doubt, it is solved again with
        the true counts alone.
        """
        shape = inputs.shape
        fixed = {name: np.broadcast_to(x, shape).ravel() for name, x in inputs.parameters.items()}
        terms = Terms.of(self.spec, self.outputs, tuple(fixed))
        is_chosen = bool(terms.needs().deferred)
        first = self.outputs.under(GAUSSIAN_COUNTS) if is_chosen else self.outputs
        with np.errstate(all="ignore"):  # the search allows for points with no value
            problems = self._problems(first, fixed, points, runner)
            solved, best = _solved(problems)
            again = np.flatnonzero(in_doubt(problems, terms, best) if is_chosen else [])
            if again.size:
                own = {name: values[again] for name, values in fixed.items()}
                kernel = self.outputs.under(EXACT_COUNTS)
                exactly, _ = _solved(self._problems(kernel, own, again.size, runner))
                for name, values in solved.items():
                    values[again] = exactly[name]

        if again.size == points:
            results = self.under(EXACT_COUNTS)._at_optima(terms, inputs, solved, points, runner)
        else:
            results = self._at_optima(terms, inputs, solved, points, runner)
        # Report each problem's outputs under the counts with which its constraints were met.
        if 0 < again.size < points:
            exact = self.under(EXACT_COUNTS)._at_optima(terms, inputs, solved, points, runner)
            is_exact = np.isin(np.arange(math.prod(shape)), again).reshape(shape)
            results = jax.tree.map(lambda *both: np.where(is_exact, *both), exact, results)
        return runner(Program(_on_device), *results)

    def _at_optima(
        self, terms: Terms, inputs: TileInputs, solved: Arrays, points: int, runner: Runner
    ) -> TileResults:
        """Evaluates the outputs at the optima, and adds the variables that describe them."""
        solved = {name: np.resize(x, inputs.shape) for name, x in solved.items()}  # to fill padding
        free = {limits.name: solved[limits.name] for limits in self.spec.free}
        there = self.reported.compute(TileInputs(inputs.parameters | free), None, points, runner)

        def blanked(x: np.ndarray) -> np.ndarray:
            """Hides the values of an infeasible problem, which could be taken for an answer."""
            blank = np.nan if x.dtype == np.float64 else np.zeros_like(x)
            return np.where(solved["feasible"], x, blank)

        variables = jax.tree.map(blanked, there.variables | solved)
        values = inputs.parameters | there.variables | free
        for name in (limits.name for limits in self.spec.constraints):
            variables[f"nearest_{name}"] = np.where(solved["feasible"], np.nan, values[name])
        status: Any = _status(terms, solved, np.asarray(there.status))
        flags: Any = blanked(np.asarray(there.flags))
        return TileResults(variables, status, flags)
