"""Answers a question at the points that its closed form leaves open."""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import jax
import numpy as np

from ..numerics import secant
from ..numerics.secant import Values
from . import searches
from .batches import Runner, taken
from .experiment import Experiment
from .guesses import Scatter
from .hypotheses import Hypotheses
from .questions import (
    Distance,
    Exceedance,
    Gap,
    Posed,
    Power,
    Question,
    Threshold,
    TrialsToDistance,
    TrialsToMeet,
)

_SHARED_OUTCOMES = 6
_LOOSENESS = 1.0, 5.0, 25.0  # tried in turn, where there are too many sets of counts to list
_DISTANCE_DEPTH, _DISTANCE_TOLERANCE = 22.0, 1e-4
_LEAST_STRENGTH = 1e-150
_STRENGTH_TOLERANCE = 1e-3


def _answer(hypotheses: Hypotheses, question: Question) -> Values:
    match question:
        case Distance(_, trials):
            return 1 - hypotheses.error_sum(trials, _DISTANCE_DEPTH, _DISTANCE_TOLERANCE)
        case TrialsToDistance(_, target):
            return searches.trials_to_distance(hypotheses, target)
        case Exceedance(_, trials, threshold, effect):
            return hypotheses.exceedance(trials, threshold, effect)
        case TrialsToMeet(_, demand):
            return searches.trials_to_meet(hypotheses, demand)
        case Gap(_, demand, trials):
            return hypotheses.gap(trials, demand)
        case Threshold(_, trials, false_alarm):
            return hypotheses.threshold(trials, false_alarm)
        case Power(_, trials, false_alarm):
            return hypotheses.power(trials, false_alarm)


def _alike(experiment: Experiment, is_open: Values) -> Iterator[tuple[Experiment, Values]]:
    """The points in groups, each without the fading or the drift that is 0 there."""
    fading, drift = experiment.fading, experiment.drift
    fades = np.asarray(fading is not None and fading.variance > 0)
    drifts = np.asarray(drift is not None and drift.deviation > 0)
    for has_fading, has_drift in itertools.product((False, True), repeat=2):
        points = np.flatnonzero(is_open & (fades == has_fading) & (drifts == has_drift))
        if points.size:
            simpler = experiment._replace(fading=fading if has_fading else None)
            simpler = simpler._replace(drift=drift if has_drift else None)
            yield taken(simpler, points), points


def _padded(experiment: Experiment) -> Experiment:
    """With impossible outcomes, so that most experiments have one shape."""
    first, *others = experiment.kinds
    impossible = jax.tree.map(np.zeros_like, first.outcomes[0])
    outcomes = first.outcomes + (impossible,) * (_SHARED_OUTCOMES - len(first.outcomes))
    return experiment._replace(kinds=(first._replace(outcomes=outcomes), *others))


@dataclass(frozen=True)
class Solver:
    run: Runner
    batch: int  # points
    shares_code: bool  # whether experiments are given one shape, which is slower to solve

    def answer(self, posed: Posed, is_wanted: Values) -> Values:
        """The points are on one axis. Those that cannot be answered, or are not wanted, are NaN."""
        is_settled = np.asarray(posed.known.is_settled)
        value = np.where(is_settled, posed.known.value, np.nan)
        if not (is_open := is_wanted & ~is_settled).any():
            return value
        question = jax.tree.map(np.asarray, posed.question)
        for looseness in _LOOSENESS:
            for experiment, points in _alike(question.experiment, is_open & np.isnan(value)):
                own = taken(question._replace(experiment=None), points)
                experiment = _padded(experiment) if self.shares_code else experiment
                with np.errstate(all="ignore"):
                    hypotheses = Hypotheses.of(experiment, self.run, self.batch, looseness)
                    value[points] = _answer(hypotheses, own)
        return value

    def least_strength(self, gap_at: Callable[[Values], Posed], is_wanted: Values) -> Values:
        """The least strength, up to 1, at which an experiment meets its demand. NaN if none does.

        `gap_at` poses a `Gap`. The hypotheses must draw apart about in proportion to the strength.
        """

        def guessed(log_strength: Values, _: Values) -> Values:
            question, known = jax.tree.map(np.asarray, gap_at(np.exp(log_strength)))
            needed = Scatter.of(question.experiment).trials(question.demand)
            return np.where(known.is_settled, known.value, np.log(question.trials / needed) / 2)

        def exact(log_strength: Values, is_open: Values) -> Values:
            return self.answer(gap_at(np.exp(log_strength)), is_open)

        search = secant.Search(
            start=np.full(is_wanted.shape, np.log(1e-3)),
            slope=1.0,
            tolerance=0.01,
            longest_first_step=12.0,
            lowest=np.log(_LEAST_STRENGTH),
            highest=0.0,
        )
        guess = secant.in_numpy(guessed, search, is_wanted)
        search = search._replace(
            start=np.clip(np.nan_to_num(guess.x), search.lowest, 0),
            slope=np.clip(guess.slope, 0.2, 1),
            tolerance=_STRENGTH_TOLERANCE,
            longest_first_step=1.0,
            local=0.02,
            negligible=1e-5,
        )
        found = secant.in_numpy(exact, search, is_wanted).x
        return np.where(is_wanted & np.isfinite(found), np.exp(found), np.nan)
