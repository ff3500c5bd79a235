"""The messages and warnings with which a run ends."""

import sys
from collections.abc import Collection
from typing import TYPE_CHECKING

import numpy as np

from .._errors import warn
from ..model.limits import LIMIT_MEANINGS, Limit
from ..quantities import Approximation, Status, Tally
from ..quantities.costs import LOWER
from ..quantities.status import EDGE, FLAG_WARNINGS
from ..spec import Sweep
from ..spec.assumptions import free_gains, taken_as_ideal

if TYPE_CHECKING:
    import xarray as xr


def print_statuses(tally: Tally) -> None:
    """Print how many points have no value, for each status."""
    for status, count in tally.statuses.items():
        if count and status != Status.OK:
            print(
                f"{count:,} of {tally.points:,} points are inf or NaN, with status "
                f"{status.value}: {status.name.lower()}.",
                file=sys.stderr,
            )


def ideal_parts(sweep: Sweep) -> str:
    """A sentence that names the imperfections which the sweep leaves out, or ""."""
    names = taken_as_ideal(sweep)
    return f"Taken to be ideal, since not given: {', '.join(names)}." if names else ""


def warn_of_free_optima(sweep: Sweep, result: "xr.Dataset") -> None:
    """Warn of a free parameter that ran to its bound because the sweep leaves out its cost."""
    for limits in sweep.optimisation.free if sweep.optimisation else ():
        sides = result[f"active_{limits.name}"].values
        for cost in (x for x in free_gains(sweep, limits.name) if not x.shifts_the_optimum):
            if count := int((sides == cost.direction).sum()):
                bound = "lower" if cost.direction == LOWER else "upper"
                warn(
                    f"{count:,} of {sides.size:,} optima have {limits.name} at its {bound} bound, "
                    f"and the run {cost}"
                )


def warn_of_the_edge(result: "xr.Dataset") -> None:
    """Warn of optima that lie on one of the model's limits, and not on one of the user's."""
    numbers = result[EDGE].values if EDGE in result else np.zeros(0)
    for number, limit in enumerate(Limit, 1):
        if count := np.count_nonzero(numbers == number):
            warn(
                f"{count:,} of {numbers.size:,} optima are at the edge of the model, so a better "
                f"design may lie beyond it. There, {LIMIT_MEANINGS[limit]}"
            )


def suggest_tracking(sweep: Sweep, tally: Tally) -> None:
    """If a drifting background made points infinite, name the receiver that can follow it."""
    is_tried = any(each["receiver"] == "tracking" for each in sweep.variants)
    if (count := tally.statuses[Status.DRIFT_LIMITED]) and not is_tried:
        warn(
            f"{count:,} of {tally.points:,} points are inf because the background drifts. With "
            'receiver = "tracking", pairs and pulses measure the background while they search. If '
            "its level changes within a sample, give drift_time."
        )


def warn_of_violations(tally: Tally, marked: Collection[Approximation]) -> None:
    """Warn of points whose solver failed, and of those at which an approximation does not hold.

    `marked` are the approximations that a figure will show, and that need no warning.
    """
    if unsolved := tally.statuses[Status.NO_CONVERGENCE]:
        warn(
            f"{unsolved:,} of {tally.points:,} points have the status no_convergence, because a "
            "solver did not settle. Their values are NaN, or an optimisation's best so far. Select "
            "the other points with status == 0."
        )
    for approximation, count in tally.violations.items():
        if count and approximation not in marked:
            warn(f"{count:,} of {tally.points:,} points {FLAG_WARNINGS[approximation]}")
