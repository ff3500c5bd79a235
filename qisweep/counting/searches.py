"""Answers each question from the tails of Λ, in NumPy, whichever method gives those."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..numerics import secant
from .batches import Batches, taken
from .choosing import Accuracy, Choice
from .demand import Demand
from .guesses import Scatter, sigmas
from .tails import ABOVE, NOT_ABOVE, Tail

Values = Any

# What `choosing` may estimate as a tail's relative error. Its estimates are cautious.
_TAIL_TOLERANCE = 4e-3
_BEST_TEST_TOLERANCE = 4e-3
_STEADY_DISTANCE_TOLERANCE = 1e-4

_TRIALS_TOLERANCE, _STEADY_TRIALS_TOLERANCE = 1e-3, 1e-4
_LOCAL = 0.02  # in log N: how near its two points must be for a secant to end a search
_FARTHEST = 35.0  # in log N, from the first guess: beyond that, no number of trials is enough
_MARGIN = 8.0  # in the exponent, by which what is left out is rarer than what is sought
_DEPTHS = 20.0, 50.0, 120.0  # for a tail of unknown size
_LEAST_ROUGHNESS = 0.01  # of a count whose jumps move the first N that is enough


def _at_open(function: Any, size: int) -> secant.Function:
    """For a function of the values at some points, and of those points."""

    def wrapped(x: Values, is_open: Values) -> Values:
        values, points = np.full(size, np.nan), np.flatnonzero(is_open)
        values[points] = function(x[points], points)
        return values

    return wrapped


def _least_whole(
    gap: Any, start: Values, tolerance: Values, lowest: Values = 0.5, highest: Values = np.inf
) -> Values:
    """The least whole number at which a gap, about half its logarithm, is not negative."""
    first = np.log(np.clip(np.ceil(start), 1, highest))
    search = secant.Search(
        start=first,
        slope=0.5,
        tolerance=tolerance,
        longest_first_step=1.5,
        lowest=np.log(lowest),
        highest=np.minimum(np.log(highest), first + _FARTHEST),
        local=_LOCAL,
        is_logarithm_of_whole=True,
    )
    function = _at_open(lambda x, points: gap(np.round(np.exp(x)), points), first.size)
    return np.round(np.exp(secant.in_numpy(function, search).x))


def _tail(trials: Values, threshold: Values, effect: Values, depth: Values) -> Tail:
    return Tail(trials, threshold, side=ABOVE, effect=effect, depth=depth, blur=0.0)  # type: ignore[arg-type]


def _missed(alarms: Tail, depth: Values) -> Tail:
    return alarms._replace(side=NOT_ABOVE, effect=1.0, depth=depth)  # type: ignore[arg-type]


def _separation(lack: Values) -> Values:
    """Half of log(−log(1 − φ²)), which is nearly half of log N plus a constant."""
    lack = np.clip(lack, 1e-300, 1 - 1e-15)
    log_rest = np.where(lack > 0.5, np.log1p(-((1 - lack) ** 2)), np.log(lack * (2 - lack)))
    return np.log(-log_rest) / 2


@dataclass(frozen=True)
class Searches:
    """At points that all fade or none, and all drift or none."""

    batches: Batches
    scatter: Scatter
    looseness: float  # a factor on the tolerances

    def among(self, points: Values) -> "Searches":
        return Searches(self.batches.among(points), taken(self.scatter, points), self.looseness)

    @property
    def _is_steady(self) -> Values:
        experiment = self.batches.experiment
        is_alike = experiment.fading is None and experiment.drift is None
        return experiment.is_likelihood_ratio & is_alike

    def _choice(
        self,
        tail: Tail,
        tolerance: Values,
        is_best_test: Values = False,
        is_randomised: bool = False,
    ) -> Choice:
        accuracy = Accuracy(self.looseness * tolerance, is_best_test, is_randomised)  # type: ignore[arg-type]
        return self.batches.choice(tail, accuracy)

    def exceedance(self, trials: Values, threshold: Values, effect: Values) -> Values:
        """A small one is taken again, with more of the rare counts."""
        found, points = np.full(trials.shape, np.nan), np.arange(trials.size)
        for depth in _DEPTHS:
            own, tail = (
                self.among(points),
                _tail(*taken((trials, threshold, effect), points), depth),
            )
            chance = own.batches.chance(tail, own._choice(tail, _TAIL_TOLERANCE).plan)
            found[points] = np.where(
                np.isnan(chance) & (depth == _DEPTHS[-1]), found[points], chance
            )
            if not (points := points[chance < np.exp(_MARGIN - depth)]).size:
                break
        return found

    def _choice_at_zero(self, alarms: Tail) -> Choice:
        tolerance = np.where(self._is_steady, _STEADY_DISTANCE_TOLERANCE, _TAIL_TOLERANCE)
        return self._choice(alarms, tolerance, is_best_test=self._is_steady)

    def lack(self, trials: Values, depth: Values = 24.0) -> Values:
        """α + β at the threshold 0."""
        alarms = _tail(trials, 0.0, 0.0, depth)
        plan = self._choice_at_zero(alarms).plan
        return self.batches.chance(alarms, plan) + self.batches.chance(_missed(alarms, depth), plan)

    def threshold(self, trials: Values, false_alarm: Values) -> Values:
        guess = self.scatter.threshold(trials, false_alarm)
        alarms = _tail(trials, guess, 0.0, _MARGIN - np.log(false_alarm))
        choice = self._choice(alarms, _TAIL_TOLERANCE)
        found = self.batches.threshold(alarms, choice, false_alarm, 1 / choice.deviation).x
        return found + 1e-6 * choice.deviation  # clear of the rounding in a value of Λ

    def gap(self, trials: Values, demand: Demand, last: Values | None = None) -> Values:
        """log(d' reached/d' needed), for the randomised test that has just the false alarms allowed.

        `last` carries the threshold, less the unlisted outcomes' part, and its slope to a next call.
        """
        guess = self.scatter.threshold(trials, demand.false_alarm)
        alarms = _tail(trials, guess, 0.0, _MARGIN - np.log(demand.false_alarm))
        choice = self._choice(alarms, _BEST_TEST_TOLERANCE, is_best_test=True, is_randomised=True)
        origin = trials * choice.unlisted_mean
        slope = 1 / np.hypot(choice.deviation, trials * self.scatter.drift)
        if last is not None:
            is_near = choice.plan.lists_any & (abs(origin + last[0] - guess) < 1.5 / slope)
            guess = np.where(is_near, origin + last[0], guess)
            slope = np.where(is_near, np.maximum(last[1], slope), slope)

        alarms = alarms._replace(threshold=guess, blur=choice.blur)
        root = self.batches.threshold(alarms, choice, demand.false_alarm, slope)
        if last is not None:
            last[:] = np.where(choice.plan.lists_any, (root.x - origin, root.slope), np.nan)
        least = np.minimum(demand.miss, 1 - demand.false_alarm - demand.miss)
        misses = _missed(alarms._replace(threshold=root.x), _MARGIN - np.log(least))
        miss = self.batches.chance(misses, choice.plan)
        reached, needed = (sigmas(demand.false_alarm) + sigmas(x) for x in (miss, demand.miss))
        return np.where(np.isfinite(root.x), np.log(np.maximum(reached / needed, 1e-4)), np.nan)

    def trials_to_meet(self, demand: Demand) -> Values:
        last = np.full((2, demand.miss.size), np.nan)

        def gap(trials: Values, points: Values) -> Values:
            kept = last[:, points]
            found = self.among(points).gap(trials, taken(demand, points), kept)
            last[:, points] = kept
            return found

        return _least_whole(gap, self.scatter.trials(demand), _TRIALS_TOLERANCE)

    def _distance_gap(self, trials: Values, target: Values) -> Values:
        margin = np.where(self._is_steady, 1.5 * _MARGIN, _MARGIN)
        lack = self.lack(trials, margin - np.log(np.minimum(target, 1 - target)))
        return np.where(np.isnan(lack), np.nan, _separation(lack) - _separation(1 - target))

    def _rising_to_distance(self, target: Values, start: Values, *ends: Values) -> Values:
        def gap(trials: Values, points: Values) -> Values:
            return self.among(points)._distance_gap(trials, target[points])

        tolerance = np.where(self._is_steady, _STEADY_TRIALS_TOLERANCE, _TRIALS_TOLERANCE)
        return _least_whole(gap, start, tolerance, *ends)

    def _jumping_to_distance(self, target: Values, start: Values) -> Values:
        """The distance jumps each time that the threshold 0 needs one more count.

        So this seeks the first count for which some of the trials that need it are enough.
        """

        def tried(count: Values, points: Values) -> tuple[Values, Values]:
            """A few numbers of trials that need this count, and the gap at each."""
            fewest, most = (
                np.ceil(k * self.scatter.period[points] * (1 - 1e-12)) for k in (count - 1, count)
            )
            before_most = np.minimum(0.02 * count, 0.3)
            shares = np.array([0 * count, 0 * count + 0.45, 1 - before_most, 0 * count + 1])
            trials = np.maximum(np.round(fewest + shares * (most - 1 - fewest)), 1)
            each = np.tile(points, len(shares))
            gaps = self.among(each)._distance_gap(trials.ravel(), target[each])
            return trials, gaps.reshape(trials.shape)

        found = _least_whole(
            lambda *given: tried(*given)[1].max(axis=0),
            start / self.scatter.period,
            _TRIALS_TOLERANCE,
        )
        if not (points := np.flatnonzero(np.isfinite(found))).size:
            return found
        trials, gaps = tried(found[points], points)
        first = np.where((gaps >= 0).any(axis=0), (gaps >= 0).argmax(axis=0), 0)
        too_few, enough = (trials[row, np.arange(points.size)] for row in (first - 1, first))
        found[points] = enough
        if (is_between := (first > 0) & (enough > too_few * (1 + _TRIALS_TOLERANCE))).any():
            points, too_few, enough = taken((points, too_few, enough), is_between)
            own = self.among(points)
            found[points] = own._rising_to_distance(target[points], enough, too_few, enough)
        return found

    def trials_to_distance(self, target: Values) -> Values:
        error = (1 - target) / 2
        start = np.maximum(self.scatter.trials(Demand(error, error)), 1)
        jumps = ~self._is_steady
        if jumps.any():
            choice = self._choice_at_zero(_tail(np.ceil(start), 0.0, 0.0, _DEPTHS[0]))
            jumps &= choice.plan.lists_any | choice.plan.is_lattice
            jumps &= self.scatter.step > _LEAST_ROUGHNESS * choice.deviation
            jumps &= (self.scatter.period > 0) & (self.scatter.period < np.inf)
        found = np.full(target.shape, np.nan)
        if jumps.any():
            found[jumps] = self.among(jumps)._jumping_to_distance(target[jumps], start[jumps])
        if not jumps.all():
            found[~jumps] = self.among(~jumps)._rising_to_distance(target[~jumps], start[~jumps])
        return found
