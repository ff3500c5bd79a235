"""The optical *link* to the target and back: the fraction ξ that returns, and its delay.

Lengths are in m, areas in m², angles in rad, and the extinction coefficient α in 1/m. See "Links
and backgrounds".
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ..numerics.secant import last_fall, rising_root
from .constants import SPEED_OF_LIGHT
from .declaring import gives

_LOG_NEAREST, _LOG_FARTHEST = math.log(1e-9), math.log(1e15)  # the ranges searched, in m
_LOOKS_A_DECADE = 16  # the distances in each factor of ten at which a user's own link is tried


class Spot(NamedTuple):
    """A Gaussian beam on a diffuse target, which may be smaller than the beam or partly in view."""

    divergence: Array
    beam_waist: Array | None
    target_size: Array | None
    field_of_view: Array | None

    def share(self, distance: Array) -> Array:
        """The share of the beam that falls on the target and is in view: 1 − exp(−2r²/w²).

        The beam's radius w has w² = w0² + (Dθ)². The radius r is that of the target or of the field
        of view, whichever is less. The telescope sees each point near the edge of its field through
        only a part of its aperture. But étendue is conserved, so the total is that of a sharp disc
        of the diameter D·θ_FOV, whatever the aperture.
        """
        diameters = [] if self.target_size is None else [self.target_size]
        if self.field_of_view is not None:
            diameters.append(distance * self.field_of_view)
        radius = functools.reduce(jnp.minimum, diameters) / 2
        waist = 0 if self.beam_waist is None else self.beam_waist
        return -jnp.expm1(-2 * radius**2 / (waist**2 + (distance * self.divergence) ** 2))


def diameter_of(area: Array) -> Array:
    """The diameter of a disc with this area."""
    return 2 * jnp.sqrt(area / math.pi)


@gives("view_resolvable", approximation="diffraction", if_given=("wavelength",))
def is_resolvable(field_of_view: Array, wavelength: Array, detector_area: Array) -> Array:
    """Whether a field of view is no narrower than the diffraction limit, λ/(aperture diameter)."""
    return ~(field_of_view * diameter_of(detector_area) < wavelength * (1 - 1e-12))


@gives(
    "beam_can_be_made",
    approximation="diffraction",
    if_given=("wavelength",),
    and_given=("beam_waist",),
)
def is_possible_beam(divergence: Array, beam_waist: Array, wavelength: Array) -> Array:
    """Whether θ·w0 is at least λ/π, as for an ideal Gaussian beam, less 10% for rounding."""
    return ~(divergence * beam_waist < 0.9 * wavelength / math.pi)


@gives(
    "angle_in_view",
    angle="field_of_view",
    if_given=("field_of_view",),
    holds_if=("view_resolvable",),
)
@gives("beam_angle", angle="divergence", holds_if=("beam_can_be_made",))
def checked_angle(angle: Array) -> Array:
    """The field of view or the divergence. A step that takes it from here has it checked too."""
    return angle


@gives("beam_on_target", if_given=("target_size", "field_of_view"), and_given=("divergence",))
def beam_on_target(
    beam_angle: Array,
    beam_waist: Array | None = None,
    target_size: Array | None = None,
    angle_in_view: Array | None = None,
) -> Spot:
    """The lit spot, if the target's size or the field of view can cut part of it off."""
    return Spot(beam_angle, beam_waist, target_size, angle_in_view)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Link:
    """The way to a target and back. The target is diffuse, or with a `beam_waist` a mirror."""

    reflectivity: Any
    detector_area: Any
    extinction: Any
    beam_waist: Any = None
    divergence: Any = None
    spot: Spot | None = None  # the beam on a diffuse target. With None, all of the beam counts.
    # The solid angle that a diffuse return spreads over. The paper's is the whole sphere.
    spread: float = field(default=4 * math.pi, metadata={"static": True})

    def log_xi(self, distance: Array) -> Array:
        """The log of ξ for a perfect reflector. Unlike ξ, it does not underflow in a thick fog."""
        return jnp.log(self._collected(distance)) - 2 * self.extinction * distance

    def xi(self, distance: Array) -> Array:
        """The returned fraction, ξ = ρ·(the share collected)·exp(−2αD): Eq. (22), with extinction.

        ρ is the reflectivity. Close to a diffuse target the formula exceeds 1: see `physical`.
        """
        return (
            self.reflectivity * self._collected(distance) * jnp.exp(-2 * self.extinction * distance)
        )

    def distance_for(self, log_xi: Array) -> Array:
        """The distance from which the fraction exp(`log_xi`) returns, or NaN if there is none."""

        def shortfall(log_distance: Array) -> Array:
            return log_xi - jnp.log(self.reflectivity) - self.log_xi(jnp.exp(log_distance))

        return jnp.exp(rising_root(shortfall, _LOG_NEAREST, _LOG_FARTHEST, start=0.0))

    def _collected(self, distance: Array) -> Array:
        """The share of the reflected light that a telescope of the area A collects.

        For a diffuse target it is A/(Ω·D²), where Ω is the `spread`, 4π in Eq. (22). For a mirror
        it is the share of a Gaussian beam inside the aperture, 1 − exp(−2A/(πw²)), with w² = w0² +
        (2Dθ)².
        """
        if self.beam_waist is None:
            whole = self.detector_area / (self.spread * distance**2)
            return whole * self.spot.share(distance) if self.spot else whole
        radius_squared = self.beam_waist**2 + (2 * distance * self.divergence) ** 2
        return -jnp.expm1(-2 * self.detector_area / (math.pi * radius_squared))


@dataclass(frozen=True)
class OwnLink:
    """A user's own function for ξ against the distance, which may rise before it falls."""

    xi: Callable[[Array], Array]

    def distance_for(self, log_xi: Array) -> Array:
        """The greatest distance from which the fraction exp(`log_xi`) returns, or NaN if none."""

        def surplus(log_distance: Array) -> Array:
            return jnp.log(self.xi(jnp.exp(log_distance))) - log_xi

        looks = round(_LOOKS_A_DECADE * (_LOG_FARTHEST - _LOG_NEAREST) / math.log(10))
        return jnp.exp(last_fall(surplus, _LOG_NEAREST, _LOG_FARTHEST, looks))


Path = Link | OwnLink


@gives("link", if_chosen=("target", "lambertian"))
def lambertian_link(
    reflectivity: Array, detector_area: Array, extinction: Array, beam_on_target: Spot | None = None
) -> Link:
    """The paper's diffuse target, which spreads the light over the whole sphere of 4π sr."""
    return Link(reflectivity, detector_area, extinction, spot=beam_on_target)


@gives("link", if_chosen=("target", "matt"))
def matt_link(
    reflectivity: Array, detector_area: Array, extinction: Array, beam_on_target: Spot | None = None
) -> Link:
    """An ideal diffuse surface seen face on. By Lambert's cosine law, it spreads over π sr."""
    return Link(reflectivity, detector_area, extinction, spot=beam_on_target, spread=math.pi)


@gives("link")
def specular_link(
    reflectivity: Array,
    detector_area: Array,
    extinction: Array,
    beam_waist: Array,
    beam_angle: Array,
) -> Link:
    """A mirror, which sends the beam back to the telescope as it is."""
    return Link(reflectivity, detector_area, extinction, beam_waist, beam_angle)


@gives("path", if_given=("own_link",))
def own_path(xi_against_distance: Callable[[Array], Array]) -> Path:
    """The *path* gives ξ at any distance, for a range. Here a user's functions shape it."""
    return OwnLink(xi_against_distance)


@gives("path")
def built_in_path(link: Link) -> Path:
    """With no such functions, the path is the built-in link."""
    return link


@gives("link_xi", if_above_one="xi_above_one")
def link_xi(link: Link, distance: Array) -> Array:
    """The returned fraction ξ at this distance in m, before it is checked against 1."""
    return link.xi(distance)


@gives("xi", if_given=("loss_db",))
def xi_from_loss(loss_db: Array) -> Array:
    """The returned fraction for a round-trip loss in dB: ξ = 10^(−loss/10)."""
    return 10 ** (-loss_db / 10)


@gives("xi", value="link_xi", share="link_xi", ceiling="share_ceiling", if_given=("distance",))
def physical(value: Array, share: Array, ceiling: float) -> Array:
    """The value, or NaN where a share such as ξ is over its ceiling, which is normally 1."""
    return value * jnp.where(share > ceiling, jnp.nan, 1)


@gives("range_resolution")
def range_resolution(window: Array) -> Array:
    """The depth in m of one bin of delay that is τ s long: D_p = c·τ/2, Eq. (26)."""
    return SPEED_OF_LIGHT * window / 2


@gives("delay_shots")
def delay_shots(distance: Array, window: Array) -> Array:
    """The round trip's delay in whole shots: M_delay = floor(2D/(cτ)), Eqs. (24) and (25).

    A distance that is within a rounding error of k bins gives k.
    """
    bins = distance / range_resolution(window)
    return jnp.floor(bins * (1 + 8 * jnp.finfo(bins.dtype).eps))
