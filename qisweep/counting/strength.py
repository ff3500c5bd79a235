"""Finds the weakest return at which an experiment meets its demand, which gives the greatest range.

The *strength* is a number up to 1, such as the share ξ of the light that returns. The caller poses
a gap at each strength that is tried, and the secant method finds its zero in log(strength). The
deflection d' must be roughly proportional to the strength, so that the slope is about 1.

Each point first finds the zero of a cheap estimate of the gap, and goes on from there with the
exact gap. The search is written as single steps, so that the engine can run the solver that all
sweeps share between one step and the next.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..numerics import secant
from ..numerics.gathering import either
from .questions import Answer, Gap, GapToDistinguish, Posed
from .solving import completed, held_fixed, shape_of
from .starts import Scatter

_LOG_FIRST, _LOG_LEAST = math.log(1e-3), math.log(1e-150)  # the first and the least strength
_TOLERANCE, _TOLERANCE_OF_GUESS = 1e-3, 0.01  # in log(strength)


def _search(start: Array, slope: Array, is_exact: Array | bool) -> secant.RootSearch:
    """The settings of the search, for the estimated gap or for the exact one."""
    return secant.RootSearch(
        start=start,
        slope=slope,
        tolerance=jnp.where(is_exact, _TOLERANCE, _TOLERANCE_OF_GUESS),
        longest_first_step=jnp.where(is_exact, 1.0, 12.0),
        lowest=_LOG_LEAST,
        highest=0.0,
        local=jnp.where(is_exact, 0.02, jnp.inf),
        negligible=jnp.where(is_exact, 1e-5, 0.0),
    )


class Progress(NamedTuple):
    """The state of the search for the least strength, at each point."""

    state: secant.State  # of the search in log(strength)
    first_slope: Array  # the estimate of the gap's slope with which the present phase began
    is_exact: Array  # whether the point has gone on from the estimated gap to the exact one
    needs_solver: Array  # whether it has ever needed an exact gap that had no closed form
    # The strength to try next. Once the search has ended, it is the answer, or NaN if there is
    # none.
    strength: Array

    @classmethod
    def begun(cls, is_wanted: Array) -> "Progress":
        start, no = jnp.full(is_wanted.shape, _LOG_FIRST, float), jnp.zeros_like(is_wanted)
        state = secant.first_state(_search(start, jnp.ones_like(start), False), is_wanted)
        return cls(state, state.slope, no, no, jnp.exp(start))

    def advanced(self, posed: Posed) -> "Progress":
        """The state after one step, given the gaps that were posed at `strength`.

        A point that needs an exact gap waits where it is, until that gap is known.
        """
        question, (exact, is_known) = posed
        assert isinstance(question, Gap | GapToDistinguish)
        needed = Scatter.of(question.experiment).trials(question.demand)
        gap = jnp.where(is_known, exact, jnp.log(question.trials / needed) / 2)
        search = _search(self.state.x, self.first_slope, self.is_exact)
        is_waiting = self.is_exact & ~is_known
        state = either(is_waiting, self.state, secant.advanced(search, self.state, gap))

        has_guess = self.state.is_open & ~self.is_exact & ~state.is_open
        start = jnp.clip(jnp.nan_to_num(state.x), _LOG_LEAST, 0)
        anew = secant.first_state(_search(start, jnp.clip(state.slope, 0.2, 1), True), has_guess)
        state = either(has_guess, anew, state)
        return Progress(
            state=state,
            first_slope=jnp.where(has_guess, anew.slope, self.first_slope),
            is_exact=self.is_exact | has_guess,
            needs_solver=self.needs_solver | is_waiting,
            strength=jnp.where(jnp.isfinite(state.x), jnp.exp(state.x), jnp.nan),
        )

    def least(self) -> Array:
        """The least strength, or NaN where the search is unfinished, failed or was not wanted."""
        return jnp.where(self.is_exact & ~self.state.is_open, self.strength, jnp.nan)


def least_strength(gap_at: Callable[[Array], Posed], is_wanted: Array | bool) -> Array:
    """The least strength at which the gap is not negative, or NaN if no strength up to 1 is enough.

    This runs the whole search as one loop, for use inside any JAX transformation. The result has no
    derivative.
    """
    shape = shape_of(jax.eval_shape(gap_at, jnp.ones(())))
    shape = jnp.broadcast_shapes(shape, jnp.shape(is_wanted))

    def is_unfinished(loop: tuple[Progress, int]) -> Array:
        progress, steps = loop
        return progress.state.is_open.any() & (steps < secant.MOST_STEPS)

    def step(loop: tuple[Progress, int]) -> tuple[Progress, int]:
        progress, steps = loop
        posed = held_fixed(gap_at(progress.strength.reshape(shape)), shape)
        is_wanted = progress.state.is_open & progress.is_exact
        known = Answer(completed(posed, is_wanted), posed.known.is_settled | is_wanted)
        return progress.advanced(posed._replace(known=known)), steps + 1

    start = Progress.begun(jnp.broadcast_to(is_wanted, shape).ravel()), 0
    return lax.while_loop(is_unfinished, step, start)[0].least().reshape(shape)
