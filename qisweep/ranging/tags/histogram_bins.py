"""Where a histogram's bins lie: which part of each its file gives, and which bins were recorded."""

import re
from typing import NamedTuple

import numpy as np

_STARTS = {"left", "low", "lower", "lo", "start", "begin", "from", "min"}
_ENDS = {"right", "high", "upper", "hi", "stop", "end", "to", "max"}
_FEWEST_RECORDED = 32  # bins
FEWEST_BINS = 16
MOST_BYTES = 200_000_000  # of a histogram's text file


def is_even(values: np.ndarray) -> bool:
    """Whether the values are evenly spaced, to within a quarter of a step for rounding."""
    if values.size < FEWEST_BINS or not np.ptp(values):
        return False
    line = np.linspace(values[0], values[-1], values.size)
    return bool(np.abs(values - line).max() <= 0.26 * abs(line[1] - line[0]))


class Convention(NamedTuple):
    """Which part of each bin a file's delays refer to."""

    part: str  # "starts", "middles" or "ends"
    to_middle: float  # the bins to add, to get from there to the middle


def convention_of(heading: str) -> Convention:
    """The convention that a heading such as "left edge" or "bin_high" states.

    With no such word the delays are the middles. So they are if it has a word for both ends, as
    "start-stop delay" has.
    """
    words = set(re.findall("[a-z]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", heading).lower()))
    words = {word.removeprefix("bin").removesuffix("s").removesuffix("edge") for word in words}
    is_start, is_end = bool(words & _STARTS), bool(words & _ENDS)
    if is_end and not is_start:
        return Convention("ends", -0.5)
    if not is_end and (is_start or "edge" in heading.lower()):
        return Convention("starts", 0.5)
    return Convention("middles", 0.0)


def _is_cut_off(counts: np.ndarray, zeros: int) -> bool:
    """Whether the counts are still level where they end, and chance cannot explain the zeros.

    `zeros` is the number of empty bins that follow. At the last level they should have held over 15
    counts, and the Poisson probability of none is then under exp(−15).
    """
    means = [x.mean() for x in np.array_split(counts, 8 if counts.sum() > 200 else 4)]
    *_, before, last = means
    is_level = 0.5 * before < last < 4 * np.median(means)  # unlike the flank of a peak
    return bool(last * counts.size > 30 and last * zeros > 15 and is_level)


def recorded_bins(counts: np.ndarray) -> range:
    """The bins that were really recorded.

    An export may add zeros beyond the sync period, or outside the range of its converter. If they
    were left in, they would be taken for the level of the accidentals, and all the other bins for
    an object.
    """
    filled = np.flatnonzero(counts)
    if not filled.size or (length := int(np.ptp(filled)) + 1) < _FEWEST_RECORDED:
        return range(counts.size)
    start, stop = int(filled[0]), int(filled[-1]) + 1
    if min(start, counts.size - stop) > length / 4 and length < counts.size / 2:
        return range(counts.size)  # a broad return with no accidentals around it
    kept = counts[start:stop]
    is_padded_before = _is_cut_off(kept[: max(length // 4, 16)][::-1], start)
    is_padded_after = _is_cut_off(kept, counts.size - stop)
    # The bin at the cut is only partly filled.
    return range(start + 1 if is_padded_before else 0, stop - 1 if is_padded_after else counts.size)
