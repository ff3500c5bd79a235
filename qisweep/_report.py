"""What a finished run says about its points."""

import sys
from collections.abc import Collection

from ._errors import warn
from .quantities import Doubt, Status, Tally

_WARNINGS = {
    Doubt.GAUSSIAN: (
        "are outside the Gaussian regime, where the Gaussian outputs can be far off. "
        "gaussian_valid_* marks them. The outputs shots_exact_qi, shots_exact_ci, advantage_exact "
        "and phi_exact_* hold everywhere."
    ),
    Doubt.TAIL: (
        "have a Gaussian tail that cannot be trusted: p_false_alarm_* or p_detect_* can be off by "
        "orders of magnitude there. Use p_false_alarm_exact_* and p_detect_exact_*."
    ),
}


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
            warn(f"{count:,} of {tally.points:,} points {_WARNINGS[doubt]}")
