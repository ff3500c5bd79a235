"""Finds where an increasing function crosses zero, at many points at once.

The method is the secant method with safeguards. It needs no derivative, which matters because many
of the functions are staircases in a whole number of counts or shots.

- Until the root is bracketed, the length of a step is limited, and a step does not pass the
  secant's own root by more than the tolerance. The search therefore finds the first root of a
  concave function from below, even if the function falls again after it.
- Once the root is bracketed, the bracket is bisected whenever the secant would leave it, or the
  steps fail to shrink. Brent's method has the same safeguard.

A point is *open* while its search has not ended. All points take their steps together.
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
_ROUNDING = 1e-12  # the rounding error of the logarithm of a large whole number
_GROWTH = 4  # the usual limit on the ratio of a step's length to that of the step before

Values = Any  # an array, or one number for all points
_Memory = TypeVar("_Memory")


class RootSearch(NamedTuple):
    """The settings of a search for a root: where it starts, and when it stops.

    Attributes:
        start: The first x that is tried.
        slope: An estimate of the function's slope, which sets the first step.
        tolerance: The search ends when the next step, or the bracket, is shorter than this.
        longest_first_step: A limit on the first step, in case `slope` is poor.
        sure_first_step: If the first step is shorter than this, `slope` is taken to be accurate
            enough, and the search ends after that step without evaluating the function again.
        lowest: The lower end of the range of x.
        highest: The upper end of the range of x.
        local: The longest secant whose slope is fully trusted. A longer one may span a plateau, so
            the tolerance on its step is reduced in proportion. With 0, no secant ends the search.
        negligible: The search ends once the function's absolute value is no larger than this.
        negligible_area: It also ends once that value, times the bracket's width, is below this.
        is_logarithm_of_whole: Whether exp(x) must be a whole number. The result is then the least
            such x at which the function is not negative, to within the tolerance.
    """

    start: Values
    slope: Values
    tolerance: Values
    longest_first_step: Values = np.inf
    sure_first_step: Values = 0.0
    lowest: Values = -np.inf
    highest: Values = np.inf
    local: Values = np.inf
    negligible: Values = 0.0
    negligible_area: Values = 0.0
    is_logarithm_of_whole: bool = False


class Root(NamedTuple):
    """The result of a search."""

    x: Values  # ±inf if the root is beyond `lowest` or `highest`, and NaN if the search failed
    slope: Values  # of the last secant that had a positive slope
    value: Values  # of the function, at the last x that was tried


class State(NamedTuple):
    """The state of a search between two evaluations of the function."""

    x: Values  # the next x to try, or the root once the search has ended
    below: Values  # the lower end of the bracket, where the function is negative
    above: Values  # the upper end of the bracket, where it is not
    last: Values  # the x that was tried last
    last_value: Values
    earlier_step: Values  # the length of the step that led to `last`
    slope: Values
    is_open: Values  # whether the search goes on


def whole(logarithm: Array) -> Array:
    """The whole number that has this logarithm."""
    return jnp.round(jnp.exp(logarithm))


def first_state(search: RootSearch, is_wanted: Values) -> State:
    """The state before any evaluation. A point that is not wanted has already ended."""
    zero = jnp.zeros(search.start.shape, search.start.dtype)
    is_open = is_wanted & jnp.isfinite(search.start)
    nan, inf = zero + np.nan, zero + np.inf
    return State(zero + search.start, -inf, inf, nan, nan, inf, zero + search.slope, is_open)


def advanced(search: RootSearch, state: State, value: Values) -> State:
    """The state after one step, given the function's value at `state.x`."""
    x, is_first = state.x, jnp.isnan(state.last)
    below = jnp.where(value < 0, x, state.below)
    above = jnp.where(value < 0, state.above, x)
    last_step = abs(x - state.last)

    # The secant's step. If the secant does not rise, only the direction of the root is known.
    secant = once((value - state.last_value) / (x - state.last))
    is_rising = (secant > 0) & (secant < np.inf)
    slope = jnp.where(is_rising, secant, state.slope)
    step = jnp.where(is_rising | is_first, -value / slope, jnp.where(value < 0, np.inf, -np.inf))
    step, trusted = once((step, search.tolerance * jnp.minimum(search.local / last_step, 1)))
    is_near = (is_rising & (abs(step) < trusted)) | (
        is_first & (abs(step) < search.sure_first_step)
    )

    # Limit the step's length, and bisect instead if the secant is not to be trusted.
    longest = jnp.where(is_first, search.longest_first_step, _GROWTH * last_step)
    longest = jnp.maximum(longest, jnp.where(is_first, 0, _GROWTH * abs(value / search.slope)))
    longest = jnp.where(is_rising, longest, jnp.fmin(longest, _GROWTH * last_step))
    # A very short step would leave the next secant dominated by rounding errors.
    shortest = jnp.where(is_near, 0, search.tolerance / 2)
    trial = x + jnp.sign(step) * jnp.maximum(jnp.minimum(abs(step), longest), shortest)
    is_bracketed = (below > -np.inf) & (above < np.inf)
    is_astray = (trial <= below) | (trial >= above) | (abs(step) > state.earlier_step / 2)
    trial = jnp.where(is_bracketed & is_astray & ~is_near, (below + above) / 2, trial)
    trial = once(jnp.clip(trial, search.lowest, search.highest))
    is_closed = above - below < search.tolerance

    # Round the trial up to a whole number inside the bracket.
    if search.is_logarithm_of_whole:
        too_few, enough, wanted = once((whole(below), whole(above), jnp.ceil(jnp.exp(trial))))
        is_near &= search.tolerance * jnp.where(value < 0, too_few, enough) > 1
        is_closed |= enough - too_few <= 1
        most = jnp.where(is_near, enough, enough - 1)
        trial = once(log(once(jnp.clip(wanted, too_few + 1, jnp.maximum(most, 1)))))

    # Decide whether the search has ended, and with which x.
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
    """`find_root`, for a function that keeps some state from one call to the next.

    The function takes x, the mask of open points and its `memory`, and returns its value and a new
    memory. This lets it reuse costly preparations. The last memory is returned with the root.
    """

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
    """Where the function crosses zero. The result has no derivative: see `with_derivatives`.

    The function takes x and the mask of open points. It may skip the work for the other points,
    whose values are ignored.
    """
    return find_root_with_memory(
        lambda x, is_open, _: (function(x, is_open), None), search, is_wanted, None
    )[0]


def with_derivatives(function: Callable[[Array], Array], root: Array) -> Array:
    """Returns a root unchanged, and gives it derivatives by the implicit function theorem.

    If f(x, θ) = 0, then dx/dθ = −(∂f/∂θ)/(∂f/∂x), where θ is anything that `function` closes over.
    JAX thus never differentiates through the iterations that found the root.
    """
    return lax.custom_root(
        function,
        lax.stop_gradient(root),
        solve=lambda _, found: found,
        tangent_solve=lambda linear, change: change / linear(jnp.ones_like(change)),
    )


def rising_root(
    function: Callable[[Array], Array], low: Values, high: Values, start: Values
) -> Array:
    """The root of an increasing function between `low` and `high`, or NaN if it has none there.

    The result is differentiable. The function's slope should be of order one, which is usually so
    if both x and the function's value are logarithms.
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
    """The largest x in [low, high] at which the function goes from positive to negative.

    The function is sampled at the ends of `looks` equal intervals, and the root is refined in the
    last interval where its sign falls. A positive stretch that fits between two samples is missed.
    The result is inf if the function is still not negative at `high`, and NaN if it is negative at
    every sample. It is differentiable.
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
