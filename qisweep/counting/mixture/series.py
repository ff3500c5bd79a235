"""The errors on few counts of several kinds, from a Fourier series.

If log χ, the cumulant function of one trial, is linear in the level g, its average has a closed
form. With D what the level 1 adds to log χ0, Λ has the generating function χ0^N·(1 − N·D/M)^−M. The
line is drawn through the level that decides the test, so that its curvature hardly matters.

Λ is blurred by a narrow Gaussian, so that the series converges in a fixed number of terms, and
cannot ring. For a test with given false alarms, the blur is what draws the lots.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import ndtri

from ...numerics.arithmetic import expm1, log, log1p, once, reciprocal, total
from ...numerics.bracket import bisected
from ...numerics.trigonometry import TURN, cosine, rotation, turns_of
from ..inversion import Errors
from ..outcomes import Outcomes
from .levels import Levels, effect
from .moments import Moments, gains
from .response import Response

_TERMS, _TERMS_IN_A_SEARCH = 1024, 192
_DAMPING = 15.0  # of the next copy of the distribution, as an exponent
_BLURS = 7.5  # the blur times the highest frequency
_SIGMAS = 8.0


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

    def over(self, other: "_Complex") -> "_Complex":
        size = other.real**2 + other.imaginary**2 + 1e-300
        real = self.real * other.real + self.imaginary * other.imaginary
        imaginary = self.imaginary * other.real - self.real * other.imaginary
        return _Complex(real * reciprocal(size), imaginary * reciprocal(size))


class _Line(NamedTuple):
    """The points s = c + it at which the generating function is taken, as (point, term)."""

    tilt: Array  # c. It is positive for the tail above a threshold, and negative for that below.
    period: Array
    terms: int

    @property
    def frequency(self) -> Array:
        """t/2π."""
        return _column(1 / self.period) * (np.arange(self.terms) + 0.5)

    def means(self, llv: Array, *weights: Array) -> list[_Complex]:
        """Σ weight·(exp(s·l) − 1), for each set of weights."""
        rise = expm1(jnp.minimum(self.tilt * llv, 300))
        turns = self.frequency * _column(llv)
        turned = rotation(turns)
        versine, sine = once(turned.versine), once(turned.sine_remainder + TURN * turns)

        def mean(weight: Array) -> _Complex:
            size, at_zero = _column(weight * (1 + rise)), _column(total(weight * rise))
            return _Complex(at_zero - total(size * versine), total(size * sine))

        return once([mean(each) for each in weights])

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


class Series(NamedTuple):
    outcomes: Outcomes
    levels: Levels
    moments: Moments
    steps: Array  # what each outcome adds to Λ, in the place of the likeliest

    @classmethod
    def of(cls, outcomes: Outcomes, levels: Levels) -> "Series":
        return cls(outcomes, levels, Moments.of(outcomes, levels), outcomes.tilted(0.0).steps)

    def _depth(self, trials: Array, threshold: Array | float) -> Array:
        """How far under the threshold Λ can be, at any level."""
        steps, absent = self.steps, trials * self.outcomes.absent
        fewer = jnp.minimum(absent, _SIGMAS * jnp.sqrt(absent))
        most = jnp.maximum(absent, trials * self.outcomes.present)
        more = jnp.minimum(_SIGMAS * jnp.sqrt(most) + 6 * (most > 1e-12), trials)
        reach = total(jnp.where(steps > 0, steps * fewer, -steps * more))
        return 1.06 * (jnp.maximum(threshold - trials * self.moments.mean, 0) + reach) + 1e-100

    def _below(self, line: _Line, trials: Array, response: Response) -> tuple[_Complex, _Complex]:
        """The summands with no object and with it."""
        shape = self.levels.shape(trials)
        level = response.deciding_level(shape)
        gain = gains(self.outcomes) * effect(level, self.levels.bend)
        absent, gained = line.means(self.outcomes.llv, self.outcomes.absent, gain)
        ratio = once(gained.over(absent._replace(real=1 + absent.real)))
        added = once(ratio.log1p().times(-trials / (level * shape)))
        # It is under −1/2 only where χ0^N is negligible.
        averaged = added._replace(real=jnp.maximum(added.real, -0.5)).log1p().times(-shape)
        without = once(absent.log1p().times(trials).plus(line.kernel()))
        return without, once(without.plus(averaged))

    def errors(self, trials: Array, threshold: Array | float, terms: int = _TERMS) -> Errors:
        """Each is good to about 1e-6, but for the blur, which is about 1/terms of Λ's depth."""
        period = self._depth(trials, threshold)
        line = _Line(-_DAMPING / period, period, terms)
        summands = self._below(line, trials, self.moments.at_threshold(trials, threshold))
        # The blur splits a tie at 0 evenly, but a tie does not count as above.
        telling = total(jnp.where(self.outcomes.llv == 0, 0, self.outcomes.absent))
        tie = jnp.where(threshold == 0, jnp.exp(trials * log1p(-telling)), 0)
        quiet, miss = (jnp.clip(line.tail(each, threshold) + tie / 2, 0, 1) for each in summands)
        return Errors(1 - quiet, miss)

    def errors_at_zero(self, trials: Array) -> Errors:
        """For a search. Near the threshold 0, the blur adds to one what it takes from the other."""
        return self.errors(trials, 0.0, _TERMS_IN_A_SEARCH)

    def detection(self, trials: Array, threshold: Array) -> Array:
        return 1 - self.errors(trials, threshold).miss

    def _chernoff_tilt(self, trials: Array, rarity: Array) -> Array:
        """The tilt at whose mean Chernoff's bound on the false alarms is exp(−rarity)."""

        def is_below(log_tilt: Array) -> Array:
            tilted = self.outcomes.tilted(jnp.exp(log_tilt))
            return trials * (tilted.tilt * tilted.mean - tilted.log_m) < rarity

        highest = log(60 / self.outcomes.extremes()[1])
        return jnp.exp(bisected(is_below, highest - 14, highest, 10))

    def miss(self, trials: Array, false_alarm: Array) -> Array:
        """Of the test that has just these false alarms."""
        rarity = 2 - log(false_alarm)
        tilted = self.outcomes.tilted(self._chernoff_tilt(trials, rarity))
        highest, deviation = trials * tilted.mean, jnp.sqrt(trials * tilted.variance)
        # The threshold is at most this far under Chernoff's.
        leeway = jnp.maximum(3.5 + ndtri(false_alarm), 1.5) * deviation + 1.2 * tilted.jump
        period = jnp.maximum(leeway + 5 * deviation + 3 * tilted.jump, (rarity + 8) / tilted.tilt)
        above = _Line(tilted.tilt, jnp.maximum(period, self._depth(trials, highest)), _TERMS)
        [absent] = above.means(self.outcomes.llv, self.outcomes.absent)
        alarms = once(absent.log1p().times(trials).plus(above.kernel()))
        threshold = bisected(
            lambda trial: abs(above.tail(alarms, trial)) > false_alarm,
            highest - leeway,
            highest + 8 * above.blur,
            15,
        )
        below = above._replace(tilt=-_DAMPING / above.period)
        _, misses = self._below(below, trials, self.moments.at_threshold(trials, threshold))
        return jnp.clip(below.tail(misses, threshold), 0, 1)

    def tooth(self) -> Array:
        """The trials after which the threshold 0 needs one more of the counts that matter most."""
        llv, effect = self.outcomes.llv, jnp.clip(-self.moments.mean / self.moments.rise, 0, 1)
        chances = self.outcomes.absent + effect * gains(self.outcomes)
        weight = jnp.where(llv > 0, chances * llv**2, 0)
        return 1 / total(jnp.where(weight == weight.max(axis=0), chances, 0))

    def top(self, number: Array) -> Array:
        """The most trials for which that many are enough, clear of the blur."""
        return jnp.floor(self.tooth() * (number - jnp.minimum(0.02 * number, 0.3)))
