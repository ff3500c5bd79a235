"""What a filter, or a split into spectral channels, does to light with a flat spectrum.

See "Spectra".
"""

import math

import jax.numpy as jnp
from jax import Array

from .choices import Protocol
from .constants import SPEED_OF_LIGHT
from .regime import Regime


def _fills_the_band(regime: Regime, protocol: Protocol) -> bool:
    """A laser does not: it passes any filter, and all of its light is in one spectral channel."""
    return protocol == "qi" or regime.classical == "thermal"


def trials_in_a_shot(regime: Regime, protocol: Protocol) -> Array | int:
    """M: one for each spectral channel that is lit."""
    is_split = regime.spectral_channels is not None and _fills_the_band(regime, protocol)
    return regime.spectral_channels if is_split else 1


def photons_in_a_trial(regime: Regime, protocol: Protocol) -> Array:
    """n̄·(band/B)/M: those sent in a shot that belong to one spectral channel."""
    photons = regime.n_signal
    if regime.band_share is not None and _fills_the_band(regime, protocol):
        photons = photons * regime.band_share
    if regime.spectral_channels is not None:
        photons = photons / trials_in_a_shot(regime, protocol)
    return photons


def coherence_time(wavelength: Array, width: Array) -> Array:
    """1/Δν = λ²/(c·Δλ): how long one temporal mode of a band lasts."""
    return wavelength**2 / (SPEED_OF_LIGHT * width)


def thermal_modes(exposure: Array, wavelength: Array, width: Array) -> Array:
    """M = τ·Δν, and at least 1: the modes of a band in a shot. Its light has g² = 1 + 1/M."""
    return jnp.maximum(exposure / coherence_time(wavelength, width), 1)


def transform_limit(wavelength: Array, width: Array) -> Array:
    """σ = 1/(√(2π)·Δν): the least spread in time that a band allows.

    The true peak is a sinc². This is the Gaussian that has its height and its area.
    """
    return coherence_time(wavelength, width) / math.sqrt(math.tau)


def in_quadrature(*spreads: Array | None) -> Array:
    """Of those that are given. A spread of 0 has the derivative 0."""
    variance = sum(each**2 for each in spreads if each is not None)
    return jnp.where(variance > 0, jnp.sqrt(jnp.where(variance > 0, variance, 1)), 0)


def background_in_one_channel(n_background: Array, dark: Array, channels: Array) -> Array:
    """The channels share the light, and each detector has its own dark counts."""
    return jnp.maximum(n_background - dark, 0) / channels + dark


def background_in_one_mode(light: Array, exposure: Array, mode_time: Array) -> Array:
    """The light of a shot is shared among its temporal modes, of which there is at least one."""
    return light * jnp.minimum(mode_time / exposure, 1)
