"""The error probabilities of a test on a given number of trials, for any experiment.

This joins the two tails, α with no object and β with it, into the quantities that the questions ask
for. Each public method of `Hypotheses` takes a mask of the wanted points as its last argument. It
returns its values and a `Memory`, which saves work when a search next asks about nearly the same
number of trials.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..numerics.gathering import only_where
from . import errors
from .averaging import NODES_FOR_A_PROBABILITY, NODES_FOR_A_SEARCH
from .choosing import Accuracy, MethodChoice, choose
from .demand import Demand
from .errors import Aim, Test
from .experiment import Experiment
from .starts import Scatter
from .tails import ABOVE, MARGIN, NOT_ABOVE, Plan, Tail

# The largest relative error of a tail that `choosing` may estimate. Its estimates are cautious, so
# the true errors are smaller.
_TAIL_TOLERANCE = 4e-3
_BEST_TEST_TOLERANCE = 0.1
_LOOSEST_TOLERANCE = 0.3
_DEPTHS = 12.0, 20.0, 32.0, 50.0, 120.0  # tried in turn for a tail of unknown size
_SLIGHT_BLUR = 0.01  # with less noise than this added to Λ, the likelihood ratio is still exp(Λ)
_REUSED_WITHIN = 1.25  # a plan is reused while the trials stay within this factor


class Memory(NamedTuple):
    """What the last step of a search found at each point, for the next step to reuse."""

    choice: MethodChoice
    planned_trials: Array  # the trials for which that choice was made
    listed_threshold: Array  # the threshold, less the mean contribution of the unlisted outcomes
    slope: Array  # of Q⁻¹(α) against the threshold


Found = tuple[Array, Memory]


class Hypotheses(NamedTuple):
    """The two hypotheses of an experiment, object absent and object present."""

    experiment: Experiment
    looseness: Array  # a factor on the tolerances and the patience, raised for a further attempt
    memory: Memory

    @classmethod
    def of(cls, experiment: Experiment, looseness: Array) -> "Hypotheses":
        nan = jnp.full(experiment.rise.shape, jnp.nan, float)
        memory = Memory(MethodChoice.blank(experiment), nan, nan, nan)
        return cls(experiment, jnp.broadcast_to(looseness, nan.shape), memory)

    def in_batches(
        self, method: Callable[..., Found], arguments: tuple[Any, ...], is_wanted: Array, size: int
    ) -> Found:
        """Runs one of the methods below on the wanted points, `size` at a time. Others get NaN."""
        nothing = jnp.full(is_wanted.shape, jnp.nan, float), self.memory
        return only_where(is_wanted, method, (self, *arguments), nothing, size)

    @property
    def _rounds(self) -> int:
        """Scores that depend on the threshold need a second plan, once that is known."""
        return 1 if self.experiment.is_likelihood_ratio else 2

    def _choice(self, tail: Tail, accuracy: Accuracy) -> MethodChoice:
        tolerance = jnp.minimum(self.looseness * accuracy.tolerance, _LOOSEST_TOLERANCE)
        loosened = accuracy._replace(tolerance=tolerance, patience=self.looseness)
        return choose(self.experiment, tail, loosened)

    def _planned(self, tail: Tail, accuracy: Accuracy, is_wanted: Array) -> Memory:
        """The memory, with a new plan wherever the trials have changed too much for the old one."""
        moved = abs(jnp.log(tail.trials / self.memory.planned_trials))
        choice, trials = only_where(
            is_wanted & ~(moved < math.log(_REUSED_WITHIN)),
            lambda _: (self._choice(tail, accuracy), tail.trials),
            (),
            (self.memory.choice, self.memory.planned_trials),
        )
        return self.memory._replace(choice=choice, planned_trials=trials)

    def _both_tails(
        self,
        tails: tuple[Tail, Tail],
        plan: Plan,
        aim: Aim | None,
        wanted: tuple[Array, Array],
        fading_nodes: int,
    ) -> tuple[Test, Array]:
        """The first tail, with no object, and the second, with the object, at one threshold.

        If there is an aim, the first tail's threshold is moved to meet it, and the second follows.
        """
        if self.experiment.fading is not None:
            absent = errors.test(
                self.experiment._replace(fading=None), tails[0], plan, aim, wanted[0]
            )
            present = tails[1]._replace(threshold=absent.threshold)
            is_wanted = wanted[1] & jnp.isfinite(absent.threshold)
            return absent, errors.chance(self.experiment, present, plan, is_wanted, fading_nodes)

        def in_turn(threshold: Array, given: tuple[Tail, Aim | None, Array]) -> tuple[Array, Test]:
            tail, aim, is_wanted = given
            tail = tail._replace(threshold=threshold)
            found = errors.test(self.experiment, tail, plan, aim, is_wanted)
            return found.threshold, found

        # The two tails are two turns of one loop, so that the methods are compiled only once.
        aims = aim, aim and aim._replace(false_alarm=jnp.nan * aim.false_alarm)
        turns = jax.tree.map(lambda *x: jnp.stack(x), *zip(tails, aims, wanted, strict=True))
        _, tests = lax.scan(in_turn, tails[0].threshold, turns)
        return Test(*(each[0] for each in tests)), tests.chance[1]

    def exceedance(self, trials: Array, threshold: Array, effect: Array, is_wanted: Array) -> Found:
        """P(Λ > τ), with the object if `effect` is 1 and without it if that is 0.

        The size of the tail is not known beforehand. If it, or its complement, comes out too small
        for the depth that was used, it is computed again at a greater depth. A probability above
        1/2 is then found from its complement.
        """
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
        self,
        trials: Array,
        depth: Array,
        steady_tolerance: Array,
        is_wanted: Array,
        fading_nodes: int,
    ) -> Found:
        """α + β = 1 − φ, at the threshold 0.

        For a steady experiment, that threshold minimises the sum, so first-order errors cancel. The
        tolerance there is `steady_tolerance`. Events rarer than exp(−depth) are neglected.
        """
        is_steady, alarms = self.experiment.is_steady, Tail.of_alarms(trials, 0.0, depth)
        tolerance = jnp.where(is_steady, steady_tolerance, _TAIL_TOLERANCE)
        memory = self._planned(alarms, Accuracy(tolerance, is_steady, False), is_wanted)
        tails = alarms, alarms.with_object(NOT_ABOVE, depth)
        absent, miss = self._both_tails(
            tails, memory.choice.plan, None, (is_wanted, is_wanted), fading_nodes
        )
        return absent.chance + miss, memory

    def threshold(self, trials: Array, false_alarm: Array, is_wanted: Array) -> Found:
        """The least threshold τ at which P(Λ > τ) with no object is at most `false_alarm`."""

        def improved(_: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
            alarms = Tail.of_alarms(trials, state[0], MARGIN - jnp.log(false_alarm))
            plan, _, deviation, _ = self._choice(alarms, Accuracy(_TAIL_TOLERANCE, False, False))
            aim = Aim(false_alarm, 1 / deviation, deviation)
            return errors.test(self.experiment, alarms, plan, aim, is_wanted).threshold, deviation

        start = Scatter.of(self.experiment).threshold(trials, false_alarm)
        found, deviation = lax.fori_loop(0, self._rounds, improved, (start, start))
        # The least threshold is itself a value that Λ can take. A small margin keeps rounding
        # errors from putting that value above it.
        return found + 1e-6 * deviation, self.memory

    def _best_test(
        self,
        trials: Array,
        false_alarm: Array,
        side: float,
        depth: Array,
        is_likely: Array,
        is_wanted: Array,
        fading_nodes: int,
    ) -> Found:
        """P_D or β of the randomised Neyman-Pearson test whose α is exactly `false_alarm`.

        `side` is ABOVE for P_D, and NOT_ABOVE for β. If Λ is the true log-likelihood ratio, the
        slope of the receiver operating characteristic is dP_D/dα = exp(τ). That slope corrects
        the result for any false alarms that the search for the threshold leaves over. Where a
        detection `is_likely`, the correction is small beside P_D, and the search may stop early.
        """
        scatter = Scatter.of(self.experiment)

        def improved(number: Array, state: tuple[Array, Found]) -> tuple[Array, Found]:
            guess, (_, memory) = state
            alarms = Tail.of_alarms(trials, guess, MARGIN - jnp.log(false_alarm))
            planned = jnp.where(number == 0, memory.planned_trials, jnp.nan)
            own = self._replace(memory=memory._replace(planned_trials=planned))
            memory = own._planned(alarms, Accuracy(_BEST_TEST_TOLERANCE, True, True), is_wanted)
            plan, blur, deviation, unlisted_mean = memory.choice

            # With few counts, the threshold stays next to the same count as the trials change. So
            # the search starts from the last threshold, if that is close to the guess.
            slope = 1 / jnp.sqrt(deviation**2 + scatter.drifted(trials) ** 2)
            last = trials * unlisted_mean + memory.listed_threshold
            is_near = plan.lists_any & (abs(last - guess) < 1.5 / slope)
            slope = jnp.where(is_near, jnp.maximum(memory.slope, slope), slope)
            alarms = alarms._replace(threshold=jnp.where(is_near, last, guess), blur=blur)

            tails = alarms, alarms.with_object(side, depth)
            is_corrected = self.experiment.is_best_at_zero & (blur < _SLIGHT_BLUR)
            aim = Aim(false_alarm, slope, deviation, is_corrected, is_corrected & is_likely)
            wanted = is_wanted, is_wanted & (number == self._rounds - 1)
            test, chance = self._both_tails(tails, plan, aim, wanted, fading_nodes)
            # Correct for any false alarms that the search left over, by dP_D = exp(τ)·dα.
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
        """The power P_D of the best test whose α is `false_alarm`. It is never below α."""
        depth = MARGIN - jnp.log(false_alarm)
        found, memory = self._best_test(
            trials,
            false_alarm,
            ABOVE,
            depth,
            jnp.zeros_like(is_wanted),
            is_wanted,
            NODES_FOR_A_PROBABILITY,
        )
        return jnp.maximum(found, false_alarm), memory

    def gap(self, trials: Array, demand: Demand, is_wanted: Array) -> Found:
        """log(d' reached/d' needed) for the best test, which is about ½·log(N/N_needed)."""
        depth = MARGIN - jnp.log(jnp.minimum(demand.miss, 1 - demand.false_alarm - demand.miss))
        is_likely = demand.miss < 0.6
        miss, memory = self._best_test(
            trials, demand.false_alarm, NOT_ABOVE, depth, is_likely, is_wanted, NODES_FOR_A_SEARCH
        )
        return demand.rough_gap(miss), memory
