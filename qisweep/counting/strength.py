"""The least strength, up to 1, at which an experiment meets its demand.

The caller poses a gap at each trial strength, and the hypotheses must draw apart about in
proportion to that. A point first finds the root of a guess in closed form, and goes on from there
with the exact gap. The search is written as single steps, so that the engine can take each one
with the solver that all sweeps share.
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

_LOG_FIRST, _LOG_LEAST = math.log(1e-3), math.log(1e-150)
_TOLERANCE, _TOLERANCE_OF_GUESS = 1e-3, 0.01


def _search(start: Array, slope: Array, is_exact: Array | bool) -> secant.RootSearch:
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
    state: secant.State  # of the search in log(strength)
    first_slope: Array
    is_exact: Array  # whether it is past the guess
    needs_solver: Array  # whether it has asked for an exact gap that was not known
    strength: Array  # to try next. Once a point's search ends it is the answer, or NaN if none is.

    @classmethod
    def begun(cls, is_wanted: Array) -> "Progress":
        start, no = jnp.full(is_wanted.shape, _LOG_FIRST, float), jnp.zeros_like(is_wanted)
        state = secant.first_state(_search(start, jnp.ones_like(start), False), is_wanted)
        return cls(state, state.slope, no, no, jnp.exp(start))

    def advanced(self, posed: Posed) -> "Progress":
        """One step on, given the gaps at `strength`. A point whose gap is not known stays put."""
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
        """NaN where the search is unfinished, or was never wanted."""
        return jnp.where(self.is_exact & ~self.state.is_open, self.strength, jnp.nan)


def least_strength(gap_at: Callable[[Array], Posed], is_wanted: Array | bool) -> Array:
    """The whole search as one loop, for use inside any JAX transformation. It has no derivative."""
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
