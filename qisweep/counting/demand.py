"""What is asked of a test, and a first estimate of the test that would meet it."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import ndtri

from ..numerics.arithmetic import log
from ..numerics.bracket import bisected
from .outcomes import Outcomes


class Demand(NamedTuple):
    """The greatest false-alarm probability α and miss probability β that are allowed."""

    false_alarm: Array
    miss: Array

    @property
    def sigmas(self) -> Array:
        """The deflection d' = Q⁻¹(α) + Q⁻¹(β) that two Gaussian hypotheses would need."""
        return -ndtri(self.false_alarm) - ndtri(self.miss)

    @property
    def gaussian_threshold(self) -> Array:
        """The τ of the test that would just meet the demand, between those two."""
        return (ndtri(self.false_alarm) ** 2 - ndtri(self.miss) ** 2) / 2

    def scale(self, miss: Array) -> Array:
        """What an error in a miss probability is measured against."""
        return jnp.maximum(jnp.minimum(miss, 1 - self.false_alarm - miss), 1e-12 * self.miss)

    def gap(self, miss: Array) -> Array:
        """log(d' reached/d' needed): positive where β is low enough, and nearly (log N)/2."""
        reached = Demand(self.false_alarm, jnp.clip(miss, 1e-300, 1 - 1e-16)).sigmas
        gap = log(jnp.maximum(reached, 1e-9) / self.sigmas)
        return jnp.where(jnp.isnan(miss), jnp.nan, gap)


class Design(NamedTuple):
    """A test: its number of trials N, and its threshold τ."""

    trials: Array
    threshold: Array


class Estimate(NamedTuple):
    tilt: Array
    design: Design


def saddle_point_estimate(outcomes: Outcomes, demand: Demand) -> Estimate:
    """The design at which the leading terms of both tails meet the demand.

    Under the tilt that centres Λ on τ, each error is about Q(√(2N·D)), where D is the
    Kullback-Leibler divergence of the tilted trial from that hypothesis.
    """
    alarm_sigmas, miss_sigmas = -ndtri(demand.false_alarm), -ndtri(demand.miss)

    def roots(tilt: Array) -> tuple[Array, Array]:
        tilted = outcomes.tilted(tilt)
        divergences = ((tilt - h) * tilted.mean - tilted.log_m for h in (0, 1))
        absent, present = (jnp.sqrt(2 * jnp.maximum(each, 0)) for each in divergences)
        return jnp.sign(tilt) * absent, jnp.sign(1 - tilt) * present

    def is_below(tilt: Array) -> Array:
        absent, present = roots(tilt)
        return miss_sigmas * absent < alarm_sigmas * present

    gaussian = alarm_sigmas / demand.sigmas
    beyond = 1 / outcomes.tilted(0.5).jump  # any farther from the hypotheses, one count would rule
    low, high = jnp.clip(gaussian, -beyond, 0), jnp.clip(gaussian, 1, 1 + beyond)
    tilt = bisected(is_below, low, high, 8)
    trials = jnp.maximum(jnp.ceil((demand.sigmas / sum(roots(tilt))) ** 2), 1)
    return Estimate(tilt, Design(trials, trials * outcomes.tilted(tilt).mean))
