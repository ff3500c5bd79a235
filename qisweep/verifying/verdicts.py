"""Decides whether a trial bears out a claim."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from . import trials
from .trials import Claim, Estimate, Trial

TOLERANCE = 0.03  # relative, beyond the errors
_MOST_OF_THE_MISSES = 0.3  # which is the stricter limit for a chance over 0.9
_SIGMAS = 4.0


class Outcome(NamedTuple):
    p_detect: Estimate
    p_false_alarm: Estimate
    faults: list[str]


def _side(found: Estimate, stated: float) -> int:
    """1 if it is clearly above what was stated, −1 if it is clearly below, and else 0."""
    allowed = min(TOLERANCE * stated, _MOST_OF_THE_MISSES * (1 - stated)) + _SIGMAS * found.error
    return int(found.value > stated + allowed) - int(found.value < stated - allowed)


def _phi(trial: Trial) -> Estimate:
    detection, false_alarm = trial.p_detect(0), trial.p_false_alarm(0)
    return Estimate(
        detection.value - false_alarm.value, math.hypot(detection.error, false_alarm.error)
    )


def _best(claim: Claim, trial: Trial) -> Estimate:
    """The figure that the shortest sample must reach."""
    return trial.best_p_detect(claim.window_false_alarm) if claim.is_requirement else _phi(trial)


def _shorter_would_do(rng: np.random.Generator, claim: Claim, trial: Trial, events: float) -> bool:
    """With few counts the shortest sample may do better than is asked, if the next one does not."""
    wanted = claim.p_detect if claim.is_requirement else claim.phi
    shorter = replace(claim, shots=min(claim.shots - 1, round(claim.shots * (1 - TOLERANCE))))
    if _side(_best(claim, trial), wanted) <= 0 or shorter.shots == 0:
        return False
    return _side(_best(shorter, trials.run(rng, shorter, events, lambda _: None)), wanted) > 0


def _faults(claim: Claim, trial: Trial, outcome: Outcome) -> Iterator[str]:
    # The windows of a search share their clicks or their background, so they raise fewer alarms.
    is_bound = claim.is_requirement or trial.absent.shape[1] > 1
    phi = _side(_phi(trial), claim.phi)
    detection = _side(outcome.p_detect, claim.p_detect)
    false_alarm = _side(outcome.p_false_alarm, claim.p_false_alarm)
    if phi < 0 or (phi > 0 and not claim.is_shortest):
        yield f"phi is {_phi(trial).value:.3f}, not {claim.phi:.3g}"
    if detection < 0 or (detection > 0 and not claim.is_requirement):
        yield f"P_D is {outcome.p_detect.value:.3g}, not {claim.p_detect:.3g}"
    if false_alarm > 0 or (false_alarm < 0 and not is_bound):
        yield f"P_FA is {outcome.p_false_alarm.value:.3g}, not {claim.p_false_alarm:.3g}"


def judge(
    rng: np.random.Generator, claim: Claim, events: float, advance: Callable[[float], None]
) -> Outcome:
    trial = trials.run(rng, claim, events, advance)
    if math.isnan(claim.threshold):  # the best test has just the false alarms that it is allowed
        outcome = Outcome(
            _best(claim, trial), Estimate.of(claim.p_false_alarm, len(trial.absent)), []
        )
    else:
        outcome = Outcome(trial.p_detect(claim.threshold), trial.p_false_alarm(claim.threshold), [])
    outcome.faults.extend(_faults(claim, trial, outcome))
    if claim.is_shortest and _shorter_would_do(rng, claim, trial, events):
        outcome.faults.append("a shorter sample would do")
    return outcome
