"""The error probabilities of a test after given trials, in NumPy, whichever method gives them."""

from dataclasses import dataclass, replace

import jax
import numpy as np

from ..numerics.secant import Values
from .batches import Batches, Runner, taken
from .choosing import Accuracy, Choice
from .demand import Demand
from .errors import Aim
from .experiment import Experiment
from .guesses import Scatter, sigmas
from .tails import ABOVE, MARGIN, NOT_ABOVE, Plan, Tail

# What `choosing` may estimate as a tail's relative error. Its estimates are cautious.
_TAIL_TOLERANCE = 4e-3
_BEST_TEST_TOLERANCE = 0.1
_LOOSEST_TOLERANCE = 0.3
_DEPTHS = 12.0, 20.0, 32.0, 50.0, 120.0  # that are tried for a tail of unknown size
_REUSED_WITHIN = 1.25  # the factor on the trials within which a plan is kept


def _alarms(trials: Values, threshold: Values, depth: Values) -> Tail:
    return Tail(trials, threshold, side=ABOVE, effect=0.0, depth=depth, blur=0.0)


def _misses(alarms: Tail, depth: Values) -> Tail:
    return alarms._replace(side=NOT_ABOVE, effect=1.0, depth=depth)


@dataclass
class _Memory:
    """What a search's last step found at each point, for its next."""

    planned_trials: Values
    listed_threshold: Values  # the threshold, less the mean part of the outcomes not listed
    slope: Values  # of Q⁻¹(α) against that
    choice: Choice | None = None


@dataclass(frozen=True)
class Hypotheses:
    """An experiment's, at points that all fade or none, and all drift or none."""

    batches: Batches
    scatter: Scatter
    is_steady: Values
    looseness: float  # a factor on the tolerances
    memory: _Memory  # for all of the experiment's points

    @classmethod
    def of(cls, experiment: Experiment, run: Runner, batch: int, looseness: float) -> "Hypotheses":
        is_alike = experiment.fading is None and experiment.drift is None
        is_steady = experiment.is_likelihood_ratio & is_alike
        memory = _Memory(*np.full((3, is_steady.size), np.nan))
        batches = Batches.of(experiment, run, batch)
        return cls(batches, Scatter.of(experiment), is_steady, looseness, memory)

    def among(self, points: Values) -> "Hypotheses":
        scatter, is_steady = taken((self.scatter, self.is_steady), points)
        batches = self.batches.among(points)
        return replace(self, batches=batches, scatter=scatter, is_steady=is_steady)

    @property
    def _rounds(self) -> int:
        """Where the scores depend on the threshold, a plan is made again once that is known."""
        return 1 if self.scatter.has_fixed_scores.all() else 2

    def _choice(
        self,
        tail: Tail,
        tolerance: Values,
        is_best_test: Values = False,
        is_randomised: bool = False,
    ) -> Choice:
        tolerance = np.minimum(self.looseness * tolerance, _LOOSEST_TOLERANCE)
        return self.batches.choice(tail, Accuracy(tolerance, is_best_test, is_randomised))

    def _kept_choice(self, tail: Tail, *accuracy: Values) -> Choice:
        """It is made anew only where the trials have moved far."""
        memory, points = self.memory, self.batches.points
        moved = abs(np.log(tail.trials / memory.planned_trials[points]))
        is_new = ~(moved < np.log(_REUSED_WITHIN))
        if not is_new.any():
            return taken(memory.choice, points)
        given = jax.tree.map(lambda x: x[is_new] if np.ndim(x) else x, (tail, *accuracy))
        new = self.among(is_new)._choice(*given)
        if memory.choice is None:
            memory.choice = jax.tree.map(lambda x: np.resize(x, memory.slope.size), new)
        found = taken(memory.choice, points)  # a point may be here twice, with other trials
        arrays = map(jax.tree.leaves, (found, memory.choice, new))
        for own, kept, values in zip(*arrays, strict=True):
            own[is_new] = kept[points[is_new]] = values
        memory.planned_trials[points[is_new]] = tail.trials[is_new]
        return found

    def exceedance(self, trials: Values, threshold: Values, effect: Values) -> Values:
        """P(Λ > τ). Where that or its complement is small, it is taken again with rarer counts."""
        found, points = np.full(trials.shape, np.nan), np.arange(trials.size)
        is_surely_large = self.scatter.deviations_to(trials, threshold, effect) < -2
        for depth in _DEPTHS:
            own, is_large = self.among(points), (is_surely_large | (found > 0.5))[points]
            tail = _alarms(trials[points], threshold[points], depth)
            tail = tail._replace(effect=effect[points], side=np.where(is_large, NOT_ABOVE, ABOVE))
            chance = own.batches.chance(tail, own._choice(tail, _TAIL_TOLERANCE).plan)
            is_enough = np.isnan(chance) & (is_large | (depth == _DEPTHS[-1]))
            chance = np.where(is_large, 1 - chance, chance)
            found[points] = np.where(is_enough, found[points], chance)
            is_small = np.minimum(chance, 1 - chance + 1e-11) < np.exp(MARGIN - depth)
            if not (points := points[is_small]).size:
                break
        return found

    def choice_at_zero(self, trials: Values, depth: Values, steady_tolerance: float) -> Choice:
        """For a steady target, the threshold 0 is the best one for the sum of the errors."""
        tolerance = np.where(self.is_steady, steady_tolerance, _TAIL_TOLERANCE)
        return self._kept_choice(_alarms(trials, 0.0, depth), tolerance, self.is_steady)

    def error_sum(self, trials: Values, depth: Values, steady_tolerance: float) -> Values:
        """α + β at the threshold 0."""
        plan = self.choice_at_zero(trials, depth, steady_tolerance).plan
        alarms = _alarms(trials, 0.0, depth)
        return self.batches.chance(alarms, plan) + self.batches.chance(_misses(alarms, depth), plan)

    def threshold(self, trials: Values, false_alarm: Values) -> Values:
        """The least that has at most these false alarms."""
        found = self.scatter.threshold(trials, false_alarm)
        for _ in range(self._rounds):
            alarms = _alarms(trials, found, MARGIN - np.log(false_alarm))
            choice = self._choice(alarms, _TAIL_TOLERANCE)
            aim = Aim(false_alarm, 1 / choice.deviation, choice.deviation)
            found = self.batches.test(alarms, choice.plan, aim).threshold
        return found + 1e-6 * choice.deviation  # clear of the rounding in a value of Λ

    def _randomised(self, alarms: Tail, choice: Choice, false_alarm: Values) -> Tail:
        """With the threshold at which it has just these false alarms."""
        memory, points = self.memory, self.batches.points
        unlisted = alarms.trials * choice.unlisted_mean
        slope = 1 / np.hypot(choice.deviation, self.scatter.drifted(alarms.trials))
        last = unlisted + memory.listed_threshold[points]
        is_near = choice.plan.lists_any & (abs(last - alarms.threshold) < 1.5 / slope)
        start = np.where(is_near, last, alarms.threshold)
        slope = np.where(is_near, np.maximum(memory.slope[points], slope), slope)

        alarms = alarms._replace(threshold=start, blur=choice.blur)
        test = self.batches.test(alarms, choice.plan, Aim(false_alarm, slope, choice.deviation))
        memory.listed_threshold[points] = test.threshold - unlisted
        memory.slope[points] = test.slope
        return alarms._replace(threshold=test.threshold)

    def _best_test(self, trials: Values, false_alarm: Values) -> tuple[Tail, Plan]:
        """The randomised one that has just these false alarms."""
        guess = self.scatter.threshold(trials, false_alarm)
        alarms = _alarms(trials, guess, MARGIN - np.log(false_alarm))
        choice = self._kept_choice(alarms, _BEST_TEST_TOLERANCE, True, True)
        alarms = self._randomised(alarms, choice, false_alarm)
        if self._rounds > 1:
            choice = self._choice(alarms, _BEST_TEST_TOLERANCE, True, True)
            alarms = self._randomised(alarms, choice, false_alarm)
        return alarms, choice.plan

    def _best_miss(self, trials: Values, demand: Demand) -> Values:
        alarms, plan = self._best_test(trials, demand.false_alarm)
        least = np.minimum(demand.miss, 1 - demand.false_alarm - demand.miss)
        miss = self.batches.chance(_misses(alarms, MARGIN - np.log(least)), plan)
        return np.where(np.isfinite(alarms.threshold), miss, np.nan)

    def power(self, trials: Values, false_alarm: Values) -> Values:
        alarms, plan = self._best_test(trials, false_alarm)
        found = self.batches.chance(alarms._replace(effect=1.0), plan)
        return np.where(np.isfinite(alarms.threshold), np.maximum(found, false_alarm), np.nan)

    def gap(self, trials: Values, demand: Demand) -> Values:
        """log(d' reached/d' needed) for the best test, which is about half of log(N/N needed)."""
        alarm = sigmas(demand.false_alarm)
        reached = alarm + sigmas(self._best_miss(trials, demand))
        return np.log(np.maximum(reached / (alarm + sigmas(demand.miss)), 1e-4))
