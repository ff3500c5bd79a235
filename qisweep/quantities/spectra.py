"""The private steps of spectra: which photons reach a detector, and how far that spreads them."""

from __future__ import annotations

from typing import TYPE_CHECKING

from .. import model
from .declaration import declare
from .records import MANY_MODES, ONE_MODE, Choice, Part

if TYPE_CHECKING:
    from jax import Array

_THERMAL_RIVAL = Choice("classical", "thermal")


@declare(
    if_given=("spectral_channels",),
    if_chosen=MANY_MODES,
    part=Part.SOURCE,
    is_imperfection=True,
    regime_field="spectral_channels",
)
def detector_pairs(spectral_channels: Array) -> Array:
    return spectral_channels


@declare(if_given=("source_bandwidth",))
def source_band(source_bandwidth: Array, filter_width: Array | None = None) -> Array:
    """The part of the source's spectrum that the filters pass."""
    return model.least_of(source_bandwidth, filter_width)


@declare(
    if_given=("source_band",), and_given=("filter_width",), part=Part.IDLER, is_imperfection=True
)
def band_share(source_band: Array, source_bandwidth: Array) -> Array:
    return source_band / source_bandwidth


@declare(
    if_given=("band_share",),
    if_chosen=_THERMAL_RIVAL,
    part=Part.CLASSICAL_SOURCE,
    is_imperfection=True,
    regime_field="band_share",
)
def rival_band_share(band_share: Array) -> Array:
    return band_share


@declare(gives="channel_spread", if_given=("source_bandwidth",), if_chosen=MANY_MODES)
def spread_of_the_source(
    wavelength: Array, source_band: Array, detector_pairs: Array | None = None
) -> Array:
    """The spread in time that the width of one spectral channel causes."""
    width = source_band if detector_pairs is None else source_band / detector_pairs
    return model.transform_limit(wavelength, width)


@declare(if_given=("filter_width",), and_given=("wavelength",), if_chosen=MANY_MODES)
def filter_spread(
    wavelength: Array, filter_width: Array, detector_pairs: Array | None = None
) -> Array:
    """The same for light that fills the filter, as a short pulse does."""
    return spread_of_the_source(wavelength, filter_width, detector_pairs)


@declare(gives="channel_spread", if_given=("filter_spread",))
def spread_of_a_source_that_fills_the_filter(filter_spread: Array) -> Array:
    return filter_spread


@declare(gives="rival_spread", if_given=("source_bandwidth",), if_chosen=_THERMAL_RIVAL)
def spread_of_a_thermal_rival(channel_spread: Array) -> Array:
    """It has the pairs' spectrum."""
    return channel_spread


@declare(gives="rival_spread", if_given=("filter_spread",))
def spread_of_a_laser(filter_spread: Array) -> Array:
    return filter_spread


@declare(
    gives="detector_background",
    if_given=("detector_pairs",),
    part=Part.BACKGROUND,
    regime_field="n_background",
)
def background_of_one_channel(
    n_background: Array, dark_photons: Array, detector_pairs: Array
) -> Array:
    return model.background_in_one_channel(n_background, dark_photons, detector_pairs)


@declare(gives="detector_background")
def whole_background(n_background: Array) -> Array:
    return n_background


@declare(gives="mode_background", if_given=("temperature",))
def background_of_a_black_body(n_background: Array) -> Array | float:
    """Planck's number is that of one mode already."""
    return n_background


@declare(gives="mode_background", if_chosen=ONE_MODE)
def background_of_the_only_mode(n_background: Array) -> Array | float:
    return n_background


@declare(gives="mode_background", if_given=("filter_width",))
def background_of_one_mode(
    n_background: Array,
    dark_photons: Array,
    exposure: Array,
    wavelength: Array,
    filter_width: Array,
) -> Array | float:
    mode_time = model.coherence_time(wavelength, filter_width)
    return model.background_in_one_mode(n_background - dark_photons, exposure, mode_time)


@declare(gives="mode_background")
def background_of_one_of_very_many_modes() -> Array | float:
    return 0.0
