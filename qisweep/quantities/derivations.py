"""The other ways to give a parameter."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from .. import model
from .declaration import declare

if TYPE_CHECKING:
    from jax import Array


@declare(gives="n_signal", if_given=("pair_rate",))
def photons_from_pair_rate(pair_rate: Array, window: Array) -> Array:
    return pair_rate * window


@declare(gives="n_signal", if_given=("power",))
def photons_from_power(power: Array, wavelength: Array, window: Array) -> Array:
    return model.photon_rate(power, wavelength) * window


@declare(gives="n_background", if_given=("background_rate",))
def background_from_rate(background_rate: Array, exposure: Array, dark_photons: Array) -> Array:
    return background_rate * exposure + dark_photons


@declare(gives="n_background", if_given=("temperature",))
def background_from_temperature(
    wavelength: Array, temperature: Array, dark_photons: Array
) -> Array:
    return model.planck_photons(wavelength, temperature) + dark_photons


@declare(gives="n_background", if_given=("sky_radiance",))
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
    power = model.sky_power(sky_radiance, filter_width, detector_area, angle_in_view)
    return eta_signal * model.photon_rate(power, wavelength) * exposure + dark_photons


@declare(gives="n_background", if_given=("signal_dark_rate",))
def background_in_the_dark(dark_photons: Array) -> Array:
    return dark_photons


@declare(gives="xi", if_given=("loss_db",))
def xi_from_loss(loss_db: Array) -> Array:
    return 10 ** (-loss_db / 10)


@declare(gives="xi", if_given=("distance",))
def xi_from_distance(link_xi: Array, share_ceiling: float) -> Array:
    return model.physical(link_xi, link_xi, share_ceiling)


@declare(gives="n_background_idler", if_given=("idler_dark_rate",))
def idler_background_from_rate(idler_dark_rate: Array, exposure: Array) -> Array:
    return idler_dark_rate * exposure


@declare(gives="detector_area", if_given=("aperture",))
def area_from_aperture(aperture: Array) -> Array:
    return math.pi * (aperture / 2) ** 2


@declare(gives="extinction", if_given=("visibility",))
def extinction_from_visibility(visibility: Array, wavelength: Array) -> Array:
    return model.haze_extinction(visibility, wavelength)


@declare(gives="dwell_time", if_given=("crossing_speed",))
def dwell_from_crossing(crossing_time: Array) -> Array:
    return crossing_time


@declare(gives="shots", and_given=("time_budget",))
def shots_from_budget(budget_shots: Array) -> Array:
    """A sweep may give both, since other outputs need the budget itself."""
    return budget_shots


@declare(gives="window", if_given=("rep_rate",))
def window_from_rate(rep_rate: Array) -> Array:
    return 1 / rep_rate
