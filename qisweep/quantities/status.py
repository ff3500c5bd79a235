"""Why a point is inf or NaN."""

from enum import IntEnum

import numpy as np


class Status(IntEnum):
    """The values of a result's `status` variable. They are stored, so none is ever renumbered."""

    OK = 0
    NO_SIGNAL = 1
    NO_BACKGROUND = 2
    XI_ABOVE_ONE = 3
    NO_CONVERGENCE = 4
    OUT_OF_RANGE = 5
    OUT_OF_REACH = 6
    INFEASIBLE = 7
    NO_LOSS = 8


STATUS_ATTRIBUTES = {
    "long_name": "why a point is inf or NaN",
    "units": "1",
    "flag_values": np.array(list(Status), np.int8),
    "flag_meanings": " ".join(status.name.lower() for status in Status),
}
