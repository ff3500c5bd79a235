"""A tail of Λ where some counts are few, by summing over the values of those counts.

A *cell* is one set of counts k of the outcomes that the plan lists. By the law of total
probability,

    P(Λ > τ) = Σ_k P(k)·P(Λ_rest > τ − k·scores),

where P(k) is multinomial, and Λ_rest is the sum of the scores of the remaining trials. Their counts
are many, or their score is constant, so the saddle-point formula gives the second factor. The sum
leaves out cells that are too improbable, or that cannot put Λ on the wanted side.

Different points have very different numbers of cells. So the cells are grouped in *rows* of 8, and
the rows of all points are evaluated in batches of one size, which also suits a GPU. Along a row
only one count changes, so each cell's probability follows from that of the one before.

Differences of large numbers are taken in float64. The rest is in float32, which is quicker, and
gives a tail a relative error of about 1e-5.
"""

import functools
import itertools
import math
import operator
from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from ..numerics.arithmetic import (
    decay,
    inverse_sqrt,
    log,
    log_and_remainder,
    normal_tail_in_parts,
    once,
    reciprocal,
    total,
)
from ..numerics.gathering import summed_over_rows
from .experiment import Experiment, Level, Sample, with_levels
from .multinomial import SHIFT, log_ways
from .saddle_point import ROUNDING, Cumulants, Lattice, gaussian_score
from .tails import Plan, Tail

MOST_CELLS = 1 << 18  # at the first attempt. A point that needs more cells gets NaN.
_CELLS_A_ROW = 8
# The place of each cell in its row, shaped to broadcast as (cell, level, row).
_PLACES = np.arange(float(_CELLS_A_ROW))[:, None, None]
# Limits on a standardised threshold or cumulant. The powers of the upper one still fit in float32.
# The lower one keeps the threshold's sign when no trials remain for the unlisted outcomes.
_SMALL, _LARGE = 1e-7, 1e4
# A row's values are used by all its cells and levels, so even small arrays are worth storing.
_once_a_row = functools.partial(once, least=128)


class _Spans(NamedTuple):
    """The range of counts that is summed over, for each outcome of one kind of trial."""

    fewest: Array
    most: Array

    @classmethod
    def likely(cls, sample: Sample, depth: Array) -> "_Spans":
        """The counts whose probability may exceed exp(−depth), at any of the levels.

        Chernoff's bound for a count k above its mean μ is exp(−(k·log(k/μ) − k + μ)), which is
        solved for k. Below the mean, exp(−(μ − k)²/2μ) is used.
        """
        low = sample.trials * sample.chances.min(axis=1)
        high = once(sample.trials * sample.chances.max(axis=1) + 1e-200)
        most = high + jnp.sqrt(2 * depth * high) + depth
        for _ in range(3):  # Newton's method, from above the root
            most = once((most - high + depth) / log(most / high))
        fewest = jnp.ceil(jnp.maximum(low - jnp.sqrt(2 * depth * low), 0))
        return cls(jnp.minimum(fewest, sample.trials), jnp.minimum(jnp.floor(most), sample.trials))

    @property
    def lengths(self) -> Array:
        return self.most - self.fewest + 1


def _spans(samples: Sequence[Sample], tail: Tail, plan: Plan, lattice: Lattice) -> list[_Spans]:
    """The likely counts of the listed outcomes, less those that cannot put Λ on the wanted side.

    With every count at its most favourable end, Λ passes the threshold by a *margin*. No count can
    move from that end by more than the margin over its step. Unlisted outcomes get the span 0 to 0.
    """
    likely, gains = [_Spans.likely(sample, tail.depth) for sample in samples], []
    margin = 2 * tail.reach * tail.blur - tail.side * tail.threshold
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


def _rows_to_cover(cells: Array) -> Array:
    return jnp.ceil(cells / _CELLS_A_ROW)


def _varied(spans: Sequence[_Spans]) -> list[Array]:
    """Marks the one outcome whose count changes along a row: the one that fills rows best."""
    lengths = jnp.concatenate([each.lengths for each in spans])
    best = once(lengths / _rows_to_cover(lengths)).argmax(axis=0)
    ends = np.cumsum([len(each.most) for each in spans])
    return once(jnp.split(np.arange(len(lengths))[:, None] == best, ends[:-1]))


class _Kind(NamedTuple):
    """What all the cells of a point share, for one kind of trial."""

    trials: Array
    spans: _Spans
    is_varied: Array  # marks the outcome whose count changes along a row, if it is of this kind
    scores: Array
    log_rates: Array  # log((N + 5)·p) for each outcome and level, as `log_ways` needs it
    log_rest: Array  # the log-probability that a trial has no listed outcome, at each level
    rest: Cumulants  # of the score of a trial that has no listed outcome

    @classmethod
    def of(cls, sample: Sample, listed: Array, spans: _Spans, is_varied: Array) -> "_Kind":
        others = once(jnp.where(with_levels(listed, sample.mean.ndim), 0, sample.chances))
        of_others, of_listed = total(others) + 1e-300, total(sample.chances - others)
        shares = once(others / of_others)
        return cls(
            trials=sample.trials,
            spans=spans,
            is_varied=is_varied,
            scores=sample.scores[:, 0],
            log_rates=log((sample.trials + SHIFT) * sample.chances + 1e-300),
            log_rest=log_and_remainder(-of_listed, of_others)[0],
            rest=Cumulants.of(shares, sample.scores, once(total(shares * sample.scores))),
        )

    def in_units(self, per_unit: Array) -> "_Kind":
        """With the higher cumulants of the rest summed over all trials, and standardised.

        The n-th is multiplied by `per_unit` to the power n, so that it fits in float32.
        """
        mean, *higher = self.rest
        scaled = (self.trials * x * per_unit**n for n, x in enumerate(higher, 2))
        return self._replace(rest=Cumulants(mean, *(jnp.clip(x, -_LARGE, _LARGE) for x in scaled)))

    @property
    def digits(self) -> Array:
        """For each outcome, the number of different counts at which a row can start."""
        return jnp.where(self.is_varied, _rows_to_cover(self.spans.lengths), self.spans.lengths)

    def first_counts(self, row: Array) -> tuple[Array, Array]:
        """The counts in the first cell of a row, and the part of its number left for other kinds.

        The row's number is read as a mixed-radix number, with one digit for each outcome.
        """
        digits, lengths = [], _once_a_row(self.digits)
        for length in lengths:
            later = _once_a_row(jnp.floor((row + 0.5) / length))
            digits.append(row - later * length)
            row = later
        strides = jnp.where(self.is_varied, _CELLS_A_ROW, 1)
        return _once_a_row(self.spans.fewest + strides * jnp.stack(digits)), row

    def of_varied(self, values: Array) -> Array:
        """The varied outcome's value, or 0 if that is of another kind."""
        return total(jnp.where(with_levels(self.is_varied, values.ndim - 1), values, 0))


class _Point(NamedTuple):
    """Everything that a row needs to know of its point."""

    kinds: list[_Kind]
    lattice: Lattice
    threshold: Array
    side: Array
    blur: Array
    per_unit: Array  # 1 over the standard deviation of the unlisted part of Λ, at each level
    log_weight: Array  # the logarithm of each level's quadrature weight


def _single(values: ArrayLike) -> Array:
    return jnp.asarray(values, jnp.float32)


def _chances(point: _Point, counts: list[Array], left: list[Array]) -> tuple[Array, Array]:
    """P(k) for each cell in a row, times the level's weight, as factor·exp(exponent).

    The first cell's comes from the multinomial formula. One more count of the varied outcome then
    multiplies it by (trials left)/(count + 1) × p/p_rest. The factor is 0 beyond the end of the
    span. `counts` are those of the first cell, and `left` the trials that it leaves for the rest.
    """
    first, rise = point.log_weight, jnp.zeros(())
    # These describe the varied outcome and its kind of trial.
    count = remaining = trials = last = jnp.zeros(())
    for kind, own, own_left in zip(point.kinds, counts, left, strict=True):
        first += _once_a_row(log_ways(kind.trials, own)) + own_left * kind.log_rest
        first += total(own[:, None] * kind.log_rates)
        rise += kind.of_varied(kind.log_rates - kind.log_rest)
        count, last = count + kind.of_varied(own), last + kind.of_varied(kind.spans.most)
        remaining += kind.of_varied(own_left + 0 * own)
        trials += kind.of_varied(kind.trials + 0 * own)
    first, rise = _once_a_row((_single(first), _single(rise - _once_a_row(log(count + 1)))))
    shared = remaining, 1 / (trials + SHIFT), 1 / (count + 1), last - count
    remaining, per_trial, per_count, room = _once_a_row(tuple(map(_single, shared)))

    places = _single(_PLACES)
    ratios = jnp.maximum(remaining - places, 0) * per_trial * reciprocal(1 + places * per_count)
    ratios = _once_a_row(jnp.where(places < room, ratios, 0))
    factors = itertools.accumulate(ratios[:-1], operator.mul, initial=jnp.ones_like(ratios[0]))
    return first + places * rise, _once_a_row(jnp.stack(list(factors)))


def _scores(point: _Point, counts: list[Array], left: list[Array]) -> Array:
    """For each cell in a row, the Gaussian score r for which Q(r) is the rest's tail."""
    kinds, listed, step = point.kinds, jnp.zeros(()), jnp.zeros(())
    for kind, own in zip(kinds, counts, strict=True):
        listed, step = listed + total(own * kind.scores), step + kind.of_varied(kind.scores)
    listed, step, varies = _once_a_row(
        (listed, step, [total(1.0 * kind.is_varied) for kind in kinds])
    )
    listed += _PLACES * step
    left = [jnp.maximum(n - _PLACES * own, 0) for n, own in zip(left, varies, strict=True)]

    tie = ROUNDING * abs(listed)  # a sum that equals the threshold does not count as above it
    threshold = _once_a_row(point.lattice.centred(left, point.threshold - listed + tie))
    above_mean = threshold - sum(n * kind.rest.mean for n, kind in zip(left, kinds, strict=True))
    size = jnp.clip(abs(above_mean) * point.per_unit, _SMALL, _LARGE)
    deviations = _once_a_row(_single(jnp.where(above_mean < 0, -size, size)))
    shares = [
        _single(n * _once_a_row(1 / (x.trials + 1e-9))) for n, x in zip(left, kinds, strict=True)
    ]
    rests = [Cumulants(*map(_single, kind.rest._replace(mean=jnp.zeros(())))) for kind in kinds]
    blur, spacing = (_single(x * point.per_unit) for x in (point.blur, point.lattice.spacing))
    shares, rests, blur, spacing, side = _once_a_row(
        (shares, rests, blur, spacing, _single(point.side))
    )
    return _once_a_row(
        side * gaussian_score(Cumulants.of_sum(shares, rests), deviations, blur, spacing)
    )


def _sum_of_cells(point: _Point, row: Array) -> Array:
    """Each row's part of the tail, summed over its cells and the levels.

    `row` is the row's number within its own point.
    """
    counts, left, row = [], [], row.astype(float)
    for kind in point.kinds:
        own, row = kind.first_counts(row)
        counts.append(own)
        left.append(_once_a_row(jnp.maximum(kind.trials - total(own), 0)))
    exponent, factor = _chances(point, counts, left)
    tail_exponent, tail_factor = normal_tail_in_parts(_scores(point, counts, left))
    terms = decay(-(exponent + tail_exponent).astype(float))[0] * _once_a_row(factor * tail_factor)
    terms = _once_a_row(terms).reshape(-1, row.size)
    return jnp.ones(len(terms)) @ terms


def chance(
    experiment: Experiment, tail: Tail, plan: Plan, level: Level, weight: Array, is_wanted: Array
) -> Array:
    """Σ weight·T(level) over the quadrature nodes, where T is the tail by enumeration.

    It is NaN at a point that is not wanted, or that needs more cells than its plan allows.
    """
    samples = experiment.samples(tail.trials, tail.threshold, level)
    lattice = once(Lattice.of(samples, plan))
    spans = _spans(samples, tail, plan, lattice)
    kinds = once(list(map(_Kind.of, samples, plan.is_listed, spans, _varied(spans))))
    variance = sum(kind.trials * kind.rest.variance for kind in kinds)
    per_unit = once(inverse_sqrt(variance + tail.blur**2 + 1e-140))
    kinds = [kind.in_units(per_unit) for kind in kinds]
    # The second term passes on a NaN weight, which this logarithm would not.
    log_weight = log(weight + 1e-300) + 0 * weight
    points = _Point(kinds, lattice, tail.threshold, tail.side, tail.blur, per_unit, log_weight)

    rows = jnp.asarray(math.prod(length for kind in kinds for length in kind.digits))
    is_listed = is_wanted & (rows <= plan.patience * (MOST_CELLS // _CELLS_A_ROW))
    is_listed &= jnp.cumsum(jnp.where(is_listed, rows, 0)) < 2**30  # rows are numbered in int32
    rows = jnp.where(is_listed, rows, 0)
    sums = summed_over_rows(_sum_of_cells, points, rows, max(rows.size // 2, 16))
    return jnp.where(is_listed, sums, jnp.nan)
