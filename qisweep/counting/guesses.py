"""Where each search starts, in NumPy. These take Λ as one Poisson count with the same moments."""

from typing import NamedTuple

import numpy as np

from ..numerics.secant import Values
from .demand import Demand
from .experiment import Experiment


def sigmas(chance: Values) -> Values:
    """About Q⁻¹, by Pólya's formula with a correction for the tails."""
    chance = np.clip(chance, 1e-300, 1 - 1e-16)
    rarity = -np.minimum(np.log(4 * chance * (1 - chance)), 0)
    return np.sign(0.5 - chance) * np.sqrt(rarity * (2 - (2 - np.pi / 2) / (1 + rarity / 10)))


class Jumps(NamedTuple):
    """Of the count of the outcome that scatters Λ most, in a sample that ends near 0."""

    step: Values  # what one more of it adds to Λ
    period: Values  # the trials after which the threshold 0 needs one more
    blur: Values  # the standard deviation that the other outcomes give Λ in that time, in steps

    @classmethod
    def of(cls, experiment: Experiment, mean_absent: Values, rise: Values) -> "Jumps":
        outcomes, effect = experiment.kinds[0].outcomes, np.clip(-mean_absent / rise, 0, 1)
        scores = np.array([each.score - mean_absent * each.per_threshold for each in outcomes])
        chances = np.array([(1 - effect) * x.absent + effect * x.present for x in outcomes])
        chosen = np.where(scores > 0, chances * scores**2, -1).argmax(axis=0)
        is_chosen = np.arange(len(outcomes))[:, None] == chosen

        others = np.where(is_chosen, 0, chances)
        mean_of_others = (others * scores).sum(axis=0) / others.sum(axis=0)
        variance_of_others = (others * (scores - mean_of_others) ** 2).sum(axis=0)
        step = (is_chosen * scores).sum(axis=0) - mean_of_others
        period = -step / mean_of_others
        return cls(step, period, blur=np.sqrt(period * variance_of_others) / step)


class Scatter(NamedTuple):
    """Of Λ/N."""

    has_fixed_scores: Values  # which do not depend on the threshold
    mean_absent: Values
    rise: Values
    absent: Values  # its variance, times N
    present: Values
    drift: Values  # the standard deviation that drift gives it
    drift_span: Values  # the trials for which one level of that lasts
    fading: Values  # the variance of one level of the return
    span: Values  # the trials for which that lasts
    jumps: Jumps

    @classmethod
    def of(cls, experiment: Experiment) -> "Scatter":
        zero, mean, rise, absent, present, swing = np.zeros(
            (6, experiment.is_likelihood_ratio.size)
        )
        for kind in experiment.kinds:
            mean += kind.share * kind.mean_absent
            rise += kind.share * kind.rise
            for each in kind.outcomes:
                absent += kind.share * each.absent * (each.score - kind.mean_absent) ** 2
                present += kind.share * each.present * (each.score - kind.mean_absent) ** 2
                swing += kind.share * each.of_background * each.score
        fading, drift = experiment.fading, experiment.drift
        return cls(
            has_fixed_scores=experiment.is_likelihood_ratio,
            mean_absent=mean,
            rise=rise,
            absent=absent,
            present=present,
            drift=zero if drift is None else drift.deviation * abs(swing),
            drift_span=zero + np.inf if drift is None else drift.span,
            fading=zero if fading is None else fading.variance,
            span=zero + np.inf if fading is None else fading.span,
            jumps=Jumps.of(experiment, mean, rise),
        )

    def _alarm_sigmas(self, false_alarm: Values, effect: Values) -> Values:
        """On the scale of the count's square root. A rare count is rarer than that makes it."""
        ratio = np.clip(1 + effect * (self.present / self.absent - 1), 1.001, 1e100)
        deviance = np.sqrt(2 * (ratio * np.log(ratio) - ratio + 1))
        return sigmas(false_alarm) * 2 * (np.sqrt(ratio) - 1) / deviance

    def deviations_to(self, trials: Values, threshold: Values, effect: Values) -> Values:
        variance = (1 - effect) * self.absent + effect * self.present
        mean = self.mean_absent + effect * self.rise
        return (threshold - trials * mean) / np.sqrt(trials * variance)

    def drifted(self, trials: Values) -> Values:
        """The standard deviation that drift gives Λ."""
        return self.drift * np.sqrt(trials * np.minimum(trials, self.drift_span))

    def roughness(self, trials: Values) -> Values:
        """One count's step, over the standard deviation of Λ."""
        return self.jumps.step / np.sqrt(trials * self.absent)

    def _trials_for(self, deflection: Values) -> Values:
        deviation = (np.sqrt(self.absent) + np.sqrt(self.present)) / 2
        return (deflection * deviation / self.rise) ** 2

    def steady_trials(self, demand: Demand) -> Values:
        """For a steady target and background."""
        alarm, miss = self._alarm_sigmas(demand.false_alarm, 0.5), sigmas(demand.miss)
        return self._trials_for(np.maximum(alarm + miss, (sigmas(demand.false_alarm) + miss) / 4))

    def trials(self, demand: Demand) -> Values:
        """With fading, d' − z_α = √(z_β² + d'²·(1 − g)²), where the level is under g that often."""
        steady = self.steady_trials(demand)
        alarm = np.maximum(self._alarm_sigmas(demand.false_alarm, 0.5), 1e-3)
        miss = np.maximum(sigmas(demand.miss), 1e-3)
        variance = self.fading / np.maximum(2 * steady / self.span, 1) / 9
        low = np.maximum(1 - variance - miss * np.sqrt(variance), 0.2) ** 3  # Wilson and Hilferty
        kept = 1 - (1 - low) ** 2
        deflection = (alarm + np.sqrt(alarm**2 - kept * (alarm**2 - miss**2))) / kept
        factor = deflection / (alarm + miss)
        is_rough = self.present > 2 * self.absent  # so that the counts, not their square, must grow
        return steady * np.where(is_rough, factor, factor**2)

    def slope(self, demand: Demand) -> Values:
        """Of log d' against log N, from the trials that a stricter demand takes."""
        stricter = demand._replace(miss=0.9 * demand.miss)
        first, second = (sigmas(x.false_alarm) + sigmas(x.miss) for x in (demand, stricter))
        slope = np.log(second / first) / np.log(self.trials(stricter) / self.trials(demand))
        return np.where(slope > 0.1, np.minimum(slope, 1), 0.5)

    def threshold(self, trials: Values, false_alarm: Values) -> Values:
        step, effect = np.maximum(self.present - self.absent, 0) / self.rise, 0.5
        for _ in range(2):
            z = self._alarm_sigmas(false_alarm, effect)
            counted = z * np.sqrt(trials * self.absent) + step * z * abs(z) / 4
            effect = counted / (trials * self.rise)
        drifted = sigmas(false_alarm) * self.drifted(trials)
        return trials * self.mean_absent + np.sign(z) * np.hypot(counted, drifted)
