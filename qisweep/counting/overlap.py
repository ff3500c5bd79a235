"""α + β of the likelihood ratio's test from one integral, where nothing fades or drifts.

That sum is the overlap Σ min(P0, P1) of the two hypotheses. As min(P0, P1) = √(P0·P1)·exp(−|Λ|/2),
and exp(−|Λ|/2) has the Fourier transform 1/(1/4 + t²),

    α + β = (1/π) ∫ Re[M(t)^N] / (1/4 + t²) dt,   M(t) = Σ √(p0·p1)·exp(i·t·score),

with t from 0 to ∞. No counts are listed, so the cost does not grow with them.

The integral is taken by the midpoint rule, and tapered to zero over the last half of its nodes.
That rounds the corner of exp(−|Λ|/2), which matters where Λ can take a value near 0 with little
to blur it. So each point doubles its own nodes until the last doubling changes little.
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

_NODES_A_ROW = 32
_MOST_ROWS = 1 << 14  # for one point
_TOLERANCE = 1.2e-3  # on α + β, as the relative change in N that would make it up
_TOLERANCE_IF_FAR = 0.25  # relative to the distance from the sum that is sought
_ALIASING = 0.1  # of the tolerance
_ROUNDING = 1e-7  # of the nodes' arithmetic, which is in float32, relative to M(0)^N
_POISSON_TRIALS = 1e10  # beyond so many, N·log(1 + Z/N) is Z


class _Terms(NamedTuple):
    """What all of a point's nodes share, in float32. The arrays have a row for each outcome."""

    deviations: Array  # of the scores from their mean
    periods: Array  # in t: 2π over those
    variances: Array  # that the outcomes give Λ
    mean: Array  # of Λ
    trials: Array
    spacing: Array  # of the nodes
    rows: Array

    def _integrand(self, t: Array) -> tuple[Array, Array]:
        """Its real and imaginary parts, over M(0)^N, and times the spacing of the nodes.

        N·(M(t)/M(0) − 1) is taken about the mean score, so that its first order drops out.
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
        """Over a row's nodes: the integral, and the two parts of what the last doubling added."""
        index = row.astype(jnp.float32) * _NODES_A_ROW + _NODES
        t, place = index * self.spacing, index * once(1 / (self.rows * _NODES_A_ROW))
        real, imaginary = self._integrand(t)
        added = _taper(place) - _taper(2 * place)
        terms = _taper(place) * real, added * real, added * imaginary
        return jnp.stack([jnp.ones(_NODES_A_ROW, t.dtype) @ once(each) for each in terms])


_NODES = np.arange(_NODES_A_ROW, dtype=np.float32)[:, None] + np.float32(0.5)


def _taper(place: Array) -> Array:
    """It falls smoothly from 1 to 0, as the place goes from 1/2 to 1."""
    x = jnp.clip(2 - 2 * place, 0, 1)
    return x * x * (3 - 2 * x)


class Overlap(NamedTuple):
    """One trial, with its outcomes weighted by √(p0·p1), and the α + β that is sought."""

    weights: Array  # they add up to 1
    deviations: Array  # of the scores from their mean
    mean: Array
    exponent: Array  # Bhattacharyya's: −log M(0)
    sought: Array
    rates: Array  # −log of the chance that a trial scores no gain, with no object and with it

    @classmethod
    def of(cls, experiment: Experiment, sought: Array) -> "Overlap":
        """Every sum is arranged so that its first order in the scores drops out."""
        kind = experiment.kinds[0]
        absent, present, score, *_ = kind.table
        root, gone = once(decay(abs(score) / 2))  # √(lesser/greater chance), and 1 less that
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
        return -_TOLERANCE * self.sought * log(self.sought) * (1 - self.sought / 2)

    @property
    def _period(self) -> Array:
        """The midpoint rule cannot tell values of Λ apart that differ by this."""
        return 2 * log(2 / (_ALIASING * self._tolerance))

    def guessed_trials(self) -> Array:
        """Those that would have the sum that is sought, if the counts were many."""
        return sigmas(self.sought / 2) ** 2 / (2 * self.exponent)

    def least_rows(self, trials: Array) -> Array:
        """Enough to reach the ripple that each count gives α + β, unless finer counts blur it.

        A count with the step a brings M(t) back to its peak at t = 2π/a, however far it has fallen.
        """
        steps = abs(self.deviations) / jnp.maximum(1 - self.weights, 1e-3)
        variances = trials * self.weights * self.deviations**2
        finer = total(jnp.where(4 * steps[:, None] < steps, variances[:, None], 0))
        damping = decay(16 * finer / (steps**2 + 1e-300))[0]
        density = 0.3 * self.sought / (1 - self.sought)  # about, of √(P0·P1) at Λ = 0
        ripple = density / 12 * jnp.minimum(steps**2, variances) * damping
        least_step = jnp.where(ripple > self._tolerance, steps, jnp.inf).min(axis=0)
        return jnp.clip(jnp.ceil(2 * self._period / least_step / _NODES_A_ROW), 1, _MOST_ROWS)

    def error_sum(
        self, trials: Array, rows: Array, is_wanted: Array, batch: int
    ) -> tuple[Array, Array]:
        """α + β, and the rows of nodes that it took, from these on. It is NaN if none will do."""
        peak = decay(trials * self.exponent)[0]
        aliased = 2 / (1 + jnp.exp(self._period / 2))
        # The rule "any gain means present" is the best test on a dark background, and never better.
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
            # Nodes that will do only far from the sum that is sought are doubled for the next look.
            is_doubled = is_open & (change > self._tolerance) & (rows < _MOST_ROWS)
            is_open = is_doubled & (change > allowed)
            return jnp.where(is_done, new, found), jnp.where(is_doubled, 2 * rows, rows), is_open

        start = jnp.nan * peak, rows, is_wanted
        found, rows, _ = lax.while_loop(lambda state: state[2].any(), refined, start)
        return found, rows
