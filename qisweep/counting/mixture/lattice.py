"""The errors where a trial has two outcomes: binomial tails, averaged over the level.

The first outcome is the event that is counted.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ...numerics.arithmetic import expm1, log1p
from ...numerics.gamma import STEP_SIGMAS, Sides, Step, gamma_average
from .. import binomial
from ..inversion import Errors
from ..outcomes import Outcomes
from .levels import Levels

_TERMS = 16


class Lattice(NamedTuple):
    outcomes: Outcomes
    levels: Levels

    def _at_least(self, count: Array, trials: Array) -> Array:
        """With no object."""
        return binomial.split(count, trials, *self.outcomes.absent).at_least

    def _step(self, count: Array, trials: Array) -> Step:
        """In y = −log(1 − p), the count is reached at a sum of exponentials: nearly a gamma."""
        count = jnp.clip(count, 1, trials)
        rest = trials - count + 0.5
        mean = log1p(count / rest)
        spread = STEP_SIGMAS * jnp.sqrt(count / rest / (trials + 0.5)) / (3 * mean)
        event, none = self.outcomes.absent

        def level(y: Array) -> Array:
            y = jnp.minimum(y - log1p(event / none), 100)
            return jnp.where(self.levels.bunching > 0, expm1(y), y) / self.levels.strength

        return Step(*(level(mean * (1 + side * spread) ** 3) for side in (-1, 0, 1)))

    def _sides(self, count: Array, trials: Array, lot: Array | None = None) -> Sides:
        """For the test that needs this count. With the chance `lot`, one fewer will do."""

        def chance(level: Array, is_lower: Array) -> Array:
            x, is_bunched = level * self.levels.strength, self.levels.bunching > 0
            left = jnp.where(is_bunched, 1 / (1 + x), jnp.exp(-x))
            gone = jnp.where(is_bunched, x * left, -expm1(-x))
            event, none = self.outcomes.absent
            chances = event + none * gone, none * left
            below, at_least = binomial.split(count, trials, *chances, _TERMS)
            drawn = 0 if lot is None else lot * binomial.probability(count - 1, trials, *chances)
            return jnp.where(is_lower, below - drawn, at_least + drawn)

        step = self._step(count, trials)
        if lot is not None:
            step = step._replace(low=jnp.where(count > 1, self._step(count - 1, trials).low, 0))
        step = Step(*(jnp.where(count < 1, 0, end) for end in step))
        step = step._replace(high=jnp.where(count > trials, jnp.inf, step.high))
        return gamma_average(self.levels.shape(trials), step, chance)

    def needed(self, trials: Array, threshold: Array | float) -> Array:
        """The least count that passes the threshold."""
        event, none = self.outcomes.llv
        return jnp.clip(jnp.floor((threshold - trials * none) / (event - none)) + 1, 0, trials + 1)

    def threshold_for(self, count: Array, trials: Array) -> Array:
        """Half-way between that count and one fewer."""
        event, none = self.outcomes.llv
        return (count - 0.5) * (event - none) + trials * none

    def errors_for(self, count: Array, trials: Array) -> Errors:
        return Errors(self._at_least(count, trials), self._sides(count, trials).below)

    def errors(self, trials: Array, threshold: Array | float) -> Errors:
        return self.errors_for(self.needed(trials, threshold), trials)

    def detection(self, trials: Array, threshold: Array) -> Array:
        return self._sides(self.needed(trials, threshold), trials).above

    def miss(self, trials: Array, false_alarm: Array) -> Array:
        """Of the test that has just these false alarms."""
        count, lot = binomial.CountingTest.with_false_alarms(
            false_alarm, trials, *self.outcomes.absent
        )
        return self._sides(count, trials, lot).below

    def tooth(self) -> Array:
        """The trials after which the threshold 0 needs one more count."""
        event, none = self.outcomes.llv
        return 1 - event / none

    def top(self, number: Array) -> Array:
        """The most trials for which that many counts are enough."""
        return jnp.maximum(jnp.ceil(number * self.tooth() * (1 - 1e-12)) - 1, 0)
