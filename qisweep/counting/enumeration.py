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

from ..numerics.arithmetic import log, log1p, log_and_remainder, normal_tail, once, reciprocal
from .experiment import Experiment, Level, Sample
from .saddle_point import Cumulants, Lattice, gaussian_score
from .tails import Plan, Tail

MOST_CELLS = 1 << 18  # for one point
_CELLS_A_ROW = 8
_SHIFT = 8  # Stirling's series is taken so far beyond a count
_ROUNDING = 1e-14


class _Span(NamedTuple):
    """The counts of one outcome that matter."""

    fewest: Array
    most: Array

    @classmethod
    def likely(cls, trials: Array, chance: Array, depth: Array) -> "_Span":
        """Where Chernoff's bound is over exp(−depth), at some level of the first axis."""
        low, high = trials * chance.min(axis=0), trials * chance.max(axis=0) + 1e-200
        most = high + jnp.sqrt(2 * depth * high) + depth
        for _ in range(3):  # Newton's method, from above
            most = (most - high + depth) / log(most / high)
        fewest = jnp.ceil(jnp.maximum(low - jnp.sqrt(2 * depth * low), 0))
        return cls(jnp.minimum(fewest, trials), jnp.minimum(jnp.floor(most), trials))


def _spans(samples: Sequence[Sample], tail: Tail, plan: Plan) -> list[list[_Span]]:
    """The likely counts of the listed outcomes that can leave Λ on the wanted side."""
    likely, gains = [], []
    margin = 2 * tail.reach * tail.blur - tail.side * tail.threshold  # by which Λ is on that side
    for sample, origin in zip(samples, Lattice.of(samples, plan).origins, strict=True):
        likely.append([_Span.likely(sample.trials, p, tail.depth) for p in sample.chances])
        gains.append([tail.side * (score - origin) for score in sample.scores])
        margin += tail.side * sample.trials * origin
        for span, gain in zip(likely[-1], gains[-1], strict=True):
            margin += gain * jnp.where(gain > 0, span.most, span.fewest)

    def trimmed(span: _Span, gain: Array, is_listed: Array) -> _Span:
        leeway = jnp.maximum(jnp.floor(margin / jnp.maximum(abs(gain), 1e-300) + 1e-6), 0)
        fewest = jnp.where(gain > 0, jnp.maximum(span.fewest, span.most - leeway), span.fewest)
        most = jnp.where(gain > 0, span.most, jnp.minimum(span.most, span.fewest + leeway))
        return _Span(jnp.where(is_listed, fewest, 0), jnp.where(is_listed, most, 0))

    kinds = zip(likely, gains, plan.is_listed, strict=True)
    return [[trimmed(*each) for each in zip(*kind, strict=True)] for kind in kinds]


def _stirling_rest(count: Array) -> Array:
    """log(k!) − (k + 1/2)·log(k + 9) + k + 9."""
    inverse = reciprocal(count + (_SHIFT + 1))
    series = inverse * (
        1 / 12 - inverse**2 * (1 / 360 - inverse**2 * (1 / 1260 - inverse**2 / 1680))
    )
    rising = math.prod((count + k) * inverse for k in range(1, _SHIFT + 1))
    return math.log(math.tau) / 2 + series - log(jnp.asarray(rising))


def _log_ways(trials: Array, counts: Sequence[Array], left: Array) -> Array:
    """The logarithm of the multinomial coefficient, over (N + 9) for each listed count."""
    taken = jnp.minimum(sum(counts[1:], counts[0]), trials)
    found = -(left + 0.5) * log1p(-taken / (trials + (_SHIFT + 1))) - taken
    found += _stirling_rest(trials) - _stirling_rest(left)
    for count in counts:
        shifted = count + (_SHIFT + 1)
        found -= (count + 0.5) * log(shifted) - shifted + _stirling_rest(count)
    return found


class _Part(NamedTuple):
    """What the trials of one kind give to a cell."""

    log_chance: Array
    listed_score: Array
    left: Array  # the trials that have the other outcomes
    rest: Cumulants  # of one of those

    @classmethod
    def of(cls, sample: Sample, listed: Sequence[Array], counts: Sequence[Array]) -> "_Part":
        left = sample.trials - sum(counts)
        log_chance = jnp.where(left < 0, -1e300, _log_ways(sample.trials, counts, abs(left)))
        log_chance, left = once((log_chance, jnp.maximum(left, 0)))
        listed_score = sum(k * score for k, score in zip(counts, sample.scores, strict=True))

        others = [
            jnp.where(*each) for each in zip(listed, [0] * len(listed), sample.chances, strict=True)
        ]
        of_others = sum(others[1:], others[0]) + 1e-300
        of_listed = sum(jnp.where(*each, 0) for each in zip(listed, sample.chances, strict=True))
        shares = [chance / of_others for chance in others]
        mean = sum(share * score for share, score in zip(shares, sample.scores, strict=True))
        rest = once(Cumulants.of(shares, sample.scores, jnp.asarray(mean)))

        log_chance += left * once(log_and_remainder(-of_listed, of_others)[0])
        for count, chance in zip(counts, sample.chances, strict=True):
            log_chance += count * once(log((sample.trials + (_SHIFT + 1)) * chance + 1e-300))
        return cls(log_chance, jnp.asarray(listed_score), left, rest)


class _Point(NamedTuple):
    """Whatever belongs to a point is repeated in each of its rows."""

    experiment: Experiment
    tail: Tail
    plan: Plan
    level: Level
    weight: Array
    spans: list[list[_Span]]


def _sum_of_cells(point: _Point, cell: Array) -> Array:
    """For each row. The cells are numbered within their point, as (cell, 1, row)."""
    tail, parts = point.tail, []
    samples = point.experiment.samples(tail.trials, tail.threshold, point.level)
    for sample, listed, spans in zip(samples, point.plan.is_listed, point.spans, strict=True):
        counts = []
        for span in spans:
            length = span.most - span.fewest + 1
            later = jnp.floor((cell + 0.5) * reciprocal(length))
            counts.append(span.fewest + cell - later * length)
            cell = later
        parts.append(_Part.of(sample, listed, once(counts)))

    left, lattice = [part.left for part in parts], Lattice.of(samples, point.plan)
    listed_score = sum(part.listed_score for part in parts)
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
    cells = math.prod(span.most - span.fewest + 1 for kind in spans for span in kind)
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
