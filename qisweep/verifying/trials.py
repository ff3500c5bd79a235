"""Runs a lidar many times with the object and without it, and counts what its rule decides."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..photons.lidar import Lidar
from ..photons.observer import Observations, Observer
from ..photons.rule import Rule
from ..photons.samples import Samples
from ..photons.shots import CLICKED, DARK

_FEWEST_RUNS = 3000  # which give any chance to 0.01
_FEWEST_CASES = 150  # of a rare outcome, which then show if its chance is a third off
_MOST_MORE = 16  # times those, if there is time
_MOST_SCORES = 4e6  # that are held at once
_MOST_EVENTS_IN_A_RUN = 2e6
_LEAST_SHIFT = 3 / math.sqrt(_FEWEST_RUNS)  # of the score, in its deviations, that can be measured


@dataclass(frozen=True)
class Claim:
    """That a lidar or an observer, with a rule for samples of some length, has certain chances.

    A chance that is not claimed is NaN.
    """

    lidar: Lidar | Observer
    protocol: str
    shots: int
    rule: Rule
    samples: int = 1  # whose mean score is taken in one run
    threshold: float = 0.0  # NaN for that of the best test, which the trial must find
    p_detect: float = math.nan
    p_false_alarm: float = math.nan  # in the whole search
    phi: float = math.nan  # P_D − P_FA, in one window
    window_false_alarm: float = math.nan  # what a requirement allows each window of its search
    is_shortest: bool = False  # whether no shorter sample is said to do

    @property
    def is_requirement(self) -> bool:
        """Whether P_D is claimed as a least value, and P_FA as a greatest."""
        return not math.isnan(self.window_false_alarm)

    def sampler(self, has_object: bool) -> Samples | Observations:
        if isinstance(seen := self.lidar, Observer):
            return Observations(
                seen if has_object else seen.without_the_beam(self.rule.p_absent), self.shots
            )
        is_searched = not (has_object or math.isnan(self.p_false_alarm))
        return Samples(seen, self.protocol, self.shots, has_object, is_searched)

    def fewest_runs(self, has_object: bool) -> float:
        """With fewer, a wrong chance could go unnoticed."""
        chance = self.p_detect if has_object else self.p_false_alarm
        rarest = 1.0 if math.isnan(chance) else max(chance, 1e-300)
        return max(_FEWEST_RUNS, _FEWEST_CASES / rarest)

    def burden(self, events: float) -> float:
        """By what factor the fewest runs exceed this many events, or the memory set aside."""
        cost = scores = longest = 0.0
        for has_object in (False, True):
            runs, sampler = self.fewest_runs(has_object), self.sampler(has_object)
            cost += runs * self.samples * sampler.cost
            scores += runs * sampler.windows
            longest = max(longest, self.samples * sampler.cost)
        return max(cost / events, scores / _MOST_SCORES, longest / _MOST_EVENTS_IN_A_RUN)


class Estimate(NamedTuple):
    value: float
    error: float  # its standard error

    @classmethod
    def of(cls, share: float, runs: int) -> "Estimate":
        """An outcome that never came gets the error of one that came once."""
        return cls(share, math.sqrt(max(share * (1 - share), 1 / runs) / runs))


class Trial(NamedTuple):
    """Scores as (run, window). A window that was not watched in a run has −inf."""

    absent: np.ndarray
    present: np.ndarray

    def p_detect(self, threshold: float) -> Estimate:
        return Estimate.of(float((self.present > threshold).mean()), len(self.present))

    def p_false_alarm(self, threshold: float) -> Estimate:
        return Estimate.of(float((self.absent > threshold).any(axis=1).mean()), len(self.absent))

    def _best_p_detect(self, scores: np.ndarray, alarms: float) -> float:
        """Of the randomised test that this many of the sorted scores with no object pass."""
        threshold = scores[-1 - min(int(alarms), scores.size - 1)]
        at_a_tie = (alarms - (scores > threshold).sum()) / (scores == threshold).sum()
        above, tied = (self.present > threshold).mean(), (self.present == threshold).mean()
        return float(above + at_a_tie * tied)

    def best_p_detect(self, window_false_alarm: float) -> Estimate:
        """Its error includes that of the threshold, which rests on a finite number of alarms."""
        scores = np.sort(self.absent[self.absent > -np.inf])
        alarms = window_false_alarm * scores.size
        # Alarms in one run's windows may have one cause, so the runs count as the evidence.
        runs_with_one = self.p_false_alarm(scores[-1 - int(alarms)]).value * len(self.absent)
        scatter = alarms / math.sqrt(max(runs_with_one, alarms / self.absent.shape[1], 1))
        low, found, high = (self._best_p_detect(scores, alarms + k * scatter) for k in (-1, 0, 1))
        counting = Estimate.of(found, len(self.present)).error
        return Estimate(found, math.hypot(counting, (high - low) / 2))


class _Scores(NamedTuple):
    """A score is linear in the receiver's calibration, which may be known only afterwards."""

    stated: np.ndarray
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
    shifted = rule._replace(p_absent=rule.p_absent + 1)
    stated, slope = np.empty((2, runs, math.ceil(sampler.windows)))
    at_once, signal_states = max(sampler.at_once // claim.samples, 1), np.zeros(3)
    for start in range(0, runs, at_once):
        count = min(at_once, runs - start)
        counts = sampler.batch(rng, count * claim.samples).counts
        signal_states += counts[:, 0].sum(axis=(0, 1))
        counts = counts.reshape(count, claim.samples, *counts.shape[1:])
        done = slice(start, start + count)
        stated[done] = rule.scores(counts).mean(axis=1)
        slope[done] = shifted.scores(counts).mean(axis=1) - stated[done]
        advance(count / runs)
    is_unwatched = rng.random(runs) < math.ceil(sampler.windows) - sampler.windows
    stated[is_unwatched, -1] = -np.inf
    live = signal_states[CLICKED] + signal_states[DARK]
    return _Scores(stated, slope, signal_states[CLICKED] / max(live, 1))


def run(
    rng: np.random.Generator, claim: Claim, events: float, advance: Callable[[float], None]
) -> Trial:
    """With about this many events at most. `advance` is told each share of the work."""
    more = min(max(1 / claim.burden(events), 1), _MOST_MORE)

    def scores(has_object: bool) -> _Scores:
        runs = int(more * claim.fewest_runs(has_object))
        return _scores(rng, claim, has_object, runs, lambda share: advance(share / 2))

    absent, present = scores(has_object=False), scores(has_object=True)
    # Clicks that cause or hide others change the background's rate, so a receiver measures it.
    shift = absent.click_chance - claim.rule.p_absent
    matters = abs(shift * absent.slope[:, 0].mean()) > _LEAST_SHIFT * absent.stated[:, 0].std()
    shift *= (
        matters
        and isinstance(claim.lidar, Lidar)
        and claim.lidar.needs_calibration
        and claim.rule.p_absent > 0
    )
    return Trial(absent.stated + shift * absent.slope, present.stated + shift * present.slope)
