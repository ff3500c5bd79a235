"""Measures the classical return: the delay of the peak that repeats with a source's pulses.

This is what an ordinary pulsed lidar measures, so it is known only to a whole number of periods.
The periods of the correlation are added together, and the sum is searched and fitted as any
correlation is.
"""

import math
from typing import NamedTuple

import numpy as np

from ..tags.correlation import Correlation
from .accidentals import is_clear_of
from .measuring import PeakMeasurement
from .peaks import Peak
from .search import PeakQuery, PeakSearch

SHORTEST_PERIOD = 4e-9  # seconds: a shorter period may be that of the tagger's own clock
_FALSE_ALARM = 1e-8
_WIDEST = 1 / 6  # the largest standard deviation of a return, as a share of the period


class ClassicalReturn(NamedTuple):
    peak: Peak  # with the pairs of one period, and no p-value
    period: float  # seconds


def _folded(search: PeakSearch, pulses: float | None) -> tuple[Correlation, int]:
    """The sum of the periods that hold no bump, and how many periods that is.

    If the correlation is unbroken, the sum is rotated to put its peak in the middle, by the
    circular mean of the squared counts.
    """
    fine = search.correlation
    assert fine.comb is not None
    length = math.floor(fine.comb)
    starts = np.round(fine.comb * np.arange(fine.counts.size // fine.comb)).astype(int)
    is_free = is_clear_of(search.masked, starts, starts + length)
    starts = starts[is_free] if is_free.any() else starts
    pairs = sum((fine.counts[start:][:length] for start in starts), np.zeros(length, np.int64))
    shift = 0
    if len(fine.shown) == fine.counts.size:  # otherwise the two ends of a period do not meet
        turns = np.exp(2j * np.pi * np.arange(length) / length)
        shift = round(np.angle(pairs**2.0 @ turns) / (2 * np.pi) * length) % length - length // 2
    start = float(fine.delay(fine.shown.start + shift))
    folded = Correlation(
        np.roll(pairs, -shift),
        start,
        fine.step,
        range(length),
        pulses=pulses and pulses * starts.size,
        pulses_are_sure=True,
    )
    return folded, starts.size


def classical_return(search: PeakSearch, pulses: float | None = None) -> ClassicalReturn | None:
    """The strongest peak of the comb, or None if there is no comb with a distinct peak.

    `pulses` is the number of pulses in the recording, if pile-up is to be corrected.
    """
    fine = search.correlation
    if not (fine.comb and fine.period) or fine.period <= SHORTEST_PERIOD or fine.comb < 8:
        return None
    folded, periods = _folded(search, pulses)
    ends = folded.delay(np.array([0, folded.counts.size])).tolist()
    within = PeakSearch(folded, PeakQuery(ends[0], ends[1], _FALSE_ALARM), search.detectors)
    within.set_bumps(sorted(within.bumps, key=lambda bump: -bump.pairs)[:3])
    peak = max(PeakMeasurement(within).profiles, key=lambda each: each.pairs, default=None)
    if peak is None or peak.width > _WIDEST * fine.period:
        return None
    delay = peak.delay % fine.period if len(fine.shown) == fine.counts.size else peak.delay
    # Each period was shifted to the nearest bin before it was added, which leaves a small error.
    error = math.hypot(peak.error, 0.05 * fine.step)
    peak = peak._replace(delay=delay, error=error, pairs=peak.pairs / periods, p_value=math.nan)
    return ClassicalReturn(peak, fine.period)
