"""Sends batches of trial points to the device, where they are evaluated or improved.

The searches in `search` and `exact` run on the host, in NumPy, on any number of points. Compiled
code needs arrays of fixed shapes, so this module pads the points into batches.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ..engine.passes import any_of, first_pass
from ..engine.programs import Program, Runner, batch_size
from ..engine.stages import with_solutions
from ..engine.tile_data import TileInputs
from .local import MOST_EVALUATIONS, Evaluation, TermLayout, local_optimum
from .terms import FEASIBLE, LINEAR_BELOW, NEAR_ZERO, Arrays, Terms, free_values

_UNCONVERGED = 1e-5  # a point that has not converged must be better by this much to be preferred
# The places on the box's diagonal at which the typical size of a user's objective is sampled.
_DIAGONAL = (0.17, 0.53, 0.86)
_TOLERANCE = 1e-9  # on the position
_TOLERANCE_OF_TRENDS = 1e-6  # looser, since their gradients come from finite differences
_STARTS_ON_A_CPU = 256  # in one batch, all of which wait for the slowest
_FEW_STARTS = 64  # the same in a small run, whose compiled code is not optimised


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Points:
    """Trial points, with one row of each array for a point. Index it as you would an array."""

    problem: np.ndarray  # the index of the point's problem in the tile
    position: np.ndarray  # z, and then the heights of any staircases: see `terms`
    values: np.ndarray  # the objective, and then each constraint
    gradients: np.ndarray  # as (point, term, coordinate)
    converged: np.ndarray

    def __len__(self) -> int:
        return len(self.problem)

    def __getitem__(self, index: np.ndarray) -> "Points":
        return Points(**{name: array[index] for name, array in vars(self).items()})

    def updated(self, index: np.ndarray, new: "Points") -> "Points":
        """A copy in which the points at `index` are replaced by the new ones."""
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
        """By how much the worst constraint is violated: 0 if all hold, and inf with no value."""
        worst = self.values[:, 1:].max(axis=1, initial=0)
        return np.where(np.isfinite(self.values).all(axis=1), worst, np.inf)

    @property
    def score(self) -> np.ndarray:
        """The objective, with a slight preference for converged points. It is inf if infeasible."""
        score = self.values[:, 0] + _UNCONVERGED * ~self.converged
        return np.where(self.violation <= FEASIBLE, score, np.inf)

    def best(self, group: np.ndarray | None = None) -> "Points":
        """The best point of each problem, or of each `group` if that is given.

        That is the one with the least score. If none is feasible, it has the least violation.
        """
        group = self.problem if group is None else group
        order = np.lexsort((self.violation, self.score, group))
        _, first = np.unique(group[order], return_index=True)
        return self[order[first]]


def _exact_terms(terms: Terms, known: Arrays, z: jax.Array) -> jax.Array:
    return jax.vmap(terms.exact)(known, z)


def _nearest_limits(terms: Terms, fixed: Arrays, z: jax.Array) -> jax.Array:
    return jax.vmap(terms.nearest_limit)(fixed, z)


def _doubts(terms: Terms, inputs: TileInputs) -> Arrays:
    return first_pass(terms.kernel, inputs, None)[1]


def _searches(terms: Terms, most_evaluations: jax.Array, *rows: Any) -> Any:
    """The local search from every start.

    This is the only program that is compiled for the smooth terms. To evaluate them without
    searching, it is run with one evaluation allowed. `rows` has the fixed parameters, the start,
    the bounds and the shifts of the terms, for each start.
    """
    smooth = jax.jit(terms.smooth)  # so that it is traced once
    tolerance = _TOLERANCE_OF_TRENDS if terms.is_exact(*terms.spec.outputs) else _TOLERANCE

    def search(fixed: Arrays, start: jax.Array, box: jax.Array, shifts: jax.Array) -> Any:
        def evaluate(position: jax.Array) -> Evaluation:
            position, values, gradients = smooth(fixed, position)
            return Evaluation(position, values + changes, gradients)

        count = jax.eval_shape(smooth, fixed, start)[1].size
        changes = jnp.pad(shifts, (0, count - shifts.size))
        layout = TermLayout(count, slice(shifts.size, count - 2 * len(terms.staircases)), tolerance)
        return local_optimum(evaluate, layout, start, box[0], box[1], most_evaluations)

    return jax.vmap(search)(*rows)


class TileProblems:
    """The problems of one tile, which differ only in the values of their fixed parameters.

    Args:
        terms: The objective and the constraints.
        fixed: For each fixed parameter and swept limit, an array with a value for each problem.
        count: The number of problems.
        runner: Compiles programs and runs them on the device.
    """

    def __init__(self, terms: Terms, fixed: Arrays, count: int, runner: Runner) -> None:
        self.terms, self.count, self.dimensions = terms, count, len(terms.spec.free)
        self._fixed, self._runner = fixed | {LINEAR_BELOW: np.ones(count)}, runner
        self._stated = len(terms.stated)
        diagonal = self.sampled(np.outer(_DIAGONAL, np.ones(self.dimensions)))
        # An objective that may change sign is scaled by an arcsinh, which needs its typical size.
        if terms.kernel.catalogue[terms.spec.objective].sign is None:
            sizes = np.abs(np.sinh(diagonal.values[:, 0])).reshape(count, -1)
            least = np.where(sizes > 0, sizes, np.inf).min(axis=1)
            self._fixed[LINEAR_BELOW] = NEAR_ZERO * np.where(least < np.inf, least, 1)

        # For each term, whether it uses the true counts, and so is replaced by its trend.
        self.is_exact = np.zeros(diagonal.values.shape[1], bool)
        self.is_exact[: self._stated] = terms.stated
        self.has_jumps = any(each.has_jumps for each in terms.needs(*terms.stated_names).steps)
        self.has_jumps |= bool(terms.spec.whole)

    def _in_batches(
        self, compute: Callable[..., Any], size: int, problem: np.ndarray, *arrays: np.ndarray
    ) -> Any:
        """Calls `compute` on batches of this size, and joins the results.

        It gets the number of rows that are not padding, their fixed parameters, and their `arrays`.
        """
        found = []
        for start in range(0, problem.size, size):
            rows = np.arange(start, start + size).clip(max=problem.size - 1)
            fixed = {name: values[problem[rows]] for name, values in self._fixed.items()}
            found.append(
                compute(min(size, problem.size - start), fixed, *(x[rows] for x in arrays))
            )
        return jax.tree.map(lambda *parts: np.concatenate(parts)[: problem.size], *found)

    def _searched(self, problem: np.ndarray, evaluations: int, *arrays: np.ndarray) -> Points:
        def compute(_: int, *rows: Any) -> Any:
            return self._runner(Program(_searches, (self.terms,)), np.int64(evaluations), *rows)

        size = batch_size(self._runner, problem.size, on_a_cpu=_STARTS_ON_A_CPU)
        size = _FEW_STARTS if self._runner.is_unoptimised else size
        (position, values, gradients), converged = self._in_batches(compute, size, problem, *arrays)
        return Points(problem, position, values, gradients, converged)

    def local_optima(
        self, starts: Points, lower: np.ndarray, upper: np.ndarray, shifts: np.ndarray
    ) -> Points:
        """The local optimum that each start leads to, between its own bounds.

        Each problem's `shifts` are added to its terms. The heights of the staircases may be
        fractions here, and `branch_and_bound` makes them whole.
        """
        box, own = np.stack([lower, upper], axis=1), shifts[starts.problem, : self._stated]
        return self._searched(starts.problem, MOST_EVALUATIONS, starts.position, box, own)

    def smooth(self, problem: np.ndarray, position: np.ndarray) -> Points:
        """The terms at these positions, with trends for exact outputs, and with whole heights."""
        unknown = np.full((problem.size, len(self.terms.staircases)), np.nan)
        position = np.hstack([position[:, : self.dimensions], unknown])
        box = np.broadcast_to([[0.0], [1.0]], (problem.size, 2, position.shape[1]))
        return self._searched(problem, 1, position, box, np.zeros((problem.size, self._stated)))

    def sampled(self, z: np.ndarray) -> Points:
        """The smooth terms of every problem, at each row of z."""
        return self.smooth(np.arange(self.count).repeat(len(z)), np.tile(z, (self.count, 1)))

    def exact(self, points: Points, terms: Terms | None = None) -> Points:
        """The same points, with exact values in place of the trends.

        By default they are those of the problems' own terms. Other `terms` give the same problems
        under other model choices.
        """
        terms = terms or self.terms

        def compute(real: int, fixed: Arrays, z: np.ndarray) -> Any:
            inputs = TileInputs(fixed | free_values(terms.spec, z))
            inputs = with_solutions(terms.kernel, inputs, real, self._runner)
            program = Program(_exact_terms, (terms,))
            return self._runner(program, inputs.parameters | inputs.solved, z)

        if not points:
            return points
        z, size = points.position[:, : self.dimensions], batch_size(self._runner, len(points))
        exact = self._in_batches(compute, size, points.problem, z)
        values = np.hstack([exact, points.values[:, exact.shape[1] :]])
        # An exact constraint must hold with no tolerance.
        values[:, 1:] += FEASIBLE * self.is_exact[1:]
        return replace(points, values=values, converged=np.zeros(len(points), bool))

    def nearest_limits(self, points: Points) -> np.ndarray:
        """For each point, the number, from 1, of the nearest limit of the model's validity."""

        def compute(_: int, fixed: Arrays, z: np.ndarray) -> Any:
            return self._runner(Program(_nearest_limits, (self.terms,)), fixed, z)

        z, size = points.position[:, : self.dimensions], batch_size(self._runner, len(points))
        return self._in_batches(compute, size, points.problem, z)

    def doubts(self, terms: Terms, problem: np.ndarray, z: np.ndarray) -> np.ndarray:
        """At each z, whether these terms, under counts = "auto", need the true counts."""

        def compute(_: int, fixed: Arrays, z: np.ndarray) -> Any:
            inputs = TileInputs(fixed | free_values(terms.spec, z))
            return any_of(self._runner(Program(_doubts, (terms,)), inputs))

        return self._in_batches(compute, batch_size(self._runner, problem.size), problem, z)
