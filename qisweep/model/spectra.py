"""What a filter, or a split into spectral channels, does to light with a flat spectrum.

Wavelengths and spectral widths Δλ are in m. See "Spectra".
"""

import math

import jax.numpy as jnp
from jax import Array

from .choices import Protocol
from .constants import SPEED_OF_LIGHT
from .declaring import gives
from .regime import Regime


def _fills_the_band(regime: Regime, protocol: Protocol) -> bool:
    """Whether the light has the pairs' broad spectrum.

    A laser has not: it passes any filter whole, and all of its light is in one spectral channel.
    """
    return protocol == "qi" or regime.classical == "thermal"


def trials_in_a_shot(regime: Regime, protocol: Protocol) -> Array | int:
    """The number of independent trials in a shot: one for each spectral channel that is lit."""
    is_split = regime.spectral_channels is not None and _fills_the_band(regime, protocol)
    return regime.spectral_channels if is_split else 1


def photons_in_a_trial(regime: Regime, protocol: Protocol) -> Array:
    """The mean photons sent in a shot that belong to one spectral channel.

    That is n̄, times the share that the filters pass, divided by the number of lit channels.
    """
    photons = regime.n_signal
    if regime.band_share is not None and _fills_the_band(regime, protocol):
        photons = photons * regime.band_share
    if regime.spectral_channels is not None:
        photons = photons / trials_in_a_shot(regime, protocol)
    return photons


def coherence_time(wavelength: Array, width: Array) -> Array:
    """The duration in s of one temporal mode of a band: 1/Δν = λ²/(c·Δλ)."""
    return wavelength**2 / (SPEED_OF_LIGHT * width)


def thermal_modes(exposure: Array, wavelength: Array, width: Array) -> Array:
    """The number of temporal modes of a band in a shot, τ·Δν, which is at least 1.

    Thermal light in that many modes has the second-order coherence g² = 1 + 1/(τ·Δν).
    """
    return jnp.maximum(exposure / coherence_time(wavelength, width), 1)


@gives(
    "detector_pairs",
    if_given=("spectral_channels",),
    if_chosen=("statistics", "poisson"),
    part="source",
    regime_field="spectral_channels",
)
def detector_pairs(spectral_channels: Array) -> Array:
    """The number of spectral channels. Only light of many modes can be split among them."""
    return spectral_channels


@gives("source_band", if_given=("source_bandwidth",))
@gives("narrowest_band", if_given=("source_bandwidth", "filter_width"))
def band(source_bandwidth: Array | None = None, filter_width: Array | None = None) -> Array:
    """The *band*, in m: the lesser of the source's width and the filter's, of those given."""
    widths = [each for each in (source_bandwidth, filter_width) if each is not None]
    return jnp.minimum(widths[0], widths[-1])


@gives("band_share", if_given=("source_band",), and_given=("filter_width",), part="idler")
@gives(
    "rival_band_share",
    if_given=("band_share",),
    if_chosen=("classical", "thermal"),
    part="classical_source",
    regime_field="band_share",
)
def band_share(source_band: Array, source_bandwidth: Array) -> Array:
    """The share of the pairs that pass the filters. A thermal rival has the same spectrum."""
    return source_band / source_bandwidth


@gives(
    "channel_spread",
    width="source_band",
    if_given=("source_bandwidth",),
    if_chosen=("statistics", "poisson"),
)
@gives(
    "filter_spread",
    width="filter_width",
    if_given=("filter_width",),
    and_given=("wavelength",),
    if_chosen=("statistics", "poisson"),
)
@gives(
    "spread_of_the_band",
    width="narrowest_band",
    detector_pairs=None,
    if_given=("narrowest_band",),
    and_given=("wavelength",),
)
def transform_limit(wavelength: Array, width: Array, detector_pairs: Array | None = None) -> Array:
    """The least spread in time, in s, that one spectral channel allows: σ = 1/(√(2π)·Δν).

    The channels divide the width, in m, equally. A flat spectrum gives a sinc² peak in time, and σ
    is the standard deviation of the Gaussian that has the same height and area.
    """
    width = width if detector_pairs is None else width / detector_pairs
    return coherence_time(wavelength, width) / math.sqrt(math.tau)


@gives("channel_spread", spread="filter_spread", if_given=("filter_spread",))
@gives(
    "rival_spread",
    spread="channel_spread",
    if_given=("source_bandwidth",),
    if_chosen=("classical", "thermal"),
)
@gives("rival_spread", spread="filter_spread", if_given=("filter_spread",))
def borrowed_spread(spread: Array) -> Array:
    """The spread in time, in s, of light that has no bandwidth of its own in the sweep.

    Pairs with no `source_bandwidth` are taken to fill the filter, and so do a laser's short pulses.
    A thermal rival has the spectrum of the pairs.
    """
    return spread


@gives(
    "detector_background",
    if_given=("detector_pairs",),
    part="background",
    regime_field="n_background",
)
def background_in_one_channel(
    n_background: Array, dark_photons: Array, detector_pairs: Array
) -> Array:
    """The background photons at one detector: its share of the light, and its own dark counts."""
    return jnp.maximum(n_background - dark_photons, 0) / detector_pairs + dark_photons


@gives("detector_background")
@gives("mode_background", if_given=("temperature",))
@gives("mode_background", if_chosen=("statistics", "thermal"))
def undivided_background(n_background: Array) -> Array:
    """The whole background, where it falls on one detector, or is already that of one mode."""
    return n_background


@gives("mode_background", if_given=("filter_width",))
def background_in_one_mode(
    n_background: Array,
    dark_photons: Array,
    exposure: Array,
    wavelength: Array,
    filter_width: Array,
) -> Array:
    """The background light in one temporal mode, which is all that a homodyne receiver sees.

    The light of a shot is shared equally among its modes, of which there is at least one.
    """
    mode_time = coherence_time(wavelength, filter_width)
    return (n_background - dark_photons) * jnp.minimum(mode_time / exposure, 1)


@gives("mode_background")
def background_in_one_of_countless_modes() -> Array | float:
    """With no filter given, a shot has so many modes that any one of them is empty."""
    return 0.0
