"""Derives the model's parameters from what an experimenter measures. See "Links and backgrounds".

Where several functions give one parameter, a sweep uses the one whose input it gives.
"""

import math

import jax.numpy as jnp
from jax import Array

from .constants import BOLTZMANN, PLANCK, SPEED_OF_LIGHT
from .declaring import gives
from .link import physical


def photon_rate(power: Array, wavelength: Array) -> Array:
    """The photons a second in light of the power P in W and the wavelength λ in m: P·λ/(hc)."""
    return power * wavelength / (PLANCK * SPEED_OF_LIGHT)


@gives("n_signal", if_given=("pair_rate",))
def photons_from_pair_rate(pair_rate: Array, window: Array) -> Array:
    """The signal photons in a shot, n̄ = R·τ, for R pairs a second."""
    return pair_rate * window


@gives("n_signal", if_given=("power",))
def photons_from_power(power: Array, wavelength: Array, window: Array) -> Array:
    """The signal photons in a shot, n̄ = τ·P·λ/(hc), for a mean power P in W."""
    return photon_rate(power, wavelength) * window


@gives("n_background", if_given=("background_rate",))
def background_from_rate(background_rate: Array, exposure: Array, dark_photons: Array) -> Array:
    """The background photons in a shot, from their detected rate in 1/s, with the dark counts."""
    return background_rate * exposure + dark_photons


@gives("n_background", if_given=("temperature",))
def background_from_temperature(
    wavelength: Array, temperature: Array, dark_photons: Array
) -> Array:
    """Planck's mean photon number in one mode, 1/(exp(hc/λkT) − 1), with the dark counts.

    λ is in m and T in K. As in the paper, this is the background as detected, with no factor η_S.
    """
    x = (PLANCK * SPEED_OF_LIGHT / BOLTZMANN) / (wavelength * temperature)
    return jnp.exp(-x) / -jnp.expm1(-x) + dark_photons


@gives("n_background", if_given=("sky_radiance",))
def background_from_sky(
    sky_radiance: Array,
    filter_width: Array,
    angle_in_view: Array,
    detector_area: Array,
    wavelength: Array,
    eta_signal: Array,
    exposure: Array,
    dark_photons: Array,
) -> Array:
    """The background photons that are detected in a shot under a uniform sky, with the dark counts.

    A telescope of area A (m²) with a narrow full field of view θ (rad), behind a filter of width
    Δλ (m), takes in the power L·Δλ·A·π(θ/2)² from the spectral radiance L (W m⁻³ sr⁻¹).
    """
    solid_angle = math.pi * (angle_in_view / 2) ** 2
    power = sky_radiance * filter_width * detector_area * solid_angle
    return eta_signal * photon_rate(power, wavelength) * exposure + dark_photons


@gives("n_background", if_given=("signal_dark_rate",))
def background_in_the_dark(dark_photons: Array) -> Array:
    """With no light given, the dark counts are the whole background."""
    return dark_photons


@gives("n_background_idler", dark_rate="idler_dark_rate", if_given=("idler_dark_rate",))
@gives("dark_photons", dark_rate="signal_dark_rate", if_given=("signal_dark_rate",))
def dark_photons(dark_rate: Array, exposure: Array) -> Array:
    """A detector's mean dark counts in a shot: their rate in 1/s, times the time that it counts."""
    return dark_rate * exposure


@gives("dark_photons")
def no_dark_photons() -> Array | float:
    """A detector with no dark rate given has no dark counts."""
    return 0.0


@gives("window", if_given=("rep_rate",))
def window_from_rate(rep_rate: Array) -> Array:
    """The length of a shot in s, τ = 1/f, for a source that pulses at f Hz."""
    return 1 / rep_rate


@gives("gate_share", if_given=("gate",), if_above_one="gate_too_long")
def gate_share(gate: Array, window: Array) -> Array:
    """The gate's share of a shot, slightly reduced so that rounding cannot take it past 1."""
    return gate / window * (1 - 1e-12)


@gives("exposure", if_given=("gate",))
def gated_exposure(gate: Array, gate_share: Array, share_ceiling: float) -> Array:
    """The *exposure* is the time in a shot, in s, for which the detectors count: here the gate."""
    return physical(gate, gate_share, share_ceiling)


@gives("exposure")
def whole_exposure(window: Array) -> Array:
    """With no gate, the detectors count for the whole shot."""
    return window


@gives("detector_area", if_given=("aperture",))
def area_from_aperture(aperture: Array) -> Array:
    """The collecting area in m² of a round telescope with this diameter in m."""
    return math.pi * (aperture / 2) ** 2


@gives("extinction", if_given=("visibility",))
def haze_extinction(visibility: Array, wavelength: Array) -> Array:
    """The extinction coefficient of haze in 1/m: α = (3.912/V)·(λ/550 nm)^−q.

    The visibility V, in m, is the distance at which contrast falls to 2%, and 3.912 is −log(0.02).
    The exponent q depends on V, as in Kim, McArthur and Korevaar (2001).
    """
    km = visibility / 1e3
    ranges = [km > 50, km > 6, km > 1, km > 0.5]
    exponent = jnp.select(ranges, [1.6, 1.3, 0.16 * km + 0.34, km - 0.5], 0.0)
    return 3.912 / visibility * (wavelength / 550e-9) ** -exponent
