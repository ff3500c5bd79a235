"""The likelihood of a laboratory's counts under the model.

Each row of the table is one measurement. Its shots fall into four kinds: both detectors clicked,
only the idler, only the signal, or neither. The four counts are multinomial, and a multinomial is a
product of three independent binomials:

- the idler's clicks, among all shots;
- the signal's clicks, among the shots with no idler click;
- the coincidences, among the shots with an idler click.

A row that lacks one of its counts uses the binomials that can still be formed. The fit minimises
the *deviance*, 2·log(L_perfect/L), where L_perfect is the likelihood of a model that matches every
count. If the model is right and the counts are many, the least deviance has a χ² distribution.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import xlog1py

from ..engine.differentiable import Arrays
from ..engine.preparation import variant_numbers
from ..quantities.measured import AFTERPULSES, CHANNELS, COUNTERS, SHOT
from ..running.function import outputs_of
from ..spec import Sweep

_LEAST_CHANCE = 1e-300


class Data(NamedTuple):
    """The table of measurements, with the rows on the last axis.

    It is an argument of the compiled code, so new counts do not need a new compilation.
    """

    settings: Arrays  # the parameters that were set, in SI units
    variant: Array  # the number of each row's combination of model choices
    duration: Array  # for which each row was counted, in seconds
    counts: Array  # as (counter, row): idler, signal and coincidences, with NaN if not read

    @classmethod
    def of(cls, sweep: Sweep) -> "Data":
        assert sweep.fitting
        used = sweep.requirements.given
        settings = {n: jnp.asarray(x.data, float) for n, x in sweep.parameters.items() if n in used}
        arrays = variant_numbers(sweep).data, sweep.fitting.duration, sweep.fitting.counts
        return cls(settings, *map(jnp.asarray, arrays))


class Binomials(NamedTuple):
    """The three binomials of each row, as (counter, row). A missing count has the weight 0."""

    successes: Array
    trials: Array
    chance: Array
    # The binomial's variance over the count's true variance. This is the quasi-likelihood
    # correction for a count that scatters more, or less, than a binomial does.
    weight: Array

    @property
    def deviances(self) -> Array:
        """The binomial deviance, times the weight.

        For k successes in n trials, where μ are expected, it is

            2·[k·log(k/μ) + (n − k)·log((n − k)/(n − μ))].
        """
        mean, failures = self.trials * self.chance, self.trials - self.successes
        surplus = self.successes - mean
        hits = xlog1py(self.successes, surplus / mean)
        return 2 * self.weight * (hits + xlog1py(failures, -surplus / (self.trials - mean)))

    @property
    def residuals(self) -> Array:
        """The deviance residuals: each deviance's signed square root, in standard deviations."""
        sign = jnp.sign(self.successes - self.trials * self.chance)
        return sign * jnp.sqrt(jnp.maximum(self.deviances, 0))


class Likelihood:
    """The likelihood of one fit. Its methods take the free parameters as one array, in SI units.

    Attributes:
        names: The names of the free parameters.
        low: Their lower bounds.
        high: Their upper bounds.
        deviance: The compiled form of `_deviance`.
        slopes: The compiled form of `_slopes`.
    """

    def __init__(self, sweep: Sweep) -> None:
        assert sweep.fitting
        self._sweep, self.names = sweep, [each.name for each in sweep.fitting.free]
        self.low, self.high = np.array([each[1:] for each in sweep.fitting.free], float).T
        self.deviance = jax.jit(self._deviance)
        self.slopes = jax.jit(self._slopes)

    def _predicted(self, values: Array, data: Data) -> tuple[Array, Array, Arrays]:
        """The mean counts of each counter, the shots of each row, and all the parameters."""
        free = dict(zip(self.names, values, strict=True))
        found = outputs_of(self._sweep, free, data.settings, data.variant)
        parameters = data.settings | free
        means = [found.get(counter.rate, 0.0) * data.duration for counter in COUNTERS]
        shots = data.duration / found[SHOT] * parameters.get(CHANNELS, 1)
        return jnp.stack(means), shots, parameters

    def means(self, values: Array, data: Data) -> Array:
        """The counts that the model expects, as (counter, row)."""
        return self._predicted(values, data)[0]

    def binomials(self, values: Array, data: Data) -> Binomials:
        """The observed counts and the model's probabilities, arranged as three binomials a row."""
        means, shots, parameters = self._predicted(values, data)
        p_idler, p_signal, p_both = jnp.maximum(means / shots, _LEAST_CHANCE)
        is_read, counts = ~jnp.isnan(data.counts), jnp.nan_to_num(data.counts)
        (has_idler, has_signal, has_both), (idler, signal, both) = is_read, counts
        # The probability of a signal click, given an idler click and given none.
        after_idler = jnp.where(has_idler, p_both / p_idler, 0)
        after_none = jnp.where(has_idler, (p_signal - p_both) / (1 - p_idler), p_signal)
        # If the coincidences were not counted, the signal's clicks cannot be split by what the
        # idler did. Their mean is then taken given the idler's count, which also lowers their
        # variance, by the factor `sharper`.
        is_split = has_idler & has_both
        heralded = jnp.where(is_split, 0, idler * after_idler)
        pooled = (heralded + (shots - idler) * after_none) / shots
        sharper = 1 - heralded * after_idler / jnp.maximum(pooled * shots, _LEAST_CHANCE)
        # The coincidences are counted among the idler's clicks, or else the signal's, or else all
        # shots.
        singles = jnp.where(has_idler, idler, jnp.where(has_signal, signal, shots))
        p_singles = jnp.where(has_idler, p_idler, jnp.where(has_signal, p_signal, 1))
        trials = jnp.stack([shots, shots - idler * is_split, singles])
        chance = jnp.stack([p_idler, jnp.where(is_split, after_none, pooled), p_both / p_singles])
        # Afterpulses with the probability P raise the variance of the singles by (1 + P)/(1 − P).
        clusters = ((1 - parameters.get(n, 0)) / (1 + parameters.get(n, 0)) for n in AFTERPULSES)
        weight = jnp.stack(jnp.broadcast_arrays(*clusters, jnp.ones_like(shots)))
        is_used = is_read & (trials > 0)
        return Binomials(
            successes=jnp.where(is_used, jnp.stack([idler, signal - both * is_split, both]), 0),
            trials=jnp.where(is_used, trials, 1),
            chance=jnp.where(is_used, jnp.clip(chance, _LEAST_CHANCE, 1 - 1e-15), 0.5),
            weight=jax.lax.stop_gradient(jnp.where(is_used, weight.at[1].divide(sharper), 0)),
        )

    def _deviance(self, values: Array, data: Data) -> Array:
        """The deviance of all the counts. It is inf where the model has no value."""
        return jnp.nan_to_num(
            self.binomials(values, data).deviances.sum(), nan=jnp.inf, posinf=jnp.inf
        )

    def _slopes(self, values: Array, data: Data) -> tuple[Array, Array]:
        """The gradient of half the deviance, and the Fisher information matrix.

        For counts k with the means μ and the variances V, and parameters θ, they are

            Σ (μ − k)/V · ∂μ/∂θ   and   Σ (∂μ/∂θ)(∂μ/∂θ)ᵀ/V.
        """

        def mean(values: Array) -> tuple[Array, Binomials]:
            found = self.binomials(values, data)
            return found.trials * found.chance, found

        slopes, found = jax.jacfwd(mean, has_aux=True)(values)
        means = found.trials * found.chance
        precision = found.weight / jnp.maximum(means * (1 - found.chance), 1e-30)
        summed = functools.partial(jnp.einsum, precision="highest")
        gradient = summed("cr,crp->p", precision * (means - found.successes), slopes)
        return gradient, summed("cr,crp,crq->pq", precision, slopes, slopes)
