"""Timing jitter: how wide the peak of the return is in time, and how much of it stays in its shot.

Every time here is in s, and every jitter or width is a standard deviation. See "Clicks" and "A
classical lidar that pulses".
"""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import erf

from .constants import SPEED_OF_LIGHT
from .declaring import gives
from .search import search_step

_PLACES, _SHARES = np.polynomial.legendre.leggauss(6)  # Gauss-Legendre nodes and weights


@gives("rival_jitter", if_given=("classical_jitter",))
def rival_jitter_as_given(classical_jitter: Array) -> Array:
    """The jitter of the classical pulses, where the sweep gives it."""
    return classical_jitter


@gives("rival_jitter", if_given=("jitter",))
def jitter_of_one_detector(jitter: Array) -> Array:
    """Otherwise it is σ/√2, since σ is between two detectors and the rival has only one."""
    return jitter / math.sqrt(2)


@gives(
    "peak_width_qi",
    spread="channel_spread",
    if_given=("jitter", "channel_spread"),
    if_chosen=("statistics", "poisson"),
)
@gives(
    "peak_width_ci",
    jitter="rival_jitter",
    spread="rival_spread",
    if_given=("rival_jitter", "rival_spread"),
    if_chosen=("statistics", "poisson"),
)
def peak_width(jitter: Array | None = None, spread: Array | None = None) -> Array:
    """The width of the peak: the jitter and the spread from the bandwidth, added in quadrature."""
    variance = sum(each**2 for each in (jitter, spread) if each is not None)
    # The inner `where` keeps the derivative finite at a width of 0.
    return jnp.where(variance > 0, jnp.sqrt(jnp.where(variance > 0, variance, 1)), 0)


@gives(
    "in_window_p",
    width="exposure",
    jitter="peak_width_p",
    depth="search_depth",
    if_given=("peak_width_p",),
    and_given=("search_depth",),
)
def share_in_nearest_window(width: Array, jitter: Array, depth: Array) -> Array:
    """The mean share of a peak that the nearest window of a search holds.

    The peak can lie anywhere between two windows, so its share in a window of this `width` is
    averaged over its offset, by Gauss-Legendre quadrature. The `depth` of the search is in m.
    """
    reach = jnp.minimum(search_step(width, jitter), 2 * depth / SPEED_OF_LIGHT) / 2
    spread = math.sqrt(2) * jnp.maximum(jitter, 1e-3 * width)
    each = (erf((width / 2 + reach * place) / spread) for place in _PLACES.tolist())
    return jnp.minimum(sum(s / 2 * x for s, x in zip(_SHARES.tolist(), each, strict=True)), 1)


@gives("in_window_p", window="exposure", peak_width="peak_width_p", if_given=("peak_width_p",))
def share_in_window(window: Array, peak_width: Array) -> Array:
    """The share of a Gaussian peak of width σ in a window τ centred on it: f = erf(τ/(√8·σ))."""
    # A peak under a thousandth of the window loses nothing, and zero must not be divided by.
    return erf(window / (math.sqrt(8) * jnp.maximum(peak_width, 1e-3 * window)))


@gives("pair_fraction", part="pairing")
def pair_fraction(in_window_qi: Array | None = None) -> Array | float:
    """The share f of the pairs whose two photons fall in the same shot. It is 1 with no jitter."""
    return 1.0 if in_window_qi is None else in_window_qi


@gives(
    "pulse_fraction",
    if_given=("classical_duty_cycle", "gate"),
    and_given=("peak_width_ci",),
    part="classical_source",
)
def pulse_fraction(in_window_ci: Array) -> Array:
    """The share f of a classical pulse that stays in its shot. A steady beam has no pulses."""
    return in_window_ci


@gives(
    "spilled_pairs",
    peak_width="peak_width_qi",
    if_given=("gate",),
    and_given=("peak_width_qi",),
    part="pairing",
)
@gives(
    "spilled_fraction",
    peak_width="peak_width_ci",
    if_given=("gate",),
    and_given=("peak_width_ci",),
    part="classical_source",
)
def spilled_into_other_gates(window: Array, exposure: Array, peak_width: Array) -> Array:
    """The share of a peak that leaves its shot and is counted in the gate of another.

    What leaves is taken to be spread evenly, so the rest of it is lost between the gates.
    """
    return (1 - share_in_window(window, peak_width)) * exposure / window


@gives("spilled_fraction", if_given=("pulse_fraction",))
def spilled_into_other_shots(pulse_fraction: Array) -> Array:
    """With no gate, all of a pulse that leaves its own shot is counted in other shots."""
    return 1 - pulse_fraction
