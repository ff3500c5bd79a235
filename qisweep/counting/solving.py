"""Answers a question at the points that its closed form leaves open, as one JAX computation."""

import functools
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_batching import custom_vmap

from ..numerics.gathering import only_where
from . import searches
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
_LOOSENESS = 1.0, 5.0, 25.0  # tried in turn, where there are too many sets of counts to list
_PHI_DEPTH, _PHI_TOLERANCE = 22.0, 1e-4
_BATCHES_FOR_ONE = 1, 1, 16  # by how many averages are nested


class Sizes(NamedTuple):
    """How many points the solver takes at a time."""

    searched: int  # side by side, until the last of them ends
    evaluated: int  # by a method, where nothing is averaged over

    @classmethod
    def on(cls, platform: str) -> "Sizes":
        """Few enough to stay in a CPU's cache, or enough to fill a GPU."""
        return cls(4096, 512) if platform == "cpu" else cls(1 << 17, 1 << 15)


def _answer(hypotheses: Hypotheses, question: Question, is_wanted: Array, batch: int) -> Array:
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
            return 1 - in_batches(Hypotheses.error_sum, (trials, *accuracy))[0]
        case Exceedance(_, trials, threshold, effect):
            return in_batches(Hypotheses.exceedance, (trials, threshold, effect))[0]
        case Threshold(_, trials, false_alarm):
            return in_batches(Hypotheses.threshold, (trials, false_alarm))[0]
        case Power(_, trials, false_alarm):
            return in_batches(Hypotheses.power, (trials, false_alarm))[0]
    raise AssertionError("for_solver leaves no other question")


def solve(sizes: Sizes, question: Question, is_wanted: Array) -> Array:
    """Answers a question from `for_solver`. It is NaN where none is found or wanted."""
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
    """With every array spread over all the points of this shape, in a row."""

    def flat(x: Array) -> Array:
        return jnp.broadcast_to(x, shape).ravel().astype(bool if x.dtype == bool else float)

    return jax.tree.map(lambda x: flat(jnp.asarray(x)), tree)


def for_solver(shape: tuple[int, ...], outcomes: int, question: Question) -> Question:
    """On one axis, and with a table of at least so many outcomes, if those are to be listed.

    Trials are asked for as a gap at NaN trials, so that one solver serves times and ranges.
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
    """As `completed` takes it, and with no derivative."""
    question, known = lax.stop_gradient(posed)
    return Posed(for_solver(shape, 0, question), on_one_axis(known, shape))


def shape_of(posed: Posed) -> tuple[int, ...]:
    return jnp.broadcast_shapes(*map(jnp.shape, jax.tree.leaves(posed)))


@custom_vmap
def completed(posed: Posed, is_wanted: Array) -> Array:
    """The known values of a question, with the others solved for where wanted."""
    sizes, (value, is_settled) = Sizes.on(jax.default_backend()), posed.known
    solver = functools.partial(solve, sizes)
    return only_where(is_wanted & ~is_settled, solver, (posed.question,), value, sizes.searched)


@completed.def_vmap
def _with_more_points(length: int, are_mapped: list[Any], *arguments: Any) -> tuple[Array, bool]:
    """`vmap` adds points. Left to itself, it would give each one all the work of the costliest."""

    def merged(x: Array, is_mapped: bool) -> Array:
        x = x if is_mapped else jnp.broadcast_to(x, (length, *x.shape))
        return jnp.moveaxis(x, 0, -2).reshape(*x.shape[1:-1], -1)

    return completed(*jax.tree.map(merged, list(arguments), are_mapped)).reshape(length, -1), True


def answer(posed: Posed) -> Array:
    """The answer at every point, for use inside any JAX transformation. It has no derivative."""
    shape = shape_of(posed)
    flat = held_fixed(posed, shape)
    return completed(flat, jnp.ones_like(flat.known.is_settled)).reshape(shape)
