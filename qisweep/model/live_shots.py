"""Dead time and a duty cycle in the exact outputs, as a smaller number of independent shots.

A sample with k signal clicks has N − m·k live shots. Only the samples that are one click short of
the threshold could still fall on either side, so their k is the one that counts, under both
hypotheses. The dead time after the deciding click costs nothing. If CI pulses, only the lit share
of the live shots counts.

See "Dead time".
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import ndtri

from .channels import beam, signal_blindness
from .choices import Protocol
from .clicks import over_channels, signal_noise
from .llv import coefficients, weighted_moments
from .receivers import receiver_for
from .regime import Regime
from .spectra import trials_in_a_shot

_REFINEMENTS = 3  # of the live shots. The dead shots change far more slowly than they do.
_ROUNDING = 1e-14
_SUMMED_COUNTS = 64


def _poisson_limit(mean: Array, chance: Array) -> Array:
    """The least count that a Poisson variable exceeds with at most this chance."""
    mean, chance = jnp.broadcast_arrays(mean, chance)
    counts = np.arange(float(_SUMMED_COUNTS)).reshape(-1, *[1] * mean.ndim)
    log_factorials = np.cumsum(np.log(np.maximum(counts, 1)), axis=0)
    each = jnp.exp(counts * jnp.log(mean + 1e-300) - mean - log_factorials)
    beyond = jnp.tensordot(np.tri(_SUMMED_COUNTS, k=-1).T, each, 1)
    sigmas = -ndtri(chance)
    cornish_fisher = mean + sigmas * jnp.sqrt(mean) + (sigmas**2 - 1) / 6
    return jnp.where(mean < 15, (beyond > chance).sum(axis=0), cornish_fisher)


class _LiveShot(NamedTuple):
    """How the signal detector's clicks and the LLV go together, in one live shot."""

    clicks_per_llv: Array  # along the line through their means under the two hypotheses
    clicks_at_zero: Array  # on that line, where the LLV is zero
    jump: Array  # what a click adds to the LLV. For QI, that of the clicks that matter most.
    llv_if_dark: Array
    mean: Array  # of the LLV with no object
    variance: Array

    @classmethod
    def of(cls, regime: Regime, protocol: Protocol) -> "_LiveShot":
        background, parts = signal_noise(regime), receiver_for(regime, protocol).channels
        moments = weighted_moments(regime, parts)
        rise = background.q0 * beam(regime, protocol).excess
        clicks_per_llv = rise / (moments.mean_present - moments.mean_absent)
        each = [coefficients(part, background) for part in parts]
        squares, cubes = (over_channels(parts, (c.slope**n for c in each)) for n in (2, 3))
        return cls(
            clicks_per_llv=clicks_per_llv,
            clicks_at_zero=background.p0 - clicks_per_llv * moments.mean_absent,
            jump=cubes / squares,
            llv_if_dark=over_channels(parts, (llv.dark for llv in each)),
            mean=moments.mean_absent,
            variance=moments.variance_absent,
        )

    def clicks(self, live: Array, llv: Array) -> Array:
        """With no background this is NaN. The first click then decides, so none comes before."""
        clicks = live * self.clicks_at_zero + self.clicks_per_llv * llv
        return jnp.where(clicks > 0, clicks, 0)

    def llv_short_of(self, threshold: Array | float, live: Array) -> Array:
        """The highest LLV that whole clicks give without passing the threshold."""
        clicks = (threshold - live * self.llv_if_dark) / self.jump
        return threshold - self.jump * (clicks - jnp.floor(clicks))

    def llv_for(self, false_alarm: Array, live: Array) -> Array:
        """The lowest LLV that whole clicks of the background pass with at most this chance."""
        clicks = live * self.variance / self.jump**2
        return live * self.mean + self.jump * (_poisson_limit(clicks, false_alarm) - clicks)


class LiveShots(NamedTuple):
    """Converts between a sample's shots and the trials that count, in all spectral channels."""

    trials: Array | int  # in a shot
    lit: Array | None  # the share of the live ones that count, if not all do
    dead_shots: Callable[[Array], Array] | None = None  # that go with this many live shots
    growth: Array | float = 0.0  # about how many more go with each further one

    @classmethod
    def _of(
        cls, regime: Regime, protocol: Protocol, edge: Callable[[_LiveShot, Array], Array]
    ) -> "LiveShots":
        lit = regime.classical_duty_cycle if protocol == "ci" else None
        trials, (missed, stray) = trials_in_a_shot(regime, protocol), signal_blindness(regime)
        if missed is None:
            return cls(trials, lit)
        shot, between_gates = _LiveShot.of(regime, protocol), 0 if stray is None else stray

        def dead_shots(live: Array) -> Array:
            return missed * shot.clicks(live, edge(shot, live)) + between_gates * live

        growth = jnp.nan_to_num(missed * shot.clicks_at_zero) + between_gates
        return cls(trials, lit, dead_shots, growth)

    @classmethod
    def at_threshold(
        cls, regime: Regime, protocol: Protocol, threshold: Array | float
    ) -> "LiveShots":
        return cls._of(regime, protocol, lambda shot, live: shot.llv_short_of(threshold, live))

    @classmethod
    def at_false_alarm(cls, regime: Regime, protocol: Protocol, chance: Array) -> "LiveShots":
        return cls._of(regime, protocol, lambda shot, live: shot.llv_for(chance, live))

    def _live_among(self, shots: Array) -> Array:
        if self.dead_shots is None:
            return shots
        live = shots / (1 + self.growth)
        for _ in range(_REFINEMENTS):
            live += (shots - live - self.dead_shots(live)) / (1 + self.growth)
            live = jnp.clip(live, 0, shots)
        return jnp.round(live)

    def among(self, shots: Array) -> Array:
        """Those that count among this many shots."""
        live = self._live_among(shots * self.trials)
        if self.lit is None:
            return live
        return jnp.floor(live / self.trials * self.lit * (1 + _ROUNDING)) * self.trials

    def shots_for(self, counted: Array) -> Array:
        """The fewest shots among which this many count."""
        every = counted
        if self.lit is not None:
            pulses = jnp.ceil(counted / self.trials)
            every = jnp.ceil(pulses / self.lit * (1 - _ROUNDING / 2)) * self.trials
        if self.dead_shots is not None:
            every += jnp.where(every < jnp.inf, jnp.round(self.dead_shots(every)), 0)
        return jnp.ceil(every / self.trials)
