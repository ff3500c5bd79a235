"""The private steps of the link: the beam, the target and the telescope."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from .. import model
from .checks import beam_can_be_made, view_resolvable
from .declaration import declare
from .records import Choice
from .status import Status

if TYPE_CHECKING:
    from collections.abc import Callable

    from jax import Array

    from ..model import Link, Spot
    from ..model.link import Path


@declare(if_given=("field_of_view",), holds_if=(view_resolvable,))
def angle_in_view(field_of_view: Array) -> Array:
    """All that takes the field of view takes it from here, and so has it checked."""
    return field_of_view


@declare(holds_if=(beam_can_be_made,))
def beam_angle(divergence: Array) -> Array:
    """As for the field of view."""
    return divergence


@declare(if_given=("target_size", "field_of_view"), and_given=("divergence",))
def beam_on_target(
    beam_angle: Array,
    beam_waist: Array | None = None,
    target_size: Array | None = None,
    angle_in_view: Array | None = None,
) -> Spot:
    return model.Spot(beam_angle, beam_waist, target_size, angle_in_view)


@declare(gives="link", if_chosen=Choice("target", "lambertian"))
def lambertian_link(
    reflectivity: Array, detector_area: Array, extinction: Array, beam_on_target: Spot | None = None
) -> Link:
    return model.Link(reflectivity, detector_area, extinction, spot=beam_on_target)


@declare(gives="link", if_chosen=Choice("target", "matt"))
def matt_link(
    reflectivity: Array, detector_area: Array, extinction: Array, beam_on_target: Spot | None = None
) -> Link:
    return model.Link(reflectivity, detector_area, extinction, spot=beam_on_target, spread=math.pi)


@declare(gives="link")
def specular_link(
    reflectivity: Array,
    detector_area: Array,
    extinction: Array,
    beam_waist: Array,
    beam_angle: Array,
) -> Link:
    return model.Link(reflectivity, detector_area, extinction, beam_waist, beam_angle)


@declare(if_above_one=Status.XI_ABOVE_ONE)
def link_xi(link: Link, distance: Array) -> Array:
    return link.xi(distance)


@declare(gives="path", if_given=("own_link",))
def own_path(xi_against_distance: Callable[[Array], Array]) -> Path:
    """What a search for a range takes ξ from."""
    return model.OwnLink(xi_against_distance)


@declare(gives="path")
def built_in_path(link: Link) -> Path:
    return link
