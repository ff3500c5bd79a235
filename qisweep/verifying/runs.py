"""Runs a lidar many times with the object and without it, and counts what its rule decides.

Each run is scored at three lengths: the stated one, and one `TOLERANCE` shorter and longer.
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

TOLERANCE = 0.05  # in time: the most by which the model's approximations may be off
AIMED_ERROR = 0.0055  # the standard error in time at which an error of 8% is surely faulted
_FEWEST_RUNS = 3000  # which give any chance to 0.01
_FEWEST_CASES = 150  # of a rare outcome, which then show if its chance is a third off
_FOR_UNSTEADY = 3  # times the runs, since a longer sample gains less where something varies
_CHEAP_RUN = 500  # events. A point is not made easier than that for the sake of resolution.
_BLURS_A_CLICK = 16
_MOST_SCORES = 1.5e6  # of one length, that are held at once
_MOST_EVENTS_IN_A_RUN = 2e6


def sigmas(chance: float) -> float:
    """Q⁻¹, the standard deviations beyond which a Gaussian has this chance."""
    return -float(ndtri(min(max(chance, 1e-300), 1 - 1e-12)))


def sigmas_variance(chance: float) -> float:
    """The variance of the Q⁻¹ of a share of n runs, times n."""
    chance = min(max(chance, 1e-100), 0.999)
    return chance * (1 - chance) * math.tau * math.exp(sigmas(chance) ** 2)


@dataclass(frozen=True)
class Claim:
    """That a lidar or an observer, with a rule for samples of some length, has certain chances.

    A chance that is not claimed is NaN.
    """

    lidar: Lidar | Observer
    protocol: str
    shots: int
    rule: ScoringRule
    threshold: float = 0.0  # NaN for that of the best test, which the trial must find
    p_detect: float = math.nan
    p_false_alarm: float = math.nan  # in the whole search
    phi: float = math.nan  # P_D − P_FA, in one window
    window_false_alarm: float = math.nan  # what a requirement allows each window of its search

    @property
    def is_requirement(self) -> bool:
        """Whether P_FA is claimed as a greatest value."""
        return not math.isnan(self.window_false_alarm)

    @property
    def lengths(self) -> tuple[int, int, int]:
        """They differ by at least one shot, or one of the rival's pulses."""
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
        others = self.lengths[::2]
        if isinstance(seen := self.lidar, Observer):
            seen = seen if has_object else seen.without_the_beam(self.rule.p_absent)
            return Observations(seen, self.shots, others)
        is_searched = not (has_object or math.isnan(self.p_false_alarm))
        return Samples(seen, self.protocol, self.shots, has_object, is_searched, others)

    def fewest_runs(self, has_object: bool) -> float:
        """With fewer, a wrong chance could go unnoticed."""
        chance = self.p_detect if has_object else self.p_false_alarm
        return max(_FEWEST_RUNS, _FEWEST_CASES / chance if chance > 0 else 0)

    def wanted_runs(self, has_object: bool) -> float:
        """Those that give the time to `AIMED_ERROR`, if it goes as the square of a deflection."""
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
        """By what factor so many runs exceed this many events, or the memory set aside."""
        samplers = [(runs(each), self.sampler(each)) for each in (False, True)]
        cost = sum(count * sampler.cost for count, sampler in samplers)
        scores = sum(count * sampler.windows for count, sampler in samplers)
        longest = max(sampler.cost for _, sampler in samplers)
        return max(cost / events, scores / _MOST_SCORES, longest / _MOST_EVENTS_IN_A_RUN)

    def is_affordable(self, events: float) -> bool:
        return self._excess(self.fewest_runs, events) <= 1

    def burden(self, events: float) -> float:
        """By what factor it should be made easier."""
        runs = [self.wanted_runs(each) for each in (False, True)]
        cheap = _CHEAP_RUN * min(sum(runs), _MOST_SCORES / 10)
        cost = sum(n * self.sampler(each).cost for n, each in zip(runs, (False, True), strict=True))
        return max(self._excess(self.fewest_runs, events), cost / max(events, cheap))

    def runs(self, events: float) -> tuple[int, int]:
        """With no object and with one. They are up to twice those wanted, if there is time."""
        share = min(1 / self._excess(self.wanted_runs, events), 2)
        absent, present = (
            int(max(share * self.wanted_runs(each), self.fewest_runs(each)))
            for each in (False, True)
        )
        return absent, present


class Estimate(NamedTuple):
    value: float
    error: float  # its standard error

    @classmethod
    def of(cls, share: float, runs: int) -> "Estimate":
        """An outcome that never came gets the error of one that came once."""
        return cls(share, math.sqrt(max(share * (1 - share), 1 / runs) / runs))


class Runs(NamedTuple):
    """Scores at one length, as (run, window). A window that was not watched in a run has −inf."""

    absent: np.ndarray
    present: np.ndarray

    def p_detect(self, threshold: float) -> Estimate:
        return Estimate.of(float((self.present > threshold).mean()), len(self.present))

    def p_false_alarm(self, threshold: float) -> Estimate:
        return Estimate.of(float((self.absent > threshold).any(axis=1).mean()), len(self.absent))

    def phi(self) -> Estimate:
        (detection, first), (false_alarm, second) = self.p_detect(0), self.p_false_alarm(0)
        return Estimate(detection - false_alarm, math.hypot(first, second))

    def _best_p_detect(self, scores: np.ndarray, alarms: float) -> float:
        """Of the randomised test that this many of the sorted scores with no object pass."""
        threshold = scores[-1 - min(int(alarms), scores.size - 1)]
        at_a_tie = (alarms - (scores > threshold).sum()) / (scores == threshold).sum()
        above, tied = (self.present > threshold).mean(), (self.present == threshold).mean()
        return float(above + at_a_tie * tied)

    def best_test(self, window_false_alarm: float) -> tuple[Estimate, float]:
        """Its P_D and its threshold. The error includes the threshold's, from so few alarms."""
        scores = np.sort(self.absent[self.absent > -np.inf])
        alarms = window_false_alarm * scores.size
        threshold = float(scores[-1 - int(alarms)])
        # Alarms in one run's windows may have one cause, so the runs count as the evidence.
        runs_with_one = self.p_false_alarm(threshold).value * len(self.absent)
        scatter = alarms / math.sqrt(max(runs_with_one, alarms / self.absent.shape[1], 1))
        low, found, high = (self._best_p_detect(scores, alarms + k * scatter) for k in (-2, 0, 2))
        counting = Estimate.of(found, len(self.present)).error
        return Estimate(found, math.hypot(counting, (high - low) / 4)), threshold


class _Scores(NamedTuple):
    """A score is linear in the receiver's calibration, which may be known only afterwards."""

    stated: np.ndarray  # as (length, run, window)
    slope: np.ndarray  # against the chance of a click with no object
    click_chance: float  # in a live shot, as measured


def _scores(
    rng: np.random.Generator,
    claim: Claim,
    has_object: bool,
    runs: int,
    advance: Callable[[float], None],
) -> _Scores:
    sampler, rule = claim.sampler(has_object), claim.rule
    # The best test of a tracking receiver is on the difference of its two rates alone.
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
    is_unwatched = rng.random(runs) < math.ceil(sampler.windows) - sampler.windows
    stated[:, is_unwatched, -1] = -np.inf
    live = signal_states[CLICKED] + signal_states[DARK]
    return _Scores(stated, slope, signal_states[CLICKED] / max(live, 1))


def simulate_runs(
    rng: np.random.Generator, claim: Claim, events: float, advance: Callable[[float], None]
) -> list[Runs]:
    """One for each length, with about so many events. `advance` is told each share of work."""
    absent, present = (
        _scores(rng, claim, has_object, runs, advance)
        for has_object, runs in zip((False, True), claim.runs(events), strict=True)
    )
    # Clicks that cause or hide others change the background's rate, so a receiver measures it.
    shift, usual = absent.click_chance - claim.rule.p_absent, absent.stated[1, :, 0]
    shift *= abs(shift * absent.slope[1, :, 0].mean()) > 3 * usual.std() / math.sqrt(usual.size)
    both = [each.stated + shift * each.slope for each in (absent, present)]
    if math.isnan(claim.threshold) and isinstance(claim.lidar, Lidar) and claim.protocol == "ci":
        # Its best test breaks a tie by chance, and not by the odd shot that dead time took.
        blur = abs(claim.rule.per_click[0]) / _BLURS_A_CLICK
        both = [each + rng.normal(0, blur, each.shape[1:]) for each in both]
    return list(map(Runs, *both))
