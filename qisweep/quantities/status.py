"""Why a point is inf or NaN, and why a finite one may not be trusted."""

from dataclasses import dataclass
from enum import IntEnum
from typing import Self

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


class Doubt(IntEnum):
    """An approximation that fails at a point. A run counts these for a warning, and stores none.

    Each is a bit above those of `Status`, so that a kernel can return both in one byte: a verdict.
    """

    GAUSSIAN = 1 << 4
    TAIL = 1 << 5


STATUS_BITS = 0b1111
STATUS_ATTRIBUTES = {
    "long_name": "why a point is inf or NaN",
    "units": "1",
    "flag_values": np.array(list(Status), np.int8),
    "flag_meanings": " ".join(status.name.lower() for status in Status),
}


@dataclass(frozen=True)
class Tally:
    """How many points have each status, and each doubt."""

    statuses: dict[Status, int]
    doubts: dict[Doubt, int]

    @classmethod
    def of(cls, verdicts: np.ndarray) -> Self:
        seen = int(np.bitwise_or.reduce(verdicts, initial=0))  # most tiles have little to count
        statuses, doubts = dict.fromkeys(Status, 0), dict.fromkeys(Doubt, 0)
        for status in (status for status in Status if status and status & seen == status):
            statuses[status] = int(np.count_nonzero(verdicts & STATUS_BITS == status))
        statuses[Status.OK] = verdicts.size - sum(statuses.values())
        for doubt in (doubt for doubt in Doubt if doubt & seen):
            doubts[doubt] = int(np.count_nonzero(verdicts & doubt.value))
        return cls(statuses, doubts)

    @classmethod
    def from_list(cls, counts: list[int]) -> Self:
        statuses = dict(zip(Status, counts[: len(Status)], strict=True))
        return cls(statuses, dict(zip(Doubt, counts[len(Status) :], strict=True)))

    def as_list(self) -> list[int]:
        return [*self.statuses.values(), *self.doubts.values()]

    @property
    def points(self) -> int:
        return sum(self.statuses.values())

    def __add__(self, other: Self) -> Self:
        return self.from_list([a + b for a, b in zip(self.as_list(), other.as_list(), strict=True)])


NO_POINTS = Tally.of(np.zeros(0, np.uint8))
