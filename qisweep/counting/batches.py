"""Runs the methods on an experiment's points, giving each point to the one that its plan needs.

This is NumPy, between compiled programs. Those always get batches of one shape.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Protocol

import jax
import numpy as np

from ..numerics.secant import Root
from . import enumeration, errors, saddle_point
from .choosing import Accuracy, Choice, choose
from .experiment import Experiment
from .tails import Plan, Tail

Values = Any  # a NumPy array with an entry for each point
_SHARE_OF_A_BATCH = {0: 1, 1: 4, 2: 64}  # by how many levels are averaged over, at least


class Runner(Protocol):
    def __call__(self, function: Callable[..., Any], fixed: tuple[Any, ...], *arrays: Any) -> Any:
        """Compiles a function with its first arguments fixed, and calls it."""


def taken(tree: Any, points: Values) -> Any:
    return jax.tree.map(lambda x: x[points], tree)


@dataclass(frozen=True)
class Batches:
    experiment: Experiment
    run: Runner
    size: int  # points at a time

    def among(self, points: Values) -> "Batches":
        return replace(self, experiment=taken(self.experiment, points))

    def _filled(self, tree: Any) -> Any:
        """With each number repeated for every point."""
        shape = self.experiment.is_likelihood_ratio.shape
        return jax.tree.map(lambda x: np.broadcast_to(x, shape), tree)

    def _in_batches(self, call: Callable[..., Any], size: int, points: Values, *given: Any) -> Any:
        leaves, structure = jax.tree.flatten(self._filled(given))
        found = []
        for start in range(0, points.size, size):
            own = points[start : start + size]
            filled = np.pad(own, (0, size - own.size), mode="edge")
            arguments = structure.unflatten([leaf[filled] for leaf in leaves])
            results = call(*arguments, is_wanted=np.arange(size) < own.size)
            found.append(jax.tree.map(lambda x, n=own.size: np.asarray(x)[:n], results))
        return jax.tree.map(lambda *parts: np.concatenate(parts), *found)

    def _by_method(
        self,
        program: Callable[..., Any],
        experiment: Experiment,
        tail: Tail,
        plan: Plan,
        *more: Any,
    ) -> Any:
        """The one place that picks a method."""
        averages = (experiment.fading is not None) + (experiment.drift is not None)
        size = max(self.size // _SHARE_OF_A_BATCH[averages], 4)
        methods = {saddle_point.chance: ~plan.lists_any, enumeration.chance: plan.lists_any}
        found, order = [], []
        for method, is_own in methods.items():
            if (points := np.flatnonzero(is_own)).size:

                def call(*arrays: Any, is_wanted: Values, method: Any = method) -> Any:
                    return self.run(program, (method,), *arrays, is_wanted)

                found.append(self._in_batches(call, size, points, experiment, tail, plan, *more))
                order.append(points)
        place = np.argsort(np.concatenate(order), kind="stable")
        return jax.tree.map(lambda *parts: np.concatenate(parts)[place], *found)

    def choice(self, tail: Tail, accuracy: Accuracy) -> Choice:
        def call(*arrays: Any, is_wanted: Values) -> Any:
            return self.run(choose, (), *arrays)

        counted = self.experiment._replace(fading=None, drift=None)
        points = np.arange(counted.is_likelihood_ratio.size)
        return self._in_batches(call, self.size // 2, points, counted, tail, accuracy)

    def _for(self, tail: Tail) -> Experiment:
        return self.experiment if np.any(tail.effect) else self.experiment._replace(fading=None)

    def chance(self, tail: Tail, plan: Plan) -> Values:
        return self._by_method(errors.chance, self._for(tail), tail, plan)

    def threshold(self, tail: Tail, choice: Choice, false_alarm: Values, slope: Values) -> Root:
        given = false_alarm, slope, choice.deviation
        return self._by_method(errors.threshold, self._for(tail), tail, choice.plan, *given)
