"""The log-likelihood value (LLV): its coefficients and moments, as in Appendices D and E.

The LLV of a sample is log(P(clicks | object)/P(clicks | no object)), Eq. (12). The shots are
independent, so it is linear in the counts: Λ = M·clicks + C·shots, for each channel. `rounding.py`
has the forms in which M and C keep their digits.
"""

import functools
import operator
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ..numerics.arithmetic import inverse_sqrt
from . import rounding
from .clicks import Channel, Noise, signal_noise
from .regime import Regime


class Coefficients(NamedTuple):
    """What one shot of a channel adds to the LLV, if the detector clicks and if it stays dark."""

    click: Array  # M + C = log(p/p0)
    dark: Array  # C = log((1 − p)/q0)
    click_remainder: Array  # each of those, without its term of the first order in the excess
    dark_remainder: Array

    @property
    def slope(self) -> Array:
        """The weight of a click, M = log(p·q0/(p0·(1 − p))): Eqs. (D6) and (D7)."""
        return self.click - self.dark

    def mean_absent(self, p0: Array, q0: Array) -> Array:
        """The mean LLV of a shot with no object, p0·(M + C) + q0·C: Eq. (E2).

        The terms of the first order in the excess cancel exactly, so only the remainders are added.
        """
        return p0 * self.click_remainder + q0 * self.dark_remainder


class Moments(NamedTuple):
    """The LLV's mean and variance under each hypothesis. They add up over shots and channels."""

    mean_present: Array
    mean_absent: Array
    variance_present: Array
    variance_absent: Array


def coefficients(channel: Channel, background: Noise) -> Coefficients:
    """The coefficients M and C of one channel: Eqs. (D6) to (D9)."""
    click, click_remainder = rounding.log_click_ratio(channel, background)
    dark, dark_remainder = rounding.log_dark_ratio(channel)
    return Coefficients(click, dark, click_remainder, dark_remainder)


def _channel_moments(channel: Channel, background: Noise) -> Moments:
    """One channel's part in the mean and the variance of a shot's LLV: Eqs. (E2) and (E3).

    They are w·(M·p + C) and w·M²·p·(1 − p) with the object, and the same with p0 for p without it.
    """
    # With no background one click is proof, and the LLV has no moments.
    weight = jnp.where(background.odds > 0, channel.weight, jnp.nan)
    llv = coefficients(channel, background)
    clicks_absent, darks_absent = weight * background.p0, weight * background.q0
    extra_clicks = darks_absent * channel.excess
    clicks_present, darks_present = clicks_absent + extra_clicks, darks_absent * channel.dark

    mean_absent = llv.mean_absent(clicks_absent, darks_absent)
    mean_present = rounding.by_strength(
        channel,
        if_weak=mean_absent + llv.slope * extra_clicks,
        if_strong=clicks_present * llv.click + darks_present * llv.dark,
    )
    return Moments(
        mean_present=mean_present,
        mean_absent=mean_absent,
        variance_present=llv.slope**2 * (clicks_present * (background.q0 * channel.dark)),
        variance_absent=llv.slope**2 * (clicks_absent * background.q0),
    )


def weighted_moments(regime: Regime, parts: tuple[Channel, ...]) -> Moments:
    """The moments of one shot's LLV, with each channel at its mean share: Eqs. (E6) and (E7)."""
    each = (_channel_moments(part, signal_noise(regime)) for part in parts)
    return Moments(*(functools.reduce(operator.add, terms) for terms in zip(*each, strict=True)))


def separations(moments: Moments) -> tuple[Array, Array]:
    """The g = |mean|/√(2·variance) of Eq. (H3), with the object present and absent.

    It measures how far one shot's mean LLV is from the threshold 0, against its noise.
    """
    return (
        moments.mean_present * inverse_sqrt(2 * rounding.floored(moments.variance_present)),
        -moments.mean_absent * inverse_sqrt(2 * rounding.floored(moments.variance_absent)),
    )
