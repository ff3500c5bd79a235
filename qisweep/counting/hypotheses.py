"""The error probabilities of a test after given trials, whichever method gives them.

Each method of `Hypotheses` takes a mask of the points that are wanted last. It returns its values,
and a `Memory` that spares work when it is next asked about nearly the same trials.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..numerics.gathering import only_where
from . import errors
from .choosing import Accuracy, MethodChoice, choose
from .demand import Demand
from .errors import Aim, Test
from .experiment import Experiment
from .starts import Scatter
from .tails import ABOVE, MARGIN, NOT_ABOVE, Plan, Tail

# What `choosing` may estimate as a tail's relative error. Its estimates are cautious.
_TAIL_TOLERANCE = 4e-3
_BEST_TEST_TOLERANCE = 0.1
_LOOSEST_TOLERANCE = 0.3
_DEPTHS = 12.0, 20.0, 32.0, 50.0, 120.0  # that are tried for a tail of unknown size
_REUSED_WITHIN = 1.25  # the factor on the trials within which a plan is kept


class Memory(NamedTuple):
    """What a search's last step found at each point, for its next."""

    choice: MethodChoice
    planned_trials: Array
    listed_threshold: Array  # the threshold, less the mean part of the outcomes not listed
    slope: Array  # of Q⁻¹(α) against that


Found = tuple[Array, Memory]


class Hypotheses(NamedTuple):
    experiment: Experiment
    looseness: Array  # a factor on the tolerances
    memory: Memory

    @classmethod
    def of(cls, experiment: Experiment, looseness: Array) -> "Hypotheses":
        nan = jnp.full(experiment.rise.shape, jnp.nan, float)
        memory = Memory(MethodChoice.blank(experiment), nan, nan, nan)
        return cls(experiment, jnp.broadcast_to(looseness, nan.shape), memory)

    def in_batches(
        self, method: Callable[..., Found], arguments: tuple[Any, ...], is_wanted: Array, size: int
    ) -> Found:
        """One of the methods below, run on only the wanted points. It is NaN at the others."""
        nothing = jnp.full(is_wanted.shape, jnp.nan, float), self.memory
        return only_where(is_wanted, method, (self, *arguments), nothing, size)

    @property
    def _rounds(self) -> int:
        """Where the scores depend on the threshold, a plan is made again once that is known."""
        return 1 if self.experiment.is_likelihood_ratio else 2

    def _choice(self, tail: Tail, accuracy: Accuracy) -> MethodChoice:
        tolerance = jnp.minimum(self.looseness * accuracy.tolerance, _LOOSEST_TOLERANCE)
        return choose(self.experiment, tail, accuracy._replace(tolerance=tolerance))

    def _planned(self, tail: Tail, accuracy: Accuracy, is_wanted: Array) -> Memory:
        """The plan is made anew only where the trials have moved far."""
        moved = abs(jnp.log(tail.trials / self.memory.planned_trials))
        choice, trials = only_where(
            is_wanted & ~(moved < math.log(_REUSED_WITHIN)),
            lambda _: (self._choice(tail, accuracy), tail.trials),
            (),
            (self.memory.choice, self.memory.planned_trials),
        )
        return self.memory._replace(choice=choice, planned_trials=trials)

    def _both_tails(
        self, tails: tuple[Tail, Tail], plan: Plan, aim: Aim | None, wanted: tuple[Array, Array]
    ) -> tuple[Test, Array]:
        """The test with no object, and the chance of the second tail at the same threshold."""
        if self.experiment.fading is not None:
            absent = errors.test(
                self.experiment._replace(fading=None), tails[0], plan, aim, wanted[0]
            )
            present = tails[1]._replace(threshold=absent.threshold)
            is_wanted = wanted[1] & jnp.isfinite(absent.threshold)
            return absent, errors.chance(self.experiment, present, plan, is_wanted)

        def in_turn(threshold: Array, given: tuple[Tail, Aim | None, Array]) -> tuple[Array, Test]:
            tail, aim, is_wanted = given
            tail = tail._replace(threshold=threshold)
            found = errors.test(self.experiment, tail, plan, aim, is_wanted)
            return found.threshold, found

        # As a loop of two turns, the methods are compiled only once.
        aims = aim, aim and aim._replace(false_alarm=jnp.nan * aim.false_alarm)
        turns = jax.tree.map(lambda *x: jnp.stack(x), *zip(tails, aims, wanted, strict=True))
        _, tests = lax.scan(in_turn, tails[0].threshold, turns)
        return Test(*(each[0] for each in tests)), tests.chance[1]

    def exceedance(self, trials: Array, threshold: Array, effect: Array, is_wanted: Array) -> Found:
        """P(Λ > τ). Where that or its complement is small, it is taken again with rarer counts."""
        is_surely_large = Scatter.of(self.experiment).deviations_to(trials, threshold, effect) < -2

        def deepen(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            number, found, is_open = state
            depth, is_large = jnp.array(_DEPTHS)[number], is_surely_large | (found > 0.5)
            tail = Tail.of_alarms(trials, threshold, depth)
            tail = tail._replace(effect=effect, side=jnp.where(is_large, NOT_ABOVE, tail.side))
            plan = self._choice(tail, Accuracy(_TAIL_TOLERANCE, False, False)).plan
            chance = errors.chance(self.experiment, tail, plan, is_open)
            is_last = number == len(_DEPTHS) - 1
            is_enough = jnp.isnan(chance) & (is_large | is_last)
            chance = jnp.where(is_large, 1 - chance, chance)
            is_small = jnp.minimum(chance, 1 - chance + 1e-11) < jnp.exp(MARGIN - depth)
            found = jnp.where(is_open & ~is_enough, chance, found)
            return number + 1, found, is_open & is_small & ~is_last

        start = jnp.array(0), jnp.nan * trials, is_wanted
        return lax.while_loop(lambda state: state[2].any(), deepen, start)[1], self.memory

    def error_sum(
        self, trials: Array, depth: Array, steady_tolerance: Array, is_wanted: Array
    ) -> Found:
        """α + β at the threshold 0. For a steady target, no other threshold has a smaller sum."""
        is_steady, alarms = self.experiment.is_steady, Tail.of_alarms(trials, 0.0, depth)
        tolerance = jnp.where(is_steady, steady_tolerance, _TAIL_TOLERANCE)
        memory = self._planned(alarms, Accuracy(tolerance, is_steady, False), is_wanted)
        tails = alarms, alarms.with_object(NOT_ABOVE, depth)
        absent, miss = self._both_tails(tails, memory.choice.plan, None, (is_wanted, is_wanted))
        return absent.chance + miss, memory

    def threshold(self, trials: Array, false_alarm: Array, is_wanted: Array) -> Found:
        """The least that has at most these false alarms."""

        def improved(_: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
            alarms = Tail.of_alarms(trials, state[0], MARGIN - jnp.log(false_alarm))
            plan, _, deviation, _ = self._choice(alarms, Accuracy(_TAIL_TOLERANCE, False, False))
            aim = Aim(false_alarm, 1 / deviation, deviation)
            return errors.test(self.experiment, alarms, plan, aim, is_wanted).threshold, deviation

        start = Scatter.of(self.experiment).threshold(trials, false_alarm)
        found, deviation = lax.fori_loop(0, self._rounds, improved, (start, start))
        return found + 1e-6 * deviation, self.memory  # clear of the rounding in a value of Λ

    def _best_test(
        self,
        trials: Array,
        false_alarm: Array,
        side: float,
        depth: Array,
        is_likely: Array,
        is_wanted: Array,
    ) -> Found:
        """A tail with the object, for the randomised test that has just these false alarms.

        Where a detection `is_likely`, a threshold near the right one will do.
        """
        scatter = Scatter.of(self.experiment)

        def improved(number: Array, state: tuple[Array, Found]) -> tuple[Array, Found]:
            guess, (_, memory) = state
            alarms = Tail.of_alarms(trials, guess, MARGIN - jnp.log(false_alarm))
            planned = jnp.where(number == 0, memory.planned_trials, jnp.nan)
            own = self._replace(memory=memory._replace(planned_trials=planned))
            memory = own._planned(alarms, Accuracy(_BEST_TEST_TOLERANCE, True, True), is_wanted)
            plan, blur, deviation, unlisted_mean = memory.choice

            # With few counts, the threshold stays beside the same count as the trials change.
            slope = 1 / jnp.sqrt(deviation**2 + scatter.drifted(trials) ** 2)
            last = trials * unlisted_mean + memory.listed_threshold
            is_near = plan.lists_any & (abs(last - guess) < 1.5 / slope)
            slope = jnp.where(is_near, jnp.maximum(memory.slope, slope), slope)
            alarms = alarms._replace(threshold=jnp.where(is_near, last, guess), blur=blur)

            tails = alarms, alarms.with_object(side, depth)
            aim = Aim(false_alarm, slope, deviation, self.experiment.is_best_at_zero & is_likely)
            wanted = is_wanted, is_wanted & (number == self._rounds - 1)
            test, chance = self._both_tails(tails, plan, aim, wanted)
            # Between two thresholds, the likelihood ratio turns false alarms into detections.
            spare = false_alarm - test.chance
            ratio = jnp.exp((test.threshold + test.aimed_threshold) / 2)
            chance += jnp.where(spare == 0, 0, side * spare * ratio)
            listed = test.aimed_threshold - trials * unlisted_mean
            return test.threshold, (
                chance,
                memory._replace(listed_threshold=listed, slope=test.slope),
            )

        guess = scatter.threshold(trials, false_alarm)
        return lax.fori_loop(0, self._rounds, improved, (guess, (guess, self.memory)))[1]

    def power(self, trials: Array, false_alarm: Array, is_wanted: Array) -> Found:
        """1 − β of the best test that has these false alarms."""
        depth = MARGIN - jnp.log(false_alarm)
        found, memory = self._best_test(
            trials, false_alarm, ABOVE, depth, jnp.zeros_like(is_wanted), is_wanted
        )
        return jnp.maximum(found, false_alarm), memory

    def gap(self, trials: Array, demand: Demand, is_wanted: Array) -> Found:
        """log(d' reached/d' needed) for the best test, which is about half of log(N/N needed)."""
        depth = MARGIN - jnp.log(jnp.minimum(demand.miss, 1 - demand.false_alarm - demand.miss))
        is_likely = demand.miss < 0.6
        miss, memory = self._best_test(
            trials, demand.false_alarm, NOT_ABOVE, depth, is_likely, is_wanted
        )
        return demand.rough_gap(miss), memory
