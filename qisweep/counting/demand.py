"""The error probabilities that a test must meet, and measures of how far it is from meeting them.

The searches look for the zero of a *gap*. That is a function of the errors that is about
½·log(N/N_needed), so it is nearly linear in log N and the secant method converges quickly.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import ndtri

from ..numerics.arithmetic import log, log_and_remainder, once


def sigmas(chance: Array) -> Array:
    """An approximation of Q⁻¹(p), the standard deviations beyond which a Gaussian has the tail p.

    Pólya's approximation is Q⁻¹(p)² = −c·log(4p·(1 − p)), with c = π/2. Here c goes from π/2 at
    p = 1/2 to 2 far out in the tail, which is the true limit. The result is monotonic in p, and
    compiles much more quickly than `ndtri`.
    """
    chance = jnp.clip(chance, 1e-300, 1 - 1e-16)
    rarity = -jnp.minimum(log(4 * chance * (1 - chance)), 0)
    return jnp.sign(0.5 - chance) * jnp.sqrt(rarity * (2 - (2 - math.pi / 2) / (1 + rarity / 10)))


class Demand(NamedTuple):
    """The greatest false-alarm probability α and miss probability β that are allowed."""

    false_alarm: Array
    miss: Array
    # A search for a moving target tests more tracks the longer its sample is. This is the number of
    # further tests for each trial. The tests share α equally (the Bonferroni correction).
    test_growth: Array | None = None

    @classmethod
    def with_equal_errors(cls, phi: Array) -> "Demand":
        """The demand α = β = (1 − φ)/2, which has the distinguishability φ."""
        return cls((1 - phi) / 2, (1 - phi) / 2)

    def after(self, trials: Array) -> "Demand":
        """The demand on each single test, in a sample of this many trials."""
        if self.test_growth is None:
            return self
        return Demand(self.false_alarm / (1 + self.test_growth * trials), self.miss)

    @property
    def sigmas(self) -> Array:
        """The deflection d' = Q⁻¹(α) + Q⁻¹(β) that the demand needs.

        It is the separation, in standard deviations, of two Gaussians of equal width whose test has
        these errors.
        """
        return -ndtri(self.false_alarm) - ndtri(self.miss)

    def gap(self, miss: Array) -> Array:
        """log(d' reached/d' needed), for a test that has the demand's α and this β.

        It is positive where β is low enough. With many counts d' grows as √N, so the gap is about
        ½·log(N/N_needed).
        """
        reached = Demand(self.false_alarm, jnp.clip(miss, 1e-300, 1 - 1e-16)).sigmas
        return jnp.log(jnp.maximum(reached, 1e-9) / self.sigmas)

    def rough_gap(self, miss: Array) -> Array:
        """`gap` with an approximate Q⁻¹. It has the same zero, and compiles more quickly."""
        alarm = sigmas(self.false_alarm)
        return jnp.log(jnp.maximum((alarm + sigmas(miss)) / (alarm + sigmas(self.miss)), 1e-4))


def surplus(lack: Array, allowed_lack: Array) -> Array:
    """About log(N/N_t), where N trials reach the distinguishability φ and N_t reach the target φ_t.

    The result is log[log(1 − φ²)/log(1 − φ_t²)], which is 0 exactly at φ = φ_t. For Gaussian
    hypotheses φ = erf(c·√N), and by Pólya's approximation −log(1 − φ²) is then proportional to N.

    Args:
        lack: 1 − φ, which is α + β. In this form a φ close to 1 keeps its digits.
        allowed_lack: 1 − φ_t.
    """

    def log_rest(lack: Array) -> Array:
        lack = jnp.clip(lack, 1e-30, 1 - 8 * jnp.finfo(jnp.result_type(lack)).eps)
        return log_and_remainder(-((1 - lack) ** 2), lack * (2 - lack))[0]

    ratio = once(log_rest(lack) / once(log_rest(allowed_lack)))
    return jnp.where(jnp.isnan(lack), jnp.nan, log(ratio))
