"""What a finished run says about its points."""

import sys
from collections.abc import Collection

from .._errors import warn
from ..quantities import OUTPUTS, Approximation, Status, Tally
from ..quantities.status import APPROXIMATION_WARNINGS
from ..spec import Sweep


def print_statuses(tally: Tally) -> None:
    for status, count in tally.statuses.items():
        if count and status != Status.OK:
            print(
                f"{count:,} of {tally.points:,} points are inf or NaN, with status "
                f"{status.value}: {status.name.lower()}.",
                file=sys.stderr,
            )


def has_exact_beside_flags(sweep: Sweep) -> bool:
    """Whether it asks both for exact outputs and for where the Gaussian ones hold."""
    has_exact = any("exact" in name for name in sweep.outputs if name in OUTPUTS)
    flags = sweep.requirements.flags
    gaussian = {n for n in flags if sweep.catalogue.approximation(n) == Approximation.GAUSSIAN}
    return has_exact and gaussian <= set(sweep.outputs)


def warn_of_violations(tally: Tally, known: Collection[Approximation] = ()) -> None:
    """`known` are those that the user has shown they are aware of."""
    if unsolved := tally.statuses[Status.NO_CONVERGENCE]:
        warn(
            f"{unsolved:,} of {tally.points:,} points have a solver that did not settle, and the "
            "status no_convergence. Their values are NaN, or an optimisation's best so far."
        )
    for approximation, count in tally.violations.items():
        if count and approximation not in known:
            warn(f"{count:,} of {tally.points:,} points {APPROXIMATION_WARNINGS[approximation]}")
