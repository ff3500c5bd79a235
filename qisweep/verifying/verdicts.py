"""Decides whether the simulated runs agree with a claim, and by how much it is off in time.

The model is allowed an error of `TOLERANCE` in the time that a detection takes. So a claim is
faulted only if its probability lies clearly outside those found at all three lengths.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .runs import TOLERANCE, Claim, Estimate, Runs, sigmas, sigmas_variance, simulate_runs

# A claim is faulted if it misses the simulated probabilities by this many standard errors:
_SIGMAS = 4.0  # at the stated length
_SIGMAS_BEYOND = 2.0  # and at the shorter and the longer length
_SURE = 2.0  # a true error that is larger by this many more is faulted in 98 checks of 100
_IF_FLAT = 0.006  # the error allowed in a probability that hardly changes with the time
# The relative errors allowed in a probability p at a given threshold, and in 1 − p.
_OF_A_CHANCE, _OF_ITS_COMPLEMENT = 0.03, 0.1


class Judgement(NamedTuple):
    """What the simulation of a claim found."""

    p_detect: Estimate
    p_false_alarm: Estimate
    time_error: Estimate  # the stated time over the time that the simulated lidar needs, less 1
    resolution: float  # the least such error that would almost surely have been faulted
    faults: list[str]  # a phrase for each disagreement. It is empty if the claim holds.


def _mismatch(name: str, simulated: float, stated: float) -> str:
    return f"{name} is {simulated:.3g} in the simulation, but {stated:.3g} is stated"


class _Comparison(NamedTuple):
    """A stated probability, and its estimates at the shorter, the stated and the longer length."""

    name: str
    stated: float
    found: list[Estimate]
    lengths: tuple[int, int, int]
    is_at_a_threshold: bool = False

    @property
    def _by_chance(self) -> float:
        """The error that the probability is allowed in any case, however little time changes it."""
        if self.is_at_a_threshold:
            most = min(_OF_A_CHANCE * self.stated, _OF_ITS_COMPLEMENT * (1 - self.stated))
            return most + _SIGMAS * self.found[1].error
        most = min(_IF_FLAT, TOLERANCE * self.stated / 2, TOLERANCE * (1 - self.stated))
        return most + _SIGMAS_BEYOND * self.found[1].error

    @property
    def side(self) -> int:
        """1 if all three estimates are clearly above the stated value, −1 if below, and else 0."""
        margins = _SIGMAS_BEYOND, _SIGMAS, _SIGMAS_BEYOND
        ends = [(x.value, k * x.error) for x, k in zip(self.found, margins, strict=True)]
        ends.append((self.found[1].value, self._by_chance))
        is_above = all(value - margin > self.stated for value, margin in ends)
        return is_above - all(value + margin < self.stated for value, margin in ends)

    @property
    def _slope(self) -> float:
        """The slope of the probability against the relative change in the sample's length."""
        rise = self.found[2].value - self.found[0].value
        return (rise or 1e-30) * self.lengths[1] / (self.lengths[2] - self.lengths[0])

    @property
    def time_error(self) -> Estimate:
        """The error in the probability, converted to a relative error in time by that slope."""
        value, error = self.found[1]
        return Estimate((value - self.stated) / self._slope, error / abs(self._slope))

    @property
    def resolution(self) -> float:
        error, reach = self.time_error.error, self.lengths[2] / self.lengths[1] - 1
        by_chance = max(self._by_chance / abs(self._slope), _SIGMAS * error)
        return max(reach + _SIGMAS_BEYOND * error, by_chance) + _SURE * error

    def fault(self) -> str:
        """Describes the disagreement, with its size in time where that is meaningful."""
        fault, error = _mismatch(self.name, self.found[1].value, self.stated), self.time_error.value
        if self.is_at_a_threshold or self._slope <= 0 or not self.resolution < 1:
            return fault
        if error > 0:
            return f"a shorter sample would do: {fault}, as if it were {error:.0%} too long"
        return f"{fault}, as if the sample were {-error:.0%} too short"


def _comparison(claim: Claim, by_length: list[Runs]) -> _Comparison:
    """The comparison for the one probability that a claim is about: φ, P_D or P_FA."""
    if not math.isnan(claim.phi):
        return _Comparison("phi", claim.phi, [x.phi() for x in by_length], claim.lengths)
    if math.isnan(claim.threshold):
        found = [x.best_test(claim.window_false_alarm)[0] for x in by_length]
        return _Comparison("P_D", claim.p_detect, found, claim.lengths)
    if math.isnan(claim.p_detect):
        name, stated, chance = "P_FA", claim.p_false_alarm, Runs.p_false_alarm
    else:
        name, stated, chance = "P_D", claim.p_detect, Runs.p_detect
    return _Comparison(
        name, stated, [chance(x, claim.threshold) for x in by_length], claim.lengths, True
    )


def _of_a_rule(claim: Claim, runs: Runs, threshold: float) -> Judgement:
    """Judges a stated threshold, whose P_D and P_FA must each be at least as good as claimed.

    The time goes as the square of the deflection d' = Q⁻¹(P_FA) − Q⁻¹(P_D). So a probability that
    falls short by some fraction of d' stands for twice that fraction of the time.
    """
    detection, false_alarm = runs.p_detect(threshold), runs.p_false_alarm(threshold)
    per_sigma = 2 / max(sigmas(claim.p_false_alarm) - sigmas(claim.p_detect), 1)
    spare = per_sigma * (sigmas(false_alarm.value) - sigmas(claim.p_false_alarm))
    gained = per_sigma * (sigmas(claim.p_detect) - sigmas(detection.value))
    of_alarms = per_sigma * math.sqrt(sigmas_variance(claim.p_false_alarm) / len(runs.absent))
    of_misses = per_sigma * math.sqrt(sigmas_variance(claim.p_detect) / len(runs.present))
    error = math.hypot(of_alarms, of_misses)
    # A sample that is slightly too short lowers both probabilities. So a P_FA below its limit is
    # credited to P_D, up to twice the tolerance.
    gained += min(max(spare, 0), 2 * TOLERANCE)
    faults = []
    if -gained > _allowed(error):
        faults.append(_mismatch("P_D", detection.value, claim.p_detect))
    if -spare > _allowed(of_alarms):
        faults.append(_mismatch("P_FA", false_alarm.value, claim.p_false_alarm))
    shortfall = Estimate(min(spare, gained, 0), error)
    return Judgement(detection, false_alarm, shortfall, _allowed(error) + _SURE * error, faults)


def _allowed(error: float) -> float:
    """The relative shortfall in time that is not faulted, given its standard error."""
    return max(TOLERANCE + _SIGMAS_BEYOND * error, _SIGMAS * error)


def judge(
    rng: np.random.Generator, claim: Claim, events: float, advance: Callable[[float], None]
) -> Judgement:
    """Simulates a claim with about this many events, and compares the result with it."""
    _, runs, _ = by_length = simulate_runs(rng, claim, events, advance)
    if claim.is_requirement and not math.isnan(claim.threshold):
        return _of_a_rule(claim, runs, claim.threshold)

    compared, has_windows = _comparison(claim, by_length), runs.absent.shape[1] > 1
    # The model takes the windows of a search as independent. They share clicks or background, which
    # gives fewer false alarms, so a P_FA below the stated one is no fault there.
    is_spared = compared.name == "P_FA" and has_windows and compared.side < 0
    faults = [compared.fault()] if compared.side != 0 and not is_spared else []
    if math.isnan(claim.threshold):  # the best test has exactly the P_FA that it is allowed
        detection, threshold = runs.best_test(claim.window_false_alarm)
        false_alarm = Estimate.of(claim.p_false_alarm, len(runs.absent))
        if has_windows:
            whole = _of_a_rule(claim, runs, threshold)
            faults += [fault for fault in whole.faults if fault.startswith("P_FA")]
    else:
        detection = runs.p_detect(claim.threshold)
        false_alarm = runs.p_false_alarm(claim.threshold)
    return Judgement(detection, false_alarm, compared.time_error, compared.resolution, faults)
