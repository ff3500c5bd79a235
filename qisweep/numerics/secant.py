"""Where a rising function reaches zero, at many points at once, by guarded secants.

The same steps run in NumPy, for a function that cannot be traced, and in JAX. Until the root is
bracketed, no step goes beyond the secant's own root. So the search finds the first root of a
concave function, even if that falls again after it.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

_MOST_STEPS = 120
_GROWTH = 4  # of one step over the last, at most

Values = Any  # an array of NumPy's or JAX's, or one number for all points
Function = Callable[[Values, Values], Values]  # of x, and of where its value is still needed


class Search(NamedTuple):
    """What is known of the function, and when to stop."""

    start: Values
    slope: Values  # about, for the first step
    tolerance: Values  # in x
    longest_first_step: Values = np.inf
    lowest: Values = -np.inf
    highest: Values = np.inf
    local: Values = np.inf  # a longer secant may span a plateau, so it is trusted less
    negligible: Values = 0.0  # a value so small that one more secant is enough, or none
    is_logarithm_of_whole: bool = False  # whether exp(x) must be a whole number


class Root(NamedTuple):
    x: Values  # ±inf if it is beyond an end, and NaN if the search fails
    slope: Values  # of the last secant that rose
    value: Values  # at the last trial


class _State(NamedTuple):
    x: Values  # the next trial, or the root
    below: Values  # the greatest x with a negative value
    above: Values  # the least x with another
    last: Values
    last_value: Values
    earlier_step: Values  # the length of the step that led to `last`
    slope: Values
    is_open: Values


def _first(xp: Any, search: Search, is_wanted: Values) -> _State:
    zero = xp.zeros_like(search.start)
    is_open = is_wanted & xp.isfinite(search.start)
    nan, inf = zero + np.nan, zero + np.inf
    return _State(search.start, -inf, inf, nan, nan, inf, zero + search.slope, is_open)


def _advanced(xp: Any, search: Search, state: _State, value: Values) -> _State:
    """The state once the function's value at the trial is known."""
    x, is_first = state.x, xp.isnan(state.last)
    below = xp.where(value < 0, x, state.below)
    above = xp.where(value < 0, state.above, x)
    last_step = abs(x - state.last)

    secant = (value - state.last_value) / (x - state.last)
    is_rising = (secant > 0) & (secant < np.inf)
    slope = xp.where(is_rising, secant, state.slope)
    step = xp.where(is_rising | is_first, -value / slope, xp.where(value < 0, np.inf, -np.inf))
    is_near = is_rising & (abs(step) < search.tolerance * xp.minimum(search.local / last_step, 1))

    longest = xp.where(is_first, search.longest_first_step, _GROWTH * last_step)
    longest = xp.maximum(longest, xp.where(is_first, 0, _GROWTH * abs(value / search.slope)))
    longest = xp.where(is_rising, longest, xp.fmin(longest, _GROWTH * last_step))
    shortest = xp.where(is_near, 0, search.tolerance / 2)  # or a secant would be all rounding
    trial = x + xp.sign(step) * xp.maximum(xp.minimum(abs(step), longest), shortest)
    is_bracketed = (below > -np.inf) & (above < np.inf)
    is_astray = (trial <= below) | (trial >= above) | (abs(step) > state.earlier_step / 2)
    trial = xp.where(is_bracketed & is_astray & ~is_near, (below + above) / 2, trial)
    trial = xp.clip(trial, search.lowest, search.highest)
    is_closed = above - below < search.tolerance

    if search.is_logarithm_of_whole:
        too_few, enough = xp.round(xp.exp(below)), xp.round(xp.exp(above))
        is_near &= search.tolerance * xp.exp(x) > 1
        is_closed |= enough - too_few <= 1
        most = xp.where(is_near, enough, enough - 1)
        trial = xp.log(xp.clip(xp.ceil(xp.exp(trial)), too_few + 1, xp.maximum(most, 1)))

    is_hit = abs(value) <= search.negligible
    is_beyond = (below >= search.highest) | (above <= search.lowest)
    trial = xp.where(is_beyond, xp.where(value < 0, np.inf, -np.inf), trial)
    trial = xp.where(is_closed & ~is_near, above, trial)
    is_improved = is_near | (is_rising & (abs(step) < last_step) & ~is_astray)
    trial = xp.where(is_hit & ~is_improved, x, xp.where(xp.isnan(value), np.nan, trial))
    is_open = ~(is_near | is_closed | is_hit) & xp.isfinite(trial)

    new = _State(trial, below, above, x, value, xp.fmin(last_step, np.inf), slope, is_open)
    return _State(*(xp.where(state.is_open, *both) for both in zip(new, state, strict=True)))


def in_numpy(function: Function, search: Search, is_wanted: Values = True) -> Root:
    with np.errstate(all="ignore"):
        state = _first(np, search, is_wanted)
        for _ in range(_MOST_STEPS):
            if not state.is_open.any():
                break
            state = _advanced(np, search, state, function(state.x, state.is_open))
    return Root(np.where(state.is_open, np.nan, state.x), state.slope, state.last_value)


def in_jax(function: Function, search: Search, is_wanted: Values = True) -> Root:
    def is_unfinished(loop: tuple[_State, int]) -> Array:
        state, steps = loop
        return state.is_open.any() & (steps < _MOST_STEPS)

    def advance(loop: tuple[_State, int]) -> tuple[_State, int]:
        state, steps = loop
        value = lax.optimization_barrier(function(state.x, state.is_open))
        new = _advanced(jnp, search, state, value)
        return jax.tree.map(lambda x, old: x.astype(old.dtype), new, state), steps + 1

    state, _ = lax.while_loop(is_unfinished, advance, (_first(jnp, search, is_wanted), 0))
    return Root(jnp.where(state.is_open, jnp.nan, state.x), state.slope, state.last_value)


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
    search = Search(
        start=jnp.full(shape.shape, start, shape.dtype),
        slope=1.0,
        tolerance=float(jnp.finfo(shape.dtype).eps) ** 0.7,
        longest_first_step=(high - low) / 4,
        lowest=low,
        highest=high,
        local=1.0,
    )
    root = in_jax(lambda x, _: lax.stop_gradient(function(x)), search).x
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
