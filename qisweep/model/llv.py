"""The log-likelihood value (LLV): its coefficients and moments."""

import functools
import operator
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ..numerics.arithmetic import inverse_sqrt, log_and_remainder, reciprocal
from .clicks import Channel, Noise, signal_noise
from .regime import Regime


class Coefficients(NamedTuple):
    """What one shot of a channel adds to the LLV."""

    click: Array  # log(p/p0), or M + C in the paper
    dark: Array  # log((1 − p)/q0), or C
    click_remainder: Array  # each of those less its first order in the excess
    dark_remainder: Array

    @property
    def slope(self) -> Array:
        """The paper's M."""
        return self.click - self.dark

    def mean_absent(self, p0: Array, q0: Array) -> Array:
        """The first-order parts of the two logarithms cancel exactly, so they are left out."""
        return p0 * self.click_remainder + q0 * self.dark_remainder


class Moments(NamedTuple):
    """Means and variances, which add over shots and channels."""

    mean_present: Array
    mean_absent: Array
    variance_present: Array
    variance_absent: Array


def coefficients(channel: Channel, background: Noise) -> Coefficients:
    u = channel.excess * reciprocal(background.odds)
    click, h_click = log_and_remainder(u, 1 + u)
    if channel.log_dark is None:
        dark, h_dark = log_and_remainder(-channel.excess, channel.dark)
    else:
        dark, small = channel.log_dark, channel.excess < 0.25
        log, remainder = log_and_remainder(-channel.excess, jnp.where(small, channel.dark, 1))
        h_dark = jnp.where(small, remainder, dark + channel.excess)
        dark = jnp.where(small, log, dark)
    return Coefficients(click, dark, h_click, h_dark)


def _channel_moments(channel: Channel, background: Noise) -> Moments:
    # With no background one click is proof, and the LLV has no moments.
    weight = jnp.where(background.odds > 0, channel.weight, jnp.nan)
    llv = coefficients(channel, background)
    # Expected clicks and dark shots, with no object and then with it.
    clicks0, darks0 = weight * background.p0, weight * background.q0
    clicks1, darks1 = clicks0 + darks0 * channel.excess, darks0 * channel.dark
    mean_absent = llv.mean_absent(clicks0, darks0)
    # Each form of the present mean cancels where the other does not.
    weak = mean_absent + llv.slope * (darks0 * channel.excess)
    strong = clicks1 * llv.click + darks1 * llv.dark
    return Moments(
        jnp.where(channel.excess < 0.5, weak, strong),
        mean_absent,
        llv.slope**2 * (clicks1 * (background.q0 * channel.dark)),
        llv.slope**2 * (clicks0 * background.q0),
    )


def weighted_moments(regime: Regime, parts: tuple[Channel, ...]) -> Moments:
    """Moments of the LLV of `weight` shots in each channel."""
    each = (_channel_moments(part, signal_noise(regime)) for part in parts)
    return Moments(*(functools.reduce(operator.add, terms) for terms in zip(*each, strict=True)))


def underflows(moments: Moments) -> Array:
    """Where the moments are so small that terms flushed to zero could matter."""
    return -moments.mean_absent < 1e5 * float(jnp.finfo(moments.mean_absent.dtype).tiny)


def floored(variance: Array) -> Array:
    """A variance that can be divided by."""
    return jnp.maximum(variance, jnp.finfo(variance.dtype).tiny)


def separations(moments: Moments) -> tuple[Array, Array]:
    """g = |mean|/√(2·variance), with the object present and absent."""
    return (
        moments.mean_present * inverse_sqrt(2 * floored(moments.variance_present)),
        -moments.mean_absent * inverse_sqrt(2 * floored(moments.variance_absent)),
    )
