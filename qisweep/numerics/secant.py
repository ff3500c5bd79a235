"""Where a rising function of a whole number reaches zero, by guarded secants in log x."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from .arithmetic import log, once

_MOST_STEPS = 90
_TRUSTED_STEPS = 6  # after these, every other step halves the bracket
_LOCAL = 0.02  # in log x: how near its two points must be for a secant to end the search
_LONGEST_STEP = 3.0


class Crossing(NamedTuple):
    x: Array
    kept: Any  # what the function kept from the last trial
    slope: Array  # of the gap against log x, from the last secant
    is_found: Array
    has_left: Array  # its allowed range, so that x is only the place to start again


class _State(NamedTuple):
    trial: Array
    low: Array  # the greatest x that fell short, or the limit below
    high: Array  # the least that was enough, or inf
    last: Array
    last_gap: Array
    slope: Array
    kept: Any
    is_done: Array
    steps: int


def advanced(old: Any, new: Any) -> Any:
    """A search's next state, in which the points that were done are as they were."""
    kept = jax.tree.map(lambda before, after: jnp.where(old.is_done, before, after), old, new)
    return kept._replace(steps=old.steps + 1)


def crossing(
    gap: Callable[[Array, Any, Array], tuple[Array, Any]],
    start: Array,
    kept: Any,
    *,
    slope: float,
    tolerance: float,
    within: Array | float = jnp.inf,
    is_wanted: Array | bool = True,
) -> Crossing:
    """The least whole x at which the gap is not negative, to a relative tolerance.

    `gap(x, kept, is_open)` returns the gap and what to keep for its next call. `slope` is about its
    slope against log x. The search stops short once x leaves a factor `within` of the start.
    """

    floor, ceiling = jnp.floor(start / within), jnp.ceil(start * within)

    def step(state: _State) -> _State:
        x = state.trial
        value, kept = once(gap(x, state.kept, ~state.is_done))
        low, high = jnp.where(value < 0, x, state.low), jnp.where(value < 0, state.high, x)

        secant = (value - state.last_gap) / log(x / state.last)
        is_usable = (state.steps > 0) & (secant > 0)
        # On a plateau the secant is flat, so a step may only grow by degrees.
        longest = jnp.where(state.steps > 0, 4 * jnp.abs(log(x / state.last)) + 4 * abs(value), 1)
        change = -value / jnp.where(is_usable, secant, jnp.where(state.steps > 0, 1e-9, slope))
        root = x * jnp.exp(
            jnp.clip(
                change, -jnp.minimum(longest, _LONGEST_STEP), jnp.minimum(longest, _LONGEST_STEP)
            )
        )
        # A secant from afar can span a plateau, and so promise that the root is nearer than it is.
        is_local = jnp.abs(log(x / state.last)) < _LOCAL
        is_near = is_usable & is_local & (jnp.abs(change) < tolerance) & (secant > slope / 10)
        is_near &= tolerance * x > 1

        is_slow = (state.steps >= _TRUSTED_STEPS) & (state.steps % 2 == 0)
        is_bracketed = (low > 0) & (high < jnp.inf)
        halves = is_bracketed & (is_slow | ~((root >= low) & (root <= high)))
        trial = jnp.where(halves & ~is_near, jnp.sqrt(low) * jnp.sqrt(high), root)
        is_closed = high - low <= jnp.maximum(tolerance * low, 1)
        trial = jnp.clip(jnp.ceil(trial), low + 1, jnp.maximum(high - 1, 1))
        # A search leaves only from the edge, and so little that the next one can come back.
        has_left = (low >= ceiling) | (high <= floor)
        trial = jnp.where(
            has_left,
            jnp.clip(trial, floor / within - 1, ceiling * within),
            jnp.clip(trial, floor, ceiling),
        )
        trial = jnp.ceil(trial)
        is_done = is_near | is_closed | has_left | jnp.isnan(value)
        trial = jnp.where(is_closed, high, jnp.where(jnp.isnan(value), jnp.nan, trial))
        new = _State(
            trial, low, high, x, value, jnp.where(is_usable, secant, state.slope), kept, is_done, 0
        )
        return advanced(state, new)

    zero = jnp.zeros_like(start)
    first = _State(
        start, zero, zero + jnp.inf, start, zero, zero + slope, kept, ~((start > 0) & is_wanted), 0
    )
    last = lax.while_loop(lambda s: ~s.is_done.all() & (s.steps < _MOST_STEPS), step, first)
    return Crossing(
        last.trial,
        last.kept,
        last.slope,
        last.is_done,
        (last.trial > ceiling) | (last.trial < floor),
    )
