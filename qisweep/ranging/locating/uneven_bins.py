"""Bins that are by turns wide and narrow, as those of some taggers are."""

import math
from dataclasses import replace

import numpy as np
from scipy import special

from ..tags.correlation import Correlation

_MOST_BLOCKS = 1 << 14
_BY_CHANCE = 1e-4
_MOST_RATIO = 20.0  # beyond this, every second bin is empty for some other reason


def _log_ratio(values: np.ndarray) -> float:
    """The log of the odd bins' width over the even bins', or 0 if they do not clearly differ.

    The third difference of the logs of four counts is four times this. It is zero for a floor, a
    Gaussian and an exponential tail alike. Student's t then tests its mean over all such blocks.
    """
    blocks = (values - min(values.min(), 0))[: values.size // 4 * 4].reshape(-1, 4)
    blocks = blocks[:: 1 + len(blocks) // _MOST_BLOCKS]
    blocks = blocks[blocks.any(axis=1)] + 0.5
    if len(blocks) < 3:
        return 0.0
    ratios = np.log(blocks) @ np.array([-1, 3, -3, 1]) / 4
    weights = 1 / (1 / blocks.mean(axis=1) + 1e-2)
    weights /= weights.sum()
    mean, count = weights @ ratios, 1 / (weights @ weights)
    variance = weights**2 @ (ratios - mean) ** 2 * count / max(count - 1, 1e-9)
    chance = 2 * special.stdtr(max(count - 1, 1), -abs(mean) / math.sqrt(variance + 1e-12))
    return float(mean) if chance < _BY_CHANCE and abs(mean) < math.log(_MOST_RATIO) else 0.0


def evened(correlation: Correlation) -> Correlation:
    """With each wide bin added to the narrow one beside it, if there are such bins."""
    counts = correlation.counts
    is_whole = len(correlation.shown) == counts.size >= 32
    if not (ratio := is_whole and _log_ratio(counts)):
        return correlation
    comb = correlation.comb and correlation.comb / 2
    return replace(
        correlation,
        counts=counts[:-1:2] + counts[1::2],
        start=float(correlation.delay(special.expit(ratio))),  # the mean delay of such a pair
        step=2 * correlation.step,
        edge_error=abs(special.expit(ratio) - 0.5) / 2,
        shown=range(counts.size // 2),
        comb=comb if comb and comb > 1.5 else None,
    )
