"""Answers a question at the points that have no closed form, as one JAX computation.

There are two ways in. `answer` works inside any JAX transformation, and `qisweep.function` uses it.
The engine calls `for_solver` and `solve` itself, so that all sweeps share one compiled solver,
whatever their physics.
"""

import functools
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_batching import custom_vmap

from ..numerics.gathering import only_where
from . import searches
from .averaging import NODES_FOR_A_PROBABILITY
from .hypotheses import Hypotheses
from .questions import (
    Distinguishability,
    Exceedance,
    Gap,
    GapToDistinguish,
    Posed,
    Power,
    Question,
    Threshold,
    TrialsToDistinguish,
    TrialsToMeet,
)

_Tree = TypeVar("_Tree")
# Factors on the tolerances. A point that has too many sets of counts to enumerate comes out as NaN,
# and is tried again with the next factor. That many times as many sets are then allowed.
_LOOSENESS = 1.0, 5.0, 25.0
_PHI_DEPTH, _PHI_TOLERANCE = 22.0, 1e-4  # for φ as an output: see `Hypotheses.error_sum`
# What a batch is divided by, with 0, 1 or 2 nested averages. Two have many more nodes.
_BATCHES_FOR_ONE = 1, 1, 16


class Sizes(NamedTuple):
    """How many points the solver takes at a time."""

    searched: int  # the points that are searched together, until the last of them ends
    evaluated: int  # the points that a method evaluates at once

    @classmethod
    def on(cls, platform: str) -> "Sizes":
        """Few enough to stay in a CPU's cache, or enough to keep a GPU busy."""
        return cls(4096, 512) if platform == "cpu" else cls(1 << 17, 1 << 15)


def _answer(hypotheses: Hypotheses, question: Question, is_wanted: Array, batch: int) -> Array:
    """Sends a question to its search or its method, for one attempt."""
    match question:
        case GapToDistinguish(_, target, trials):
            needed = searches.trials_to_distinguish(hypotheses, target, is_wanted, batch)
            return jnp.where(jnp.isnan(trials), needed, question.given(needed))
        case Gap(_, demand, trials):
            return searches.trials_or_gap(hypotheses, demand, trials, is_wanted, batch)
    in_batches = functools.partial(hypotheses.in_batches, is_wanted=is_wanted, size=batch)
    match question:
        case Distinguishability(_, trials):
            accuracy = (jnp.full_like(trials, x) for x in (_PHI_DEPTH, _PHI_TOLERANCE))
            error_sum = functools.partial(
                Hypotheses.error_sum, fading_nodes=NODES_FOR_A_PROBABILITY
            )
            return 1 - in_batches(error_sum, (trials, *accuracy))[0]
        case Exceedance(_, trials, threshold, effect):
            return in_batches(Hypotheses.exceedance, (trials, threshold, effect))[0]
        case Threshold(_, trials, false_alarm):
            return in_batches(Hypotheses.threshold, (trials, false_alarm))[0]
        case Power(_, trials, false_alarm):
            return in_batches(Hypotheses.power, (trials, false_alarm))[0]
    raise AssertionError("for_solver leaves no other question")


def solve(sizes: Sizes, question: Question, is_wanted: Array) -> Array:
    """The answer to a question that `for_solver` has prepared.

    It is NaN at a point that is not wanted, or that no method can answer at the loosest tolerance.
    """
    experiment = question.experiment
    varies = experiment.drift is not None or experiment.clusters is not None
    averages = (experiment.fading is not None) + varies
    batch = max(sizes.evaluated // _BATCHES_FOR_ONE[averages], 4)

    def is_unanswered(state: tuple[Array, Array]) -> Array:
        attempt, value = state
        return (attempt < len(_LOOSENESS)) & (is_wanted & jnp.isnan(value)).any()

    def try_again(state: tuple[Array, Array]) -> tuple[Array, Array]:
        attempt, value = state
        hypotheses = Hypotheses.of(experiment, jnp.array(_LOOSENESS)[attempt])
        is_open = is_wanted & jnp.isnan(value)
        return attempt + 1, jnp.where(is_open, _answer(hypotheses, question, is_open, batch), value)

    start = jnp.array(0), jnp.full(is_wanted.shape, jnp.nan, float)
    return lax.while_loop(is_unanswered, try_again, start)[1]


def on_one_axis(tree: _Tree, shape: tuple[int, ...]) -> _Tree:
    """Broadcasts every array to this shape of points, and flattens it to floats or booleans."""

    def flat(x: Array) -> Array:
        return jnp.broadcast_to(x, shape).ravel().astype(bool if x.dtype == bool else float)

    return jax.tree.map(lambda x: flat(jnp.asarray(x)), tree)


def for_solver(shape: tuple[int, ...], outcomes: int, question: Question) -> Question:
    """A question in the form that `solve` takes, with its points on one axis.

    A question for the fewest trials becomes the matching gap with NaN for its trials, so that one
    compiled solver serves both times and ranges. The table of outcomes is padded to `outcomes`
    rows, so that experiments can share a solver too. It is not padded for `binomial` and `overlap`.
    """
    if isinstance(question, TrialsToMeet):
        question = Gap(*question, trials=jnp.asarray(jnp.nan))
    if isinstance(question, TrialsToDistinguish):
        question = GapToDistinguish(*question, trials=jnp.asarray(jnp.nan))
    question = on_one_axis(question, shape)
    first, *others = question.experiment.kinds
    is_binomial_gap = isinstance(question, Gap) and len(first.outcomes) == 2
    if question.experiment.is_plain and (is_binomial_gap or isinstance(question, GapToDistinguish)):
        outcomes = 0
    kinds = first.stacked(outcomes), *(kind.stacked() for kind in others)
    return question._replace(experiment=question.experiment._replace(kinds=kinds))


def held_fixed(posed: Posed, shape: tuple[int, ...]) -> Posed:
    """A posed question in the form that `completed` takes, with its derivatives stopped."""
    question, known = lax.stop_gradient(posed)
    return Posed(for_solver(shape, 0, question), on_one_axis(known, shape))


def shape_of(posed: Posed) -> tuple[int, ...]:
    """The shape of the points, to which all arrays of the question broadcast."""
    return jnp.broadcast_shapes(*map(jnp.shape, jax.tree.leaves(posed)))


@custom_vmap
def completed(posed: Posed, is_wanted: Array) -> Array:
    """The answer at each point: its closed form, or the solver's if it is wanted and unsettled."""
    sizes, (value, is_settled) = Sizes.on(jax.default_backend()), posed.known
    solver = functools.partial(solve, sizes)
    return only_where(is_wanted & ~is_settled, solver, (posed.question,), value, sizes.searched)


@completed.def_vmap
def _with_more_points(length: int, are_mapped: list[Any], *arguments: Any) -> tuple[Array, bool]:
    """The rule for `jax.vmap`, which treats the mapped axis as further points.

    JAX's default rule would run every loop for all mapped points until the slowest had ended.
    """

    def merged(x: Array, is_mapped: bool) -> Array:
        x = x if is_mapped else jnp.broadcast_to(x, (length, *x.shape))
        return jnp.moveaxis(x, 0, -2).reshape(*x.shape[1:-1], -1)

    return completed(*jax.tree.map(merged, list(arguments), are_mapped)).reshape(length, -1), True


def answer(posed: Posed) -> Array:
    """The answer at every point, for use inside any JAX transformation. It has no derivative."""
    shape = shape_of(posed)
    flat = held_fixed(posed, shape)
    return completed(flat, jnp.ones_like(flat.known.is_settled)).reshape(shape)
