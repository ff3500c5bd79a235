"""Evaluates the problems of a tile at any number of trial points, for a search in NumPy."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import jax
import numpy as np

from ..engine.kernel import TileInputs
from ..engine.programs import Program, Runner
from ..engine.stages import FEW_POINTS, batch_size, with_solutions
from .terms import FEASIBLE, LINEAR_BELOW, NEAR_ZERO, Arrays, Terms, free_values

_UNCONVERGED = 1e-5  # by which a point must be better than a converged one, to be preferred
_DIAGONAL = (0.17, 0.53, 0.86)  # where the size of a user's objective is sampled


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Points:
    """Trial points, one in each row. They are indexed as an array is."""

    problem: np.ndarray  # which one of the tile's
    position: np.ndarray
    values: np.ndarray  # the objective, and then each constraint
    gradients: np.ndarray  # (point, term, coordinate)
    converged: np.ndarray

    def __len__(self) -> int:
        return len(self.problem)

    def __getitem__(self, index: np.ndarray) -> "Points":
        return Points(**{name: array[index] for name, array in vars(self).items()})

    def updated(self, index: np.ndarray, new: "Points") -> "Points":
        copy = {name: array.copy() for name, array in vars(self).items()}
        for name, array in copy.items():
            array[index] = getattr(new, name)
        return Points(**copy)

    def shifted(self, change: np.ndarray | float) -> "Points":
        return replace(self, values=self.values + change)

    def joined(self, *others: "Points") -> "Points":
        return jax.tree.map(lambda *arrays: np.concatenate(arrays), self, *others)

    @property
    def violation(self) -> np.ndarray:
        """Of the worst constraint: 0 if all hold, and inf where the model has no value."""
        worst = self.values[:, 1:].max(axis=1, initial=0)
        return np.where(np.isfinite(self.values).all(axis=1), worst, np.inf)

    @property
    def score(self) -> np.ndarray:
        """The objective, with a slight preference for converged points. It is inf if infeasible."""
        score = self.values[:, 0] + _UNCONVERGED * ~self.converged
        return np.where(self.violation <= FEASIBLE, score, np.inf)

    def best(self, group: np.ndarray | None = None) -> "Points":
        """The point of least score, or else violation, for each problem or each other group."""
        group = self.problem if group is None else group
        order = np.lexsort((self.violation, self.score, group))
        _, first = np.unique(group[order], return_index=True)
        return self[order[first]]


def _mapped(method: Callable[..., Any], terms: Terms, *arrays: Any) -> Any:
    return jax.vmap(lambda *row: method(terms, *row))(*arrays)


class Problems:
    """`fixed` has a value of each fixed parameter for each of the `count` problems."""

    def __init__(self, terms: Terms, fixed: Arrays, count: int, runner: Runner) -> None:
        self.terms, self.count, self.dimensions = terms, count, len(terms.spec.free)
        self._fixed, self._runner = fixed | {LINEAR_BELOW: np.ones(count)}, runner
        diagonal = self.sampled(np.outer(_DIAGONAL, np.ones(self.dimensions)))
        if terms.kernel.catalogue[terms.spec.objective].sign is None:  # so its term is an arcsinh
            sizes = np.abs(np.sinh(diagonal.values[:, 0])).reshape(count, -1)
            least = np.where(sizes > 0, sizes, np.inf).min(axis=1)
            self._fixed[LINEAR_BELOW] = NEAR_ZERO * np.where(least < np.inf, least, 1)

        names = [terms.spec.objective, *(name for name, _, _ in terms.spec.sides)]
        self.is_exact = np.zeros(diagonal.values.shape[1], bool)  # of each term
        self.is_exact[: len(names)] = [terms.is_exact(name) for name in names]
        self.has_jumps = any(each.has_jumps for each in terms.needs(*names).outputs)
        self.has_jumps |= bool(terms.spec.whole)

    def _in_batches(
        self, compute: Callable[..., Any], problem: np.ndarray, position: np.ndarray, size: int
    ) -> Any:
        """Each batch is padded to one size, so that one compiled program serves them all."""
        size = FEW_POINTS if self._runner.is_unoptimised else size
        found = []
        for start in range(0, problem.size, size):
            rows = np.arange(start, start + size).clip(max=problem.size - 1)
            fixed = {name: values[problem[rows]] for name, values in self._fixed.items()}
            found.append(compute(fixed, position[rows], min(size, problem.size - start)))
        return jax.tree.map(lambda *parts: np.concatenate(parts)[: problem.size], *found)

    def relaxed(self, problem: np.ndarray, position: np.ndarray) -> Points:
        """The smooth terms, with the staircases at the heights that the positions give."""

        def compute(fixed: Arrays, position: np.ndarray, _: int) -> Any:
            return self._runner(Program(_mapped, (Terms.smooth, self.terms)), fixed, position)

        size = batch_size(self._runner.device.platform) // 32  # a search has few points at a time
        position, values, gradients = self._in_batches(compute, problem, position, size)
        return Points(problem, position, values, gradients, np.zeros(problem.size, bool))

    def smooth(self, problem: np.ndarray, position: np.ndarray) -> Points:
        """The smooth terms, with the staircases at their true heights."""
        unknown = np.full((problem.size, len(self.terms.staircases)), np.nan)
        return self.relaxed(problem, np.hstack([position[:, : self.dimensions], unknown]))

    def sampled(self, z: np.ndarray) -> Points:
        """The smooth terms of every problem, at each row of z."""
        return self.smooth(np.arange(self.count).repeat(len(z)), np.tile(z, (self.count, 1)))

    def exact(self, points: Points) -> Points:
        """The points, with exact values for their objective and the user's constraints."""

        def compute(fixed: Arrays, z: np.ndarray, real: int) -> Any:
            inputs = TileInputs(fixed | free_values(self.terms.spec, z))
            inputs = with_solutions(self.terms.kernel, inputs, real, self._runner)
            program = Program(_mapped, (Terms.exact, self.terms))
            return self._runner(program, inputs.parameters | inputs.solved, z)

        if not points:
            return points
        z, size = points.position[:, : self.dimensions], batch_size(self._runner.device.platform)
        exact = self._in_batches(compute, points.problem, z, size)
        values = np.hstack([exact, points.values[:, exact.shape[1] :]])
        values[:, 1:] += FEASIBLE * self.is_exact[1:]  # an exact limit is given no tolerance
        return replace(points, values=values, converged=np.zeros(len(points), bool))
