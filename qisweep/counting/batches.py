"""Runs the methods on an experiment's points, giving each point to the one that its plan needs.

This is NumPy, between compiled programs. Those always get batches of one shape, and each record as
one table with a row for each point, since every further array would slow each call.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol

import jax
import numpy as np
from jax import Array, lax

from ..numerics.secant import Values
from . import enumeration, errors, saddle_point
from .choosing import Accuracy, Choice, choose
from .experiment import Experiment
from .tails import Plan, Tail

_BATCHES_FOR_ONE = 1, 2, 32  # by how many of fading and drift are averaged over


class Runner(Protocol):
    def __call__(self, function: Callable[..., Any], fixed: tuple[Any, ...], *arrays: Any) -> Any:
        """Compiles a function with its first arguments fixed, and calls it."""


def taken(tree: Any, points: Values) -> Any:
    return jax.tree.map(lambda x: x[points], tree)


class _Table(NamedTuple):
    rows: np.ndarray
    record: Any  # with False for each flag, and 0.0 for each number

    @classmethod
    def of(cls, record: Any, size: int) -> "_Table":
        leaves, structure = jax.tree.flatten(record)
        columns = np.empty((len(leaves), size))
        for column, leaf in zip(columns, leaves, strict=True):
            column[:] = leaf
        blanks = [False if np.result_type(leaf) == np.bool_ else 0.0 for leaf in leaves]
        return cls(columns.T.copy(), jax.tree.unflatten(structure, blanks))


def _on_tables(
    function: Callable[..., Any], fixed: tuple[Any, ...], records: Any, *tables: Array
) -> Any:
    columns = (column for table in tables for column in table.T)
    experiment, others = jax.tree.map(lambda blank: next(columns).astype(type(blank)), records)
    return function(*fixed, *lax.optimization_barrier((experiment, *others)))


def _choice(experiment: Experiment, tail: Tail, accuracy: Accuracy, _: Array) -> Choice:
    return choose(experiment, tail, accuracy)


@dataclass(frozen=True)
class Batches:
    counts: _Table  # the experiment without its fading and drift
    absent: _Table  # without its fading
    present: _Table
    points: np.ndarray  # the rows of those that are meant
    run: Runner
    size: int  # points at a time

    @classmethod
    def of(cls, experiment: Experiment, run: Runner, size: int) -> "Batches":
        points = np.arange(experiment.is_likelihood_ratio.size)
        counts = absent = present = _Table.of(experiment, points.size)
        if experiment.fading is not None:
            counts = absent = _Table.of(experiment._replace(fading=None), points.size)
        if experiment.drift is not None:
            counts = _Table.of(experiment._replace(fading=None, drift=None), points.size)
        return cls(counts, absent, present, points, run, size)

    def among(self, points: Values) -> "Batches":
        return replace(self, points=self.points[points])

    def _in_batches(
        self, program: tuple[Any, ...], experiment: _Table, given: _Table, points: Values
    ) -> list[Any]:
        """The last column that is given says whether a point is wanted."""
        averages = (experiment.record.fading is not None) + (experiment.record.drift is not None)
        size, found = max(self.size // _BATCHES_FOR_ONE[averages], 4), []
        fixed = *program, (experiment.record, given.record)
        for start in range(0, points.size, size):
            own = points[start : start + size]
            filled = own[np.minimum(np.arange(size), own.size - 1)]
            rows = given.rows.take(filled, axis=0)
            rows[own.size :, -1] = False
            results = self.run(
                _on_tables, fixed, experiment.rows.take(self.points[filled], axis=0), rows
            )
            found.append(jax.tree.map(lambda x, n=own.size: np.asarray(x)[:n], results))
        return found

    def test(self, tail: Tail, plan: Plan, aim: errors.Aim) -> errors.Test:
        """The one place that picks a method."""
        methods = {
            saddle_point.chance: np.flatnonzero(~plan.lists_any),
            enumeration.chance: np.flatnonzero(plan.lists_any),
        }
        experiment = self.present if np.any(tail.effect) else self.absent
        given, found = _Table.of((tail, plan, aim, True), self.points.size), []
        for method, points in methods.items():
            found += self._in_batches((errors.test, (method,)), experiment, given, points)
        place = np.argsort(np.concatenate(list(methods.values())), kind="stable")
        return jax.tree.map(lambda *parts: np.concatenate(parts)[place], *found)

    def choice(self, tail: Tail, accuracy: Accuracy) -> Choice:
        given = _Table.of((tail, accuracy, True), self.points.size)
        found = self._in_batches((_choice, ()), self.counts, given, np.arange(self.points.size))
        return jax.tree.map(lambda *parts: np.concatenate(parts), *found)

    def chance(self, tail: Tail, plan: Plan) -> Values:
        return self.test(tail, plan, errors.Aim(np.nan, 1.0, 1.0)).chance
