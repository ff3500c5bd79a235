"""The other ways to give a parameter."""

from __future__ import annotations

from typing import TYPE_CHECKING

from .. import model
from .declaration import declare

if TYPE_CHECKING:
    from jax import Array


@declare(gives="n_signal", if_given=("pair_rate",))
def photons_from_pair_rate(pair_rate: Array, window: Array) -> Array:
    return pair_rate * window


@declare(gives="n_background", if_given=("background_rate",))
def background_from_rate(background_rate: Array, window: Array) -> Array:
    return background_rate * window


@declare(gives="n_background", if_given=("temperature",))
def background_from_temperature(wavelength: Array, temperature: Array) -> Array:
    return model.planck_photons(wavelength, temperature)


@declare(gives="xi", if_given=("loss_db",))
def xi_from_loss(loss_db: Array) -> Array:
    return 10 ** (-loss_db / 10)


@declare(gives="xi", if_given=("distance",))
def xi_from_distance(link_xi: Array, xi_ceiling: float) -> Array:
    return model.physical(link_xi, xi_ceiling)


@declare(gives="n_background_idler", if_given=("idler_dark_rate",))
def idler_background_from_rate(idler_dark_rate: Array, window: Array) -> Array:
    return idler_dark_rate * window


@declare(gives="window", if_given=("rep_rate",))
def window_from_rate(rep_rate: Array) -> Array:
    return 1 / rep_rate
