"""The methods that answer each question about a mixture, cheapest first."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from ...numerics.arithmetic import log
from ...numerics.chunks import in_chunks
from ...numerics.plateau import first_reach, shortfall
from ...numerics.secant import crossing
from ..demand import Demand
from ..inversion import Errors
from ..questions import (
    Answer,
    Detection,
    Distance,
    Gap,
    Method,
    Request,
    TrialsToDistance,
    TrialsToMeet,
)
from .lattice import Lattice
from .levels import Levels
from .moments import Moments
from .series import Series

_AT_ONCE = {Moments: 1024, Lattice: 128, Series: 8}  # points
_TOLERANCE = 1e-3

FewCounts = Lattice | Series


class Mixed(NamedTuple):
    """A question, where the object's effect has these levels."""

    question: Any
    levels: Levels


def _is_lattice(asked: Mixed) -> bool:
    return len(asked.question.outcomes.llv) == 2


def _lack(errors: Errors) -> Array:
    return errors.false_alarm + errors.miss


def _gap(miss: Array, demand: Demand, shape: Array) -> Array:
    """The log odds of a miss under those allowed, scaled to grow about as (log N)/2."""

    def log_odds(chance: Array) -> Array:
        chance = jnp.clip(chance, 1e-9 * demand.miss, 1 - 1e-12)
        return log(chance / (1 - chance))

    gap = (log_odds(demand.miss) - log_odds(miss)) * (1 / shape + 0.08)
    return jnp.where(jnp.isnan(miss), jnp.nan, gap)


def _trials_to_meet(
    test: Moments | FewCounts, demand: Demand, start: Array, is_wanted: Array
) -> Array:
    def gap(trials: Array, *_: object) -> tuple[Array, None]:
        return _gap(test.miss(trials, demand.false_alarm), demand, test.levels.shape(trials)), None

    found = crossing(
        gap, jnp.ceil(start), None, slope=0.5, tolerance=_TOLERANCE, is_wanted=is_wanted
    )
    return jnp.where(found.is_found, found.x, jnp.nan)


def _steady_trials(asked: Mixed, sigmas: Array) -> Array:
    """About those at which the level 1 gives this deflection d'."""
    return sigmas**2 / (-8 * asked.question.outcomes.tilted(0.5).log_m)


def _steady_trials_to_distance(asked: Mixed) -> Array:
    error = (1 - asked.question.target) / 2
    return _steady_trials(asked, Demand(error, error).sigmas)


def _smoothly_to_distance(moments: Moments, asked: Mixed, request: Request) -> Array:
    start = _steady_trials_to_distance(asked)
    start *= moments.at_threshold(start, 0.0).penalty(asked.levels.shape(start))

    def shortfall_at(inverse: Array) -> Array:
        return shortfall(_lack(moments.errors(start / inverse, 0.0)), 1 - asked.question.target)

    knee = start / asked.levels.span
    return jnp.ceil(start / first_reach(shortfall_at, knee, request.is_wanted, _TOLERANCE))


def _by_moments(asked: Mixed, request: Request) -> Answer:
    question, moments = asked.question, Moments.of(asked.question.outcomes, asked.levels)
    match question:
        case Distance(_, trials):
            value = 1 - _lack(moments.errors(trials, 0.0))
        case Detection(outcomes, trials, threshold):
            value = moments.detection(outcomes, trials, threshold)
        case TrialsToDistance():
            value = _smoothly_to_distance(moments, asked, request)
            near_a_peak = 4 * _steady_trials_to_distance(asked)
            trials = jnp.where(value < jnp.inf, value, near_a_peak)
        case TrialsToMeet(_, demand):
            start = _steady_trials(asked, demand.sigmas)
            value = trials = _trials_to_meet(moments, demand, start, request.is_wanted)
        case Gap(_, demand, trials):
            start = _steady_trials(asked, demand.sigmas)
            needed = _trials_to_meet(moments, demand, start, request.is_wanted)
            value, trials = log(trials / jnp.where(needed > 0, needed, start)) / 2, needed
    return Answer(value, moments.hold(trials) & ~jnp.isnan(value))


def _first_tooth(test: FewCounts, asked: Mixed, request: Request) -> Array:
    """The distance drops each time that the threshold needs one more count, as a saw does.

    So the first tooth whose top reaches the target is found, and then the place on its slope.
    """

    def shortfall_at(trials: Array) -> Array:
        lack = jnp.where(trials < 1, 1, _lack(test.errors_at_zero(jnp.maximum(trials, 1))))
        return shortfall(lack, 1 - asked.question.target)

    def gap(trials: Array, *_: object) -> tuple[Array, None]:
        return -log(1 + shortfall_at(trials)), None

    start = jnp.where(request.guess < jnp.inf, request.guess, _steady_trials_to_distance(asked))
    tooth = test.tooth()
    teeth = jnp.ceil(start / tooth)
    inverse = first_reach(
        lambda inverse: shortfall_at(test.top(jnp.round(teeth / inverse))),
        knee=teeth * tooth / asked.levels.span,
        is_wanted=request.is_wanted,
        tolerance=_TOLERANCE,
        units=teeth,
    )
    # The tops are not quite in line, but where the smooth form reaches the target, some tooth does.
    top = jnp.where(inverse > 0, test.top(jnp.round(teeth / inverse)), request.guess)
    is_open = request.is_wanted & (top < jnp.inf)
    first = crossing(
        gap, jnp.maximum(top, 1), None, slope=1, tolerance=_TOLERANCE, is_wanted=is_open
    )
    return jnp.where(is_open, jnp.where(first.is_found, first.x, jnp.nan), top)


def _by_few_counts(asked: Mixed, request: Request) -> Answer:
    question, outcomes = asked.question, asked.question.outcomes
    test = (Lattice if _is_lattice(asked) else Series.of)(outcomes, asked.levels)
    match question:
        case Distance(_, trials):
            value = 1 - _lack(test.errors(trials, 0.0))
        case Detection(_, trials, threshold):
            value = test.detection(trials, threshold)
        case TrialsToDistance():
            value = _first_tooth(test, asked, request)
        case TrialsToMeet(_, demand):
            start = jnp.where(
                request.guess > 0, request.guess, _steady_trials(asked, demand.sigmas)
            )
            value = _trials_to_meet(test, demand, start, request.is_wanted)
        case Gap(_, demand, trials):
            value = _gap(test.miss(trials, demand.false_alarm), demand, asked.levels.shape(trials))
    return Answer(value, ~jnp.isnan(value))


def by_moments(asked: Mixed, request: Request) -> Answer:
    return in_chunks(_by_moments, _AT_ONCE[Moments], asked, request, first=request.is_wanted.sum())


def by_few_counts(asked: Mixed, request: Request) -> Answer:
    size = _AT_ONCE[Lattice if _is_lattice(asked) else Series]
    return in_chunks(_by_few_counts, size, asked, request, first=request.is_wanted.sum())


MIXTURE_METHODS: tuple[Method, ...] = by_moments, by_few_counts
