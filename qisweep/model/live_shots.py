"""Converts between a sample's shots and its independent trials, for the true counts.

The true counts treat dead time and a duty cycle by counting fewer trials. A sample of N shots with
k signal clicks has N − m·k live shots. But k is random, so one value must be chosen. The decision
is in question only in the samples that are one click short of the threshold, so their k is used,
under both hypotheses. The dead time after the deciding click costs nothing. If CI pulses, only the
lit share of the live shots counts, together with the pulses that are missed by chance.

A sample may also begin in the dead time of an earlier click. For a test at a given threshold, that
costs a mean of (1 − L)·(m + 1)/2 shots, as in any stationary renewal process.

See "Dead time".
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import ndtri

from .channels import beam, missed_pulses, signal_blindness, signal_live
from .choices import Protocol
from .clicks import over_channels
from .llv import coefficients, weighted_moments
from .moments import drift_spread, live_trials
from .receivers import receiver_for
from .regime import Regime
from .spectra import trials_in_a_shot

_REFINEMENTS = 3  # Newton steps. Few are enough, since the dead shots are nearly linear.
_ROUNDING = 1e-14
_SUMMED_COUNTS = 64


def _poisson_limit(mean: Array, chance: Array) -> Array:
    """The least count that a Poisson variable of this mean exceeds with at most this chance.

    The tail is summed for a mean under 15. Above that, the Cornish-Fisher expansion gives the
    count.
    """
    mean, chance = jnp.broadcast_arrays(mean, chance)
    counts = np.arange(float(_SUMMED_COUNTS)).reshape(-1, *[1] * mean.ndim)
    log_factorials = np.cumsum(np.log(np.maximum(counts, 1)), axis=0)
    each = jnp.exp(counts * jnp.log(mean + 1e-300) - mean - log_factorials)
    beyond = jnp.tensordot(np.tri(_SUMMED_COUNTS, k=-1).T, each, 1)
    sigmas = -ndtri(chance)
    cornish_fisher = mean + sigmas * jnp.sqrt(mean) + (sigmas**2 - 1) / 6
    return jnp.where(mean < 15, (beyond > chance).sum(axis=0), cornish_fisher)


class _LiveShot(NamedTuple):
    """How the number of signal clicks and the LLV go together, in one live shot."""

    clicks_per_llv: Array  # the slope of the line through their means under both hypotheses
    clicks_at_zero: Array  # the clicks on that line where the LLV is zero
    jump: Array  # what a click adds to the LLV. For QI, that of the clicks that matter most.
    llv_if_dark: Array  # the mean LLV of a shot with no click
    mean: Array  # the LLV's mean with no object
    variance: Array  # and its variance
    # With drift: the standard deviation of that mean, δ, and the live shots that one level lasts.
    drift: tuple[Array, Array, Array] | None

    @classmethod
    def of(cls, regime: Regime, protocol: Protocol) -> "_LiveShot":
        """The values for the protocol's receiver in this regime."""
        receiver = receiver_for(regime, protocol)
        background, parts, drift = receiver.background, receiver.channels, None
        if regime.background_drift is not None:
            live = live_trials(regime, protocol).absent
            span = jnp.inf if regime.drift_shots is None else jnp.maximum(regime.drift_shots, 1)
            drift = drift_spread(receiver).absent / live, regime.background_drift, span * live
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
            drift=drift,
        )

    def clicks(self, live: Array, llv: Array) -> Array:
        """The mean number of signal clicks in those samples of `live` trials that have this LLV.

        With no background the formula is NaN, and 0 is returned: the first click then decides, so
        no click comes before it.
        """
        clicks = live * self.clicks_at_zero + self.clicks_per_llv * llv
        return jnp.where(clicks > 0, clicks, 0)

    def llv_short_of(self, threshold: Array | float, live: Array) -> Array:
        """The highest LLV that a whole number of clicks gives without exceeding the threshold."""
        clicks = (threshold - live * self.llv_if_dark) / self.jump
        return threshold - self.jump * (clicks - jnp.floor(clicks))

    def llv_for(self, false_alarm: Array, live: Array) -> Array:
        """The lowest LLV of whole clicks that the background exceeds with at most this chance."""
        clicks = live * self.variance / self.jump**2
        above_mean = self.jump * (_poisson_limit(clicks, false_alarm) - clicks)
        if self.drift is not None:
            (swing, deviation, span), z = self.drift, -ndtri(false_alarm)
            kept = jnp.sqrt(jnp.minimum(span / live, 1))
            drifted = live * swing * kept * (z + kept * deviation * (z * z - 1) / 3)
            above_mean = jnp.sign(above_mean) * jnp.hypot(above_mean, drifted)
        return live * self.mean + above_mean


class LiveShots(NamedTuple):
    """The conversion between a sample's shots and the trials that count in it."""

    trials: Array | int  # the trials in one shot
    lit: Array | None  # a pulsed rival's duty cycle: the share of the live trials that count
    dead_shots: Callable[[Array], Array] | None = None  # as a function of the live shots
    growth: Array | float = 0.0  # about how many dead shots go with each further live one
    missed: Array | None = None  # the share of a rival's pulses that find the detector blind

    @classmethod
    def _of(
        cls,
        regime: Regime,
        protocol: Protocol,
        edge: Callable[[_LiveShot, Array], Array],
        live_at_start: Array | float = 1.0,
    ) -> "LiveShots":
        """The conversion for a test whose `edge` gives the LLV of the samples in question."""
        lit = regime.classical_duty_cycle if protocol == "ci" else None
        trials, (missed, stray) = trials_in_a_shot(regime, protocol), signal_blindness(regime)
        if missed is None:
            return cls(trials, lit)
        shot, between_gates = _LiveShot.of(regime, protocol), 0 if stray is None else stray
        at_start = (1 - live_at_start) * (missed + 1) / 2 * (1 if lit is None else lit)

        def dead_shots(live: Array) -> Array:
            return at_start + missed * shot.clicks(live, edge(shot, live)) + between_gates * live

        growth = jnp.nan_to_num(missed * shot.clicks_at_zero) + between_gates
        return cls(trials, lit, dead_shots, growth, missed_pulses(regime, protocol))

    @classmethod
    def at_threshold(
        cls, regime: Regime, protocol: Protocol, threshold: Array | float, present: bool = True
    ) -> "LiveShots":
        """The conversion for a test with a given LLV threshold."""
        live = signal_live(regime, protocol)
        at_start = live.present if present else live.absent
        return cls._of(regime, protocol, lambda shot, n: shot.llv_short_of(threshold, n), at_start)

    @classmethod
    def at_false_alarm(cls, regime: Regime, protocol: Protocol, chance: Array) -> "LiveShots":
        """The conversion for the best test, whose threshold follows from its P_FA."""
        return cls._of(regime, protocol, lambda shot, live: shot.llv_for(chance, live))

    def _live_among(self, shots: Array) -> Array:
        """Solve live + dead(live) = shots for the live shots, by a few Newton steps."""
        if self.dead_shots is None:
            return shots
        live = shots / (1 + self.growth)
        for _ in range(_REFINEMENTS):
            live += (shots - live - self.dead_shots(live)) / (1 + self.growth)
            live = jnp.clip(live, 0, shots)
        return live

    def _kept(self, live: Array, every: Array) -> Array | float:
        """The share of a rival's pulses that count, if `live` out of `every` trials are live."""
        if self.missed is None:
            return 1.0
        return jnp.fmin(live / every / (1 - self.missed), 1)

    def among(self, shots: Array) -> Array:
        """The whole number of trials that count, in a sample of this many shots."""
        every = shots * self.trials
        live = self._live_among(every)
        if self.lit is None:
            return jnp.round(live)
        pulses = jnp.floor(shots * self.lit * (1 + _ROUNDING))
        return jnp.round(pulses * self.trials * self._kept(live, every))

    def _with_dead(self, live: Array) -> Array:
        """These live shots together with the dead ones that go with them."""
        if self.dead_shots is None:
            return live
        return live + jnp.where(live < jnp.inf, self.dead_shots(live), 0)

    def shots_for(self, counted: Array) -> Array:
        """The fewest whole shots among which this many trials count: the inverse of `among`."""
        if self.lit is None:
            return jnp.ceil(jnp.round(self._with_dead(counted)) / self.trials)
        live = counted / self.lit * (1 if self.missed is None else 1 - self.missed)
        pulses = jnp.ceil(
            jnp.round(counted / self._kept(live, self._with_dead(live))) / self.trials
        )
        return jnp.ceil(pulses / self.lit * (1 - _ROUNDING / 2))
