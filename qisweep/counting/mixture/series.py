"""The errors on few counts of several kinds, from a Fourier series.

If log χ, the cumulant function of one trial, is linear in the level g, its average has a closed
form. With D what the level 1 adds to log χ0, Λ has the generating function χ0^N·(1 − N·D/M)^−M. The
line is drawn through the level that decides the test, so that its curvature hardly matters. A
drifting background is averaged in the same way, along its tangent at the tilt.

Λ is blurred by a narrow Gaussian, so that the series converges in a fixed number of terms, and
cannot ring. For a test with given false alarms, the blur is what draws the lots.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import ndtri

from ...numerics.arithmetic import expm1, log, log1p, once, reciprocal, total
from ...numerics.bracket import bisected
from ...numerics.trigonometry import TURN, cosine, rotation, turns_of
from ..inversion import Errors
from .levels import Levels, effect, gamma_shape
from .moments import Moments
from .response import Response
from .trials import Group, Mixture, Tilt

_TERMS, _TERMS_IN_A_SEARCH = 1024, 192
_TERMS_FOR_FALSE_ALARMS = 8192
_DAMPING = 15.0  # of the next copy of the distribution, as an exponent
_BLURS = 7.5  # the blur times the highest frequency
_SIGMAS = 8.0
_LEAST_SPREAD = 0.1  # the tilt times its variance, over its mean. That is 1 for a Gaussian.


class _Complex(NamedTuple):
    """XLA's own complex functions do not vectorise."""

    real: Array
    imaginary: Array

    def log1p(self) -> "_Complex":
        modulus = log1p(self.real * (2 + self.real) + self.imaginary**2) / 2
        return _Complex(modulus, TURN * turns_of(1 + self.real, self.imaginary))

    def times(self, factor: Array) -> "_Complex":
        return _Complex(self.real * _column(factor), self.imaginary * _column(factor))

    def plus(self, other: "_Complex") -> "_Complex":
        return _Complex(self.real + other.real, self.imaginary + other.imaginary)

    def minus(self, other: "_Complex") -> "_Complex":
        return _Complex(self.real - other.real, self.imaginary - other.imaginary)

    def over(self, other: "_Complex") -> "_Complex":
        size = other.real**2 + other.imaginary**2 + 1e-300
        real = self.real * other.real + self.imaginary * other.imaginary
        imaginary = self.imaginary * other.real - self.real * other.imaginary
        return _Complex(real * reciprocal(size), imaginary * reciprocal(size))

    def averaged(self, shape: Array) -> "_Complex":
        """log E[exp(g·self)], where g has a gamma distribution of mean 1."""
        scaled = once(self.times(-1 / shape))
        # It is under −1 only where the other factors are negligible.
        return scaled._replace(real=jnp.maximum(scaled.real, -0.99)).log1p().times(-shape)


class _Line(NamedTuple):
    """The points s = c + it at which the generating function is taken, as (point, term)."""

    tilt: Array  # c. It is positive for the tail above a threshold, and negative for that below.
    period: Array
    terms: int

    @property
    def frequency(self) -> Array:
        """t/2π."""
        return _column(1 / self.period) * (np.arange(self.terms) + 0.5)

    def means(self, group: Group, *weights: Array) -> list[_Complex]:
        """Σ weight·(exp(s·l) − 1), for each set of weights."""
        rise = expm1(jnp.minimum(self.tilt * group.score, 300))
        turns = self.frequency * _column(group.score)
        turned = rotation(turns)
        versine, sine = once(turned.versine), once(turned.sine_remainder + TURN * turns)

        def mean(weight: Array) -> _Complex:
            size, at_zero = _column(weight * (1 + rise)), _column(total(weight * rise))
            return _Complex(at_zero - total(size * versine), total(size * sine))

        return once([mean(each) for each in weights])

    def tangent_over_chord(self, group: Group) -> Array:
        """Of log χ against the background's level, at c. It is small where the tilt saturates."""
        rise = expm1(jnp.minimum(self.tilt * group.score, 300))
        change = total((group.absent - group.bare) * rise) / total(group.bare * (1 + rise))
        return jnp.where(change > 1e-12, change / (1 + change) / log1p(change), 1)

    def kernel(self) -> _Complex:
        """The logarithm of the blur's generating function over ±s."""
        c, t = _column(self.tilt), TURN * self.frequency
        variance = _column(self.blur**2)
        size = variance * (c * c - t * t) / 2 - log(c * c + t * t) / 2
        return once(_Complex(size, variance * c * t - TURN * turns_of(abs(c), jnp.sign(c) * t)))

    @property
    def blur(self) -> Array:
        return _BLURS * self.period / (TURN * self.terms)

    def tail(self, summands: _Complex, threshold: Array | float) -> Array:
        """From the logarithms of the generating function times the kernel."""
        size = jnp.exp(summands.real - _column(self.tilt * threshold))
        turns = summands.imaginary * (1 / TURN) - self.frequency * _column(threshold)
        return once(size * cosine(turns)) @ jnp.ones(self.terms) * (2 / self.period)


def _column(values: Array | float) -> Array:
    """A value for each point, computed before the terms that share it."""
    return lax.optimization_barrier(jnp.asarray(values))[..., None]


class _Alarms(NamedTuple):
    """The series for the tail with no object, about some threshold."""

    line: _Line
    summands: _Complex
    lowest: Array  # of the thresholds that it serves
    highest: Array


class Series(NamedTuple):
    mixture: Mixture
    moments: Moments

    @classmethod
    def of(cls, mixture: Mixture) -> "Series":
        return cls(mixture, Moments.of(mixture))

    @property
    def levels(self) -> Levels:
        return self.mixture.levels

    def _depth(self, trials: Array, threshold: Array | float) -> Array:
        """How far under the threshold Λ can be, at any level."""
        mixture, reach = self.mixture, jnp.zeros_like(trials)
        for group, gain in zip(mixture.groups, (mixture.gain, 0), strict=False):
            events = trials * group.share
            absent, most = events * group.absent, events * (group.absent + jnp.maximum(gain, 0))
            fewer = jnp.minimum(absent, _SIGMAS * jnp.sqrt(absent))
            more = jnp.minimum(_SIGMAS * jnp.sqrt(most) + 6 * (most > 1e-12), events)
            reach += total(jnp.where(group.steps > 0, group.steps * fewer, -group.steps * more))
        if mixture.drift is not None:
            deviation, moved = mixture.drift.deviation, trials * jnp.abs(mixture.swing(1))
            reach *= jnp.sqrt(1 + _SIGMAS * deviation)
            reach += moved * jnp.minimum(_SIGMAS, 1 / deviation)
        return 1.06 * (jnp.maximum(threshold - trials * mixture.mean, 0) + reach) + 1e-100

    def _without(self, line: _Line, trials: Array, first: _Complex) -> _Complex:
        """The summands with no object. `first` is the first group's χ0 − 1."""
        drift, found = self.mixture.drift, line.kernel()
        of_background = found.times(jnp.zeros_like(trials))
        for group in self.mixture.groups:
            own = first if group is self.mixture.groups[0] else line.means(group, group.absent)[0]
            whole = own.log1p().times(trials * group.share)
            if drift is None:
                found = found.plus(whole)
                continue
            bare = line.means(group, group.bare)[0].log1p().times(trials * group.share)
            moving = whole.minus(bare).times(line.tangent_over_chord(group))
            found, of_background = found.plus(whole.minus(moving)), of_background.plus(moving)
        if drift is not None:
            found = found.plus(of_background.averaged(gamma_shape(drift.deviation**2, 1.0)))
        return once(found)

    def _below(self, line: _Line, trials: Array, response: Response) -> tuple[_Complex, _Complex]:
        """The summands with no object and with it."""
        shape, first = self.levels.shape(trials), self.mixture.groups[0]
        level = response.deciding_level(shape)
        gain = self.mixture.gain * effect(level, self.levels.bend)
        absent, gained = line.means(first, first.absent, gain)
        ratio = once(gained.over(absent._replace(real=1 + absent.real)))
        without = self._without(line, trials, absent)
        return without, once(without.plus(ratio.log1p().times(trials / level).averaged(shape)))

    def errors(self, trials: Array, threshold: Array | float, terms: int = _TERMS) -> Errors:
        """Each is good to about 1e-6, but for the blur, which is about 1/terms of Λ's depth."""
        threshold = self.moments.snapped(trials, threshold)
        period, first = self._depth(trials, threshold), self.mixture.groups[0]
        line = _Line(-_DAMPING / period, period, terms)
        summands = self._below(line, trials, self.moments.at_threshold(trials, threshold))
        # The blur splits a tie at 0 evenly, but a tie does not count as above.
        telling = total(jnp.where(first.score == 0, 0, first.absent))
        tie = jnp.where(threshold == 0, jnp.exp(trials * log1p(-jnp.minimum(telling, 1))), 0)
        quiet, miss = (jnp.clip(line.tail(each, threshold) + tie / 2, 0, 1) for each in summands)
        return Errors(1 - quiet, miss)

    def errors_at_zero(self, trials: Array) -> Errors:
        """For a search. Near the threshold 0, the blur adds to one what it takes from the other."""
        return self.errors(trials, 0.0, _TERMS_IN_A_SEARCH)

    def detection(self, trials: Array, threshold: Array) -> Array:
        return 1 - self.errors(trials, threshold).miss

    def _tilt(self, trials: Array, is_below: Callable[[Tilt], Array]) -> Array:
        """Few trials have a greatest Λ. A tilt that has reached it only costs digits beyond."""
        highest = log(60 / self.mixture.jump)

        def is_under(log_tilt: Array) -> Array:
            tilt = jnp.exp(log_tilt)
            tilted = self.mixture.tilted(trials, tilt)
            return is_below(tilted) & (tilt * tilted.variance > _LEAST_SPREAD * tilted.mean)

        # Just under the last halving, so that it is within the drift's domain.
        return jnp.exp(bisected(is_under, highest - 16, highest, 12) - 2e-3)

    def _alarms(self, trials: Array, tilt: Array, sigmas: Array | float, terms: int) -> _Alarms:
        """For thresholds from the tilt's mean, down by so many of its standard deviations."""
        tilted, jump, first = (
            self.mixture.tilted(trials, tilt),
            self.mixture.jump,
            self.mixture.groups[0],
        )
        highest, deviation = trials * self.mixture.mean + tilted.mean, jnp.sqrt(tilted.variance)
        leeway = sigmas * deviation + 1.2 * jump
        period = jnp.maximum(leeway + 6 * deviation + 3 * jump, (tilted.rarity + 8) / tilt)
        line = _Line(tilt, jnp.maximum(period, self._depth(trials, highest)), terms)
        summands = self._without(line, trials, line.means(first, first.absent)[0])
        return _Alarms(line, summands, highest - leeway, highest + 4 * deviation + 8 * line.blur)

    def _blurred_threshold(self, trials: Array, chance: Array, terms: int) -> tuple[Array, _Line]:
        """It is a little under that at which Chernoff's bound has these false alarms."""
        tilt = self._tilt(trials, lambda tilted: tilted.rarity < 2 - log(chance))
        alarms = self._alarms(trials, tilt, jnp.maximum(3.5 + ndtri(chance), 1.5), terms)

        def is_lenient(threshold: Array) -> Array:
            return abs(alarms.line.tail(alarms.summands, threshold)) > chance

        return bisected(is_lenient, alarms.lowest, alarms.highest, 16), alarms.line

    def threshold(self, trials: Array, false_alarm: Array) -> Array:
        """Clear of the value at which the blur draws lots."""
        threshold, line = self._blurred_threshold(trials, false_alarm, _TERMS_FOR_FALSE_ALARMS)
        return threshold + 4 * line.blur

    def false_alarm(self, trials: Array, threshold: Array) -> Array:
        above_mean = threshold - trials * self.mixture.mean
        tilt = self._tilt(trials, lambda x: (x.mean < above_mean) | (x.rarity < 2))
        line, summands, *_ = self._alarms(trials, tilt, 2.0, _TERMS_FOR_FALSE_ALARMS)
        is_rare = self.mixture.tilted(trials, tilt).rarity > 2.1
        common = self.errors(trials, threshold).false_alarm
        return jnp.where(is_rare, abs(line.tail(summands, threshold)), common)

    def miss(self, trials: Array, false_alarm: Array) -> Array:
        """Of the test that has just these false alarms."""
        threshold, above = self._blurred_threshold(trials, false_alarm, _TERMS)
        below = above._replace(tilt=-_DAMPING / above.period)
        _, misses = self._below(below, trials, self.moments.at_threshold(trials, threshold))
        return jnp.clip(below.tail(misses, threshold), 0, 1)

    def tooth(self) -> Array:
        """The trials after which the threshold 0 needs one more of the counts that matter most."""
        first, effect = (
            self.mixture.groups[0],
            jnp.clip(-self.mixture.mean / self.moments.rise, 0, 1),
        )
        chances = first.absent + effect * self.mixture.gain
        weight = jnp.where(first.score > 0, chances * first.score**2, 0)
        return 1 / total(jnp.where(weight == weight.max(axis=0), chances, 0))

    def top(self, number: Array) -> Array:
        """The most trials for which that many are enough, clear of the blur."""
        return jnp.floor(self.tooth() * (number - jnp.minimum(0.02 * number, 0.3)))
