"""Branch and bound, for a problem with staircases such as the pulses missed in a dead time.

Each staircase's height is a further free number, which is tied to within one step of its ramp. That
smooth problem bounds the true one. Where a height comes out between two whole numbers, its range is
split between them, and each *branch* is solved in turn, the most promising first.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from .problem import FEASIBLE, Candidate, Problem, Relaxation, violation
from .refine import refine

_MOST_BRANCHES = 256  # that are solved
_HIGHEST = 1e12  # step of a staircase
_SMOOTH_FROM = 1e7  # steps beyond this are finer than a constraint's tolerance
_WHOLE = 1e-6  # how near a whole number a height must be
_NEGLIGIBLE_GAIN = 1e-8  # relative, in the objective
_UNPROVEN_GAIN = 1e-4  # that the branches left over may still promise, for an optimum to count
_AT_BOUND = 1e-7


class _Branch(NamedTuple):
    lowest: Array  # step of each staircase
    highest: Array
    start: Array  # z
    bound: Array  # under which its objective cannot be; inf for an empty place


class _Search(NamedTuple):
    waiting: _Branch  # stacked
    best: Candidate
    solved: Array


def _is_better(new: Candidate, old: Candidate) -> Array:
    return (new.excess < old.excess) | ((new.excess == old.excess) & (new.score < old.score))


def _better(old: Candidate, new: Candidate) -> Candidate:
    return jax.tree.map(lambda a, b: jnp.where(_is_better(new, old), a, b), new, old)


def _promise(search: _Search) -> Array:
    """The most that a waiting branch could gain."""
    best = jnp.where(search.best.excess <= FEASIBLE, search.best.score, jnp.inf)
    least = search.waiting.bound.min()
    return jnp.where(least < jnp.inf, best - least, 0)


def _solve_next(problem: Problem, search: _Search) -> _Search:
    place = search.waiting.bound.argmin()
    branch = jax.tree.map(lambda x: x[place], search.waiting)
    relaxed = Relaxation(problem, branch.lowest, branch.highest)
    position, converged = refine(relaxed, relaxed.position_of(branch.start))
    values, (z, heights) = relaxed.values(position), relaxed.parts(position)
    fraction = jnp.where(heights < _SMOOTH_FROM, jnp.abs(heights - jnp.round(heights)), 0)
    is_whole = fraction.max() < _WHOLE

    # A bound may lie right at a step, from which the relaxation keeps a margin.
    at_bounds = jnp.where(jnp.abs(z - jnp.round(z)) < _AT_BOUND, jnp.round(z), z)
    points = jnp.stack([at_bounds, z])
    true = jax.vmap(problem.values)(points)
    is_optimum = converged & is_whole & (jnp.abs(true[:, 0] - values[0]) < 1e-5)
    snapped, plain = (Candidate.of(points[i], true[i], is_optimum[i]) for i in range(2))
    found = _better(snapped._replace(score=snapped.score - 1e-6), plain)

    is_split = ~is_whole & (violation(values) <= 1e3 * FEASIBLE)
    bound = jnp.where(is_split, values[0], jnp.inf)
    is_cut = jnp.arange(heights.size) == fraction.argmax()
    below = _Branch(branch.lowest, jnp.where(is_cut, jnp.floor(heights), branch.highest), z, bound)
    above = _Branch(jnp.where(is_cut, jnp.ceil(heights), branch.lowest), branch.highest, z, bound)
    places = jnp.stack([place, search.solved + 2])
    waiting = jax.tree.map(
        lambda all_, *new: all_.at[places].set(jnp.stack(new)), search.waiting, below, above
    )
    return _Search(waiting, _better(search.best, found), search.solved + 1)


def branch_and_bound(problem: Problem, starts: Array, values: Array) -> Candidate:
    """The best point on the true staircases, from two starts whose values are known."""
    size, stairs = _MOST_BRANCHES + 2, len(problem.staircases)
    waiting = _Branch(
        lowest=jnp.zeros((size, stairs)),
        highest=jnp.full((size, stairs), _HIGHEST),
        start=jnp.zeros((size, starts.shape[1])).at[:2].set(starts),
        bound=jnp.full(size, jnp.inf).at[:2].set(-1e300),
    )
    unrefined = (Candidate.of(starts[i], values[i], jnp.array(False)) for i in range(2))
    last = lax.while_loop(
        lambda search: (_promise(search) > _NEGLIGIBLE_GAIN) & (search.solved < _MOST_BRANCHES),
        lambda search: _solve_next(problem, search),
        _Search(waiting, _better(*unrefined), jnp.array(0)),
    )
    return last.best._replace(converged=last.best.converged & (_promise(last) < _UNPROVEN_GAIN))
