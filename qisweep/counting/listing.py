"""The errors of a test, found by listing every likely set of counts.

With few counts Λ has a few heavy atoms, and a Fourier series cannot tell on which side of a
threshold a close one lies. Then the sets of counts are few enough to list. Only the rarer outcomes
need be: the two commonest share the remaining trials binomially, and Λ is linear in that share. So
each listed set, or *cell*, adds a binomial tail.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..numerics.arithmetic import log, total
from . import binomial
from .outcomes import Outcomes, saddle_tilt
from .series_plan import snapped

MOST_CELLS = 1 << 16
_CHUNK = 256  # cells at a time
_DEPTH = 36.0
_MOST_COUNTS = 1e15  # up to which a float holds a whole number
_MOST_THRESHOLDS = 200
_MOST_GUESSES = 4
_TOLERANCE = 1e-6
_ROUNDING = 1e-14


class Listing(NamedTuple):
    """The outcomes run from the rarest to the commonest. All but the last two are listed."""

    chances: Array  # (hypothesis, outcome)
    llv: Array
    trials: Array
    lowest: Array  # of each listed outcome's counts
    lengths: Array  # how many counts of it are listed
    cells: Array  # inf if they cannot be listed

    @classmethod
    def of(
        cls,
        outcomes: Outcomes,
        trials: Array,
        first: Array,
        second: Array,
        depth: Array | float = _DEPTH,
    ) -> "Listing":
        """With the counts that are likely under either of two sets of weights, or between them.

        Those less likely than exp(−depth) are left out.
        """
        order = jnp.argsort(jnp.maximum(first, second), axis=0)
        columns = jnp.stack([outcomes.absent, outcomes.present, outcomes.llv, first, second])
        absent, present, llv, first, second = jnp.take_along_axis(columns, order[None], axis=1)
        fewer, more = trials * jnp.minimum(first, second), trials * jnp.maximum(first, second)
        lowest = jnp.ceil(jnp.maximum(fewer - jnp.sqrt(2 * depth * fewer), 0))[:-2]
        lengths = jnp.minimum(_most_counts(more[:-2], depth), trials) - lowest + 1
        cells = jnp.where(more[-2] < _MOST_COUNTS, lengths.prod(axis=0), jnp.inf)
        return cls(jnp.stack([absent, present]), llv, trials, lowest, lengths, cells)

    @classmethod
    def for_tail(
        cls, outcomes: Outcomes, hypothesis: int, trials: Array, threshold: Array
    ) -> "Listing":
        """From the counts that are typical of the hypothesis to those that reach the threshold."""
        tilt = saddle_tilt(outcomes, trials, snapped(outcomes, trials, threshold))
        chances = outcomes.present if hypothesis else outcomes.absent
        return cls.of(outcomes, trials, chances, outcomes.tilted(tilt).weight)

    @classmethod
    def for_best_test(cls, outcomes: Outcomes, trials: Array, miss: Array) -> "Listing":
        """Counts that are unlikely with the object cost the best test nothing: it rejects them."""
        return cls.of(outcomes, trials, outcomes.present, outcomes.present, 14 - log(miss))


def _most_counts(mean: Array, depth: Array | float) -> Array:
    """Where Chernoff's bound on a count is negligible, by Newton's method from above."""
    safe = jnp.maximum(mean, 1e-200)
    count = safe + jnp.sqrt(2 * depth * safe) + depth
    for _ in range(2):
        count = (count - safe + depth) / log(count / safe)
    return jnp.where(mean > 0, jnp.floor(count) + 1, 0)


class _Sides(NamedTuple):
    """For each hypothesis."""

    above: Array  # P(Λ > τ)
    rest: Array


def _sides_of_cells(point: Listing, threshold: Array, cell: Array) -> _Sides:
    weight = (cell < point.cells).astype(float)
    left, listed_llv = jnp.full(cell.shape, point.trials), jnp.zeros(cell.shape)
    chances = point.chances[..., None]
    for outcome, length in enumerate(point.lengths):
        count = point.lowest[outcome] + cell % length
        cell = jnp.floor(cell / length)
        own, later = chances[:, outcome], total(chances[:, outcome + 1 :].swapaxes(0, 1))
        weight *= binomial.probability(count, left, own / (own + later), later / (own + later))
        left = jnp.maximum(left - count, 0)
        listed_llv += count * point.llv[outcome]

    step, lacking = point.llv[-2] - point.llv[-1], threshold - listed_llv - left * point.llv[-1]
    edge = jnp.where(step == 0, jnp.where(lacking < 0, -1, jnp.inf), lacking / step)
    edge = jnp.clip(edge, -1, left + 1)
    tie = _ROUNDING * jnp.minimum(edge, 1e9)  # which does not count as above
    edge = jnp.where(step < 0, jnp.ceil(edge - tie), jnp.floor(edge + tie) + 1)
    pair = chances[:, -2] + chances[:, -1]
    fewer, more = binomial.split(edge, left, chances[:, -2] / pair, chances[:, -1] / pair)
    above, rest = jnp.where(step < 0, fewer, more), jnp.where(step < 0, more, fewer)
    return _Sides((weight * above).sum(axis=-1), (weight * rest).sum(axis=-1))


def _sides(point: Listing, threshold: Array) -> _Sides:
    if not len(point.lengths):
        return _sides_of_cells(point, threshold, jnp.zeros(1))

    def add_chunk(number: Array, sums: _Sides) -> _Sides:
        cells = number * _CHUNK + jnp.arange(_CHUNK, dtype=float)
        return jax.tree.map(jnp.add, sums, _sides_of_cells(point, threshold, cells))

    nothing = jnp.zeros(len(point.chances))
    chunks = jnp.ceil(point.cells / _CHUNK).astype(int)
    return lax.fori_loop(0, chunks, add_chunk, _Sides(nothing, nothing))


def _at_each(function: Callable[..., Array], is_wanted: Array, *arguments: Any) -> Array:
    """Calls the function on the wanted points, one at a time. The others are NaN."""
    [wanted] = jnp.nonzero(is_wanted, size=is_wanted.size)

    def one(number: Array, found: Array) -> Array:
        point = wanted[number]
        return found.at[point].set(function(*jax.tree.map(lambda x: x[..., point], arguments)))

    return lax.fori_loop(0, is_wanted.sum(), one, jnp.full(is_wanted.shape, jnp.nan))


def exceedance(listing: Listing, hypothesis: int, threshold: Array, is_wanted: Array) -> Array:
    """P(Λ > τ) under a hypothesis. It is NaN where it is not wanted, or the cells are too many."""
    own = listing._replace(chances=listing.chances[hypothesis : hypothesis + 1])
    is_listed = is_wanted & (listing.cells <= MOST_CELLS)
    return _at_each(lambda *point: _sides(*point).above[0], is_listed, own, threshold)


class _Test(NamedTuple):
    false_alarm: Array
    miss: Array


class _Bracket(NamedTuple):
    lenient: _Test  # with too many false alarms
    strict: _Test
    miss: Array  # of the test that draws lots between the two
    is_best: Array
    steps: int


def _least_miss(point: Listing, allowed: Array, guess: Array) -> Array:
    """The ROC curve is concave, and farthest from a chord where exp(τ) is the chord's slope.

    The first chord joins the tests on either side of a guess at τ.
    """

    def step(state: _Bracket) -> _Bracket:
        rise = state.strict.miss - state.lenient.miss
        slope = rise / (state.lenient.false_alarm - state.strict.false_alarm)
        is_low, is_high = state.strict.false_alarm == 0, state.lenient.false_alarm == 1
        is_seeking = (state.steps < _MOST_GUESSES) & (is_low | is_high)
        slope = jnp.where(
            is_seeking, jnp.exp(guess + jnp.where(is_low, 1, -1) * state.steps), slope
        )
        sides = _sides(point, log(jnp.maximum(slope, 1e-300)))
        here = _Test(false_alarm=sides.above[0], miss=sides.rest[1])
        is_lenient = here.false_alarm > allowed
        lenient = jax.tree.map(
            lambda new, old: jnp.where(is_lenient, new, old), here, state.lenient
        )
        strict = jax.tree.map(lambda new, old: jnp.where(is_lenient, old, new), here, state.strict)

        share = (lenient.false_alarm - allowed) / (lenient.false_alarm - strict.false_alarm)
        miss = lenient.miss + share * (strict.miss - lenient.miss)
        lower_bound = here.miss + slope * (here.false_alarm - allowed)
        scale = jnp.maximum(jnp.minimum(miss, 1 - allowed - miss), 1e-8)
        is_best = ~(miss - lower_bound > _TOLERANCE * scale)
        return _Bracket(lenient, strict, miss, is_best, state.steps + 1)

    one, zero = jnp.ones(()), jnp.zeros(())
    first = _Bracket(_Test(one, zero), _Test(zero, one), one, jnp.array(False), 0)
    last = lax.while_loop(lambda s: ~s.is_best & (s.steps < _MOST_THRESHOLDS), step, first)
    return jnp.where(last.is_best, last.miss, jnp.nan)


def least_miss(listing: Listing, false_alarm: Array, guess: Array, is_wanted: Array) -> Array:
    """The miss probability of the best test, or NaN as for `exceedance`."""
    return _at_each(
        _least_miss, is_wanted & (listing.cells <= MOST_CELLS), listing, false_alarm, guess
    )
