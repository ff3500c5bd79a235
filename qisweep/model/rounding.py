"""Forms of the LLV's terms that keep their digits. Each is an identity, or a test of range."""

import jax.numpy as jnp
from jax import Array

from ..numerics.arithmetic import log_and_remainder, reciprocal, short_exp_remainder
from .clicks import Channel, Noise


def log_click_ratio(channel: Channel, background: Noise) -> tuple[Array, Array]:
    """log(p/p0) = log(1 + u), where u = excess·q0/p0, and its remainder log(1 + u) − u."""
    u = channel.excess * reciprocal(background.odds)
    return log_and_remainder(u, 1 + u)


def log_dark_ratio(channel: Channel) -> tuple[Array, Array]:
    """log((1 − p)/q0) = log(1 − excess), and its remainder log(1 − excess) + excess."""
    if channel.log_dark is None:
        return log_and_remainder(-channel.excess, channel.dark)
    log, is_small = channel.log_dark, channel.excess < 0.25
    by_series = -short_exp_remainder(jnp.where(is_small, log, 0))
    return log, jnp.where(is_small, by_series, log + channel.excess)


def by_strength(channel: Channel, if_weak: Array, if_strong: Array) -> Array:
    """Pick one of two equal expressions: that in `excess` if it is small, else that in `dark`.

    Each loses its digits to cancellation where the other keeps them.
    """
    return jnp.where(channel.excess < 0.5, if_weak, if_strong)


def underflows(mean_absent: Array) -> Array:
    """Whether the LLV's moments are so small that terms which were rounded to zero could matter."""
    return -mean_absent < 1e5 * float(jnp.finfo(mean_absent.dtype).tiny)


def floored(variance: Array) -> Array:
    """The variance, or the least normal float if that is larger, so that it can be divided by."""
    return jnp.maximum(variance, jnp.finfo(variance.dtype).tiny)
