"""Counts a run's points with each status, and those at which each check or limit fails."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from .flags import MASKS
from .status import Flagged, Status


@dataclass(frozen=True)
class Tally:
    """The counts for some of a run's points. Tallies of different tiles can be added."""

    statuses: dict[Status, int]
    violations: dict[Flagged, int]

    @classmethod
    def of(cls, status: np.ndarray, flags: np.ndarray) -> Self:
        """Count one tile. Most tiles have few failures, so only codes that occur are counted."""
        worst, seen = int(status.max(initial=0)), int(np.bitwise_or.reduce(flags, initial=0))
        statuses, violations = dict.fromkeys(Status, 0), dict.fromkeys(MASKS, 0)
        for each in (each for each in Status if 0 < each <= worst):
            statuses[each] = int(np.count_nonzero(status == each.value))
        statuses[Status.OK] = status.size - sum(statuses.values())
        for approximation in (each for each in MASKS if MASKS[each] & seen):
            violations[approximation] = int(np.count_nonzero(flags & (MASKS[approximation] & seen)))
        return cls(statuses, violations)

    @classmethod
    def from_list(cls, counts: list[int]) -> Self:
        """The inverse of `as_list`."""
        statuses = dict(zip(Status, counts[: len(Status)], strict=True))
        return cls(statuses, dict(zip(MASKS, counts[len(Status) :], strict=True)))

    def as_list(self) -> list[int]:
        """The counts as plain numbers, for storing."""
        return [*self.statuses.values(), *self.violations.values()]

    @property
    def points(self) -> int:
        return sum(self.statuses.values())

    def __add__(self, other: Self) -> Self:
        return self.from_list([a + b for a, b in zip(self.as_list(), other.as_list(), strict=True)])


NO_POINTS = Tally.of(*np.zeros((2, 0), np.int8))
