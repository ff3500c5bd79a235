"""Model parameters from what an experimenter measures. See "Links and backgrounds"."""

import math

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import erf

from .constants import BOLTZMANN, PLANCK, SPEED_OF_LIGHT


def planck_photons(wavelength: Array, temperature: Array) -> Array:
    """Planck's 1/(exp(hc/λkT) − 1): the mean photon number of one black-body mode."""
    x = (PLANCK * SPEED_OF_LIGHT / BOLTZMANN) / (wavelength * temperature)
    return jnp.exp(-x) / -jnp.expm1(-x)


def photon_rate(power: Array, wavelength: Array) -> Array:
    """P·λ/(hc)."""
    return power * wavelength / (PLANCK * SPEED_OF_LIGHT)


def sky_power(radiance: Array, filter_width: Array, area: Array, field_of_view: Array) -> Array:
    """L·Δλ·A·π(θ/2)²: what a telescope takes in from a uniform sky, in a narrow full angle θ."""
    solid_angle = math.pi * (field_of_view / 2) ** 2
    return radiance * filter_width * area * solid_angle


def pair_fraction(window: Array, jitter: Array) -> Array:
    """f = erf(τ/(√8·σ)): the share of true pairs in a window centred on their Gaussian peak."""
    # Jitter under a thousandth of the window loses no pair, and zero must not be divided by.
    return erf(window / (math.sqrt(8) * jnp.maximum(jitter, 1e-3 * window)))
