"""The peaks that a search finds, and what they are taken for."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

from ...model.constants import SPEED_OF_LIGHT

HALF_LIGHT_SPEED = SPEED_OF_LIGHT / 2  # of distance, for a second of delay
WIDEST_PEAK = 8e-9  # seconds of standard deviation. Anything wider is no timing jitter.


class Bump(NamedTuple):
    """A window of a correlation that holds more pairs than those beside it. Places are bins."""

    centre: float
    width: float
    pairs: float  # above the level beside it
    p_value: float  # the chance of one as significant anywhere in the search
    fano: float = 1.0  # the variance of the counts around it, over their mean

    @property
    def height(self) -> float:
        """As a matched filter has it, so that it is greatest for the window that fits best."""
        return self.pairs / math.sqrt(self.width)

    def bins(self, widths: float = 0.5) -> range:
        """The bins within so many of its widths of its centre."""
        reach = widths * self.width
        return range(round(self.centre + 0.5 - reach), round(self.centre + 0.5 + reach))


class Peak(NamedTuple):
    """What a fit makes of a bump. Times are in seconds."""

    delay: float
    error: float
    width: float  # the standard deviation of a Gaussian that is as wide at half its height
    pairs: float
    p_value: float  # the chance of one as significant anywhere in the search
    jitter: float = math.nan  # that of a Gaussian that is as hard to detect, tails and all
    depth: float = 0.0  # from the object's front to its back, if that shows
    pile_up: float = 0.0  # by how much pile-up may have moved it, which is part of the error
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
    sidelobes: list[float] = field(default_factory=list)  # the delays of a stronger peak's
    afterpulses: list[float] = field(default_factory=list)  # the same, if only their place says so

    @property
    def peaks(self) -> list[Peak]:
        return self.objects + self.outside + self.broad
