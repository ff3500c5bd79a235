"""The random level of the object's effect."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ...numerics.arithmetic import reciprocal


def gamma_shape(variance: Array, levels: Array | float) -> Array:
    """M = levels/σ², for the mean of so many independent levels. It is finite at σ = 0."""
    least = float(jnp.finfo(variance.dtype).eps) ** 0.75
    return reciprocal(jnp.maximum(variance / levels, least))


def effect(level: Array, bend: Array) -> Array:
    """h = g·(1 + κ)/(1 + κ·g): what the level g does, over what the level 1 does."""
    return level * (1 + bend) * reciprocal(1 + bend * level)


def level_for(effect: Array, bend: Array) -> Array:
    """The inverse of `effect`. It is huge where no level does so much."""
    return effect * reciprocal(jnp.maximum(1 + bend * (1 - effect), 1e-9))


class Levels(NamedTuple):
    """At the level g, a trial's chance of showing nothing is times exp(−g·x), or 1/(1 + g·x)."""

    variance: Array  # σ² of one level
    span: Array  # the trials for which one lasts at most
    samples: Array  # among which the trials are shared, each with levels of its own
    strength: Array  # x
    bunching: Array  # 0 for the exponential, and 1 for the other

    def shape(self, trials: Array) -> Array:
        return gamma_shape(self.variance, jnp.maximum(trials / self.span, self.samples))

    @property
    def bend(self) -> Array:
        """κ. For the exponential it holds to first order in x."""
        return self.strength * (1 + self.bunching) / 2
