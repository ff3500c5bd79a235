"""What a finished run says about its points."""

import sys
from collections.abc import Collection

from .._errors import warn
from ..quantities import Doubt, Status, Tally
from ..quantities.status import DOUBT_WARNINGS


def print_statuses(tally: Tally) -> None:
    for status, count in tally.statuses.items():
        if count and status != Status.OK:
            print(
                f"{count:,} of {tally.points:,} points are inf or NaN, with status "
                f"{status.value}: {status.name.lower()}.",
                file=sys.stderr,
            )


def warn_of_doubts(tally: Tally, known: Collection[Doubt] = ()) -> None:
    """`known` are those that the user has shown they are aware of."""
    for doubt, count in tally.doubts.items():
        if count and doubt not in known:
            warn(f"{count:,} of {tally.points:,} points {DOUBT_WARNINGS[doubt]}")
