"""What can be asked of a test, and the methods that can answer each question, cheapest first.

A question holds only a table of outcomes and a few numbers for each point. So a method is compiled
once, whatever the physics before it, and only if some point needs it. `solving.py` runs them.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ..numerics.arithmetic import expm1, log, total
from . import fixed_threshold, listing, neyman_pearson, saddle_point
from .demand import Demand, saddle_point_estimate
from .mixture.trials import Mixture
from .outcomes import Outcomes

_FEW_CELLS = 2048  # sets of counts, for which a tail is listed without trying a series


class Distance(NamedTuple):
    """1 − α − β at the threshold 0."""

    outcomes: Outcomes
    trials: Array


class TrialsToDistance(NamedTuple):
    """The fewest whole trials at which that distance reaches a target."""

    outcomes: Outcomes
    target: Array


class FalseAlarm(NamedTuple):
    """P(Λ > τ) with no object."""

    outcomes: Outcomes
    trials: Array
    threshold: Array


class Detection(NamedTuple):
    """P(Λ > τ) with the object."""

    outcomes: Outcomes
    trials: Array
    threshold: Array


class TrialsToMeet(NamedTuple):
    """The fewest whole trials, at least one, at which the best test meets a demand."""

    outcomes: Outcomes
    demand: Demand


class Gap(NamedTuple):
    """By how much the best test on these trials exceeds a demand: about half of log(N/N needed)."""

    outcomes: Outcomes
    demand: Demand
    trials: Array


class Threshold(NamedTuple):
    """The least τ at which P(Λ > τ) with no object is at most α."""

    outcomes: Outcomes
    trials: Array
    false_alarm: Array


Tail = FalseAlarm | Detection
Question = Distance | TrialsToDistance | Tail | TrialsToMeet | Gap | Threshold


class Answer(NamedTuple):
    value: Array  # if it is not settled, a guess or NaN
    is_settled: Array


class Posed(NamedTuple):
    """A question, and its answer at the points where the asker has that already."""

    question: Question
    known: Answer
    mixture: Mixture | None = None  # if the samples differ, or the test has scores of its own

    def mapped(self, function: Callable[[Array], Array]) -> "Posed":
        """With a function applied to each array of points, which is each row of the outcomes."""
        rest = jax.tree.map(function, self._replace(question=self.question._replace(outcomes=None)))  # type: ignore[arg-type]
        outcomes = jax.tree.map(jax.vmap(function), self.question.outcomes)
        return rest._replace(question=rest.question._replace(outcomes=outcomes))


class Request(NamedTuple):
    """What a method is given besides the question."""

    is_wanted: Array
    guess: Array


def is_trivial(question: Question) -> Array:
    """Whether the answer is the same for any size of the object's effect."""
    found = _hellinger(question.outcomes) == 0
    if isinstance(question, TrialsToMeet | Gap):
        found |= question.demand.false_alarm + question.demand.miss >= 1
    return found | (getattr(question, "trials", 1) == 0)


def _hellinger(outcomes: Outcomes) -> Array:
    """The squared Hellinger distance of one trial, which is 0 only if it tells nothing."""
    return total(outcomes.absent * expm1(outcomes.llv / 2) ** 2) / 2


def _unless(is_plain: Array, plain: Array | float, found: saddle_point.Approximation) -> Answer:
    return Answer(jnp.where(is_plain, plain, found.value), is_plain | found.holds)


def _unless_nan(value: Array) -> Answer:
    return Answer(value, ~jnp.isnan(value))


def _distance_by_saddle_point(asked: Distance, _: Request) -> Answer:
    is_blind = (_hellinger(asked.outcomes) == 0) | (asked.trials == 0)
    return _unless(is_blind, 0, saddle_point.distance(*asked))


def _distance_by_series(asked: Distance, request: Request) -> Answer:
    return _unless_nan(1 - fixed_threshold.overlap(*asked, request.is_wanted))


def _trials_to_distance_by_saddle_point(asked: TrialsToDistance, _: Request) -> Answer:
    trials, is_settled = _unless(
        _hellinger(asked.outcomes) == 0, jnp.inf, saddle_point.trials_to_distance(*asked)
    )
    return Answer(jnp.ceil(trials), is_settled)


def _trials_to_distance_by_series(asked: TrialsToDistance, request: Request) -> Answer:
    overlap = 1 - asked.target
    return _unless_nan(
        fixed_threshold.trials_to_overlap(asked.outcomes, overlap, request.is_wanted)
    )


def _tail_by_saddle_point(asked: Tail, _: Request) -> Answer:
    outcomes, trials, threshold = asked
    found = saddle_point.exceedance(outcomes, int(isinstance(asked, Detection)), trials, threshold)
    tail, is_settled = _unless((_hellinger(outcomes) == 0) | (trials == 0), threshold < 0, found)
    return Answer(jnp.where(is_settled, tail, jnp.nan), is_settled)


def _tail_by_listing(asked: Tail, request: Request) -> Answer:
    """It lists only a few cells, unless the series has been tried and has left its guess."""
    outcomes, trials, threshold = asked
    hypothesis = int(isinstance(asked, Detection))
    cells = listing.Listing.for_tail(outcomes, hypothesis, trials, threshold)
    is_wanted = request.is_wanted & ((cells.cells <= _FEW_CELLS) | ~jnp.isnan(request.guess))
    return _unless_nan(jnp.clip(listing.exceedance(cells, hypothesis, threshold, is_wanted), 0, 1))


def _tail_by_series(asked: Tail, request: Request) -> Answer:
    outcomes, trials, threshold = asked
    hypothesis = int(isinstance(asked, Detection))
    found = fixed_threshold.exceedance(outcomes, hypothesis, trials, threshold, request.is_wanted)
    return Answer(jnp.nan_to_num(found), ~jnp.isnan(found))


def _trials_needed(outcomes: Outcomes, demand: Demand) -> Answer:
    """A real number. Where the counts are few, the guess takes them as Gaussian."""
    found, hellinger = saddle_point.trials_to_meet(outcomes, demand), _hellinger(outcomes)
    sigmas = demand.sigmas
    found = found._replace(value=jnp.where(found.holds, found.value, sigmas**2 / (8 * hellinger)))
    return _unless((sigmas <= 0) | (hellinger == 0), jnp.where(sigmas <= 0, 0, jnp.inf), found)


def _trials_to_meet_by_saddle_point(asked: TrialsToMeet, _: Request) -> Answer:
    trials, is_settled = _trials_needed(*asked)
    return Answer(jnp.maximum(jnp.ceil(trials), 1), is_settled)


def _trials_to_meet_by_series(asked: TrialsToMeet, request: Request) -> Answer:
    if len(asked.outcomes.llv) == 2:
        start = saddle_point_estimate(*asked).design.trials
        return _trials_to_meet_by_listing(asked, request._replace(guess=start))
    return Answer(*neyman_pearson.trials_by_series(*asked, request.is_wanted))


def _trials_to_meet_by_listing(asked: TrialsToMeet, request: Request) -> Answer:
    return _unless_nan(neyman_pearson.trials_by_listing(*asked, request.guess, request.is_wanted))


def _gap_to(needed: Array, trials: Array) -> Array:
    return log(jnp.clip(trials / needed, 1e-300, 1e300)) / 2


def gap_by_saddle_point(asked: Gap, _: Request) -> Answer:
    needed, is_settled = _trials_needed(asked.outcomes, asked.demand)
    return Answer(_gap_to(needed, asked.trials), is_settled)


def gap_by_estimate(asked: Gap, request: Request) -> Answer:
    """For few counts too, but only to some per cent."""
    needed = saddle_point_estimate(asked.outcomes, asked.demand).design.trials
    return Answer(_gap_to(needed, asked.trials), jnp.zeros_like(request.is_wanted))


def _gap_by_series(asked: Gap, request: Request) -> Answer:
    if len(asked.outcomes.llv) == 2:
        return _gap_by_listing(asked, request)
    miss, is_settled = neyman_pearson.miss_by_series(*asked, request.is_wanted)
    return Answer(asked.demand.gap(miss), is_settled)


def _gap_by_listing(asked: Gap, request: Request) -> Answer:
    return _unless_nan(asked.demand.gap(neyman_pearson.miss_by_listing(*asked, request.is_wanted)))


Method = Callable[[Any, Request], Answer]
_FOR_TAILS = _tail_by_saddle_point, _tail_by_listing, _tail_by_series, _tail_by_listing
METHODS: dict[type, tuple[Method, ...]] = {
    Distance: (_distance_by_saddle_point, _distance_by_series),
    TrialsToDistance: (_trials_to_distance_by_saddle_point, _trials_to_distance_by_series),
    FalseAlarm: _FOR_TAILS,
    Detection: _FOR_TAILS,
    TrialsToMeet: (
        _trials_to_meet_by_saddle_point,
        _trials_to_meet_by_series,
        _trials_to_meet_by_listing,
    ),
    Gap: (gap_by_saddle_point, _gap_by_series, _gap_by_listing),
}
