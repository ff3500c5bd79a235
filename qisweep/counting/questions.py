"""What can be asked of an experiment. A question adds a few numbers for each point."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from .demand import Demand
from .experiment import Experiment


class Distinguishability(NamedTuple):
    """1 − α − β at the threshold 0."""

    experiment: Experiment
    trials: Array


class TrialsToDistinguish(NamedTuple):
    """The fewest whole trials at which that distance reaches a target."""

    experiment: Experiment
    target: Array


class GapToDistinguish(NamedTuple):
    """By how much these trials exceed those: half of log(N/N needed)."""

    experiment: Experiment
    target: Array
    trials: Array

    @property
    def demand(self) -> Demand:
        """The one with equal errors that has this distance."""
        return Demand.with_equal_errors(self.target)

    def given(self, needed: Array) -> Array:
        """The answer, from the trials that are needed. Half a trial keeps it from being 0."""
        return jnp.log(jnp.maximum((self.trials + 0.5) / needed, 1e-8)) / 2


class Exceedance(NamedTuple):
    """P(Λ > τ)."""

    experiment: Experiment
    trials: Array
    threshold: Array
    effect: Array  # 1 with the object, and 0 without it, where the experiment must not fade


class TrialsToMeet(NamedTuple):
    """The fewest whole trials, at least one, at which the best test meets a demand."""

    experiment: Experiment
    demand: Demand


class Gap(NamedTuple):
    """By how much the best test on these trials exceeds a demand: about half of log(N/N needed)."""

    experiment: Experiment
    demand: Demand
    trials: Array


class Threshold(NamedTuple):
    """The least τ at which P(Λ > τ) with no object is at most α. Nothing may fade."""

    experiment: Experiment
    trials: Array
    false_alarm: Array


class Power(NamedTuple):
    """1 − β of the best test that has the false alarms α."""

    experiment: Experiment
    trials: Array
    false_alarm: Array


Question = (
    Distinguishability
    | TrialsToDistinguish
    | GapToDistinguish
    | Exceedance
    | TrialsToMeet
    | Gap
    | Threshold
    | Power
)


class Answer(NamedTuple):
    value: Array
    is_settled: Array


class Posed(NamedTuple):
    """A question, and its answer at the points where that needs no search."""

    question: Question
    known: Answer

    def only_at(self, is_wanted: Array | bool) -> "Posed":
        """With NaN for an answer at the other points."""
        value, is_settled = self.known
        known = Answer(jnp.where(is_wanted, value, jnp.nan), jnp.where(is_wanted, is_settled, True))
        return self if is_wanted is True else Posed(self.question, known)
