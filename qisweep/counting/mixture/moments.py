"""The errors on many counts, from the first moments of Λ at each level."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import ndtri

from ...numerics.arithmetic import expm1, total
from ..inversion import Errors
from ..outcomes import Outcomes
from ..series_plan import snapped
from .levels import Levels
from .response import Response

_MOST_ROUGHNESS = 0.08  # the largest step that one count makes, over Λ's standard deviation
_MOST_STRENGTH = 0.02


def gains(outcomes: Outcomes) -> Array:
    """P1 − P0, also where they are nearly equal."""
    is_close = jnp.abs(outcomes.llv) < 0.5
    by_ratio = outcomes.absent * expm1(jnp.where(is_close, outcomes.llv, 0))
    return jnp.where(is_close, by_ratio, outcomes.present - outcomes.absent)


class Moments(NamedTuple):
    """Of one trial's l, about its mean with no object. From `jump` on they are over the rise."""

    mean: Array
    rise: Array  # of the mean, at the level 1
    jump: Array
    absent: tuple[Array, Array, Array]  # the second, third and fourth powers
    gained: tuple[Array, Array]  # by the second and the third, at the level 1
    levels: Levels

    @classmethod
    def of(cls, outcomes: Outcomes, levels: Levels) -> "Moments":
        absent, gain = outcomes.tilted(0.0), gains(outcomes)
        rise = total(gain * outcomes.llv)
        x = (outcomes.llv - absent.mean) / rise
        second, third, fourth = (total(outcomes.absent * x**n) for n in (2, 3, 4))
        gained = total(gain * x**2), total(gain * x**3)
        return cls(absent.mean, rise, absent.jump / rise, (second, third, fourth), gained, levels)

    def _response(self, trials: Array, effect: Array) -> Response:
        (second, third, _), (more_second, more_third) = self.absent, self.gained
        return Response(
            threshold=effect,
            bend=self.levels.bend,
            variance=(second / trials, more_second / trials, -1 / trials),
            third=(third / trials / trials, (more_third - 3 * second) / trials / trials),
        )

    def at_threshold(self, trials: Array, threshold: Array | float) -> Response:
        return self._response(trials, (threshold / trials - self.mean) / self.rise)

    def at_false_alarm(self, trials: Array, chance: Array) -> Response:
        """The threshold is Cornish and Fisher's, to second order."""
        (second, third, fourth), z = self.absent, -ndtri(chance)
        skewness = jnp.minimum(third / second / jnp.sqrt(trials * second), 1)
        kurtosis = jnp.minimum((fourth / second / second - 3) / trials, 1)
        z += (
            skewness * (z * z - 1) / 6
            + kurtosis * z * (z * z - 3) / 24
            - skewness**2 * z * (2 * z * z - 5) / 36
        )
        return self._response(trials, z * jnp.sqrt(second / trials))

    def errors(self, trials: Array, threshold: Array | float) -> Errors:
        response = self.at_threshold(trials, threshold)
        return Errors(response.false_alarm, response.averaged(self.levels.shape(trials)).below)

    def detection(self, outcomes: Outcomes, trials: Array, threshold: Array) -> Array:
        response = self.at_threshold(trials, snapped(outcomes, trials, threshold))
        return response.averaged(self.levels.shape(trials)).above

    def miss(self, trials: Array, false_alarm: Array) -> Array:
        return self.at_false_alarm(trials, false_alarm).averaged(self.levels.shape(trials)).below

    def hold(self, trials: Array) -> Array:
        """Whether the counts are many, even with no object."""
        roughness = self.jump / jnp.sqrt(trials * self.absent[0])
        return (roughness < _MOST_ROUGHNESS) & (self.levels.strength < _MOST_STRENGTH)
