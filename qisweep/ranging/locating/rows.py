"""Decides what made a comb: pulses, the fringes of one peak, or a row of objects.

Evenly spaced objects, such as a fence or a stack of panes, give evenly spaced peaks, as the other
two do. They differ in how they end. The teeth of pulses go on through the whole correlation, and
change only gradually if the light is chopped or blinks. Fringes fade away on both sides of the
middle one. A row stops dead: a high tooth is followed by none at all.
"""

import math
from functools import cached_property

import numpy as np

from ..tags.correlation import Correlation
from ..tags.self_correlation import SelfCorrelation
from .classical import SHORTEST_PERIOD
from .dispersion import dispersion_of
from .peaks import Bump, Row
from .period import FEWEST_TEETH, Comb, capped
from .pulses import lags_from
from .side_peaks import FARTHEST_FRINGE

# The fewest empty teeth that show the end of a row. One is not enough, since pulses of single
# photons lack the tooth at zero delay.
_FEWEST_EMPTY = 2
_MOST_EMPTY = 32  # teeth beyond each end that are examined
_HIGH_SIGMAS = 5.0  # standard deviations of excess from which a tooth counts as high
_EMPTY_SIGMAS = 2.5  # standard deviations of excess up to which teeth count as empty
_STEP_SIGMAS = 4.5  # standard deviations by which a row's teeth must exceed those beyond its end


def _run_above(values: np.ndarray, least: np.ndarray | float) -> np.ndarray:
    """The indices of the run in which the values exceed `least` by most, when summed.

    A value counts for at most twice `least`, so a lone high one cannot draw the run across a gap.
    """
    sums = np.cumulative_sum(np.minimum(values - least, least), include_initial=True)
    stop = (sums - np.minimum.accumulate(sums)).argmax()
    return np.arange(sums[: stop + 1].argmin(), stop)


class Teeth:
    """The teeth of a comb, over the whole of a correlation.

    Args:
        correlation: The pairs at each delay.
        bump: One of the teeth.
        comb: The comb, in lags from that bump.
    """

    def __init__(self, correlation: Correlation, bump: Bump, comb: Comb) -> None:
        self.comb, self._origin = comb, float(correlation.delay(bump.centre))
        lags, own, beside = lags_from(correlation, bump).teeth(comb, with_zero=True)
        # A tooth that is far below its sides has an object in a side window, and says nothing.
        is_clear = beside - own < _HIGH_SIGMAS * np.sqrt(1.5 * beside + 1)
        self._lags, own, beside = lags[is_clear], own[is_clear], beside[is_clear]
        fano = dispersion_of(2 * beside, 2 * np.median(beside)).cautious if own.size else 1.0
        self._excess, self._variances = own - beside, fano * (own + beside / 2 + 1)
        self._noise = np.sqrt(fano * (1.5 * beside + 1))  # of the excess, if a tooth is empty

    @cached_property
    def dies_away(self) -> bool:
        """Whether the period is short, and far teeth have under a fifth of the nearest's excess.

        The comb is then not pulses. It is the fringes of one peak, unless it also `stops_dead`.
        """
        separations = np.abs(self._lags)
        is_near = (separations > self.comb.period / 2) & (separations < 4 * FARTHEST_FRINGE)
        if self.comb.period >= SHORTEST_PERIOD or not is_near.any():
            return False
        separations, excess = separations[is_near], self._excess[is_near]
        is_far = separations > min(FARTHEST_FRINGE, 0.7 * separations.max())
        return bool(excess[is_far].mean() < 0.2 * excess[separations.argsort()[:4]].mean())

    def _run(self, sigmas: float) -> np.ndarray:
        """The run of teeth with this significance, or with half of the third highest's excess."""
        half = max(capped(self._excess).max() / 2, 0)
        return _run_above(self._excess, np.minimum(sigmas * self._noise, half))

    @cached_property
    def fades(self) -> bool:
        """Whether the teeth fall on both sides of the highest, to under two thirds of it.

        Fringes do that, and so do short bursts of pulses. No tooth may be significantly higher than
        one that is nearer to the highest.
        """
        if self._excess.size < FEWEST_TEETH or not (run := self._run(_HIGH_SIGMAS)).size:
            return False
        top = int(self._excess[run].argmax())
        for outwards in (run[top::-1], run[top:]):
            heights, noise = self._excess[outwards], np.sqrt(2 * self._variances[outwards])
            rises = heights - np.minimum.accumulate(heights) > _STEP_SIGMAS * noise
            if heights[-1] > 2 / 3 * heights[0] or rises.any():
                return False
        return True

    def _tapers(self, run: np.ndarray) -> bool:
        """Whether a run of teeth falls towards zero at its end, as it does for bursts of pulses.

        On a straight ramp, the last tooth has at most half the height of the one before, and a
        fifth of the median of the last nine. The first test is the sharper for bright teeth, and
        the second for faint or unequal ones. Both allow a margin.
        """
        heights = capped(self._excess)[run]
        least_last = heights[-1] - _STEP_SIGMAS * math.sqrt(self._variances[run[-1]])
        return least_last < 0.6 * heights[-2] and heights[-1] < 0.45 * np.median(heights[-9:])

    def _ends(self, run: np.ndarray, beyond: np.ndarray) -> bool:
        """Whether a run of teeth keeps its height to its last, and those `beyond` that are empty.

        The empty ones are summed from the nearest outwards. Every sum must be within the noise, so
        that a tail of ever lower teeth does not pass. The step down must be significant too.
        """
        inside, outside = capped(self._excess)[run], self._excess[beyond]
        if beyond.size < _FEWEST_EMPTY or self._tapers(run):
            return False
        noise = np.sqrt(np.cumsum(self._noise[beyond] ** 2))
        # The variance of one tooth if all were alike, for a test of the two means.
        variance = np.append(capped(self._variances)[run], self._variances[beyond]).mean()
        error = math.sqrt(variance * (1 / inside.size + 1 / outside.size))
        is_step = inside.mean() - outside.mean() > _STEP_SIGMAS * error
        return bool(is_step and (outside.cumsum() < _EMPTY_SIGMAS * noise).all())

    @cached_property
    def stops_dead(self) -> bool:
        """Whether a run of high teeth ends abruptly at either end, and is not a peak's fringes."""
        numbers = np.arange(self._excess.size)
        if numbers.size < FEWEST_TEETH + _FEWEST_EMPTY:
            return False
        run = self._run(_HIGH_SIGMAS)
        if run.size < FEWEST_TEETH or (self.dies_away and self.fades):
            return False
        before, after = numbers[: run[0]][::-1][:_MOST_EMPTY], numbers[run[-1] + 1 :][:_MOST_EMPTY]
        if before.size == after.size == 1:  # one empty tooth at each end is enough
            before = after = np.append(before, after)
        return self._ends(run[::-1], before) or self._ends(run, after)

    def are_too_high_for(self, detectors: SelfCorrelation) -> bool:
        """Whether pulses that made these teeth would have shown in each detector's own clicks.

        The third highest of the nine nearest teeth is judged, as objects may stand on two.
        """
        least = (self._excess - 2 * np.sqrt(self._variances))[np.abs(self._lags).argsort()[:9]]
        third = capped(least).max() if least.size > FEWEST_TEETH else 0
        return third > 0 and third > 2 * detectors.most_in_a_tooth(*self.comb[:2])

    @property
    def reach_before_zero(self) -> bool:
        """Whether enough teeth lie at negative delays for a row to have shown its end there."""
        return bool(np.count_nonzero(self._origin + self._lags < 0) >= _FEWEST_EMPTY)

    def as_row(self) -> Row:
        """The run of teeth that stand out from the noise, as a row of objects."""
        return Row(self._origin + self._lags[self._run(_EMPTY_SIGMAS)], *self.comb[:2])

    def between(self, earliest: float, latest: float) -> Row:
        """Every tooth between two delays in seconds, whatever its height."""
        origin, period = self._origin + self.comb.origin, self.comb.period
        numbers = np.arange(math.ceil((earliest - origin) / period), (latest - origin) / period)
        return Row(origin + period * numbers, *self.comb[:2])
