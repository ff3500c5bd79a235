"""The questions that can be asked of an experiment.

A question is a record of an `Experiment` and a few numbers for each point. The model poses it,
`expansion` answers it wherever a closed form is accurate, and `solving` answers the rest. The
package's docstring defines the symbols.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from .demand import Demand
from .experiment import Experiment


class Distinguishability(NamedTuple):
    """What is φ = P_D − P_FA after these trials, at the threshold 0? This is Eq. (19)."""

    experiment: Experiment
    trials: Array


class TrialsToDistinguish(NamedTuple):
    """What is the least whole number of trials at which φ reaches a target? This is Eq. (20)."""

    experiment: Experiment
    target: Array


class GapToDistinguish(NamedTuple):
    """By how much do these trials exceed those at which φ reaches a target?

    The answer is ½·log(N/N_needed). A search for the greatest range looks for its zero.
    """

    experiment: Experiment
    target: Array
    trials: Array

    @property
    def demand(self) -> Demand:
        """A demand with the target's φ, from which a first guess can be made."""
        return Demand.with_equal_errors(self.target)

    def given(self, needed: Array) -> Array:
        """The answer, from the trials that are needed.

        Half a trial is added, so that the gap is positive, and not 0, where N is just enough.
        """
        return jnp.log(jnp.maximum((self.trials + 0.5) / needed, 1e-8)) / 2


class Exceedance(NamedTuple):
    """What is P(Λ > τ)? That is P_D with the object, and P_FA without it."""

    experiment: Experiment
    trials: Array
    threshold: Array
    effect: Array  # 1 with the object and 0 without. With 0, the experiment must not fade.


class TrialsToMeet(NamedTuple):
    """What is the least whole number N ≥ 1 of trials at which the best test meets a demand?"""

    experiment: Experiment
    demand: Demand


class Gap(NamedTuple):
    """By how much does the best test on these trials exceed a demand?

    The answer is log(d' reached/d' needed), which is about ½·log(N/N_needed).
    """

    experiment: Experiment
    demand: Demand
    trials: Array


class Threshold(NamedTuple):
    """What is the least τ at which P_FA is at most `false_alarm`? The experiment must not fade."""

    experiment: Experiment
    trials: Array
    false_alarm: Array


class Power(NamedTuple):
    """What is the power P_D = 1 − β of the best test whose P_FA is `false_alarm`?"""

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
    """The answer to a question at each point, as far as it is known."""

    value: Array
    is_settled: Array  # false where `value` means nothing yet, and the solver is needed


class Posed(NamedTuple):
    """A question, with its answer at the points where a closed form gives it."""

    question: Question
    known: Answer

    def only_at(self, is_wanted: Array | bool) -> "Posed":
        """The same, with the unwanted points settled as NaN, so that no solver works on them."""
        value, is_settled = self.known
        known = Answer(jnp.where(is_wanted, value, jnp.nan), jnp.where(is_wanted, is_settled, True))
        return self if is_wanted is True else Posed(self.question, known)
