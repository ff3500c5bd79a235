"""The likelihood of a laboratory's counts under the model.

The shots of a row fall into four kinds: both detectors clicked, only the idler, only the signal,
or neither. Their counts are multinomial, which is a product of three binomials: the idler's clicks
among all the shots, the coincidences among those, and the signal's clicks among the other shots.
A row that lacks a count has the binomials that are left.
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
    """What is known of each row. It is passed to compiled code, and is no constant in it."""

    settings: Arrays
    variant: Array  # which combination of the model choices
    duration: Array
    counts: Array  # a row for each counter, with NaN where it was not read

    @classmethod
    def of(cls, sweep: Sweep) -> "Data":
        assert sweep.fitting
        used = sweep.requirements.given
        settings = {n: jnp.asarray(x.data, float) for n, x in sweep.parameters.items() if n in used}
        arrays = variant_numbers(sweep).data, sweep.fitting.duration, sweep.fitting.counts
        return cls(settings, *map(jnp.asarray, arrays))


class Binomials(NamedTuple):
    """Each field has a row for each counter. A count that was not read has no weight."""

    successes: Array
    trials: Array
    chance: Array
    weight: Array  # the binomial's variance over that of the count

    @property
    def deviances(self) -> Array:
        """Twice the log of the likelihood ratio of a perfect fit to this one."""
        mean, failures = self.trials * self.chance, self.trials - self.successes
        surplus = self.successes - mean
        hits = xlog1py(self.successes, surplus / mean)
        return 2 * self.weight * (hits + xlog1py(failures, -surplus / (self.trials - mean)))

    @property
    def residuals(self) -> Array:
        """In standard deviations: the signed root of each deviance."""
        sign = jnp.sign(self.successes - self.trials * self.chance)
        return sign * jnp.sqrt(jnp.maximum(self.deviances, 0))


class Likelihood:
    """Its methods take the values of the free parameters as one array, in SI units."""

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
        """The counts that the model expects, with a row for each counter."""
        return self._predicted(values, data)[0]

    def binomials(self, values: Array, data: Data) -> Binomials:
        means, shots, parameters = self._predicted(values, data)
        p_idler, p_signal, p_both = jnp.maximum(means / shots, _LEAST_CHANCE)
        is_read, counts = ~jnp.isnan(data.counts), jnp.nan_to_num(data.counts)
        (has_idler, has_signal, has_both), (idler, signal, both) = is_read, counts
        after_idler = jnp.where(has_idler, p_both / p_idler, 0)
        after_none = jnp.where(has_idler, (p_signal - p_both) / (1 - p_idler), p_signal)
        # With no coincidences counted, the signal's mean still follows the idler's count.
        is_split = has_idler & has_both
        heralded = jnp.where(is_split, 0, idler * after_idler)
        pooled = (heralded + (shots - idler) * after_none) / shots
        sharper = 1 - heralded * after_idler / jnp.maximum(pooled * shots, _LEAST_CHANCE)
        singles = jnp.where(has_idler, idler, jnp.where(has_signal, signal, shots))
        p_singles = jnp.where(has_idler, p_idler, jnp.where(has_signal, p_signal, 1))
        trials = jnp.stack([shots, shots - idler * is_split, singles])
        chance = jnp.stack([p_idler, jnp.where(is_split, after_none, pooled), p_both / p_singles])
        # Afterpulses come in clusters, which raise the variance of a detector's singles.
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
        """It is inf where the model has no value."""
        return jnp.nan_to_num(
            self.binomials(values, data).deviances.sum(), nan=jnp.inf, posinf=jnp.inf
        )

    def _slopes(self, values: Array, data: Data) -> tuple[Array, Array]:
        """The gradient of half the deviance, and the Fisher information."""

        def mean(values: Array) -> tuple[Array, Binomials]:
            found = self.binomials(values, data)
            return found.trials * found.chance, found

        slopes, found = jax.jacfwd(mean, has_aux=True)(values)
        means = found.trials * found.chance
        precision = found.weight / jnp.maximum(means * (1 - found.chance), 1e-30)
        summed = functools.partial(jnp.einsum, precision="highest")
        gradient = summed("cr,crp->p", precision * (means - found.successes), slopes)
        return gradient, summed("cr,crp,crq->pq", precision, slopes, slopes)
