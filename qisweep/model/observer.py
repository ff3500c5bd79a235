"""An observer who catches a share of the beam on two click detectors behind a splitter.

It does not know which shots are lit. In a shot, none of its detectors clicks, or one, or both.
See "An observer".
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ..counting.demand import Demand
from ..counting.expansion import in_closed_form
from ..counting.experiment import Experiment, Outcome, Trials
from ..counting.questions import Answer, Posed, Power, TrialsToMeet
from ..numerics.arithmetic import log_and_remainder
from .choices import Observer

_FAINTEST = 1e-6  # background, over the light and the false alarms: as good as none


class Interception(NamedTuple):
    """What the observer detects in a mean shot, over both detectors."""

    photons: Array  # m, of our beam
    background: Array  # b
    duty_cycle: Array | float  # u
    is_bunched: bool  # whether a lit shot has thermal light of one mode
    observer: Observer

    def _light(self) -> tuple[Array, Array]:
        """The chance that our beam fires one given detector, and the covariance of the two."""
        lit, each = self.duty_cycle, self.photons / self.duty_cycle / 2
        fires = each / (1 + each) if self.is_bunched else -jnp.expm1(-each)
        covariance = lit * (1 - lit) * fires**2
        if self.is_bunched:
            covariance += lit * fires**2 / (1 + 2 * each)
        return lit * fires, covariance

    def experiment(self, false_alarm: Array) -> Experiment:
        """Each chance is carried as its change from steady light's, so that nothing cancels."""
        fires, covariance = self._light()
        background = jnp.maximum(self.background, _FAINTEST * false_alarm * fires + 1e-100)
        click, dark = -jnp.expm1(-background / 2), jnp.exp(-background / 2)
        covariance, more = dark**2 * covariance, dark * fires
        if self.observer == "uncalibrated":  # it takes our light for more background
            click, dark, more = click + more, dark - more, 0 * more
        absent = dark**2, 2 * click * dark, click**2
        changes = (
            covariance - more * (2 * dark - more),
            2 * (more * (dark - click - more) - covariance),
            covariance + more * (2 * click + more),
        )
        outcomes, zero = [], jnp.zeros(())
        mean_absent = rise = zero
        for chance, change in zip(absent, changes, strict=True):
            relative = jnp.maximum(change / jnp.maximum(chance, 1e-300), 1e-15 - 1)
            score, remainder = log_and_remainder(relative, 1 + relative)
            outcomes.append(Outcome(chance, jnp.maximum(chance + change, 0), score))
            mean_absent += chance * remainder
            rise += change * score
        trials = Trials(tuple(outcomes), zero + 1, mean_absent, rise)
        return Experiment((trials,))


def _posed(question: TrialsToMeet | Power, is_nan: Array) -> Posed:
    closed, is_nan = in_closed_form(question), is_nan | jnp.isnan(question.experiment.rise)
    value = jnp.where(is_nan, jnp.nan, closed.value)
    return Posed(question, Answer(value, is_nan | closed.is_settled))


def pose_shots_to_notice(seen: Interception, p_detect: Array, p_false_alarm: Array) -> Posed:
    """The fewest shots at which the observer's best test reaches P_D with P_FA."""
    demand = Demand(false_alarm=p_false_alarm, miss=1 - p_detect)
    return _posed(TrialsToMeet(seen.experiment(p_false_alarm), demand), jnp.isnan(p_detect))


def pose_notice(seen: Interception, shots: Array, p_false_alarm: Array) -> Posed:
    """P_D of that test after so many shots."""
    whole = jnp.maximum(jnp.floor(shots * (1 + 1e-12)), 1)
    return _posed(Power(seen.experiment(p_false_alarm), whole, p_false_alarm), jnp.isnan(shots))
