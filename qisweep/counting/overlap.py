"""α + β of the likelihood-ratio test from one Fourier integral, where nothing fades or drifts.

At the threshold 0, the test picks the hypothesis under which the sample is more probable. So
α + β = Σ min(P0, P1), summed over all possible samples. This is the *overlap* of the two
distributions, which is 1 less their total variation. Now min(P0, P1) = √(P0·P1)·exp(−|Λ|/2), and
exp(−|Λ|/2) has the Fourier transform 1/(1/4 + t²). As the trials are independent,

    α + β = (1/π) ∫ Re[M(t)^N] / (1/4 + t²) dt,   M(t) = Σ √(p0·p1)·exp(i·t·score),

with t from 0 to ∞, and the sum over the outcomes of one trial. M(0) is the Bhattacharyya
coefficient. No counts are enumerated, so the cost does not grow with them.

The integral is taken by the midpoint rule, and the integrand is tapered to zero over the last half
of the nodes. Cutting it off rounds the corner of exp(−|Λ|/2) at Λ = 0. That matters if Λ has a
discrete value close to 0. So each point doubles its range of t, and with it its number of nodes,
until the last doubling changes the result by less than the tolerance.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..numerics.arithmetic import decay, log, log_and_remainder, once, total
from ..numerics.circular import complex_log1p, sin_and_cos_remainders
from ..numerics.gathering import summed_over_rows
from .demand import sigmas
from .experiment import Experiment

_NODES_A_ROW = 32  # nodes are evaluated in rows of this many: see `summed_over_rows`
_MOST_ROWS = 1 << 14  # for one point
_TOLERANCE = 1.2e-3  # the error allowed in α + β, as the relative error that it causes in N
# Far from the target, a search needs less accuracy: this share of the difference from the target.
_TOLERANCE_IF_FAR = 0.25
_ALIASING = 0.1  # the share of the tolerance that is allowed for the spacing of the nodes
_ROUNDING = 1e-7  # the rounding error of the sum in float32, relative to M(0)^N
_POISSON_TRIALS = 1e10  # above this N, N·log(1 + Z/N) equals Z, so N is limited to it


class _Terms(NamedTuple):
    """What all the nodes of a point share, in float32. The first three are as (outcome, point).

    Means and variances are taken with the weights √(p0·p1).
    """

    deviations: Array  # of the scores from their mean
    periods: Array  # 2π over each deviation: the period in t of that outcome's term
    variances: Array  # each outcome's contribution to the variance of Λ
    mean: Array  # of Λ
    trials: Array
    spacing: Array  # of the nodes, in t
    rows: Array

    def _integrand(self, t: Array) -> tuple[Array, Array]:
        """The real and imaginary parts of the integrand over M(0)^N, times the nodes' spacing.

        M(t) is expanded about the mean score. Its first order in t then cancels exactly, which
        keeps the digits of M(t)^N when N is large and M(t)/M(0) is very close to 1.
        """
        real = imaginary = jnp.zeros((), t.dtype)
        for *wave, variance in zip(self.deviations, self.periods, self.variances, strict=True):
            sin, cos = sin_and_cos_remainders(t, *wave)
            real, imaginary = real + variance * cos, imaginary + variance * sin
        per_trial = once(1 / self.trials)
        log_size, angle = once(complex_log1p(*once((real * per_trial, imaginary * per_trial))))
        size = once(decay(-self.trials * log_size)[0] * (self.spacing / (math.pi * (0.25 + t * t))))
        phase = self.trials * angle + t * self.mean
        sin, cos = sin_and_cos_remainders(phase)
        return size * (1 + cos), size * (phase + sin)

    def sums(self, row: Array) -> Array:
        """Three sums over a row's nodes.

        The first is the integral. The other two are the real and imaginary parts of its change from
        the integral with half as many nodes, which estimates the error.
        """
        index = row.astype(jnp.float32) * _NODES_A_ROW + _NODES
        t, place = index * self.spacing, index * once(1 / (self.rows * _NODES_A_ROW))
        real, imaginary = self._integrand(t)
        added = _taper(place) - _taper(2 * place)
        terms = _taper(place) * real, added * real, added * imaginary
        return jnp.stack([jnp.ones(_NODES_A_ROW, t.dtype) @ once(each) for each in terms])


_NODES = np.arange(_NODES_A_ROW, dtype=np.float32)[:, None] + np.float32(0.5)


def _taper(place: Array) -> Array:
    """A window that falls smoothly from 1 to 0, as `place` goes from 1/2 to 1."""
    x = jnp.clip(2 - 2 * place, 0, 1)
    return x * x * (3 - 2 * x)


class Overlap(NamedTuple):
    """One trial's distribution under the weights √(p0·p1), and the α + β that a search aims at."""

    weights: Array  # √(p0·p1)/M(0) for each outcome. They add up to 1.
    deviations: Array  # of the scores from their weighted mean
    mean: Array  # the weighted mean score
    exponent: Array  # the Bhattacharyya exponent, −log M(0)
    sought: Array
    # −log of the probability that a trial has no positive score, with no object and with the
    # object.
    rates: Array

    @classmethod
    def of(cls, experiment: Experiment, sought: Array) -> "Overlap":
        """For a weak return p1 is close to p0, so each sum is written with no cancelling terms."""
        kind = experiment.kinds[0]
        absent, present, score, *_ = kind.table
        # The square root of the smaller probability over the larger one, and 1 less that root.
        root, gone = once(decay(abs(score) / 2))
        greater = jnp.maximum(absent, present)
        whole = total(greater * root)
        exponent = -log_and_remainder(-total(greater * gone**2) / 2, whole)[0]
        change = jnp.where(score > 0, greater * root * gone, -absent * gone)  # √(p0·p1) − p0
        mean = (kind.mean_absent + total(change * score)) / whole
        gains, others = (
            jnp.stack([total(is_gain * absent), total(is_gain * present)])
            for is_gain in (score > 0, score <= 0)
        )
        rates = -log_and_remainder(-gains, others + 1e-300)[0]
        return once(cls(greater * root / whole, score - mean, mean, exponent, sought, rates))

    @property
    def _tolerance(self) -> Array:
        """The error allowed in α + β. As α + β ≈ exp(−c·N), it goes as −(α + β)·log(α + β)."""
        return -_TOLERANCE * self.sought * log(self.sought) * (1 - self.sought / 2)

    @property
    def _period(self) -> Array:
        """The period T in Λ with which the midpoint rule aliases, if its nodes are 2π/T apart.

        The error from that is about 2·exp(−T/2), so T follows from the tolerance.
        """
        return 2 * log(2 / (_ALIASING * self._tolerance))

    def guessed_trials(self) -> Array:
        """The trials that would give the sought α + β, if Λ were Gaussian.

        Then α = β = Q(z), where z²/2 is N times the Bhattacharyya exponent.
        """
        return sigmas(self.sought / 2) ** 2 / (2 * self.exponent)

    def least_rows(self, trials: Array) -> Array:
        """The rows of nodes with which to start, so that no revival of M(t) is missed.

        A count with the step a brings its part of M(t) back to a peak at t = 2π/a, however far it
        has fallen in between. The doubling could stop before that peak. So the nodes reach past it
        from the start, unless outcomes with finer steps damp it to below the tolerance.
        """
        steps = abs(self.deviations) / jnp.maximum(1 - self.weights, 1e-3)
        variances = trials * self.weights * self.deviations**2
        finer = total(jnp.where(4 * steps[:, None] < steps, variances[:, None], 0))
        damping = decay(16 * finer / (steps**2 + 1e-300))[0]
        density = 0.3 * self.sought / (1 - self.sought)  # a rough density of √(P0·P1) at Λ = 0
        ripple = density / 12 * jnp.minimum(steps**2, variances) * damping
        least_step = jnp.where(ripple > self._tolerance, steps, jnp.inf).min(axis=0)
        return jnp.clip(jnp.ceil(2 * self._period / least_step / _NODES_A_ROW), 1, _MOST_ROWS)

    def error_sum(
        self, trials: Array, rows: Array, is_wanted: Array, batch: int
    ) -> tuple[Array, Array]:
        """α + β, and the number of rows with which the next evaluation should start.

        `rows` is doubled until the tolerance is met. The result is NaN where `_MOST_ROWS` are not
        enough, or where rounding errors are too large. `batch` rows are evaluated at a time.
        """
        peak = decay(trials * self.exponent)[0]
        aliased = 2 / (1 + jnp.exp(self._period / 2))  # what aliasing takes from the integral
        # The rule that reports an object at any positive score has a closed form. It is the best
        # test on a dark background, and its α + β is an upper bound everywhere.
        none, some = decay(trials * self.rates)
        by_any_gain = once(some[0] + none[1])
        exact = (
            self.deviations,
            jnp.where(abs(self.deviations) > 1e-12, math.tau / self.deviations, 0),
            trials * self.weights * self.deviations**2,
            trials * self.mean,
            jnp.minimum(trials, _POISSON_TRIALS),
            math.tau / self._period,
        )
        shared = once(tuple(each.astype(jnp.float32) for each in exact))

        def refined(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            found, rows, is_open = state
            terms = _Terms._make([*shared, rows.astype(jnp.float32)])
            sums = peak * summed_over_rows(_Terms.sums, terms, jnp.where(is_open, rows, 0), batch)
            new, change = sums[0] + aliased, jnp.sqrt(sums[1] ** 2 + sums[2] ** 2)
            doubt = jnp.minimum(change, self._tolerance / 4) + aliased
            new = jnp.where(by_any_gain <= new + doubt, by_any_gain, new)
            allowed = jnp.maximum(self._tolerance, _TOLERANCE_IF_FAR * abs(new - self.sought))
            is_done = is_open & (change <= allowed) & (_ROUNDING * peak <= 3 * allowed)
            # Nodes that are good enough only because the target is far are doubled for next time.
            is_doubled = is_open & (change > self._tolerance) & (rows < _MOST_ROWS)
            is_open = is_doubled & (change > allowed)
            return jnp.where(is_done, new, found), jnp.where(is_doubled, 2 * rows, rows), is_open

        start = jnp.nan * peak, rows, is_wanted
        found, rows, _ = lax.while_loop(lambda state: state[2].any(), refined, start)
        return found, rows
