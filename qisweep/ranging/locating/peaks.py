"""The peaks that a search finds, and what they are taken for."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

from ...model.constants import SPEED_OF_LIGHT

METRES_A_SECOND = SPEED_OF_LIGHT / 2  # of distance, for a second of delay
WIDEST_PEAK = 8e-9  # seconds of standard deviation. Anything wider is no timing jitter.


class Peak(NamedTuple):
    """Times are in seconds."""

    delay: float
    error: float
    width: float  # the standard deviation of a Gaussian that is as wide at half its height
    pairs: float
    p_value: float  # the chance of one as significant anywhere in the search
    jitter: float = math.nan  # that of a Gaussian that is as hard to detect, tails and all
    depth: float = 0.0  # from the object's front to its back, if that shows
    speed: float = math.nan  # metres a second away, if tracks were searched
    speed_error: float = math.nan

    @property
    def is_broad(self) -> bool:
        """Too wide for timing jitter, and without the edges of a deep object."""
        return self.width > WIDEST_PEAK and not self.depth


@dataclass
class Findings:
    """Each list runs from the earliest delay to the latest."""

    objects: list[Peak] = field(default_factory=list)
    outside: list[Peak] = field(default_factory=list)  # beyond the searched delays
    broad: list[Peak] = field(default_factory=list)  # too wide for an object
    least_p_value: float = 1.0  # of the windows that were not significant
    sidelobes: list[Peak] = field(default_factory=list)  # mirrored about a stronger peak

    @property
    def peaks(self) -> list[Peak]:
        return self.objects + self.outside + self.broad

    def among(self, others: list[Peak]) -> "Findings":
        """Only the peaks that lie on one of these."""

        def kept(peaks: list[Peak]) -> list[Peak]:
            return [
                p
                for p in peaks
                if any(abs(p.delay - x.delay) <= 3 * (p.width + x.width + p.error) for x in others)
            ]

        objects, outside, broad = map(kept, (self.objects, self.outside, self.broad))
        return Findings(objects, outside, broad, self.least_p_value, kept(self.sidelobes))
