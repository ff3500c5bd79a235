"""A tail of Λ where some counts are few, by listing those counts.

Each set of counts of the listed outcomes is a *cell*. It has a multinomial probability, and leaves
the other outcomes to share the remaining trials. Their part of Λ is smooth, or constant, so the
saddle-point formula gives its tail.

Points have very different numbers of cells. So those are laid out in rows of a few, and the rows of
all points are taken a fixed number at a time. That suits a GPU as well.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..numerics.arithmetic import (
    log,
    log1p,
    log_and_remainder,
    normal_tail,
    once,
    reciprocal,
    total,
)
from .experiment import Experiment, Level, Sample, stacked
from .saddle_point import Cumulants, Lattice, gaussian_score
from .tails import Plan, Tail

MOST_CELLS = 1 << 18  # for one point
_CELLS_A_ROW = 8
_SHIFT = 8  # Stirling's series is taken so far beyond a count
_ROUNDING = 1e-14


class _Spans(NamedTuple):
    """The counts that matter, for each outcome of one kind of trial."""

    fewest: Array
    most: Array

    @classmethod
    def likely(cls, sample: Sample, depth: Array) -> "_Spans":
        """Where Chernoff's bound is over exp(−depth), at some level."""
        low = sample.trials * sample.chances.min(axis=1)
        high = once(sample.trials * sample.chances.max(axis=1) + 1e-200)
        most = high + jnp.sqrt(2 * depth * high) + depth
        for _ in range(3):  # Newton's method, from above
            most = once((most - high + depth) / log(most / high))
        fewest = jnp.ceil(jnp.maximum(low - jnp.sqrt(2 * depth * low), 0))
        return cls(jnp.minimum(fewest, sample.trials), jnp.minimum(jnp.floor(most), sample.trials))

    @property
    def lengths(self) -> Array:
        return self.most - self.fewest + 1


def _spans(samples: Sequence[Sample], tail: Tail, plan: Plan) -> list[_Spans]:
    """The likely counts of the listed outcomes that can leave Λ on the wanted side."""
    likely, gains = [_Spans.likely(sample, tail.depth) for sample in samples], []
    margin = 2 * tail.reach * tail.blur - tail.side * tail.threshold  # the most, on that side
    origins = Lattice.of(samples, plan).origins
    for sample, spans, [origin] in zip(samples, likely, origins, strict=True):
        gains.append(tail.side * (sample.scores[:, 0] - origin))
        margin += tail.side * sample.trials * origin
        margin += total(gains[-1] * jnp.where(gains[-1] > 0, spans.most, spans.fewest))

    def trimmed(spans: _Spans, gain: Array, listed: Sequence[Array]) -> _Spans:
        leeway = jnp.maximum(jnp.floor(once(margin) / jnp.maximum(abs(gain), 1e-300) + 1e-6), 0)
        fewest = jnp.where(gain > 0, jnp.maximum(spans.fewest, spans.most - leeway), spans.fewest)
        most = jnp.where(gain > 0, spans.most, jnp.minimum(spans.most, spans.fewest + leeway))
        return _Spans(*(jnp.where(jnp.stack(listed), end, 0) for end in (fewest, most)))

    return once(list(map(trimmed, likely, gains, plan.is_listed)))


def _stirling_rest(count: Array) -> Array:
    """log(k!) − (k + 1/2)·log(k + 9) + k + 9."""
    inverse = reciprocal(count + (_SHIFT + 1))
    series = inverse * (
        1 / 12 - inverse**2 * (1 / 360 - inverse**2 * (1 / 1260 - inverse**2 / 1680))
    )
    rising = math.prod((count + k) * inverse for k in range(1, _SHIFT + 1))
    return math.log(math.tau) / 2 + series - log(jnp.asarray(rising))


def _log_ways(trials: Array, counts: Array, left: Array) -> Array:
    """The logarithm of the multinomial coefficient, over (N + 9) for each listed count."""
    taken, shifted = jnp.minimum(total(counts), trials), counts + (_SHIFT + 1)
    factorials = once((counts + 0.5) * log(shifted) - shifted + _stirling_rest(counts))
    falling = -(left + 0.5) * log1p(-taken / (trials + (_SHIFT + 1))) - taken
    return falling + once(_stirling_rest(trials)) - _stirling_rest(left) - total(factorials)


class _Part(NamedTuple):
    """What the trials of one kind give to a cell."""

    log_chance: Array
    listed_score: Array
    left: Array  # the trials that have the other outcomes
    rest: Cumulants  # of one of those

    @classmethod
    def of(cls, sample: Sample, is_listed: Array, counts: Array) -> "_Part":
        left = sample.trials - total(counts)
        log_ways = jnp.where(left < 0, -1e300, _log_ways(sample.trials, counts, abs(left)))
        log_ways, left = once((log_ways, jnp.maximum(left, 0)))

        others = once(jnp.where(is_listed, 0, sample.chances))
        of_others, of_listed = total(others) + 1e-300, total(sample.chances - others)
        shares = once(others / of_others)
        rest = once(Cumulants.of(shares, sample.scores, once(total(shares * sample.scores))))

        log_rates = once(log((sample.trials + (_SHIFT + 1)) * sample.chances + 1e-300))
        log_none = once(log_and_remainder(-of_listed, of_others)[0])
        log_chance = log_ways + left * log_none + total(counts * log_rates)
        return cls(log_chance, total(counts * sample.scores), left, rest)


class _Point(NamedTuple):
    """Whatever belongs to a point is repeated in each of its rows."""

    experiment: Experiment
    tail: Tail
    plan: Plan
    level: Level
    weight: Array
    spans: list[_Spans]


def _sum_of_cells(point: _Point, cell: Array) -> Array:
    """For each row. The cells are numbered within their point, as (cell, 1, row)."""
    tail, parts = point.tail, []
    level = jax.tree.map(lambda x: x[None], point.level)
    samples = point.experiment.samples(tail.trials, tail.threshold, level)
    for sample, listed, spans in zip(samples, point.plan.is_listed, point.spans, strict=True):
        counts = []
        for fewest, length in zip(spans.fewest, spans.lengths, strict=True):
            later = jnp.floor((cell + 0.5) * reciprocal(length))
            counts.append(fewest + cell - later * length)
            cell = later
        parts.append(_Part.of(sample, stacked(listed, cell.ndim), once(jnp.stack(counts))))

    left, lattice = [part.left for part in parts], Lattice.of(samples, point.plan)
    listed_score = jnp.asarray(sum(part.listed_score for part in parts))
    tie = _ROUNDING * abs(listed_score)  # which does not count as above
    threshold = once(lattice.centred(left, tail.threshold - listed_score + tie))
    rest = Cumulants.of_sum(left, [part.rest for part in parts])
    score = once(tail.side * gaussian_score(rest, threshold, tail.blur, lattice.spacing))
    log_chance = jnp.where(cell > 0, -jnp.inf, sum(part.log_chance for part in parts))
    terms = once(point.weight * jnp.exp(log_chance) * normal_tail(score))
    terms = terms.reshape(-1, terms.shape[-1])
    return jnp.ones(len(terms)) @ terms


def chance(
    experiment: Experiment, tail: Tail, plan: Plan, level: Level, weight: Array, is_wanted: Array
) -> Array:
    """The tail at each level, times its weight, summed over the levels. NaN if that is too long."""
    spans = _spans(experiment.samples(tail.trials, tail.threshold, level), tail, plan)
    cells = jnp.concatenate([kind.lengths for kind in spans]).prod(axis=0)
    is_listed = is_wanted & (cells <= MOST_CELLS)
    rows = jnp.where(is_listed, jnp.ceil(cells / _CELLS_A_ROW), 0).astype(int)
    ends, size = jnp.cumsum(rows), max(rows.size // 4, 16)
    points = once(_Point(experiment, tail, plan, level, weight, spans))

    def add_rows(number: Array, sums: Array) -> Array:
        row = number * size + jnp.arange(size)
        owner = jnp.searchsorted(ends, jnp.minimum(row, ends[-1] - 1), side="right")
        first_cell = _CELLS_A_ROW * (row - ends[owner] + rows[owner]).astype(float)
        own = jax.tree.map(lambda x: x.at[..., owner].get(mode="promise_in_bounds"), points)
        cell = first_cell + np.arange(float(_CELLS_A_ROW))[:, None, None]
        found = _sum_of_cells(*lax.optimization_barrier((own, cell)))
        return sums.at[owner].add(found, indices_are_sorted=True)

    sums = lax.fori_loop(0, -(-ends[-1] // size), add_rows, jnp.zeros(rows.size))
    return jnp.where(is_listed, sums, jnp.nan)
