"""Where the searches start, in closed form: Λ is taken as one Poisson count with its moments."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from ..numerics.arithmetic import normal_tail, once, total
from .demand import Demand, sigmas, surplus
from .experiment import Experiment
from .saddle_point import Cumulants, gaussian_score

_SPACING = 0.17  # in log N
_FACTORS = np.exp(_SPACING * np.arange(5))[:, None]  # on a steady target's trials, that are tried


class Scatter(NamedTuple):
    """The moments of Λ/N."""

    experiment: Experiment
    absent: Array  # its variance with no object, times N
    present: Array  # the same with the object, about the mean with none

    @classmethod
    def of(cls, experiment: Experiment) -> "Scatter":
        absent = present = jnp.zeros(())
        for kind in experiment.kinds:
            squares = kind.share * (kind.table.score - kind.mean_absent) ** 2
            absent += total(kind.table.absent * squares)
            present += total(kind.table.present * squares)
        return cls(experiment, absent, present)

    def _alarm_sigmas(self, false_alarm: Array, effect: Array | float) -> Array:
        """On the scale of the count's square root. A rare count is rarer than that makes it."""
        ratio = jnp.clip(1 + effect * (self.present / self.absent - 1), 1.001, 1e100)
        deviance = jnp.sqrt(2 * (ratio * jnp.log(ratio) - ratio + 1))
        return sigmas(false_alarm) * 2 * (jnp.sqrt(ratio) - 1) / deviance

    def deviations_to(self, trials: Array, threshold: Array, effect: Array) -> Array:
        """The standard deviations by which the threshold is above the mean of Λ."""
        variance = (1 - effect) * self.absent + effect * self.present
        mean = self.experiment.mean_absent + effect * self.experiment.rise
        return (threshold - trials * mean) / jnp.sqrt(trials * variance)

    def drifted(self, trials: Array) -> Array:
        """The standard deviation that drift and clusters give Λ, with no object."""
        drift, clusters, variance = self.experiment.drift, self.experiment.clusters, 0 * trials
        if drift is None and clusters is None:
            return variance
        if drift is not None:
            variance += drift.deviation**2 * jnp.minimum(trials, drift.span)
        if clusters is not None:
            variance += clusters
        return abs(self.experiment.of_background) * jnp.sqrt(trials * variance)

    def _trials_for(self, deflection: Array) -> Array:
        deviation = (jnp.sqrt(self.absent) + jnp.sqrt(self.present)) / 2
        return (deflection * deviation / self.experiment.rise) ** 2

    def steady_trials(self, demand: Demand) -> Array:
        """Those that meet the demand with a steady target and background."""
        alarm, miss = self._alarm_sigmas(demand.false_alarm, 0.5), sigmas(demand.miss)
        return self._trials_for(jnp.maximum(alarm + miss, (sigmas(demand.false_alarm) + miss) / 4))

    def trials(self, demand: Demand) -> Array:
        """With fading, d' − z_α = √(z_β² + d'²·(1 − g)²), where the level is under g that often."""
        steady = self.steady_trials(demand)
        if (fading := self.experiment.fading) is None:
            return steady
        alarm = jnp.maximum(self._alarm_sigmas(demand.false_alarm, 0.5), 1e-3)
        miss = jnp.maximum(sigmas(demand.miss), 1e-3)
        variance = fading.variance / jnp.maximum(2 * steady / fading.span, 1) / 9
        low = jnp.maximum(1 - variance - miss * jnp.sqrt(variance), 0.2) ** 3  # Wilson and Hilferty
        kept = 1 - (1 - low) ** 2
        deflection = (alarm + jnp.sqrt(alarm**2 - kept * (alarm**2 - miss**2))) / kept
        factor = deflection / (alarm + miss)
        is_rough = self.present > 2 * self.absent  # so that the counts, not their square, must grow
        return steady * jnp.where(is_rough, factor, factor**2)

    def slope(self, demand: Demand) -> Array:
        """Of log d' against log N, from the trials that a stricter demand takes."""
        stricter = demand._replace(miss=0.9 * demand.miss)
        first, second = (sigmas(x.false_alarm) + sigmas(x.miss) for x in (demand, stricter))
        slope = jnp.log(second / first) / jnp.log(self.trials(stricter) / self.trials(demand))
        # A rare count gains fewer standard deviations than its square root does.
        slope *= (self._alarm_sigmas(demand.false_alarm, 0.5) + sigmas(demand.miss)) / first
        return jnp.where(slope > 0.1, jnp.minimum(slope, 1), 0.5)

    def faded_trials(self, steady: Array, target: Array) -> tuple[Array, Array | float]:
        """Those at which 1 − α − β reaches the target, and the slope of their gap against log N.

        Λ is the level plus Gaussian noise, and the threshold is half its mean. The slope is 0 where
        that does not reach the target within twice the `steady` trials.
        """
        error = (1 - target) / 2
        if (fading := self.experiment.fading) is None:
            return steady, 0.5
        z, spread = once((sigmas(error) * _FACTORS**0.5, 1 / fading.shape(steady * _FACTORS)))
        level = Cumulants(jnp.ones(()), spread + 1 / (4 * z * z), 2 * spread**2, 6 * spread**3)
        score = once(gaussian_score(level, jnp.asarray(0.5), 0 * z, 0 * z))
        gaps = once(surplus(once(normal_tail(z) + normal_tail(-score)), 1 - target) / 2)
        rises = jnp.maximum(gaps[1:] - gaps[:-1], 0.1 * _SPACING)
        slope = total(jnp.where((gaps[:-1] < 0) & (gaps[1:] >= 0), rises, 0)) / _SPACING
        factor = jnp.exp(_SPACING * total(jnp.clip(-gaps[:-1] / rises, 0, 1)))
        return steady * factor, slope

    def threshold(self, trials: Array, false_alarm: Array) -> Array:
        """The one that has these false alarms."""
        rise, effect = self.experiment.rise, jnp.asarray(0.5)
        step = jnp.maximum(self.present - self.absent, 0) / rise
        for _ in range(2):
            z = self._alarm_sigmas(false_alarm, effect)
            counted = z * jnp.sqrt(trials * self.absent) + step * z * abs(z) / 4
            effect = counted / (trials * rise)
        drifted = sigmas(false_alarm) * self.drifted(trials)
        above_mean = jnp.sign(z) * jnp.sqrt(counted**2 + drifted**2)
        found = trials * self.experiment.mean_absent + above_mean
        # A likelihood ratio seldom needs more than it does with Gaussian noise, which is z²/2.
        most = jnp.maximum(sigmas(false_alarm) ** 2 / 2 - 0.8, 2)
        return jnp.where(self.experiment.is_best_at_zero, jnp.minimum(found, most), found)


class Jumps(NamedTuple):
    """Of the count of the outcome that scatters Λ most, in a sample that ends near 0."""

    step: Array  # what one more of it adds to Λ
    period: Array  # the trials after which the threshold 0 needs one more
    blur: Array  # the standard deviation that the other outcomes give Λ in that time, in steps

    @classmethod
    def of(cls, experiment: Experiment) -> "Jumps":
        table, mean_absent = experiment.kinds[0].table, experiment.mean_absent
        effect, scores = jnp.clip(-mean_absent / experiment.rise, 0, 1), table.score
        if table.per_threshold is not None:
            scores -= mean_absent * table.per_threshold
        chances = (1 - effect) * table.absent + effect * table.present
        chosen = jnp.where(scores > 0, chances * scores**2, -1).argmax(axis=0)
        is_chosen = jnp.arange(len(scores))[:, None] == chosen

        others = jnp.where(is_chosen, 0, chances)
        mean_of_others = total(others * scores) / total(others)
        variance_of_others = total(others * (scores - mean_of_others) ** 2)
        step = total(is_chosen * scores) - mean_of_others
        period = -step / mean_of_others
        return cls(step, period, blur=jnp.sqrt(period * variance_of_others) / step)
