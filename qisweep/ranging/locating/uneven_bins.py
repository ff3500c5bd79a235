"""Repairs a correlation whose bins are alternately wide and narrow.

Some time taggers have this differential nonlinearity. With many counts, every wide bin would be a
significant bump. If the alternation is detected, the bins are added in twos.
"""

import math
from dataclasses import replace

import numpy as np
from scipy import special

from ..tags.correlation import Correlation

_MOST_BLOCKS = 1 << 14  # of four bins each, that are tested
_BY_CHANCE = 1e-4  # the p-value below which the bins are taken to be uneven
_MOST_RATIO = 20.0  # of the widths: beyond it, every second bin is empty for some other reason


def _log_ratio(values: np.ndarray) -> float:
    """ln(width of the odd bins / width of the even bins), or 0 unless they clearly differ.

    For four counts in a row, (−ln a + 3·ln b − 3·ln c + ln d)/4 estimates this. It is a third
    difference of logarithms, so it is zero for a flat floor, an exponential tail and a Gaussian
    alike. Student's t tests its weighted mean over all blocks of four.
    """
    blocks = (values - min(values.min(), 0))[: values.size // 4 * 4].reshape(-1, 4)
    blocks = blocks[:: 1 + len(blocks) // _MOST_BLOCKS]
    blocks = blocks[blocks.any(axis=1)] + 0.5
    if len(blocks) < 3:
        return 0.0
    ratios = np.log(blocks) @ np.array([-1, 3, -3, 1]) / 4
    # The weight is an inverse variance: counting noise, plus 10% so that no bright block rules.
    weights = 1 / (1 / blocks.mean(axis=1) + 1e-2)
    weights /= weights.sum()
    mean, count = weights @ ratios, 1 / (weights @ weights)
    variance = weights**2 @ (ratios - mean) ** 2 * count / max(count - 1, 1e-9)
    chance = 2 * special.stdtr(max(count - 1, 1), -abs(mean) / math.sqrt(variance + 1e-12))
    return float(mean) if chance < _BY_CHANCE and abs(mean) < math.log(_MOST_RATIO) else 0.0


def evened(correlation: Correlation) -> Correlation:
    """The correlation with each two bins added if they are uneven, and otherwise unchanged.

    The true edge within each two is not known, so `edge_error` passes that doubt on to the fits.
    """
    counts = correlation.counts
    is_whole = len(correlation.shown) == counts.size >= 32
    if not (ratio := is_whole and _log_ratio(counts)):
        return correlation
    comb = correlation.comb and correlation.comb / 2
    return replace(
        correlation,
        counts=counts[:-1:2] + counts[1::2],
        start=float(correlation.delay(special.expit(ratio))),  # the mean delay of the first two
        step=2 * correlation.step,
        edge_error=abs(special.expit(ratio) - 0.5) / 2,
        shown=range(counts.size // 2),
        comb=comb if comb and comb > 1.5 else None,
    )
