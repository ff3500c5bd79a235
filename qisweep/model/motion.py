"""A target that moves: the tracks that a search must follow, and its time in the beam.

See "A moving target".
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from .declaring import gives
from .link import range_resolution


@gives(
    "track_growth_qi", step="window_step_qi", gate=None, duty_cycle=None, if_given=("radial_speed",)
)
@gives(
    "track_growth_ci",
    step="window_step_ci",
    duty_cycle="classical_duty_cycle",
    if_given=("classical_duty_cycle", "gate"),
    and_given=("radial_speed",),
)
def track_growth(
    radial_speed: Array,
    time_per_shot: Array,
    step: Array,
    gate: Array | None = None,
    duty_cycle: Array | None = None,
) -> Array:
    """The further tracks from each bin that one more shot brings within reach: 2·v·τ/δ.

    A *track* is a straight path through the bins, as a target at a constant speed would take. v is
    the greatest speed in m/s, toward or away, and δ the distance between bins that are `step` s
    apart. A rival with no gate that lights over nine shots in ten can hardly tell its tracks apart,
    so their number then falls linearly to one.
    """
    distinct = (
        1 if duty_cycle is None or gate is not None else jnp.minimum(10 * (1 - duty_cycle), 1)
    )
    return distinct * 2 * radial_speed * time_per_shot / range_resolution(step)


def tracks(shots: Array, growth: Array | None) -> Array | float:
    """The number of tracks from each bin in a sample that lasts a time T: 1 + 2·v·T/δ."""
    return 1.0 if growth is None else 1 + growth * jnp.where(shots < jnp.inf, shots, 0)


class Crossing(NamedTuple):
    """A target that crosses the beam, with its speed in m/s, its sizes in m and angles in rad."""

    speed: Array
    target_size: Array | float
    divergence: Array | float = 0.0
    beam_waist: Array | float = 0.0
    field_of_view: Array | None = None

    def dwell_time(self, distance: Array | float) -> Array:
        """The time in s for which the target is both lit and in view, at this distance in m.

        It is the greater of the target's diameter and that of the lit spot in view, divided by the
        speed.
        """
        beam = 2 * jnp.sqrt(self.beam_waist**2 + (distance * self.divergence) ** 2 + 1e-60)
        if self.field_of_view is not None:
            beam = jnp.minimum(beam, distance * self.field_of_view + 1e-30)
        return jnp.maximum(self.target_size, beam) / jnp.maximum(self.speed, 1e-30)


@gives("crossing", if_given=("crossing_speed",), and_given=("divergence",))
def crossing_a_beam(
    crossing_speed: Array,
    beam_angle: Array,
    target_size: Array | None = None,
    beam_waist: Array | None = None,
    angle_in_view: Array | None = None,
) -> Crossing:
    """A target that crosses a diverging beam. A size or a waist that is not given is 0."""
    size, waist = (0.0 if each is None else each for each in (target_size, beam_waist))
    return Crossing(crossing_speed, size, beam_angle, waist, angle_in_view)


@gives("crossing", if_given=("crossing_speed",))
def crossing_a_ray(crossing_speed: Array, target_size: Array) -> Crossing:
    """With no divergence given the beam has no width, so only the target's own size counts."""
    return Crossing(crossing_speed, target_size)


@gives("crossing_time", if_given=("divergence",))
@gives("crossing_time", distance=None)
def crossing_time(crossing: Crossing, distance: Array | None) -> Array:
    """The time in s that the crossing takes. It depends on the distance only if the beam widens."""
    return crossing.dwell_time(0.0 if distance is None else distance)


@gives("dwell_time", if_given=("crossing_speed",))
def dwell_from_crossing(crossing_time: Array) -> Array:
    """A crossing target stays in the beam for as long as it takes to cross."""
    return crossing_time
