"""The binomial distribution, to a small relative error for any number of trials.

Every function takes the chance p of a success and its complement q, since neither can be had from
the other when it is near 1.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import erfc, ndtri

from ..numerics.arithmetic import log, log1p, log_and_remainder
from ..numerics.bracket import bisected

_TERMS = 64  # of a tail that is summed
_SUMMED_SIGMAS = 5.22  # that the terms must reach, unless they fall to this of the first:
_NEGLIGIBLE = 6.3e-7
_STIRLING_ERRORS = (
    np.array([0, *(math.lgamma(n) - (n - 0.5) * math.log(n) + n for n in range(1, 16))])
    - math.log(math.tau) / 2
)


class Split(NamedTuple):
    below: Array  # P(k < a)
    at_least: Array  # P(k ≥ a)


def _stirling_error(n: Array) -> Array:
    """log(n!) less Stirling's formula for it."""
    small = jnp.asarray(_STIRLING_ERRORS)[jnp.clip(n, 0, 15).astype(jnp.int32)]
    return jnp.where(n < 16, small, (1 - 1 / (30 * n * n)) / (12 * n))


def _deviance(k: Array, n: Array, p: Array, q: Array) -> Array:
    """k·log(k/np) + (n − k)·log((n − k)/nq), for 0 < k < n, with its first order taken out."""
    excess = jnp.where(p < q, k - n * p, n * q - (n - k))
    _, of_successes = log_and_remainder(-excess / k, jnp.maximum(n * p / k, 1e-300))
    _, of_failures = log_and_remainder(excess / (n - k), jnp.maximum(n * q / (n - k), 1e-300))
    return -k * of_successes - (n - k) * of_failures


def probability(k: Array, n: Array, p: Array, q: Array) -> Array:
    """P(k successes in n trials), in Loader's saddle-point form."""
    errors = _stirling_error(n) - _stirling_error(k) - _stirling_error(n - k)
    inside = jnp.exp(errors - _deviance(k, n, p, q)) * jnp.sqrt(n / (n - k) / (math.tau * k))
    chance, other = jnp.where(k == 0, q, p), jnp.where(k == 0, p, q)
    at_an_end = jnp.exp(n * jnp.where(other < 0.5, log1p(-other), log(chance + 1e-300)))
    found = jnp.where((k == 0) | (k == n), at_an_end, inside)
    return jnp.where((k < 0) | (k > n), 0, found)


def _lugannani_rice(a: Array, n: Array, p: Array, q: Array) -> Split:
    """The saddle-point tail, with Daniels's second correction for whole counts."""
    k = a - 0.5
    excess = jnp.where(p < q, k - n * p, n * q - (n - k))
    w = jnp.sign(excess) * jnp.sqrt(2 * _deviance(k, n, p, q))
    # u = 2·sinh(s/2)·σ(s), where the tilt s moves the mean to k, reduces to this.
    deviation = jnp.sqrt(n * p * q)
    u = excess / deviation
    skew = jnp.where(jnp.abs(w) < 1e-4, (p - q) / (6 * deviation), 1 / u - 1 / w)
    correction = skew * jnp.exp(-w * w / 2) / math.sqrt(math.tau)
    below, at_least = erfc(jnp.stack([-w, w]) / math.sqrt(2)) / 2
    return Split(below - correction, at_least + correction)


def split(a: Array, n: Array, p: Array, q: Array, terms: int = _TERMS) -> Split:
    """The chances of fewer than `a` successes in n trials, and of the rest.

    With fewer terms the saddle point takes over sooner. With 16, the error is up to 2e-4.
    """
    is_upper = a > n * p  # the tail away from the mean is the one that is summed
    first = jnp.where(is_upper, a, a - 1)
    ahead, behind = jnp.where(is_upper, n - first, first), jnp.where(is_upper, first, n - first)
    odds = jnp.where(is_upper, p / jnp.maximum(q, 1e-200), q / jnp.maximum(p, 1e-200))

    def ratio(term: Array | int) -> Array:
        return odds * (jnp.maximum(ahead - term, 0) / (behind + 1 + term))

    def nested(done: Array, total: Array) -> Array:
        return 1 + ratio(terms - 1 - done) * total

    relative = lax.fori_loop(0, terms, nested, jnp.ones_like(odds * ahead), unroll=8)
    is_outside = (first < 0) | (first > n)
    tail = jnp.where(is_outside, 0, probability(first, n, p, q) * relative)
    is_narrow = n * p * q < (terms / _SUMMED_SIGMAS) ** 2
    is_summed = is_narrow | (ratio(0) < _NEGLIGIBLE ** (1 / terms)) | is_outside
    many = _lugannani_rice(a, n, p, q)
    return Split(
        below=jnp.where(is_summed, jnp.where(is_upper, 1 - tail, tail), many.below),
        at_least=jnp.where(is_summed, jnp.where(is_upper, tail, 1 - tail), many.at_least),
    )


class CountingTest(NamedTuple):
    """It passes the `needed` successes or more, and one fewer with the chance `lot`."""

    needed: Array
    lot: Array

    @classmethod
    def with_false_alarms(cls, chance: Array, n: Array, p: Array, q: Array) -> "CountingTest":
        mean, reach = n * p, 12 * jnp.sqrt(n * p * q) + 64

        def is_lenient(count: Array) -> Array:
            return split(jnp.floor(count), n, p, q).at_least > chance

        count = jnp.round(bisected(is_lenient, jnp.maximum(mean - reach, 0), mean + reach, 16))
        spare = chance - split(count, n, p, q).at_least
        return cls(count, jnp.clip(spare / probability(count - 1, n, p, q), 0, 1))

    def miss(self, n: Array, p: Array, q: Array) -> Array:
        return split(self.needed, n, p, q).below - self.lot * probability(self.needed - 1, n, p, q)


def poisson_limit(mean: Array, chance: Array) -> Array:
    """The least count that a Poisson variable exceeds with at most this chance."""
    mean, chance = jnp.broadcast_arrays(mean, chance)
    counts = np.arange(float(_TERMS)).reshape(-1, *[1] * mean.ndim)
    log_factorials = np.cumsum(np.log(np.maximum(counts, 1)), axis=0)
    each = jnp.exp(counts * log(mean + 1e-300) - mean - log_factorials)
    beyond = jnp.tensordot(np.tri(_TERMS, k=-1).T, each, 1)
    sigmas = -ndtri(chance)
    cornish_fisher = mean + sigmas * jnp.sqrt(mean) + (sigmas**2 - 1) / 6
    return jnp.where(mean < 15, (beyond > chance).sum(axis=0), cornish_fisher)
