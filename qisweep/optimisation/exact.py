"""A tile of problems that have exact outputs, as the compiled programs that polishing calls."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import jax
import numpy as np
from jax import Array

from ..engine.kernel import SweepKernel, TileInputs
from ..engine.programs import Program, Runner
from ..engine.stages import FEW_POINTS, batch_size, with_solutions
from ..quantities import Requirements, requirements
from ..quantities.graph import TRENDS
from ..spec.sweep import Optimisation
from .polishing import Effort, Polisher
from .problem import Candidate, Problem, free_values

Arrays = dict[str, Any]
_BINDING = 1e-4


@dataclass(frozen=True)
class _Programs:
    """Each takes its points on the first axis."""

    spec: Optimisation
    kernel: SweepKernel

    def _problem(self, fixed: Arrays) -> Problem:
        return Problem(self.spec, fixed, dict(self.kernel.choices), self.kernel.catalogue)

    def trends(self, fixed: Arrays, z: Array) -> Array:
        return jax.vmap(lambda own, z: self._problem(own).values(z))(fixed, z)

    def exact(self, fixed: Arrays, z: Array, found: Arrays) -> Array:
        """`found` has the free parameters, and what the solvers found for them."""

        def values(own: Arrays, z: Array, found: Arrays) -> Array:
            problem = self._problem(own)
            terms = problem.values_at(problem.point(z, **found, **{TRENDS: None}), z)
            return terms[: 1 + len(self.spec.sides)]

        return jax.vmap(values)(fixed, z, found)


class ExactProblems:
    def __init__(
        self, spec: Optimisation, kernel: SweepKernel, fixed: Arrays, runner: Runner
    ) -> None:
        """`fixed` has a value of each parameter for each problem."""
        self._programs = _Programs(spec, replace(kernel, outputs=tuple(spec.outputs)))
        self._fixed, self._runner = fixed, runner

    def _run(self, method: Callable[..., Any], *arrays: Any) -> Any:
        program = Program(method, (self._programs,))
        return self._runner(program, *arrays)

    def _where(
        self, compute: Callable[..., Array], size: int, z: np.ndarray, is_wanted: np.ndarray
    ) -> np.ndarray:
        """The wanted points are gathered into batches of one size."""
        places, parts = np.flatnonzero(is_wanted), []
        for start in range(0, max(places.size, 1), size):
            own = places[start : start + size]
            problem, point = np.unravel_index(np.resize(own, size), is_wanted.shape)
            fixed = {name: values[problem] for name, values in self._fixed.items()}
            parts.append(np.asarray(compute(fixed, z[problem, point], own.size))[: own.size])
        found = np.full((*is_wanted.shape, parts[0].shape[-1]), np.nan)
        found[is_wanted] = np.concatenate(parts)
        return found

    def trends(self, z: np.ndarray, is_wanted: np.ndarray) -> np.ndarray:
        def compute(fixed: Arrays, z: np.ndarray, _: int) -> Array:
            return self._run(_Programs.trends, fixed, z)

        return self._where(compute, FEW_POINTS, z, is_wanted)

    def exact(self, z: np.ndarray, is_wanted: np.ndarray) -> np.ndarray:
        def compute(fixed: Arrays, z: np.ndarray, points: int) -> Array:
            free, kernel = free_values(self._programs.spec, z), self._programs.kernel
            inputs = with_solutions(kernel, TileInputs(fixed | free), points, self._runner)
            return self._run(_Programs.exact, fixed, z, free | inputs.solved)

        runner = self._runner
        size = FEW_POINTS if runner.is_unoptimised else batch_size(runner.device.platform)
        return self._where(compute, size, z, is_wanted)

    def _needs(self, *names: str) -> Requirements:
        spec, kernel = self._programs.spec, self._programs.kernel
        given = [*self._fixed, *(limits.name for limits in spec.free)]
        return requirements(names, given, dict(kernel.choices), kernel.catalogue)

    def _is_rough(self, name: str, jumps_only: bool = False) -> bool:
        """Whether an output departs from its trend, as the exact ones and staircases do."""
        free = [limits.name for limits in self._programs.spec.free]
        needs = self._needs(self._programs.kernel.catalogue.margin(name) or name)
        if any(each.has_jumps or (each.trend and not jumps_only) for each in needs.outputs):
            return True
        return any(
            each.ramp and any(map(self._needs(each.ramp).uses, free)) for each in needs.steps
        )

    def best(self, problems: int, points: int) -> Candidate:
        """Of each problem. All but the first `points` are padding."""
        spec, is_real = self._programs.spec, np.arange(problems) < points
        names = [spec.objective, *(name for name, _, _ in spec.sides)]
        anywhere = np.zeros((problems, 1, len(spec.free)))
        is_exact = np.zeros(self.trends(anywhere, is_real[:, None]).shape[-1], bool)
        is_exact[: len(names)] = [self._is_rough(name) for name in names]
        has_jumps = any(self._is_rough(name, jumps_only=True) for name in names)
        polisher = Polisher(self, is_real, is_exact, Effort.of(len(spec.free), has_jumps))
        with np.errstate(invalid="ignore", over="ignore"):
            found, on_trends = polisher.polished(len(spec.free))
        # An exact value may jump past the limit that holds it back.
        values = np.where(is_exact & (on_trends > -_BINDING), 0, found.values[:, 0])
        is_met = found.excess[:, 0] <= 0
        excess = np.where(is_met, 0, np.inf)
        return Candidate(found.z[:, 0], values, is_met, excess, found.rank[:, 0])  # type: ignore[arg-type]
