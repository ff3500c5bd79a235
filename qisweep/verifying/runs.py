"""Simulates a lidar many times, with the object and without it, and scores each run.

A *run* is one sample, and so one decision. Each is scored at three lengths: the stated one, and
`TOLERANCE` shorter and longer. That shows how a probability changes with the time taken, so an
error in the probability can be expressed as an error in time.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from ..photons.lidar import Lidar
from ..photons.observer import Observations, Observer
from ..photons.rule import ScoringRule
from ..photons.samples import Samples
from ..photons.shots import CLICKED, DARK

TOLERANCE = 0.05  # the relative error in time that the model's approximations are allowed
# The relative standard error in time that is aimed at. With it, an error of 8% is almost always
# found.
AIMED_ERROR = 0.0055
_FEWEST_RUNS = 3000  # these give any probability to a standard error under 0.01
_FEWEST_CASES = 150  # occurrences of a rare outcome, enough to show an error of a third
# A factor on the runs with fading or drift, where a probability changes less with the time.
_FOR_UNSTEADY = 3
_CHEAP_RUN = 500  # a run of this many events is not eased further only to gain resolution
_BLURS_A_CLICK = 16  # the noise that breaks CI's ties is one click's score over this
_MOST_SCORES = 1.5e6  # the most scores of one length that are held in memory
_MOST_EVENTS_IN_A_RUN = 2e6


def sigmas(chance: float) -> float:
    """Q⁻¹(p): the standard deviations beyond which a Gaussian has the tail probability p."""
    return -float(ndtri(min(max(chance, 1e-300), 1 - 1e-12)))


def sigmas_variance(chance: float) -> float:
    """n times the variance of Q⁻¹(p), where p is estimated as a share of n runs.

    By the delta method, it is p·(1 − p)/f², where f is the Gaussian density at Q⁻¹(p).
    """
    chance = min(max(chance, 1e-100), 0.999)
    return chance * (1 - chance) * math.tau * math.exp(sigmas(chance) ** 2)


@dataclass(frozen=True)
class Claim:
    """The claim that a lidar or an observer, with this rule and these shots, has certain errors.

    A probability that is not claimed is NaN.
    """

    lidar: Lidar | Observer
    protocol: str
    shots: int
    rule: ScoringRule
    threshold: float = 0.0  # on the score. NaN means the best test's, which the runs must find.
    p_detect: float = math.nan
    p_false_alarm: float = math.nan  # for the whole search, over all its windows
    phi: float = math.nan  # P_D − P_FA, in one window
    # The P_FA that is allowed in each window, if the claim is that a requirement is met.
    window_false_alarm: float = math.nan

    @property
    def is_requirement(self) -> bool:
        """Whether the claim is that P_FA is at most its value, and not that it equals it."""
        return not math.isnan(self.window_false_alarm)

    @property
    def lengths(self) -> tuple[int, int, int]:
        """The shorter, stated and longer lengths. They differ by at least one shot or pulse."""
        seen = self.lidar
        if isinstance(seen, Observer):
            lit = seen.duty_cycle if seen.has_fixed_pulses else 1
        else:
            lit = seen.classical_duty_cycle if self.protocol == "ci" else 1
        step = math.ceil(1 / lit)
        shorter = min(round(self.shots / (1 + TOLERANCE)), self.shots - step)
        longer = max(round(self.shots * (1 + TOLERANCE)), self.shots + step)
        return max(shorter, 0), self.shots, longer

    def sampler(self, has_object: bool) -> Samples | Observations:
        """What simulates one hypothesis. With no object, all the search's windows are counted."""
        others = self.lengths[::2]
        if isinstance(seen := self.lidar, Observer):
            seen = seen if has_object else seen.without_the_beam(self.rule.p_absent)
            return Observations(seen, self.shots, others)
        is_searched = not (has_object or math.isnan(self.p_false_alarm))
        return Samples(seen, self.protocol, self.shots, has_object, is_searched, others)

    def fewest_runs(self, has_object: bool) -> float:
        """The fewest runs that allow a verdict. With fewer, an error could go unnoticed."""
        chance = self.p_detect if has_object else self.p_false_alarm
        return max(_FEWEST_RUNS, _FEWEST_CASES / chance if chance > 0 else 0)

    def wanted_runs(self, has_object: bool) -> float:
        """The runs that would determine the time to a relative standard error of `AIMED_ERROR`.

        The time goes as the square of the deflection d' = Q⁻¹(P_FA) + Q⁻¹(1 − P_D), so its relative
        error is twice that of d'. Each hypothesis is allowed half of the variance.
        """
        error = 0.1 if math.isnan(self.phi) else (1 - self.phi) / 2
        miss = error if math.isnan(self.p_detect) else 1 - self.p_detect
        alarm = error if math.isnan(self.p_false_alarm) else self.p_false_alarm
        deflection = min(max(sigmas(miss) + sigmas(alarm), 1.5), 6)
        variance = sigmas_variance(min(max(miss, 0.01), 0.99) if has_object else alarm or 0.5)
        runs = 2 * variance * (2 / deflection / AIMED_ERROR) ** 2
        varies = isinstance(self.lidar, Lidar) and (
            self.lidar.fading or self.lidar.background_drift
        )
        return max(runs * (_FOR_UNSTEADY if varies else 1), self.fewest_runs(has_object))

    def _excess(self, runs: Callable[[bool], float], events: float) -> float:
        """The factor by which these runs exceed the events allowed, or the memory set aside."""
        samplers = [(runs(each), self.sampler(each)) for each in (False, True)]
        cost = sum(count * sampler.cost for count, sampler in samplers)
        scores = sum(count * sampler.windows for count, sampler in samplers)
        longest = max(sampler.cost for _, sampler in samplers)
        return max(cost / events, scores / _MOST_SCORES, longest / _MOST_EVENTS_IN_A_RUN)

    def is_affordable(self, events: float) -> bool:
        """Whether the least number of runs fits in this many events."""
        return self._excess(self.fewest_runs, events) <= 1

    def burden(self, events: float) -> float:
        """The factor by which easing should cut the cost. Up to 1, none is needed."""
        runs = [self.wanted_runs(each) for each in (False, True)]
        cheap = _CHEAP_RUN * min(sum(runs), _MOST_SCORES / 10)
        cost = sum(n * self.sampler(each).cost for n, each in zip(runs, (False, True), strict=True))
        return max(self._excess(self.fewest_runs, events), cost / max(events, cheap))

    def runs(self, events: float) -> tuple[int, int]:
        """The runs with no object and with it. If the events allow, up to twice those wanted."""
        share = min(1 / self._excess(self.wanted_runs, events), 2)
        absent, present = (
            int(max(share * self.wanted_runs(each), self.fewest_runs(each)))
            for each in (False, True)
        )
        return absent, present


class Estimate(NamedTuple):
    """A Monte Carlo estimate."""

    value: float
    error: float  # its standard error

    @classmethod
    def of(cls, share: float, runs: int) -> "Estimate":
        """A probability, with its binomial error. A share of 0 gets the error of one case."""
        return cls(share, math.sqrt(max(share * (1 - share), 1 / runs) / runs))


class Runs(NamedTuple):
    """The scores of all runs at one length, with no object and with it, as (run, window).

    A window that was not tested in a run has the score −inf.
    """

    absent: np.ndarray
    present: np.ndarray

    def p_detect(self, threshold: float) -> Estimate:
        return Estimate.of(float((self.present > threshold).mean()), len(self.present))

    def p_false_alarm(self, threshold: float) -> Estimate:
        """The share of the runs with no object in which any window passes the threshold."""
        return Estimate.of(float((self.absent > threshold).any(axis=1).mean()), len(self.absent))

    def phi(self) -> Estimate:
        (detection, first), (false_alarm, second) = self.p_detect(0), self.p_false_alarm(0)
        return Estimate(detection - false_alarm, math.hypot(first, second))

    def _best_p_detect(self, scores: np.ndarray, alarms: float) -> float:
        """P_D of the randomised test that has `alarms` false alarms among these sorted scores."""
        threshold = scores[-1 - min(int(alarms), scores.size - 1)]
        at_a_tie = (alarms - (scores > threshold).sum()) / (scores == threshold).sum()
        above, tied = (self.present > threshold).mean(), (self.present == threshold).mean()
        return float(above + at_a_tie * tied)

    def best_test(self, window_false_alarm: float) -> tuple[Estimate, float]:
        """P_D and the threshold of the Neyman-Pearson test with this P_FA in each window.

        The threshold is a quantile of the scores with no object, so it is itself uncertain. The
        error of P_D includes that.
        """
        scores = np.sort(self.absent[self.absent > -np.inf])
        alarms = window_false_alarm * scores.size
        threshold = float(scores[-1 - int(alarms)])
        # Alarms in the windows of one run may have a common cause, so only the runs are
        # independent.
        runs_with_one = self.p_false_alarm(threshold).value * len(self.absent)
        scatter = alarms / math.sqrt(max(runs_with_one, alarms / self.absent.shape[1], 1))
        low, found, high = (self._best_p_detect(scores, alarms + k * scatter) for k in (-2, 0, 2))
        counting = Estimate.of(found, len(self.present)).error
        return Estimate(found, math.hypot(counting, (high - low) / 4)), threshold


class _Scores(NamedTuple):
    """The scores of one hypothesis, in a form that can be recalibrated.

    A score is linear in the click probability that the receiver assumes with no object. The true
    probability may be known only after the runs, so the slope against it is kept too.
    """

    stated: np.ndarray  # as (length, run, window)
    slope: np.ndarray  # of each score, against that assumed probability
    click_chance: float  # the signal's click probability in a live shot, as measured


def _scores(
    rng: np.random.Generator,
    claim: Claim,
    has_object: bool,
    runs: int,
    advance: Callable[[float], None],
) -> _Scores:
    """Simulates and scores the runs of one hypothesis, in batches."""
    sampler, rule = claim.sampler(has_object), claim.rule
    # The best test of a receiver that tracks its background uses only the difference of two rates.
    rule = rule._replace(
        is_per_shot=math.isnan(claim.threshold) and rule.heralded_share is not None
    )
    shifted = rule._replace(p_absent=rule.p_absent + 1)
    stated, slope = np.zeros((2, len(claim.lengths), runs, math.ceil(sampler.windows)))
    at_once, signal_states = sampler.at_once, np.zeros(3)
    for start in range(0, runs, at_once):
        count = min(at_once, runs - start)
        counts, done = sampler.batch(rng, count).so_far, slice(start, start + count)
        stated[:, done] = rule.scores(counts)
        if isinstance(claim.lidar, Lidar) and claim.lidar.needs_calibration and rule.p_absent:
            signal_states += np.einsum("ris->s", counts[-1, :, 0])
            slope[:, done] = shifted.scores(counts) - stated[:, done]
        advance(count / runs / 2)
    # A fractional number of windows is met by testing the last one in only some of the runs.
    is_unwatched = rng.random(runs) < math.ceil(sampler.windows) - sampler.windows
    stated[:, is_unwatched, -1] = -np.inf
    live = signal_states[CLICKED] + signal_states[DARK]
    return _Scores(stated, slope, signal_states[CLICKED] / max(live, 1))


def simulate_runs(
    rng: np.random.Generator, claim: Claim, events: float, advance: Callable[[float], None]
) -> list[Runs]:
    """Simulates a claim with about this many events. Returns the scores at each of its lengths.

    `advance` is called with each further share of the work that has been done.
    """
    absent, present = (
        _scores(rng, claim, has_object, runs, advance)
        for has_object, runs in zip((False, True), claim.runs(events), strict=True)
    )
    # Afterpulses and dead time change the background's click rate, so a real receiver measures that
    # rate. The scores are corrected to it, if that moves their mean by over three standard errors.
    shift, usual = absent.click_chance - claim.rule.p_absent, absent.stated[1, :, 0]
    shift *= abs(shift * absent.slope[1, :, 0].mean()) > 3 * usual.std() / math.sqrt(usual.size)
    both = [each.stated + shift * each.slope for each in (absent, present)]
    if math.isnan(claim.threshold) and isinstance(claim.lidar, Lidar) and claim.protocol == "ci":
        # CI's best test breaks a tie in the clicks at random. Without this noise, the few shots
        # that were lost to dead time would break it.
        blur = abs(claim.rule.per_click[0]) / _BLURS_A_CLICK
        both = [each + rng.normal(0, blur, each.shape[1:]) for each in both]
    return list(map(Runs, *both))
