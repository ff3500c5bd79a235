"""What is asked of a test."""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import ndtri

from ..numerics.arithmetic import log, log_and_remainder, once


def sigmas(chance: Array) -> Array:
    """About Q⁻¹, by Pólya's formula with a correction for the tails. It compiles quickly."""
    chance = jnp.clip(chance, 1e-300, 1 - 1e-16)
    rarity = -jnp.minimum(log(4 * chance * (1 - chance)), 0)
    return jnp.sign(0.5 - chance) * jnp.sqrt(rarity * (2 - (2 - math.pi / 2) / (1 + rarity / 10)))


class Demand(NamedTuple):
    """The greatest false-alarm probability α and miss probability β that are allowed."""

    false_alarm: Array
    miss: Array
    # If a longer sample has more tests, which share α: how many more go with each trial.
    test_growth: Array | None = None

    @classmethod
    def with_equal_errors(cls, phi: Array) -> "Demand":
        """The demand α = β = (1 − φ)/2, which has the distinguishability φ."""
        return cls((1 - phi) / 2, (1 - phi) / 2)

    def after(self, trials: Array) -> "Demand":
        """On each of the tests of a sample this long."""
        if self.test_growth is None:
            return self
        return Demand(self.false_alarm / (1 + self.test_growth * trials), self.miss)

    @property
    def sigmas(self) -> Array:
        """The deflection d' = Q⁻¹(α) + Q⁻¹(β) that two Gaussian hypotheses would need."""
        return -ndtri(self.false_alarm) - ndtri(self.miss)

    def gap(self, miss: Array) -> Array:
        """log(d' reached/d' needed): positive where β is low enough, and nearly (log N)/2."""
        reached = Demand(self.false_alarm, jnp.clip(miss, 1e-300, 1 - 1e-16)).sigmas
        return jnp.log(jnp.maximum(reached, 1e-9) / self.sigmas)

    def rough_gap(self, miss: Array) -> Array:
        """With the same zero as `gap`. It compiles more quickly, which suits a search."""
        alarm = sigmas(self.false_alarm)
        return jnp.log(jnp.maximum((alarm + sigmas(miss)) / (alarm + sigmas(self.miss)), 1e-4))


def surplus(lack: Array, allowed_lack: Array) -> Array:
    """About log(N/N_t), from 1 − φ and 1 − φ_t: −log(1 − φ²) grows about as N."""

    def log_rest(lack: Array) -> Array:
        lack = jnp.clip(lack, 1e-30, 1 - 8 * jnp.finfo(jnp.result_type(lack)).eps)
        return log_and_remainder(-((1 - lack) ** 2), lack * (2 - lack))[0]

    ratio = once(log_rest(lack) / once(log_rest(allowed_lack)))
    return jnp.where(jnp.isnan(lack), jnp.nan, log(ratio))
