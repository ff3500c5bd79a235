"""Where a chance that may level off, or fall again, first reaches a target as the trials N grow.

It is sought in y = N_start/N. If the chance is erf(x), then 1/x² is nearly linear in y, both where
it rises and where it levels off. Past a peak it is convex, so secants from the short side cannot
step over a root.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from .arithmetic import log_and_remainder, once
from .secant import advanced

_MOST_STEPS = 60
_TRUSTED_STEPS = 8  # after these, every other step halves the bracket
_LONGEST_STEP = 16.0  # as a factor
_NEARLY = 0.1  # of the shortfall: too little for a long step to pass a peak
_HOPELESS = 4.0  # times what the secant could still gain


def shortfall(lack: Array, allowed_lack: Array) -> Array:
    """About (x_target/x)² − 1, from 1 less the chance and 1 less its target."""

    def log_rest(lack: Array) -> Array:
        lack = jnp.clip(lack, 1e-30, 1 - 1e-6)
        return log_and_remainder(-((1 - lack) ** 2), lack * (2 - lack))[0]

    return log_rest(allowed_lack) / log_rest(lack) - 1


class _State(NamedTuple):
    y: Array
    last: Array  # NaN where no secant can be drawn from it
    last_value: Array
    enough: Array  # the greatest y that was, or 0
    short: Array  # the least y that was, or inf
    is_done: Array
    steps: int


def first_reach(
    shortfall_at: Callable[[Array], Array],
    knee: Array,
    is_wanted: Array,
    tolerance: float,
    units: Array | None = None,
    likely_slope: Array | float = 1.0,
) -> Array:
    """The greatest y, from about 1 down, at which the shortfall is 0. It is 0 if there is none.

    Under the `knee` the chance starts to rise afresh. The result is NaN if the search fails.
    With `units`, only those y are tried at which units/y is whole, and the result is enough.
    A `likely_slope` of the shortfall against y saves a step where the start is near the root.
    """

    def in_whole_units(trial: Array, enough: Array, short: Array) -> tuple[Array, Array]:
        """The next y to try, and whether none is left between the two ends."""
        assert units is not None
        fewest, most = jnp.round(units / short) + 1, jnp.round(units / enough) - 1
        return units / jnp.clip(jnp.ceil(units / trial), fewest, most), fewest > most

    def step(state: _State) -> _State:
        y, value = state.y, once(shortfall_at(state.y))
        enough, short = jnp.where(value > 0, state.enough, y), jnp.where(value > 0, y, state.short)
        has_secant, is_past_knee = state.last > 0, y <= knee
        before_knee = jnp.where(jnp.abs(value) < _NEARLY, likely_slope, 1)
        usual = jnp.where(is_past_knee, (1 + value) / y, before_knee)
        slope = jnp.where(has_secant, (value - state.last_value) / (y - state.last), usual)
        root = jnp.where(slope > 0, y - value / slope, jnp.where(value > 0, 0, jnp.inf))
        is_near = (has_secant & (jnp.abs(root - y) < tolerance * y)) | (value == 0)
        is_closed = short - enough < tolerance * y

        is_stalled = has_secant & (enough == 0) & (value > _HOPELESS * slope * y)
        longest = jnp.where(has_secant | is_past_knee, _LONGEST_STEP, 4)
        trial = jnp.clip(root, jnp.where(is_past_knee & ~has_secant, 0, y / longest), y * longest)
        to_knee = (enough == 0) & (knee > 0) & ~is_past_knee & (is_stalled | (trial < knee))
        is_slow = (state.steps >= _TRUSTED_STEPS) & (state.steps % 2 == 0)
        is_astray = is_slow | ~((trial > enough) & (trial < short))
        is_bracketed = (enough > 0) & (short < jnp.inf)
        trial = jnp.where(is_bracketed & is_astray, jnp.sqrt(enough) * jnp.sqrt(short), trial)
        trial = jnp.where(to_knee, knee, jnp.where(is_stalled, 0, trial))
        if units is not None:
            trial, is_adjacent = in_whole_units(trial, enough, short)
            is_near &= tolerance * units > y
            y, is_closed = jnp.where(is_adjacent, enough, y), is_closed | is_adjacent
        trial = jnp.where(is_near & (slope > 0), root, jnp.where(is_near | is_closed, y, trial))
        trial = jnp.where(jnp.isnan(value), jnp.nan, trial)
        is_done = is_near | is_closed | ~(trial > 0)
        last = jnp.where(to_knee, jnp.nan, y)
        return advanced(state, _State(trial, last, value, enough, short, is_done, 0))

    zero = jnp.zeros_like(knee)
    first = _State(zero + 1, zero + jnp.nan, zero, zero, zero + jnp.inf, ~is_wanted, 0)
    last = lax.while_loop(lambda s: ~s.is_done.all() & (s.steps < _MOST_STEPS), step, first)
    return jnp.where(last.is_done, last.y, jnp.nan)
