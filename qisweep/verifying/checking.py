"""Takes each stated number through the model, the easing and the simulator, to a verdict."""

import os
import threading
from collections import Counter
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from .._progress import progress_bar
from ..engine.programs import Runner
from ..model.limits import Limit
from ..quantities.status import OF_GAUSSIAN_COUNTS
from .claims import Prediction, claim_of, evaluate, is_reproduced
from .easing import eased, with_room
from .points import Stated
from .runs import Claim
from .verdicts import Judgement, judge

_MOST_EASINGS = 60
_REPRODUCED = 0.03  # the largest relative difference between this release's value and the stated
_ROUNDS = 200  # the steps of the progress bar for one check
Verdict = Literal["agrees", "disagrees", "unchecked"]


@dataclass
class PointCheck:
    """The check of one stated number, which is filled in as it proceeds."""

    stated: Stated
    found: Prediction  # what this release computes for the point as it is stated
    simulated: Stated  # the point that is simulated, which may be an easier one
    found_there: Prediction  # what this release computes for that point
    outcome: Judgement | None = None  # None if the point was too costly to simulate
    # For each parameter, how many steps of easing led to a point that the model cannot answer.
    failures: Counter[str] = field(default_factory=Counter)
    # The limits of the model that they exceeded.
    limits_met: set[Limit] = field(default_factory=set)

    @property
    def changes(self) -> dict[str, float]:
        """The parameters that easing has changed, with their new values."""
        original = self.stated.parameters
        return {n: x for n, x in self.simulated.parameters.items() if x != original[n]}

    @property
    def claim(self) -> Claim | None:
        return claim_of(self.simulated, self.found_there, is_as_stated=not self.changes)

    def conclusion(self) -> tuple[Verdict, str]:
        """The verdict, and the reason if it is not agreement."""
        faults, name = self.outcome.faults if self.outcome else [], self.stated.name
        if limits := ", ".join(self.found.limits):
            beyond = f"the point is beyond the limits of this release's model ({limits})"
            return "disagrees", "; ".join([*faults, beyond])
        if not is_reproduced(self.stated, self.found, _REPRODUCED):
            ours, theirs = self.found.values[name], self.stated.value
            differs = f"this release has {name} = {ours:.4g}, but {theirs:.4g} is stated"
            return "disagrees", "; ".join([*faults, f"{differs}, so run the sweep again"])
        if self.outcome is None:
            return "unchecked", "too few runs fit in the time allowed, so give more seconds"
        new_warnings = set(self.found_there.warnings) - set(self.found.warnings)
        if faults and new_warnings.intersection(OF_GAUSSIAN_COUNTS):
            return "unchecked", (
                "the easier point that was simulated has too few counts for the Gaussian formula, "
                "so give more seconds"
            )
        return "disagrees" if faults else "agrees", "; ".join(faults)


def _next_point(check: PointCheck, events: float) -> Stated:
    """The next, easier point to try, or the same one if it is cheap enough.

    If the model's limits block every step and the point is still too costly, it is moved away from
    those limits instead, so that easing can go on.
    """
    if (claim := check.claim) is None or (burden := claim.burden(events)) <= 1:
        return check.simulated
    point = eased(check.simulated, claim, burden, check.failures)
    if point == check.simulated and not claim.is_affordable(events):
        point = with_room(point, check.limits_met)
        check.failures, check.limits_met = Counter(), set()
    return point


def affordable(points: Sequence[Stated], events: float, runner: Runner) -> list[PointCheck]:
    """A check for each point, eased as far as possible until it takes at most this many events.

    A step is kept only if the model has a finite answer there, and no further limit is exceeded.
    """
    found = evaluate(points, runner)
    checks = [PointCheck(x, each, x, each) for x, each in zip(points, found, strict=True)]
    for _ in range(_MOST_EASINGS):
        easier = [(check, _next_point(check, events)) for check in checks]
        easier = [(check, point) for check, point in easier if point != check.simulated]
        found = evaluate([point for _, point in easier], runner)
        for (check, point), there in zip(easier, found, strict=True):
            met, before = {*there.limits} - {*check.found.limits}, check.simulated.parameters
            if claim_of(point, there, False) and not met:
                check.simulated, check.found_there = point, there
            else:
                check.failures.update(n for n, x in point.parameters.items() if x != before[n])
                check.limits_met |= met
    return checks


class _Stopped(Exception):
    """Ends the other threads' simulations when one fails, or when the user interrupts."""


def simulate(checks: list[PointCheck], seed: int, events: float, progress: bool | None) -> None:
    """Simulates the checks in parallel threads, and sets their `outcome`.

    Each check has its own random generator, so the result does not depend on the threads.
    """
    lock, has_stopped, done = threading.Lock(), threading.Event(), 0.0
    with progress_bar(progress, _ROUNDS * len(checks), "rounds") as count:

        def advance(share: float) -> None:
            nonlocal done
            if has_stopped.is_set():
                raise _Stopped
            with lock:
                before, done = done, done + share * _ROUNDS
                count(round(done) - round(before))

        def decide(number: int, check: PointCheck) -> None:
            rng = np.random.Generator(np.random.SFC64([seed, number]))
            if (claim := check.claim) and claim.is_affordable(events):
                check.outcome = judge(rng, claim, events, advance)
            else:
                advance(1)

        with ThreadPoolExecutor(min(os.cpu_count() or 1, 8), "qisweep") as pool:
            try:
                list(pool.map(decide, range(len(checks)), checks))
            finally:
                has_stopped.set()
