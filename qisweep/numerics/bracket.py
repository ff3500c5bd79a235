"""The root of a function inside a bracket, elementwise and differentiable."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

_MOST_STEPS = 100
_Function = Callable[[Array], Array]


class _State(NamedTuple):
    x: Array
    low: Array
    high: Array
    done: Array
    steps: int


def _search(function: _Function, low: Array, high: Array, start: Array) -> Array:
    """Newton's method, with bisection whenever a step would leave the bracket."""
    tolerance = float(jnp.finfo(start.dtype).eps) ** 0.5

    def step(state: _State) -> _State:
        x, low, high, done, steps = state
        value, slope = jax.jvp(function, (x,), (jnp.ones_like(x),))
        low, high = jnp.where(value < 0, x, low), jnp.where(value < 0, high, x)
        newton = x - value / slope
        inside = (newton >= low) & (newton <= high)
        found = inside & (jnp.abs(value) < tolerance)
        better = jnp.where(inside, newton, (low + high) / 2)
        hopeless = ~found & (jnp.isnan(value) | (high - low <= tolerance**2 * jnp.abs(x)))
        better = jnp.where(hopeless, jnp.nan, better)
        return _State(jnp.where(done, x, better), low, high, done | found | hopeless, steps + 1)

    first = _State(start, low, high, done=jnp.zeros(start.shape, bool), steps=0)
    last = lax.while_loop(lambda s: ~s.done.all() & (s.steps < _MOST_STEPS), step, first)
    return jnp.where(last.done, last.x, jnp.nan)


def _tangent_solve(linear: _Function, change: Array) -> Array:
    return change / linear(jnp.ones_like(change))


def rising_root(function: _Function, low: float, high: float, start: float) -> Array:
    """Where `function` crosses zero between `low` and `high`, or NaN if it does not.

    The function's values should be of order one near the root, as logarithms are.
    """
    shape = jax.eval_shape(function, start)
    lows, highs, starts = (jnp.full(shape.shape, x, shape.dtype) for x in (low, high, start))
    return lax.custom_root(
        function,
        starts,
        solve=lambda f, x: _search(f, lows, highs, x),
        tangent_solve=_tangent_solve,
    )


def last_fall(function: _Function, low: float, high: float, looks: int) -> Array:
    """Where `function` last turns negative, as far as evenly spaced looks show. NaN if nowhere.

    It is inf if the function is still positive at `high`.
    """
    shape, spacing = jax.eval_shape(function, jnp.array(low)), (high - low) / looks

    def solve(function: _Function, nowhere: Array) -> Array:
        def look(number: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
            found, was_negative = state
            x = low + number * spacing
            is_negative = function(jnp.full_like(nowhere, x)) < 0
            return jnp.where(is_negative & ~was_negative, x - spacing, found), is_negative

        def halve(number: Array, before: Array) -> Array:
            middle = before + spacing * 0.5 ** (number + 1)
            return jnp.where(function(middle) < 0, before, middle)

        before, _ = lax.fori_loop(0, looks + 1, look, (nowhere, jnp.ones(shape.shape, bool)))
        root = lax.fori_loop(0, 52, halve, before)
        root = jnp.where(function(root) >= 0, root, jnp.nan)
        return jnp.where(function(jnp.full_like(nowhere, high)) >= 0, jnp.inf, root)

    return lax.custom_root(function, jnp.full(shape.shape, jnp.nan), solve, _tangent_solve)


def bisected(is_below: Callable[[Array], Array], low: Array, high: Array, steps: int) -> Array:
    """Where `is_below` turns false, after a fixed number of halvings."""

    def halve(_: int, ends: tuple[Array, Array]) -> tuple[Array, Array]:
        low, high = ends
        middle = (low + high) / 2
        below = is_below(middle)
        return jnp.where(below, middle, low), jnp.where(below, high, middle)

    low, high = lax.fori_loop(0, steps, halve, (low, high))
    return (low + high) / 2
