"""A target that moves: the tracks that a search follows, and the time that it stays in the beam.

See "A moving target".
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from .link import Path, range_resolution


def track_growth(
    radial_speed: Array, window: Array, step: Array, duty_cycle: Array | None = None
) -> Array:
    """2·v·τ/δ: the further tracks that each shot adds, for each bin in which one starts.

    A code that lights over nine shots in ten makes its tracks ever more nearly one test.
    """
    distinct = 1 if duty_cycle is None else jnp.minimum(10 * (1 - duty_cycle), 1)
    return distinct * 2 * radial_speed * window / range_resolution(step)


def tracks(growth: Array | None, shots: Array) -> Array | float:
    """1 + 2·v·T/δ."""
    return 1.0 if growth is None else 1 + growth * jnp.where(shots < jnp.inf, shots, 0)


def within_dwell(time: Array, dwell_time: Array | None) -> Array:
    return time if dwell_time is None else jnp.where(time > dwell_time, jnp.inf, time)


class Crossing(NamedTuple):
    """A target that crosses the beam."""

    speed: Array
    target_size: Array | float
    divergence: Array | float = 0.0
    beam_waist: Array | float = 0.0
    field_of_view: Array | None = None

    def dwell_time(self, distance: Array | float) -> Array:
        """The greater of the target's diameter and that of the lit spot in view, over the speed."""
        beam = 2 * jnp.sqrt(self.beam_waist**2 + (distance * self.divergence) ** 2 + 1e-60)
        if self.field_of_view is not None:
            beam = jnp.minimum(beam, distance * self.field_of_view + 1e-30)
        return jnp.maximum(self.target_size, beam) / jnp.maximum(self.speed, 1e-30)


class Budget(NamedTuple):
    """The shots that a lidar may spend on a target."""

    shots: Array
    window: Array
    crossing: Crossing | None = None

    def shots_at(self, distance: Array) -> Array:
        if self.crossing is None:
            return self.shots
        dwell_time = self.crossing.dwell_time(jnp.nan_to_num(distance))
        return jnp.minimum(self.shots, dwell_time / self.window)

    def shots_for(self, xi: Array, path: Path) -> Array:
        """At the distance from which this much returns."""
        if self.crossing is None:
            return self.shots
        return self.shots_at(path.distance_for(jnp.log(xi)))
