"""A search over unknown distances, each window of which can raise a false alarm. See "A search"."""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import erf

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


def classical_search_bins(bins: Array, duty_cycle: Array | None, is_gated: bool) -> Array:
    """A steady beam with no gate has no timing, so it makes one decision for all distances."""
    if is_gated:
        return bins
    return jnp.where(duty_cycle is not None and duty_cycle < 1, bins, 1)


def in_any_bin(p_false_alarm: Array, bins: Array) -> Array:
    """1 − (1 − p)^B. With 1/B for B, it gives what each bin is allowed."""
    return -jnp.expm1(bins * jnp.log1p(-p_false_alarm))
