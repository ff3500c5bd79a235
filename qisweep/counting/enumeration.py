"""A tail of Λ where some counts are few, by listing those counts.

Each set of counts of the listed outcomes is a *cell*. It has a multinomial probability, and leaves
the other outcomes to share the remaining trials. Their part of Λ is smooth, or constant, so the
saddle-point formula gives its tail.

Points have very different numbers of cells. So those are laid out in rows of a few, and the rows of
all points are taken a fixed number at a time. That suits a GPU as well.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from ..numerics.arithmetic import (
    log,
    log_and_remainder,
    normal_tail,
    once,
    total,
)
from ..numerics.gathering import summed_over_rows
from .experiment import Experiment, Level, Sample, with_levels
from .multinomial import SHIFT, log_ways
from .saddle_point import ROUNDING, Cumulants, Lattice, gaussian_score
from .tails import Plan, Tail

MOST_CELLS = 1 << 18  # for one point
_CELLS_A_ROW = 8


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


def _spans(samples: Sequence[Sample], tail: Tail, plan: Plan, lattice: Lattice) -> list[_Spans]:
    """The likely counts of the listed outcomes that can leave Λ on the wanted side."""
    likely, gains = [_Spans.likely(sample, tail.depth) for sample in samples], []
    margin = 2 * tail.reach * tail.blur - tail.side * tail.threshold  # the most, on that side
    for sample, spans, [origin] in zip(samples, likely, lattice.origins, strict=True):
        gains.append(tail.side * (sample.scores[:, 0] - origin))
        margin += tail.side * sample.trials * origin
        margin += total(gains[-1] * jnp.where(gains[-1] > 0, spans.most, spans.fewest))

    def trimmed(spans: _Spans, gain: Array, listed: Array) -> _Spans:
        leeway = jnp.maximum(jnp.floor(once(margin) / jnp.maximum(abs(gain), 1e-300) + 1e-6), 0)
        fewest = jnp.where(gain > 0, jnp.maximum(spans.fewest, spans.most - leeway), spans.fewest)
        most = jnp.where(gain > 0, spans.most, jnp.minimum(spans.most, spans.fewest + leeway))
        return _Spans(*(jnp.where(listed, end, 0) for end in (fewest, most)))

    return once(list(map(trimmed, likely, gains, plan.is_listed)))


class _Kind(NamedTuple):
    """What all of a point's cells share, for one kind of trial."""

    trials: Array
    spans: _Spans
    scores: Array
    log_rates: Array  # log((N + 5)·p), for each outcome and level
    log_rest: Array  # of the chance that a trial has no listed outcome, at each level
    rest: Cumulants  # of the score of such a trial

    @classmethod
    def of(cls, sample: Sample, listed: Array, spans: _Spans) -> "_Kind":
        others = once(jnp.where(with_levels(listed, sample.mean.ndim), 0, sample.chances))
        of_others, of_listed = total(others) + 1e-300, total(sample.chances - others)
        shares = once(others / of_others)
        return cls(
            trials=sample.trials,
            spans=spans,
            scores=sample.scores[:, 0],
            log_rates=log((sample.trials + SHIFT) * sample.chances + 1e-300),
            log_rest=log_and_remainder(-of_listed, of_others)[0],
            rest=Cumulants.of(shares, sample.scores, once(total(shares * sample.scores))),
        )

    def counts_in(self, cell: Array) -> tuple[Array, Array]:
        """A cell's number has a digit for each outcome. Returns those, and what is left of it."""
        counts = []
        for fewest, length in zip(self.spans.fewest, self.spans.lengths, strict=True):
            later = once(jnp.floor((cell + 0.5) / length))
            counts.append(fewest + cell - later * length)
            cell = later
        return once(jnp.stack(counts)), cell


class _Point(NamedTuple):
    """It is repeated in each of its rows."""

    kinds: list[_Kind]
    lattice: Lattice
    threshold: Array
    side: Array
    blur: Array
    weight: Array  # of each level


def _sum_of_cells(point: _Point, row: Array) -> Array:
    """For each row. The cells are numbered within their point, as (cell, 1, row)."""
    cell = once(_CELLS_A_ROW * row.astype(float) + np.arange(float(_CELLS_A_ROW))[:, None, None])
    log_chance, listed_score, left = jnp.zeros(()), jnp.zeros(()), []
    for kind in point.kinds:
        counts, cell = kind.counts_in(cell)
        left.append(once(jnp.maximum(kind.trials - total(counts), 0)))
        log_chance += once(log_ways(kind.trials, counts)) + left[-1] * kind.log_rest
        log_chance += total(counts * kind.log_rates[:, None])
        listed_score += total(counts * kind.scores[:, None, None])

    tie = ROUNDING * abs(listed_score)  # which does not count as above
    threshold = once(point.lattice.centred(left, point.threshold - listed_score + tie))
    rest = Cumulants.of_sum(left, [kind.rest for kind in point.kinds])
    score = once(point.side * gaussian_score(rest, threshold, point.blur, point.lattice.spacing))
    chance = once(
        jnp.where(cell > 0, 0, point.weight * jnp.exp(log_chance))
    )  # a row may be part full
    terms = once(chance * normal_tail(score)).reshape(-1, cell.shape[-1])
    return jnp.ones(len(terms)) @ terms


def chance(
    experiment: Experiment, tail: Tail, plan: Plan, level: Level, weight: Array, is_wanted: Array
) -> Array:
    """The tail at each level, times its weight, summed over the levels. NaN if that is too long."""
    samples = experiment.samples(tail.trials, tail.threshold, level)
    lattice = once(Lattice.of(samples, plan))
    spans = _spans(samples, tail, plan, lattice)
    kinds = list(map(_Kind.of, samples, plan.is_listed, spans))
    points = _Point(kinds, lattice, tail.threshold, tail.side, tail.blur, weight)

    cells = jnp.concatenate([each.lengths for each in spans]).prod(axis=0)
    is_listed = is_wanted & (cells <= MOST_CELLS)
    rows = jnp.where(is_listed, jnp.ceil(cells / _CELLS_A_ROW), 0)
    sums = summed_over_rows(_sum_of_cells, points, rows, max(rows.size // 4, 16))
    return jnp.where(is_listed, sums, jnp.nan)
