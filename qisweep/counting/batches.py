"""Sums series of very different lengths for many points at once, in arrays of one shape.

A point's series takes up a number of *rows* of TERMS terms each. The points are sorted by that
number and packed into batches of equally many rows. So a short series pays for no long one, and the
only loops are over batches and over rounds, which suits a GPU as well.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..numerics.arithmetic import once

TERMS = 32
_MOST_ROWS = 2048  # for one point, unless the caller allows more
_MOST_ROUNDS = 24

Plan = TypeVar("Plan")
Answer = TypeVar("Answer")


class Rows(NamedTuple):
    """A batch. Whatever belongs to a point is repeated in each of its rows."""

    number: Array  # within its point; a float, as is `length`
    length: Array  # of that point's series, in rows
    point: Array  # counted from the batch's first
    is_used: Array

    @property
    def terms(self) -> Array:
        """Each term's number in its series, as (term, row)."""
        return self.number * TERMS + np.arange(TERMS, dtype=float)[:, None]

    def summed(self, terms: Array) -> Array:
        """Each point's sum, in each of its rows."""
        rows = jnp.where(self.is_used, jnp.ones(TERMS) @ terms, 0)
        sums = jax.ops.segment_sum(rows, self.point, rows.size, indices_are_sorted=True)
        return once(sums[self.point])


class Attempt(NamedTuple):
    """What a batch found for each row's point."""

    answer: Any
    error: Array  # over the tolerance. Above 1, the series was too short.
    is_off_plan: Array  # whether the answer is so far from the plan that it needs a new one


class _Progress(NamedTuple):
    answer: Any
    error: Array
    rows: Array  # of the series that gave the answer
    least_rows: Array  # 0 once the point is finished
    rounds: int


class Solution(NamedTuple):
    answer: Any
    error: Array  # over the tolerance, and inf if the series never settled
    terms: Array  # that its last series had


def _taken(tree: Any, index: Array) -> Any:
    return once(jax.tree.map(lambda x: x[..., index], tree))


def _one_round(
    solve: Callable[[Plan, Answer, Rows], Attempt],
    plan: Plan,
    answer: Answer,
    rows: Array,
    key: Array,
    most_rows: int,
) -> Attempt:
    points = rows.size
    size = max(most_rows, 1 << max(points // 4, 1).bit_length() - 1)
    # Powers of two in falling order never straddle the end of a batch.
    order = jnp.argsort(-(rows + key / (2 + 2 * key)))
    ends = jnp.cumsum(rows[order])

    def batch(number: Array, found: Attempt) -> Attempt:
        row = number * size + jnp.arange(size, dtype=ends.dtype)
        is_used = row < ends[-1]
        place = jnp.searchsorted(ends, jnp.minimum(row, ends[-1] - 1), side="right")
        point = order[place]
        count = rows[point].astype(float)
        layout = Rows(row - ends[place] + count, count, place - place[0], is_used)
        new = solve(_taken(plan, point), _taken(answer, point), layout)
        target = jnp.where(is_used & (layout.number == 0), point, points)
        return jax.tree.map(lambda old, x: old.at[target].set(x, mode="drop"), found, new)

    nothing = Attempt(answer, jnp.zeros(points), jnp.zeros(points, bool))
    return lax.fori_loop(0, -(-ends[-1] // size), batch, nothing)


class Needs(NamedTuple):
    terms: Array  # that a point is expected to need
    roughness: Array  # positive. Points that are alike in it take about as many steps to solve.


def in_rounds(
    prepare: Callable[[Answer], tuple[Plan, Needs]],
    solve: Callable[[Plan, Answer, Rows], Attempt],
    guess: Answer,
    is_wanted: Array,
    most_rows: int = _MOST_ROWS,
) -> Solution:
    """Each point's answer.

    A round plans each unfinished point's series around its answer so far, and solves it. A point
    whose series was too short comes again with a longer one.
    """

    def one_round(state: _Progress) -> _Progress:
        plan, needs = prepare(state.answer)
        wanted = jnp.clip(jnp.nan_to_num(needs.terms) / TERMS, 1, most_rows)
        rows = 1 << (32 - lax.clz(jnp.ceil(wanted).astype(jnp.int32) - 1))
        is_open = state.least_rows > 0
        rows = jnp.where(is_open, jnp.maximum(rows, state.least_rows), 0)
        found = _one_round(
            solve, plan, state.answer, rows, jnp.nan_to_num(needs.roughness, posinf=0), most_rows
        )
        # Off its plan, an answer has only to point the right way.
        is_short = (found.error > jnp.where(found.is_off_plan, 100, 1)) & (rows < most_rows)
        longer = jnp.minimum(jnp.where(found.error > 30, 4, 2) * rows, most_rows)
        least_rows = jnp.where(is_short, longer, found.is_off_plan * state.least_rows)
        is_hopeless = (found.error > 100) & (rows == most_rows)
        least_rows = jnp.where(is_hopeless, 0, least_rows)
        error = jnp.where(is_open, found.error, state.error)
        rows = jnp.where(is_open, rows, state.rows).astype(jnp.int32)
        return _Progress(found.answer, error, rows, least_rows.astype(jnp.int32), state.rounds + 1)

    one_row = is_wanted.astype(jnp.int32)
    first = _Progress(guess, jnp.zeros(is_wanted.shape), one_row, one_row, 0)
    last = lax.while_loop(
        lambda state: state.least_rows.any() & (state.rounds < _MOST_ROUNDS), one_round, first
    )
    error = jnp.where(last.least_rows > 0, jnp.inf, last.error)
    return Solution(last.answer, error, last.rows * TERMS)
