"""A search over unknown distances, each bin of which can raise a false alarm. See "A search"."""

import jax.numpy as jnp
from jax import Array

from .link import range_resolution


def search_bins(depth: Array, bin_time: Array) -> Array:
    """B = depth/(c·τ/2), and at least 1."""
    return jnp.maximum(depth / range_resolution(bin_time), 1)


def classical_search_bins(bins: Array, duty_cycle: Array | None, is_gated: bool) -> Array:
    """A steady beam with no gate has no timing, so it makes one decision for all distances."""
    if is_gated:
        return bins
    return jnp.where(duty_cycle is not None and duty_cycle < 1, bins, 1)


def in_any_bin(p_false_alarm: Array, bins: Array) -> Array:
    """1 − (1 − p)^B. With 1/B for B, it gives what each bin is allowed."""
    return -jnp.expm1(bins * jnp.log1p(-p_false_alarm))
