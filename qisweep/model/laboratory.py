"""Model parameters from what an experimenter measures."""

import math

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import erf

from .constants import BOLTZMANN, PLANCK, SPEED_OF_LIGHT


def planck_photons(wavelength: Array, temperature: Array) -> Array:
    """Mean photon number of one black-body mode, 1/expm1(hc/λkT), safe from overflow."""
    x = (PLANCK * SPEED_OF_LIGHT / BOLTZMANN) / (wavelength * temperature)
    return jnp.exp(-x) / -jnp.expm1(-x)


def photon_rate(power: Array, wavelength: Array) -> Array:
    return power * wavelength / (PLANCK * SPEED_OF_LIGHT)


def sky_power(radiance: Array, filter_width: Array, area: Array, field_of_view: Array) -> Array:
    """What a telescope takes in from a uniform sky. The field of view is a narrow full angle."""
    solid_angle = math.pi * (field_of_view / 2) ** 2
    return radiance * filter_width * area * solid_angle


def pair_fraction(window: Array, jitter: Array) -> Array:
    """The share of true pairs inside a window centred on their Gaussian timing peak."""
    # Jitter under a thousandth of the window loses no pair, and zero must not be divided by.
    return erf(window / (math.sqrt(8) * jnp.maximum(jitter, 1e-3 * window)))
