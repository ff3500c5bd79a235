"""A search over unknown distances, each window of which can raise a false alarm. See "A search"."""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import erf, ndtr, ndtri

from .constants import SPEED_OF_LIGHT
from .link import range_resolution

_OVERLAP = 4.0  # of two neighbouring windows, in standard deviations of the jitter
_MOST_OVERLAP = 0.75  # of their width
_PLACES, _SHARES = np.polynomial.legendre.leggauss(6)


def search_step(width: Array, jitter: Array) -> Array:
    """τ − min(4σ, 3τ/4): the delay from one window to the next."""
    return width - jnp.minimum(_OVERLAP * jitter, _MOST_OVERLAP * width)


def search_bins(depth: Array, step: Array) -> Array:
    """B = depth/(c·step/2), and at least 1."""
    return jnp.maximum(depth / range_resolution(step), 1)


def searched_pair_fraction(width: Array, jitter: Array, depth: Array) -> Array:
    """The mean share of true pairs in the window nearest to a peak, which can lie anywhere."""
    reach = jnp.minimum(search_step(width, jitter), 2 * depth / SPEED_OF_LIGHT) / 2
    spread = math.sqrt(2) * jnp.maximum(jitter, 1e-3 * width)
    each = (erf((width / 2 + reach * place) / spread) for place in _PLACES.tolist())
    return jnp.minimum(sum(s / 2 * x for s, x in zip(_SHARES.tolist(), each, strict=True)), 1)


class Search(NamedTuple):
    """B tests, of which any may raise a false alarm."""

    bins: Array
    shared: Array | None = None  # the share of its shots that each has in common with any other

    @classmethod
    def with_pulses(cls, bins: Array, duty_cycle: Array) -> "Search":
        """A steady beam has no timing, so it makes one decision for all distances."""
        return cls(jnp.where(duty_cycle < 1, bins, 1), jnp.where(duty_cycle < 1, duty_cycle, 0))

    def _shifted(self, chance: Array, direction: int) -> Array:
        """Borell's bound: the greatest of the B scores is at most one score plus its own median.

        Under that median, the greatest scatters by no less than the part that the scores share.
        """
        assert self.shared is not None
        median = -jnp.sqrt(1 - self.shared) * ndtri(-jnp.expm1(-math.log(2) / self.bins))
        least = jnp.sqrt(jnp.maximum(self.shared, 1e-30))
        score = ndtri(jnp.clip(chance, 1e-300, 1 - 1e-16))
        if direction > 0:
            return ndtr((score + median) / jnp.where(score + median > 0, least, 1))
        return ndtr(score * jnp.where(score > 0, least, 1) - median)

    def in_any_bin(self, each: Array) -> Array:
        """1 − (1 − p)^B, or less if the bins have most of their shots in common."""
        apart = -jnp.expm1(self.bins * jnp.log1p(-each))
        return apart if self.shared is None else jnp.minimum(apart, self._shifted(each, 1))

    def for_each_bin(self, allowed: Array) -> Array:
        """The inverse of `in_any_bin`."""
        apart = -jnp.expm1(jnp.log1p(-allowed) / self.bins)
        return apart if self.shared is None else jnp.maximum(apart, self._shifted(allowed, -1))


def in_any_test(each: Array, search: Search | None, tracks: Array | float) -> Array:
    """The chance of a false alarm in a search, from that of one track."""
    from_one_bin = jnp.minimum(each * tracks, 1)
    return from_one_bin if search is None else search.in_any_bin(from_one_bin)
