"""The records that a search passes on: candidate windows, fitted peaks, and their verdicts."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ...model.constants import SPEED_OF_LIGHT

# The factor in D = c·t/2, which turns a round trip's delay in seconds into a distance in metres.
HALF_LIGHT_SPEED = SPEED_OF_LIGHT / 2
# The largest standard deviation, in seconds, that a detector's timing jitter is taken to explain.
WIDEST_PEAK = 8e-9


class Bump(NamedTuple):
    """A window of the correlation that holds significantly more pairs than those beside it.

    Attributes:
        centre: The middle of the window, in bins.
        width: The length of the window, in bins.
        pairs: Its pairs above the accidentals.
        p_value: The chance that accidentals give a window this significant anywhere in the search.
        fano: The Fano factor (variance over mean) of the counts around it.
    """

    centre: float
    width: float
    pairs: float
    p_value: float
    fano: float = 1.0

    @property
    def height(self) -> float:
        """pairs/√width, which is proportional to the signal-to-noise ratio on a flat floor.

        It is greatest for the window that matches the peak's width, as for a matched filter.
        """
        return self.pairs / math.sqrt(self.width)

    def bins(self, widths: float = 0.5) -> range:
        """The bins within `widths` times the width of the centre. The default is the window."""
        reach = widths * self.width
        return range(round(self.centre + 0.5 - reach), round(self.centre + 0.5 + reach))


class Peak(NamedTuple):
    """A peak of the correlation, as measured by a fit. Times are in seconds.

    Attributes:
        delay: The delay of its top, or of its middle if the object is deep.
        error: The standard error of the delay, with the systematic terms added in quadrature.
        width: The standard deviation of a Gaussian with the same full width at half maximum.
        pairs: Its pairs above the accidentals, including those in its tails.
        p_value: The chance that accidentals give a peak this significant anywhere in the search.
        jitter: The standard deviation of a Gaussian that is equally hard to detect. It exceeds
            `width` if the peak has tails. See `response.Outline`.
        depth: The delay from the front of the object to its back, or 0 if it looks flat.
        pile_up: How far pile-up may have moved the peak. This is included in `error`.
        speed: The object's speed away from the lidar in m/s, or NaN if motion was not searched.
        speed_error: The standard error of that speed, in m/s.
    """

    delay: float
    error: float
    width: float
    pairs: float
    p_value: float
    jitter: float = math.nan
    depth: float = 0.0
    pile_up: float = 0.0
    speed: float = math.nan
    speed_error: float = math.nan

    @property
    def is_broad(self) -> bool:
        """Whether it is too wide for timing jitter, and lacks the sharp edges of a deep object."""
        return self.width > WIDEST_PEAK and not self.depth


class Row(NamedTuple):
    """Evenly spaced peaks. Times are in seconds."""

    delays: np.ndarray
    period: float
    width: float  # of a window that holds one peak

    def holds(self, delay: float) -> bool:
        """Whether one of the peaks is at this delay."""
        return bool((np.abs(self.delays - delay) <= self.width).any())


@dataclass
class Findings:
    """The peaks of one search, sorted by what they are taken to be.

    Attributes:
        objects: The peaks within the searched delays, from the nearest to the farthest.
        outside: The peaks beyond the searched delays, or at zero or negative delay.
        broad: The peaks that are too wide for an object.
        least_p_value: The smallest p-value among the windows that were not significant.
        sidelobes: The delays, in seconds, of bumps that were taken for a stronger peak's sidelobes.
        afterpulses: The delays of bumps that were taken for afterpulses in a histogram, where only
            their size, place and shape are evidence of that.
        unmeasured: The delays of bumps that were not fitted, because there were too many.
        row: Evenly spaced peaks that are known to be objects. Some may be too weak to measure.
        doubtful_pulses: Evenly spaced peaks that were taken for pulses, although a row of objects
            would look the same.
    """

    objects: list[Peak] = field(default_factory=list)
    outside: list[Peak] = field(default_factory=list)
    broad: list[Peak] = field(default_factory=list)
    least_p_value: float = 1.0
    sidelobes: list[float] = field(default_factory=list)
    afterpulses: list[float] = field(default_factory=list)
    unmeasured: list[float] = field(default_factory=list)
    row: Row | None = None
    doubtful_pulses: Row | None = None

    @property
    def peaks(self) -> list[Peak]:
        return self.objects + self.outside + self.broad
