"""What distance does: the share of light that returns, and its delay."""

import math
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from .constants import SPEED_OF_LIGHT


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Link:
    """The path to the target and back. With a beam it is specular, and without one diffuse."""

    reflectivity: Any
    detector_area: Any
    extinction: Any
    beam_waist: Any = None
    divergence: Any = None
    # The solid angle that a diffuse return spreads over. The paper's is the whole sphere.
    spread: float = field(default=4 * math.pi, metadata={"static": True})

    def log_xi(self, distance: Array) -> Array:
        """log ξ for a perfect reflector, which does not underflow in a thick atmosphere."""
        return jnp.log(self._collected(distance)) - 2 * self.extinction * distance

    def xi(self, distance: Array) -> Array:
        """ξ by the link's formula. Close to a diffuse target that exceeds 1: see `physical`."""
        return (
            self.reflectivity * self._collected(distance) * jnp.exp(-2 * self.extinction * distance)
        )

    def _collected(self, distance: Array) -> Array:
        if self.beam_waist is None:
            return self.detector_area / (self.spread * distance**2)
        radius_squared = self.beam_waist**2 + (2 * distance * self.divergence) ** 2
        return -jnp.expm1(-2 * self.detector_area / (math.pi * radius_squared))


def physical(value: Array, share: Array, ceiling: float) -> Array:
    """The value, or NaN where a share such as ξ is over the whole. A search may look past 1."""
    return value * jnp.where(share > ceiling, jnp.nan, 1)


def range_resolution(window: Array) -> Array:
    """The depth of one delay bin."""
    return SPEED_OF_LIGHT * window / 2


def delay_shots(distance: Array, window: Array) -> Array:
    """The round trip in whole shots. A distance within rounding of k bins gives k."""
    bins = distance / range_resolution(window)
    return jnp.floor(bins * (1 + 8 * jnp.finfo(bins.dtype).eps))
