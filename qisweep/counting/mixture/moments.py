"""The errors on many counts, from the first moments of the sum at each level.

With a drifting background, the false alarms are from Barndorff-Nielsen's saddle-point formula.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import ndtri

from ...numerics.arithmetic import log, normal_tail, total
from ...numerics.bracket import bisected
from ..inversion import Errors
from ..series_plan import between_points
from .levels import Levels
from .response import Response
from .trials import Group, Mixture, Tilt

_MOST_ROUGHNESS = 0.08
_MOST_STRENGTH = 0.02
_FARTHEST = 38.0  # standard deviations
_HALVINGS = 22


class Moments(NamedTuple):
    """Of one trial's score, about its mean with no object. From `absent` on, over the rise."""

    mixture: Mixture
    rise: Array  # of the mean, at the level 1
    absent: tuple[Array, Array, Array]  # the second, third and fourth cumulants
    gained: tuple[Array, Array]  # by the second and third moments, at the level 1

    @classmethod
    def of(cls, mixture: Mixture) -> "Moments":
        first = mixture.groups[0]
        rise = total(mixture.gain * first.score)

        def moment(group: Group, power: int) -> Array:
            return total(group.absent * ((group.score - group.mean) / rise) ** power)

        absent = (
            mixture.summed(lambda group: moment(group, 2)),
            mixture.summed(lambda group: moment(group, 3)),
            mixture.summed(lambda group: moment(group, 4) - 3 * moment(group, 2) ** 2),
        )
        x = (first.score - first.mean) / rise
        return cls(mixture, rise, absent, (total(mixture.gain * x**2), total(mixture.gain * x**3)))

    @property
    def levels(self) -> Levels:
        return self.mixture.levels

    def _response(self, trials: Array, effect: Array) -> Response:
        (second, third, _), (more_second, more_third) = self.absent, self.gained
        variance = second / trials, more_second / trials, -1 / trials
        skew = third / trials / trials, (more_third - 3 * second) / trials / trials
        if (drift := self.mixture.drift) is not None:
            moved, widened = (self.mixture.swing(n) / self.rise**n for n in (1, 2))
            more = moved**2, 2 * moved * drift.of_gain, drift.of_gain**2
            variance = variance[0] + more[0], variance[1] + more[1], variance[2] + more[2]
            skew = skew[0] + moved * (3 * widened / trials + drift.skewness * moved**2), skew[1]
        return Response(effect, self.levels.bend, variance, skew)

    def at_threshold(self, trials: Array, threshold: Array | float) -> Response:
        return self._response(trials, (threshold / trials - self.mixture.mean) / self.rise)

    def _saddle(
        self, trials: Array, is_below: Callable[[Tilt, Array], Array]
    ) -> tuple[Array, Array]:
        """Where `is_below` turns false: the sum less its mean, and its Gaussian score."""
        deviation = trials * self.rise * jnp.sqrt(self._response(trials, trials).variance[0])
        unit = jnp.minimum(1 / deviation, 1 / self.mixture.jump)

        def at(place: Array) -> tuple[Tilt, Array]:
            tilt = unit * jnp.where(jnp.abs(place) < 1e-4, 1e-4, place)
            tilted = self.mixture.tilted(trials, tilt)
            root = jnp.sign(tilt) * jnp.sqrt(2 * tilted.rarity)
            correction = log(tilt * jnp.sqrt(tilted.variance) / root) / root
            return tilted, root + jnp.where(tilted.rarity < jnp.inf, correction, 0)

        ends = jnp.full_like(unit, _FARTHEST)
        tilted, score = at(bisected(lambda x: is_below(*at(x)), -ends, ends, _HALVINGS))
        return tilted.mean, score

    def _quantile(self, trials: Array, chance: Array) -> Array:
        """The effect that the sum passes with this chance, with no object."""
        (second, third, fourth), z = self.absent, -ndtri(chance)
        if self.mixture.drift is not None:
            return self._saddle(trials, lambda _, score: score < z)[0] / (trials * self.rise)
        skewness = jnp.clip(third / second / jnp.sqrt(trials * second), -1, 1)
        kurtosis = jnp.minimum(fourth / second / second / trials, 1)
        z += (  # Cornish and Fisher's, to second order
            skewness * (z * z - 1) / 6
            + kurtosis * z * (z * z - 3) / 24
            - skewness**2 * z * (2 * z * z - 5) / 36
        )
        return z * jnp.sqrt(second / trials)

    def snapped(self, trials: Array, threshold: Array | float) -> Array:
        """On a lattice, the equivalent threshold that is half-way between two of its points."""
        threshold = jnp.asarray(threshold)
        if not self.mixture.is_lattice:
            return threshold
        return between_points(self.mixture.groups[0].score, trials, threshold)

    def errors(self, trials: Array, threshold: Array | float) -> Errors:
        response = self.at_threshold(trials, threshold)
        return Errors(response.false_alarm, response.averaged(self.levels.shape(trials)).below)

    def detection(self, trials: Array, threshold: Array) -> Array:
        response = self.at_threshold(trials, self.snapped(trials, threshold))
        return response.averaged(self.levels.shape(trials)).above

    def false_alarm(self, trials: Array, threshold: Array) -> Array:
        above_mean = self.snapped(trials, threshold) - trials * self.mixture.mean
        return normal_tail(self._saddle(trials, lambda tilted, _: tilted.mean < above_mean)[1])

    def threshold(self, trials: Array, false_alarm: Array) -> Array:
        smooth = trials * (self.mixture.mean + self.rise * self._quantile(trials, false_alarm))
        if not self.mixture.is_lattice:
            return smooth
        return self.snapped(trials, smooth + self.mixture.jump / 2)

    def miss(self, trials: Array, false_alarm: Array) -> Array:
        response = self._response(trials, self._quantile(trials, false_alarm))
        return response.averaged(self.levels.shape(trials)).below

    def roughness(self, trials: Array) -> Array:
        """The largest step that one count makes, over the sum's standard deviation."""
        return self.mixture.jump / self.rise / jnp.sqrt(trials * self.absent[0])

    def hold(self, trials: Array) -> Array:
        """Whether the counts are many, even with no object."""
        return (self.roughness(trials) < _MOST_ROUGHNESS) & (self.levels.strength < _MOST_STRENGTH)
