"""The errors of a test on many counts, from Barndorff-Nielsen's saddle-point formula.

Under the tilt s that centres Λ on the threshold, with θ = s − h for the hypothesis h,

    P_h(Λ > τ) = Q(r*),   r* = w + log(u/w)/w,   w = ±√(2N·D),   u = θ·√(N·V).

V is the tilted trial's variance, and D its divergence from that hypothesis. The error is of the
third order in the *roughness*: the largest step that one count makes, over Λ's standard deviation.
The formula is smooth, so it leaves out the ripple that whole counts make. Each answer says whether
both are negligible.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import erf, erfc, ndtri

from ..numerics.arithmetic import polynomial, total
from ..numerics.trigonometry import rotation
from .demand import Demand
from .outcomes import Outcomes
from .series_plan import snapped

_MOST_ROUGHNESS = 0.08
_MOST_TILTED_STEP = 0.6  # θ times a step, up to which the series below hold
_EXP_CUBIC = [1 / math.factorial(k + 3) for k in range(9)]  # (exp(x) − 1 − x − x²/2)/x³
_LOG_QUADRATIC = [(-1) ** k / (k + 2) for k in range(5)]  # (x − log(1 + x))/x²
_LOG_LINEAR = [1 / (k + 1) for k in range(9)]  # −log(1 − x)/x


class Approximation(NamedTuple):
    value: Array
    holds: Array

    @classmethod
    def of(cls, value: Array, holds: Array) -> "Approximation":
        """XLA's fast maximum drops a NaN, so a test of smoothness may pass where all has failed."""
        return cls(value, holds & ~jnp.isnan(value))


class _Score(NamedTuple):
    """r* = rate·√N + correction/√N, under one hypothesis."""

    rate: Array
    correction: Array

    def at(self, root_trials: Array) -> Array:
        return self.rate * root_trials + self.correction / root_trials


class _Saddle(NamedTuple):
    """One trial under a tilt."""

    tilt: Array
    weight: Array
    variance: Array
    absent: _Score
    present: _Score

    @classmethod
    def of(cls, outcomes: Outcomes, tilt: Array) -> "_Saddle":
        """θ is divided out of every series, so that nothing cancels where it is near zero."""
        raw = outcomes.absent * jnp.exp(tilt * outcomes.llv)
        weight = raw / total(raw)
        centred = outcomes.llv - total(weight * outcomes.llv)
        variance = total(weight * centred**2)

        theta = tilt - jnp.array([0.0, 1.0]).reshape(2, *[1] * tilt.ndim)
        cubes = weight * centred**3 * polynomial(_EXP_CUBIC, -theta[:, None] * centred)
        cubic = total(cubes.swapaxes(0, 1))
        # D = log(1 + θ²·quadratic), and 2D = θ²·V·(1 − θ·skew).
        quadratic = variance / 2 - theta * cubic
        bend = theta * quadratic**2 * polynomial(_LOG_QUADRATIC, theta**2 * quadratic)
        skew = 2 * (cubic + bend) / variance
        slope = jnp.sqrt(variance * (1 - theta * skew))
        rate, correction = theta * slope, skew * polynomial(_LOG_LINEAR, theta * skew) / (2 * slope)
        absent, present = (_Score(rate[h], correction[h]) for h in (0, 1))
        return cls(tilt, weight, variance, absent, present)

    @property
    def mean(self) -> Array:
        """It is the difference of the two divergences, which keeps its digits."""
        return (self.absent.rate**2 - self.present.rate**2) / 2


def _settled(
    outcomes: Outcomes, tilt: Array, change: Callable[[_Saddle], Array], steps: int
) -> _Saddle:
    """After some steps of an iteration on the tilt. The loop's body is compiled once."""

    def step(_: int, state: tuple[Array, _Saddle]) -> tuple[Array, _Saddle]:
        saddle = _Saddle.of(outcomes, state[0])
        return state[0] + change(saddle), saddle

    blank = _Saddle(tilt, outcomes.absent, tilt, _Score(tilt, tilt), _Score(tilt, tilt))
    return lax.fori_loop(0, steps, step, (tilt, blank))[1]


class _Roughness(NamedTuple):
    is_small: Array
    ripple: Array  # in a tail, relative to it and for each standard deviation out
    summed_ripple: Array  # in a sum of two errors, where the first order cancels
    tilted_step: Array

    @classmethod
    def of(cls, outcomes: Outcomes, saddle: _Saddle, trials: Array) -> "_Roughness":
        """An outcome with the step a makes a ripple, unless the others damp χ^N at t = 2π/a."""
        weight = saddle.weight
        likeliest = jnp.where(weight == weight.max(axis=0), outcomes.llv, jnp.inf).min(axis=0)
        steps = jnp.where(weight > 0, jnp.abs(outcomes.llv - likeliest), 0)
        turned = rotation(steps[:, None] / jnp.where(steps > 0, steps, jnp.inf))
        damping = trials * weight.max(axis=0) * total(weight[:, None] * turned.versine)
        roughness = steps / jnp.sqrt(trials * saddle.variance)
        ripples = roughness * jnp.exp(-damping)
        tilted_step = steps.max(axis=0) * (jnp.abs(saddle.tilt - 0.5) + 0.5)
        return cls(
            is_small=(roughness.max(axis=0) < _MOST_ROUGHNESS) & (tilted_step < _MOST_TILTED_STEP),
            ripple=ripples.max(axis=0),
            summed_ripple=(ripples * roughness).max(axis=0),
            tilted_step=tilted_step,
        )


def _root_trials(score: _Score, target: Array) -> Array:
    """The √N at which a score has this value."""
    return (target + jnp.sqrt(target**2 - 4 * score.rate * score.correction)) / (2 * score.rate)


def _at_zero(outcomes: Outcomes) -> tuple[_Saddle, _Score]:
    """For the threshold 0, a score z such that the two errors add up to 2·Q(z)."""
    half = jnp.full(outcomes.llv.shape[1:], 0.5)
    saddle = _settled(outcomes, half, lambda saddle: -saddle.mean / saddle.variance, steps=3)
    absent, present = saddle.absent, saddle.present
    rate, apart = (absent.rate - present.rate) / 2, (absent.correction + present.correction) / 2
    return saddle, _Score(rate, (absent.correction - present.correction - rate * apart**2) / 2)


def _holds_at_zero(outcomes: Outcomes, saddle: _Saddle, trials: Array) -> Array:
    roughness = _Roughness.of(outcomes, saddle, trials)
    return roughness.is_small & (roughness.summed_ripple < 2e-5)


def distance(outcomes: Outcomes, trials: Array) -> Approximation:
    """The total variation distance: 1 − α − β at the threshold 0."""
    saddle, score = _at_zero(outcomes)
    found = erf(score.at(jnp.sqrt(trials)) / math.sqrt(2))
    return Approximation.of(found, _holds_at_zero(outcomes, saddle, trials))


def trials_to_distance(outcomes: Outcomes, target: Array) -> Approximation:
    """The real number of trials at which that distance is reached."""
    saddle, score = _at_zero(outcomes)
    trials = _root_trials(score, -ndtri((1 - target) / 2)) ** 2
    return Approximation.of(trials, _holds_at_zero(outcomes, saddle, trials))


def trials_to_meet(outcomes: Outcomes, demand: Demand) -> Approximation:
    """The real number of trials at which the best test meets the demand."""
    alarm_sigmas, miss_sigmas = -ndtri(jnp.stack([demand.false_alarm, demand.miss]))
    sigmas = alarm_sigmas + miss_sigmas

    def root_trials(saddle: _Saddle) -> Array:
        absent, present = saddle.absent, saddle.present
        apart = _Score(absent.rate - present.rate, absent.correction - present.correction)
        return _root_trials(apart, sigmas)

    def change(saddle: _Saddle) -> Array:
        return (alarm_sigmas - saddle.absent.at(root_trials(saddle))) / sigmas

    saddle = _settled(outcomes, alarm_sigmas / sigmas, change, steps=4)
    trials = root_trials(saddle) ** 2
    roughness = _Roughness.of(outcomes, saddle, trials)
    is_found = jnp.abs(change(saddle)) < 1e-3
    return Approximation.of(
        trials, roughness.is_small & (roughness.summed_ripple < 2e-3) & is_found
    )


def exceedance(
    outcomes: Outcomes, hypothesis: int, trials: Array, threshold: Array
) -> Approximation:
    """P(Λ > τ) under a hypothesis. On a lattice, τ is first put half-way between two atoms."""
    mean = snapped(outcomes, trials, threshold) / trials

    def change(saddle: _Saddle) -> Array:
        return (mean - saddle.mean) / saddle.variance

    saddle = _settled(outcomes, jnp.full(trials.shape, 0.5), change, steps=5)
    score = (saddle.present if hypothesis else saddle.absent).at(jnp.sqrt(trials))
    roughness = _Roughness.of(outcomes, saddle, trials)
    if len(outcomes.llv) == 2:
        is_smooth = roughness.tilted_step < 0.1
    else:
        is_smooth = roughness.ripple * (jnp.abs(score) + 1) < 1e-3
    is_found = jnp.abs(change(saddle)) * jnp.sqrt(trials * saddle.variance) < 1e-5
    return Approximation.of(
        erfc(score / math.sqrt(2)) / 2, roughness.is_small & is_smooth & is_found
    )
