"""First guesses for the searches, in closed form.

Λ is modelled as a single scaled Poisson count with the right moments. The square root of such a
count is nearly Gaussian with a constant variance, which gives simple formulas. A search refines
each guess, so its accuracy mainly affects how many steps that takes.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from ..numerics.arithmetic import normal_tail, once, total
from .demand import Demand, sigmas, surplus
from .experiment import Experiment
from .saddle_point import Cumulants, gaussian_score

_SPACING = 0.17  # between the values of log N that `faded_trials` tries
# Those values, as factors on the trials of a steady target.
_FACTORS = np.exp(_SPACING * np.arange(5))[:, None]


class Scatter(NamedTuple):
    """The second moments of one trial's score, and the guesses that follow from them."""

    experiment: Experiment
    absent: Array  # the variance of the score with no object
    present: Array  # its mean square with the object, about the mean with no object

    @classmethod
    def of(cls, experiment: Experiment) -> "Scatter":
        absent = present = jnp.zeros(())
        for kind in experiment.kinds:
            squares = kind.share * (kind.table.score - kind.mean_absent) ** 2
            absent += total(kind.table.absent * squares)
            present += total(kind.table.present * squares)
        return cls(experiment, absent, present)

    def _alarm_sigmas(self, false_alarm: Array, effect: Array | float) -> Array:
        """Q⁻¹(α), converted to standard deviations of the count's square root.

        For a threshold at ρ times the mean count μ, the true tail has the Gaussian score
        √(2μ·(ρ·log ρ − ρ + 1)), from the Poisson deviance. The square root of the count is only
        2·√μ·(√ρ − 1) standard deviations out. `effect` says where the threshold lies, from 0 at the
        mean with no object to 1 at the mean with the object.
        """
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
        """The trials at which the means of Λ are `deflection` mean standard deviations apart."""
        deviation = (jnp.sqrt(self.absent) + jnp.sqrt(self.present)) / 2
        return (deflection * deviation / self.experiment.rise) ** 2

    def steady_trials(self, demand: Demand) -> Array:
        """About the trials that meet the demand, if nothing fades or drifts."""
        alarm, miss = self._alarm_sigmas(demand.false_alarm, 0.5), sigmas(demand.miss)
        return self._trials_for(jnp.maximum(alarm + miss, (sigmas(demand.false_alarm) + miss) / 4))

    def trials(self, demand: Demand) -> Array:
        """About the trials that meet the demand, allowing for fading.

        Let z_α = Q⁻¹(α) and z_β = Q⁻¹(β), and let g be the level below which the return falls with
        the probability β. Counting noise and fading are added in quadrature, so the deflection d'
        that is needed solves d' − z_α = √(z_β² + d'²·(1 − g)²).
        """
        steady = self.steady_trials(demand)
        if (fading := self.experiment.fading) is None:
            return steady
        alarm = jnp.maximum(self._alarm_sigmas(demand.false_alarm, 0.5), 1e-3)
        miss = jnp.maximum(sigmas(demand.miss), 1e-3)
        variance = fading.variance / jnp.maximum(2 * steady / fading.span, 1) / 9
        # That level g, by the Wilson-Hilferty approximation of a gamma quantile.
        low = jnp.maximum(1 - variance - miss * jnp.sqrt(variance), 0.2) ** 3
        kept = 1 - (1 - low) ** 2
        deflection = (alarm + jnp.sqrt(alarm**2 - kept * (alarm**2 - miss**2))) / kept
        factor = deflection / (alarm + miss)
        # If the object more than doubles the counts, N is taken to go as d', and not as d'².
        is_rough = self.present > 2 * self.absent
        return steady * jnp.where(is_rough, factor, factor**2)

    def slope(self, demand: Demand) -> Array:
        """About the slope of a gap against log N, from the trials that a stricter demand takes."""
        stricter = demand._replace(miss=0.9 * demand.miss)
        first, second = (sigmas(x.false_alarm) + sigmas(x.miss) for x in (demand, stricter))
        slope = jnp.log(second / first) / jnp.log(self.trials(stricter) / self.trials(demand))
        # With few counts, d' grows more slowly than it does for the count's square root.
        slope *= (self._alarm_sigmas(demand.false_alarm, 0.5) + sigmas(demand.miss)) / first
        return jnp.where(slope > 0.1, jnp.minimum(slope, 1), 0.5)

    def faded_trials(self, steady: Array, target: Array) -> tuple[Array, Array | float]:
        """About the trials at which φ reaches the target with fading, and the gap's slope there.

        Λ is modelled as the level plus Gaussian noise, with the threshold at half its mean. That
        model is evaluated at a few multiples of the `steady` trials, up to about twice as many, and
        interpolated. The slope, against log N, is 0 if it does not cross the target among them.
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
        """About the threshold that has this false-alarm probability."""
        rise, effect = self.experiment.rise, jnp.asarray(0.5)
        step = jnp.maximum(self.present - self.absent, 0) / rise
        for _ in range(2):
            z = self._alarm_sigmas(false_alarm, effect)
            counted = z * jnp.sqrt(trials * self.absent) + step * z * abs(z) / 4
            effect = counted / (trials * rise)
        drifted = sigmas(false_alarm) * self.drifted(trials)
        above_mean = jnp.sign(z) * jnp.sqrt(counted**2 + drifted**2)
        found = trials * self.experiment.mean_absent + above_mean
        # For Gaussian hypotheses, the threshold on a log-likelihood ratio is z·d' − d'²/2, which is
        # at most z²/2, with z = Q⁻¹(α). Other distributions seldom need more.
        most = jnp.maximum(sigmas(false_alarm) ** 2 / 2 - 0.8, 2)
        return jnp.where(self.experiment.is_best_at_zero, jnp.minimum(found, most), found)


class Jumps(NamedTuple):
    """How the count that is needed to pass the threshold 0 steps up as N grows.

    One outcome with a positive score gives Λ most of its variance. The other outcomes lower Λ
    steadily, so after every `period` trials one more count of it is needed.
    """

    step: Array  # what one more count adds to Λ
    period: Array  # in trials
    # The standard deviation that the other outcomes give Λ in one period, in steps. It smooths the
    # jumps.
    blur: Array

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
