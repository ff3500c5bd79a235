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


def spilled_fraction(window: Array, exposure: Array, jitter: Array) -> Array:
    """The share of a pulse that leaves its shot, and falls in the gate of another."""
    return (1 - pair_fraction(window, jitter)) * exposure / window


def haze_extinction(visibility: Array, wavelength: Array) -> Array:
    """α = (3.912/V)·(λ/550 nm)^−q, with the q of Kim, McArthur and Korevaar (2001)."""
    km = visibility / 1e3
    ranges = [km > 50, km > 6, km > 1, km > 0.5]
    exponent = jnp.select(ranges, [1.6, 1.3, 0.16 * km + 0.34, km - 0.5], 0.0)
    return 3.912 / visibility * (wavelength / 550e-9) ** -exponent


def least_of(first: Array | None, second: Array | None) -> Array:
    """The lesser of the two, or the one that is given."""
    given = [each for each in (first, second) if each is not None]
    return jnp.minimum(given[0], given[-1])


def greatest_of(first: Array, second: Array | None) -> Array:
    """The greater of the two, or the first if there is no second."""
    return first if second is None else jnp.maximum(first, second)
