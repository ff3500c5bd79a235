"""The classical return: the delay of the peaks that repeat with the pulses."""

import math
from typing import NamedTuple

import numpy as np

from ..tags.correlation import Correlation
from .peaks import Peak

SHORTEST_PERIOD = 4e-9  # seconds: any shorter may be the tagger's own clock
_SIGMAS = 7.0
_WIDEST = 1 / 6  # standard deviation of a peak, over the period


class ClassicalReturn(NamedTuple):
    peak: Peak  # its pairs are those of one period, and it has no p-value
    period: float


def _folded(correlation: Correlation, masked: tuple[range, ...]) -> tuple[np.ndarray, np.ndarray]:
    """The pairs in each bin of one period, and how many bins they come from. Twins are left out."""
    assert correlation.comb is not None
    is_kept = np.ones(correlation.counts.size, bool)
    for bins in masked:
        is_kept[max(bins.start, 0) : bins.stop] = False
    length = math.floor(correlation.comb)
    starts = np.round(correlation.comb * np.arange(correlation.counts.size // correlation.comb))
    pairs, periods = np.zeros(length), np.zeros(length)
    for start in starts.astype(int).tolist():
        kept = is_kept[start : start + length]
        pairs[: kept.size] += correlation.counts[start : start + length] * kept
        periods[: kept.size] += kept
    return pairs, periods


def classical_return(correlation: Correlation, masked: tuple[range, ...]) -> ClassicalReturn | None:
    if (
        not (correlation.comb and correlation.period)
        or correlation.period <= SHORTEST_PERIOD
        or correlation.comb < 8
    ):
        return None
    pairs, periods = _folded(correlation, masked)
    parts = zip(np.array_split(pairs, 8), np.array_split(periods, 8), strict=True)
    floor = periods * np.median([some.sum() / max(own.sum(), 1) for some, own in parts])
    seen, expected = (
        np.cumulative_sum(np.tile(x, 2), include_initial=True) for x in (pairs, floor)
    )
    best, size = (0.0, 0.0, 0.0), pairs.size
    for width in 1 << np.arange(int(math.log2(size / 2))):
        own, usual = (x[width : width + size] - x[:size] for x in (seen, expected))
        scores = 2 * (np.sqrt(own) - np.sqrt(np.maximum(usual, 0) + 0.5))
        best = max(best, (scores.max(), scores.argmax() + (width - 1) / 2, width / 2))
    score, centre, deviation = best
    if score < _SIGMAS:
        return None
    for _ in range(20):  # Gaussian weights of the peak's own width give a Gaussian's fit
        bins = np.arange(round(centre - 5 * deviation) - 1, round(centre + 5 * deviation) + 2)
        weights = np.exp(-(((bins - centre) / deviation) ** 2) / 2)
        excess = weights * (pairs - floor)[bins % size]
        if excess.sum() <= 0 or deviation > _WIDEST * correlation.period / correlation.step:
            return None
        centre = excess @ bins / excess.sum()
        deviation = math.sqrt(max(2 * excess @ (bins - centre) ** 2 / excess.sum(), 0.25))
    error = 2 * math.sqrt((weights * (bins - centre)) ** 2 @ pairs[bins % size]) / excess.sum()
    delay = float(correlation.delay(correlation.shown.start + centre))
    is_whole = len(correlation.shown) == correlation.counts.size
    peak = Peak(
        delay=delay % correlation.period if is_whole else delay,
        error=max(error, 0.05) * correlation.step,
        width=deviation * correlation.step,
        pairs=math.sqrt(2) * excess.sum() / periods.max(),
        p_value=math.nan,
    )
    return ClassicalReturn(peak, correlation.period)
