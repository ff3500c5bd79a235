"""The fewest trials at which the distance reaches a target, where whole counts make it a saw.

The distance jumps each time that the threshold 0 needs one more count. So the first tooth that
reaches the target is found, and then the place on it.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ...numerics.arithmetic import log
from ...numerics.plateau import first_reach, shortfall
from ...numerics.secant import crossing
from ..inversion import Errors
from ..questions import Request
from .lattice import Lattice
from .series import Series

_TOLERANCE = 1e-3


class _Saw(NamedTuple):
    test: Lattice | Series
    errors_at: Callable[[Array], Errors]
    target: Array

    def shortfall(self, trials: Array) -> Array:
        errors = self.errors_at(jnp.maximum(trials, 1))
        lack = jnp.where(trials < 1, 1, errors.lack)
        return shortfall(lack, 1 - self.target)

    def first_tooth(self, start: Array, is_wanted: Array, past_top: int = 0) -> Array:
        """Its number, judged so many trials past its top. That is not finite if none is found."""
        number = jnp.ceil(start / self.test.tooth())
        inverse = first_reach(
            lambda inverse: self.shortfall(self.test.top(jnp.round(number / inverse)) + past_top),
            knee=number * self.test.tooth() / self.test.levels.span,
            is_wanted=is_wanted,
            tolerance=_TOLERANCE,
            units=number,
        )
        return jnp.round(number / inverse)

    def top(self, number: Array, request: Request) -> Array:
        """The tops are not quite in line, but where the smooth form reaches, some tooth does."""
        return jnp.where(jnp.isfinite(number), self.test.top(number), request.guess)

    def on_slope(self, start: Array, is_wanted: Array, within: Array | float = jnp.inf) -> Array:
        def gap(trials: Array, *_: object) -> tuple[Array, None]:
            return -log(1 + self.shortfall(trials)), None

        is_open, least = is_wanted & (start < jnp.inf), jnp.maximum(start, 1)
        first = crossing(
            gap, least, None, slope=1, tolerance=_TOLERANCE, within=within, is_wanted=is_open
        )
        return jnp.where(is_open, jnp.where(first.is_found, first.x, jnp.nan), start)


def first_by_series(series: Series, target: Array, start: Array, request: Request) -> Array:
    """`start` is about the answer. The request's guess is that of the smooth form, or inf."""
    saw = _Saw(series, series.errors_at_zero, target)
    number = saw.first_tooth(start, request.is_wanted)
    return saw.on_slope(saw.top(number, request), request.is_wanted)


def first_on_lattice(
    lattice: Lattice,
    errors_for: Callable[[Array, Array], Errors],
    target: Array,
    start: Array,
    request: Request,
) -> Array:
    """The same, from the errors of the test that needs a given count, after given trials."""
    saw = _Saw(lattice, lambda trials: errors_for(lattice.needed(trials, 0.0), trials), target)
    number = saw.first_tooth(start, request.is_wanted)
    has_tooth = jnp.isfinite(number)

    # The jump is upwards where it sheds more false alarms than detections. Then an earlier tooth
    # reaches the target: just past its top, or on a crest in its middle.
    foot = lattice.top(number - 1) + 1
    is_upwards = request.is_wanted & has_tooth & (saw.shortfall(foot) <= 0)
    earlier = jnp.fmin(saw.first_tooth(foot, is_upwards, past_top=1), number - 1)
    number = jnp.where(is_upwards, earlier, number)
    foot, top = lattice.top(number - 1) + 1, saw.top(number, request)

    def on_one_tooth(trials: Array) -> Errors:  # so that no secant spans a jump
        return errors_for(jnp.where(has_tooth, number, lattice.needed(trials, 0.0)), trials)

    is_narrow = has_tooth & (number * _TOLERANCE > 0.5)
    found = saw._replace(errors_at=on_one_tooth).on_slope(
        start=jnp.where(is_upwards & ~is_narrow, jnp.maximum(foot, jnp.ceil(top / 2)), top),
        is_wanted=request.is_wanted & ~is_narrow,
        within=jnp.where(is_upwards, 4, jnp.inf),
    )
    is_past_top = is_upwards & (is_narrow | ~(found <= top))
    return jnp.where(is_past_top, top + 1, found)
