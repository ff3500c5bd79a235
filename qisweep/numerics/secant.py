"""Where a rising function reaches zero, at many points at once, by guarded secants.

Until the root is bracketed, no step goes beyond the secant's own root. So the search finds the
first root of a concave function, even if that falls again after it.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .arithmetic import log, once
from .gathering import either

MOST_STEPS = 120
_ROUNDING = 1e-12  # in the logarithm of a large whole number
_GROWTH = 4  # of one step over the last, at most

Values = Any  # an array, or one number for all points
_Memory = TypeVar("_Memory")


class RootSearch(NamedTuple):
    """What is known of the function, and when to stop."""

    start: Values
    slope: Values  # about, for the first step
    tolerance: Values  # in x
    longest_first_step: Values = np.inf
    sure_first_step: Values = 0.0  # so short that `slope` is good enough, and it is the last
    lowest: Values = -np.inf
    highest: Values = np.inf
    local: Values = np.inf  # a longer secant may span a plateau, so it is trusted less
    negligible: Values = 0.0  # a value so small that one more secant is enough, or none
    negligible_area: Values = 0.0  # the same, for the value times the width of the bracket
    is_logarithm_of_whole: bool = False  # whether exp(x) must be a whole number


class Root(NamedTuple):
    x: Values  # ±inf if it is beyond an end, and NaN if the search fails
    slope: Values  # of the last secant that rose
    value: Values  # at the last trial


class State(NamedTuple):
    """Where a search has got to."""

    x: Values  # the next trial, or the root
    below: Values  # the greatest x with a negative value
    above: Values  # the least x with another
    last: Values
    last_value: Values
    earlier_step: Values  # the length of the step that led to `last`
    slope: Values
    is_open: Values


def whole(logarithm: Array) -> Array:
    return jnp.round(jnp.exp(logarithm))


def first_state(search: RootSearch, is_wanted: Values) -> State:
    zero = jnp.zeros(search.start.shape, search.start.dtype)
    is_open = is_wanted & jnp.isfinite(search.start)
    nan, inf = zero + np.nan, zero + np.inf
    return State(zero + search.start, -inf, inf, nan, nan, inf, zero + search.slope, is_open)


def advanced(search: RootSearch, state: State, value: Values) -> State:
    """The state once the function's value at the trial is known."""
    x, is_first = state.x, jnp.isnan(state.last)
    below = jnp.where(value < 0, x, state.below)
    above = jnp.where(value < 0, state.above, x)
    last_step = abs(x - state.last)

    secant = once((value - state.last_value) / (x - state.last))
    is_rising = (secant > 0) & (secant < np.inf)
    slope = jnp.where(is_rising, secant, state.slope)
    step = jnp.where(is_rising | is_first, -value / slope, jnp.where(value < 0, np.inf, -np.inf))
    step, trusted = once((step, search.tolerance * jnp.minimum(search.local / last_step, 1)))
    is_near = (is_rising & (abs(step) < trusted)) | (
        is_first & (abs(step) < search.sure_first_step)
    )

    longest = jnp.where(is_first, search.longest_first_step, _GROWTH * last_step)
    longest = jnp.maximum(longest, jnp.where(is_first, 0, _GROWTH * abs(value / search.slope)))
    longest = jnp.where(is_rising, longest, jnp.fmin(longest, _GROWTH * last_step))
    shortest = jnp.where(is_near, 0, search.tolerance / 2)  # or a secant would be all rounding
    trial = x + jnp.sign(step) * jnp.maximum(jnp.minimum(abs(step), longest), shortest)
    is_bracketed = (below > -np.inf) & (above < np.inf)
    is_astray = (trial <= below) | (trial >= above) | (abs(step) > state.earlier_step / 2)
    trial = jnp.where(is_bracketed & is_astray & ~is_near, (below + above) / 2, trial)
    trial = once(jnp.clip(trial, search.lowest, search.highest))
    is_closed = above - below < search.tolerance

    if search.is_logarithm_of_whole:
        too_few, enough, wanted = once((whole(below), whole(above), jnp.ceil(jnp.exp(trial))))
        is_near &= search.tolerance * jnp.where(value < 0, too_few, enough) > 1
        is_closed |= enough - too_few <= 1
        most = jnp.where(is_near, enough, enough - 1)
        trial = once(log(once(jnp.clip(wanted, too_few + 1, jnp.maximum(most, 1)))))

    area = abs(value) * (above - below)
    is_hit = (abs(value) <= search.negligible) | (area < search.negligible_area)
    highest = search.highest - _ROUNDING * search.is_logarithm_of_whole
    is_beyond = (below >= highest) | (above <= search.lowest)
    trial = jnp.where(is_beyond, jnp.where(value < 0, np.inf, -np.inf), trial)
    trial = jnp.where(is_closed & ~is_near, above, trial)
    is_improved = is_near | (is_rising & (abs(step) < last_step) & ~is_astray)
    trial = jnp.where(is_hit & ~is_improved, x, jnp.where(jnp.isnan(value), np.nan, trial))
    trial = once(trial)
    is_open = ~(is_near | is_closed | is_hit) & jnp.isfinite(trial)

    new = State(trial, below, above, x, value, jnp.fmin(last_step, np.inf), slope, is_open)
    return either(state.is_open, new, state)


def find_root_with_memory(
    function: Callable[[Array, Array, _Memory], tuple[Array, _Memory]],
    search: RootSearch,
    is_wanted: Values,
    memory: _Memory,
) -> tuple[Root, _Memory]:
    """`find_root`, for a function that also takes what it learnt at its last call."""

    def is_unfinished(loop: tuple[State, _Memory, int]) -> Array:
        state, _, steps = loop
        return state.is_open.any() & (steps < MOST_STEPS)

    def advance(loop: tuple[State, _Memory, int]) -> tuple[State, _Memory, int]:
        state, memory, steps = loop
        value, memory = function(state.x, state.is_open, memory)
        return advanced(search, state, lax.optimization_barrier(value)), memory, steps + 1

    start = first_state(search, is_wanted), memory, 0
    state, memory, _ = lax.while_loop(is_unfinished, advance, start)
    return Root(jnp.where(state.is_open, jnp.nan, state.x), state.slope, state.last_value), memory


def find_root(
    function: Callable[[Array, Array], Array], search: RootSearch, is_wanted: Values = True
) -> Root:
    """The function takes x, and a mask of the points at which its value is still needed."""
    return find_root_with_memory(
        lambda x, is_open, _: (function(x, is_open), None), search, is_wanted, None
    )[0]


def with_derivatives(function: Callable[[Array], Array], root: Array) -> Array:
    """A root, however it was found, with the derivatives that its equation gives it."""
    return lax.custom_root(
        function,
        lax.stop_gradient(root),
        solve=lambda _, found: found,
        tangent_solve=lambda linear, change: change / linear(jnp.ones_like(change)),
    )


def rising_root(
    function: Callable[[Array], Array], low: Values, high: Values, start: Values
) -> Array:
    """Where `function` crosses zero between `low` and `high`, or NaN. It is differentiable.

    The function's slope should be of order one, as it is between two logarithms.
    """
    shape = jax.eval_shape(function, start)
    search = RootSearch(
        start=jnp.full(shape.shape, start, shape.dtype),
        slope=1.0,
        tolerance=float(jnp.finfo(shape.dtype).eps) ** 0.7,
        longest_first_step=(high - low) / 4,
        lowest=low,
        highest=high,
        local=1.0,
    )
    root = find_root(lambda x, _: lax.stop_gradient(function(x)), search).x
    return with_derivatives(function, jnp.where(jnp.isfinite(root), root, jnp.nan))


def last_fall(function: Callable[[Array], Array], low: float, high: float, looks: int) -> Array:
    """Where `function` last turns negative, as far as evenly spaced looks show. NaN if nowhere.

    It is inf if the function is still positive at `high`.
    """
    shape, spacing = jax.eval_shape(function, jnp.array(low)), (high - low) / looks

    def look(number: Array, last_positive: Array) -> Array:
        x = jnp.full_like(last_positive, low + number * spacing)
        return jnp.where(lax.stop_gradient(function(x)) >= 0, number, last_positive)

    last = lax.fori_loop(0, looks + 1, look, jnp.full(shape.shape, jnp.nan, shape.dtype))
    before = low + last * spacing
    root = rising_root(
        lambda x: -function(x), before - 1e-9, before + spacing, before + spacing / 2
    )
    return jnp.where(last == looks, jnp.inf, root)
