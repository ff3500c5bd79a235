"""What a finished run says about its points."""

import sys
from collections.abc import Collection

from .._errors import warn
from ..quantities import Approximation, Status, Tally
from ..quantities.status import APPROXIMATION_WARNINGS


def print_statuses(tally: Tally) -> None:
    for status, count in tally.statuses.items():
        if count and status != Status.OK:
            print(
                f"{count:,} of {tally.points:,} points are inf or NaN, with status "
                f"{status.value}: {status.name.lower()}.",
                file=sys.stderr,
            )


def warn_of_violations(tally: Tally, known: Collection[Approximation] = ()) -> None:
    """`known` are those that the user has shown they are aware of."""
    for approximation, count in tally.violations.items():
        if count and approximation not in known:
            warn(f"{count:,} of {tally.points:,} points {APPROXIMATION_WARNINGS[approximation]}")
