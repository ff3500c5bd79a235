"""The methods that answer each question about a mixture, cheapest first."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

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
    FalseAlarm,
    Gap,
    Method,
    Posed,
    Request,
    Threshold,
    TrialsToDistance,
    TrialsToMeet,
)
from .lattice import Lattice
from .moments import Moments
from .series import Series
from .teeth import first_by_series, first_on_lattice
from .trials import Mixture

_AT_ONCE = {Moments: 1024, Lattice: 128, Series: 8}  # points
_TOLERANCE = 1e-3
# A tooth reaches a distance sooner than the smooth form does, by about a third of the roughness at
# the trials that a steady target would need. That holds however near the target is to a plateau.
_MOST_ROUGHNESS_OF_TEETH = 0.01

FewCounts = Lattice | Series


class Mixed(NamedTuple):
    """A question about a mixture. Its own outcomes give only a first guess."""

    question: Any
    mixture: Mixture


def _is_lattice(asked: Mixed) -> bool:
    return asked.mixture.is_lattice and asked.mixture.drift is None


def _tested(asked: Mixed) -> Mixture:
    """The mixture about the question's threshold. One that is still unknown is near 0."""
    question = asked.question
    is_fixed = isinstance(question, Detection | FalseAlarm)
    return asked.mixture.stacked().about(question.threshold / question.trials if is_fixed else 0.0)


def _threshold(of: Callable[[Mixture], Moments | Series], asked: Mixed) -> Array:
    mixture, (_, trials, false_alarm) = asked.mixture.stacked(), asked.question

    def improved(_: int, threshold: Array) -> Array:
        return of(mixture.about(threshold / trials)).threshold(trials, false_alarm)

    return lax.fori_loop(0, 1 if mixture.lean is None else 4, improved, jnp.zeros_like(trials))


def _gap(miss: Array, demand: Demand, shape: Array) -> Array:
    """The log odds of a miss under those allowed, scaled to grow about as (log N)/2."""

    def log_odds(chance: Array) -> Array:
        chance = jnp.clip(chance, 1e-9 * demand.miss, 1 - 1e-12)
        return log(chance / (1 - chance))

    gap = (log_odds(demand.miss) - log_odds(miss)) * (1 / shape + 0.5 / demand.sigmas)
    return jnp.where(jnp.isnan(miss), jnp.nan, gap)


def _trials_to_meet(
    test: Moments | FewCounts, demand: Demand, start: Array, is_wanted: Array
) -> Array:
    def gap(trials: Array, *_: object) -> tuple[Array, None]:
        return _gap(test.miss(trials, demand.false_alarm), demand, test.levels.shape(trials)), None

    if isinstance(test, Moments) and test.mixture.drift is not None:  # the gap may level off

        def shortfall_at(inverse: Array) -> Array:
            return jnp.expm1(-2 * gap(start / inverse)[0])

        knee = start / test.levels.span
        return jnp.ceil(start / first_reach(shortfall_at, knee, is_wanted, _TOLERANCE))
    found = crossing(
        gap, jnp.ceil(start), None, slope=0.5, tolerance=_TOLERANCE, is_wanted=is_wanted
    )
    return jnp.where(found.is_found, found.x, jnp.nan)


def _steady_trials(asked: Mixed, sigmas: Array) -> Array:
    """About those at which the level 1 gives this deflection d'."""
    return (
        sigmas**2
        / (-8 * asked.question.outcomes.tilted(0.5).log_m)
        * asked.mixture.stacked().dilution
    )


def _steady_trials_to_distance(asked: Mixed) -> Array:
    error = (1 - asked.question.target) / 2
    return _steady_trials(asked, Demand(error, error).sigmas)


def _smoothly_to_distance(moments: Moments, asked: Mixed, request: Request) -> Array:
    start = _steady_trials_to_distance(asked)
    start *= moments.at_threshold(start, 0.0).penalty(moments.levels.shape(start))

    def shortfall_at(inverse: Array) -> Array:
        return shortfall(moments.errors(start / inverse, 0.0).lack, 1 - asked.question.target)

    knee = start / moments.levels.span
    return jnp.ceil(start / first_reach(shortfall_at, knee, request.is_wanted, _TOLERANCE))


def _by_moments(asked: Mixed, request: Request) -> Answer:
    question, moments = asked.question, Moments.of(_tested(asked))
    levels, is_smooth = moments.levels, jnp.asarray(True)
    match question:
        case Distance(_, trials):
            value = 1 - moments.errors(trials, moments.snapped(trials, 0.0)).lack
        case Detection(_, trials, threshold):
            value = moments.detection(trials, threshold)
        case FalseAlarm(_, trials, threshold):
            value = moments.false_alarm(trials, threshold)
        case Threshold(_, trials, _):
            value = _threshold(Moments.of, asked)
        case TrialsToDistance():
            value = _smoothly_to_distance(moments, asked, request)
            steady = _steady_trials_to_distance(asked)
            trials = jnp.where(value < jnp.inf, value, 4 * steady)  # or else near a peak
            if _is_lattice(asked):
                is_smooth = moments.roughness(steady) < _MOST_ROUGHNESS_OF_TEETH
        case TrialsToMeet(_, demand):
            start = _steady_trials(asked, demand.sigmas)
            value = trials = _trials_to_meet(moments, demand, start, request.is_wanted)
        case Gap(_, demand, trials) if asked.mixture.drift is not None:
            value = _gap(moments.miss(trials, demand.false_alarm), demand, levels.shape(trials))
        case Gap(_, demand, trials):
            start = _steady_trials(asked, demand.sigmas)
            needed = _trials_to_meet(moments, demand, start, request.is_wanted)
            value, trials = log(trials / jnp.where(needed > 0, needed, start)) / 2, needed
    return Answer(value, moments.hold(trials) & is_smooth & ~jnp.isnan(value))


def _start_among_teeth(asked: Mixed, request: Request) -> Array:
    return jnp.where(request.guess < jnp.inf, request.guess, _steady_trials_to_distance(asked))


def _by_moments_on_teeth(asked: Mixed, request: Request) -> Answer:
    """For counts that are many, but not so many that their teeth can be ignored."""
    moments = Moments.of(_tested(asked))
    lattice = Lattice(asked.question.outcomes, asked.mixture.levels)

    def errors_for(count: Array, trials: Array) -> Errors:
        return moments.errors(trials, lattice.threshold_for(count, trials))

    start = _start_among_teeth(asked, request)
    request = request._replace(is_wanted=request.is_wanted & moments.hold(start))
    value = first_on_lattice(lattice, errors_for, asked.question.target, start, request)
    is_settled = request.is_wanted & moments.hold(value)
    return Answer(jnp.where(is_settled, value, request.guess), is_settled)


def _is_drift_limited(test: FewCounts, demand: Demand, start: Array) -> Array | bool:
    """Whether even endless trials fall short. Their counts are many."""
    if isinstance(test, Lattice) or test.mixture.drift is None:
        return False
    return test.moments.miss(1e9 * start, demand.false_alarm) > demand.miss


def _by_few_counts(asked: Mixed, request: Request) -> Answer:
    question, levels = asked.question, asked.mixture.levels
    test: FewCounts = Lattice(question.outcomes, levels)
    if not _is_lattice(asked):
        test = Series.of(_tested(asked))
    match question:
        case Distance(_, trials):
            value = 1 - test.errors(trials, 0.0).lack
        case Detection(_, trials, threshold):
            value = test.detection(trials, threshold)
        case FalseAlarm(_, trials, threshold) if isinstance(test, Series):
            value = test.false_alarm(trials, threshold)
        case Threshold():
            value = _threshold(Series.of, asked)
        case TrialsToDistance():
            start = _start_among_teeth(asked, request)
            if isinstance(test, Lattice):
                value = first_on_lattice(test, test.errors_for, question.target, start, request)
            else:
                value = first_by_series(test, question.target, start, request)
        case TrialsToMeet(_, demand):
            has_guess = (request.guess > 0) & (request.guess < jnp.inf)
            start = jnp.where(has_guess, request.guess, _steady_trials(asked, demand.sigmas))
            is_endless = ~has_guess & _is_drift_limited(test, demand, start)
            value = _trials_to_meet(test, demand, start, request.is_wanted & ~is_endless)
            value = jnp.where(is_endless, jnp.inf, value)
        case Gap(_, demand, trials):
            value = _gap(test.miss(trials, demand.false_alarm), demand, levels.shape(trials))
    return Answer(value, ~jnp.isnan(value))


def by_moments(asked: Mixed, request: Request) -> Answer:
    return in_chunks(_by_moments, _AT_ONCE[Moments], asked, request, first=request.is_wanted.sum())


def by_moments_on_teeth(asked: Mixed, request: Request) -> Answer:
    size = _AT_ONCE[Lattice]
    return in_chunks(_by_moments_on_teeth, size, asked, request, first=request.is_wanted.sum())


def by_few_counts(asked: Mixed, request: Request) -> Answer:
    size = _AT_ONCE[Lattice if _is_lattice(asked) else Series]
    return in_chunks(_by_few_counts, size, asked, request, first=request.is_wanted.sum())


MIXTURE_METHODS: tuple[Method, ...] = by_moments, by_few_counts


def mixture_methods(posed: Posed) -> tuple[Method, ...]:
    if posed.mixture is None or not isinstance(posed.question, TrialsToDistance):
        return MIXTURE_METHODS
    has_teeth = _is_lattice(Mixed(posed.question, posed.mixture))
    return (by_moments, by_moments_on_teeth, by_few_counts) if has_teeth else MIXTURE_METHODS
