"""The centre and width of a peak, from the posterior of a Gaussian on the accidentals."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from ..tags.correlation import Correlation
from .accidentals import Cells

_REACH = 5  # standard deviations on each side that are fitted
_POINTS = 80  # in that stretch, at most
_NARROWEST = 0.05  # bins
_ZOOMS = 4


class Shape(NamedTuple):
    """All in bins, but for the pairs."""

    centre: float
    error: float  # of the centre
    width: float  # standard deviation, without the bins' own
    pairs: float  # above the accidentals
    jitter: float = math.nan  # as a `Peak` has, if that is not the width
    depth: float = 0.0
    p_value: float = math.nan


class _Stretch(NamedTuple):
    edges: np.ndarray  # bin n runs from n − 1/2 to n + 1/2
    pairs: np.ndarray
    accidentals: np.ndarray


def _stretch(
    correlation: Correlation, masked: tuple[range, ...], centre: float, reach: float
) -> _Stretch:
    step = math.ceil(2 * reach / _POINTS)
    half = math.ceil(reach / step)
    edges = round(centre) + step * np.arange(-half, half + 2) - step // 2
    cells = Cells(correlation, int(edges[-1] - edges[0]), masked)
    if correlation.comb:
        offsets = cells.offsets(np.delete(np.arange(-32, 33), 32))
        moved = edges + offsets[cells.usable(edges[0] + offsets), None]
        total = correlation.between(moved[:, :-1], moved[:, 1:]).sum(axis=0)
        # Half a pair keeps an empty stretch of the comb from ruling anything out.
        accidentals = (total + 0.5 * (total == 0)) / max(len(moved), 1)
    else:
        level = cells.side_bands(edges[:1], 0, 4)
        accidentals = np.full(edges.size - 1, (level.pairs[0] + 0.5) / max(level.cells[0], 1))
        accidentals /= edges.size - 1
    pairs = correlation.between(edges[:-1], edges[1:])
    for bins in masked:  # another peak must not bias this one
        hidden = (edges[1:] > bins.start) & (edges[:-1] < bins.stop)
        pairs = np.where(hidden, accidentals, pairs)
    return _Stretch(edges - 0.5, pairs, accidentals)


def _shares(edges: np.ndarray, centre: np.ndarray, width: np.ndarray) -> np.ndarray:
    """A peak's share between each two edges. Both clicks are rounded to a tick, which blurs it."""

    def integral(x: np.ndarray) -> np.ndarray:
        z = x / width
        return x * special.ndtr(z) + width * np.exp(-z * z / 2) / math.sqrt(2 * math.pi)

    below = integral(edges - centre + 0.5) - integral(edges - centre - 0.5)
    return np.maximum(np.diff(below), 0)


def _log_likelihood(stretch: _Stretch, shares: np.ndarray) -> np.ndarray:
    """At the best height for each shape, which a few steps of Fisher scoring find."""
    pairs, accidentals = stretch.pairs, stretch.accidentals
    height = np.full((*shares.shape[:-1], 1), max((pairs - accidentals).sum(), 1.0))
    for _ in range(4):
        weights = shares / (accidentals + height * shares)
        scale = (weights * shares).sum(-1, keepdims=True) + 1e-300
        height = np.maximum((weights * (pairs - accidentals)).sum(-1, keepdims=True) / scale, 1e-3)
    expected = accidentals + height * shares
    return (pairs * np.log(expected) - expected).sum(-1)


def _moments(values: np.ndarray, weights: np.ndarray) -> tuple[float, float]:
    mean = float(values @ weights)
    return mean, math.sqrt((values - mean) ** 2 @ weights)


def _posterior(stretch: _Stretch, centre: float, width: float) -> Shape:
    """On a grid of centres and log widths that closes in on the posterior."""
    step = stretch.edges[1] - stretch.edges[0]
    least = math.log(_NARROWEST if step == 1 else step / 4)
    log_width, centre_reach, width_reach = math.log(width), 2 * width + 1, 1.6
    for _ in range(_ZOOMS):
        centres = centre + centre_reach * np.linspace(-1, 1, 17)
        log_widths = np.linspace(
            max(log_width - width_reach, least), max(log_width, least) + width_reach, 11
        )
        shares = _shares(stretch.edges, centres[:, None, None], np.exp(log_widths)[:, None])
        # A wider peak has more heights that fit, so its marginal likelihood is a little higher.
        score = _log_likelihood(stretch, shares) + log_widths / 2
        weights = special.softmax(score)
        centre, error = _moments(centres, weights.sum(axis=1))
        log_width, width_error = _moments(log_widths, weights.sum(axis=0))
        centre_reach = max(4.5 * error, centre_reach / 8)
        width_reach = min(max(3.5 * width_error, width_reach / 4), 1.6)
    width = math.exp(log_width)
    middles = (stretch.edges[1:] + stretch.edges[:-1]) / 2
    inside = np.abs(middles - centre) <= 3 * width + step
    pairs = float((stretch.pairs - stretch.accidentals)[inside].sum())
    # With millions of pairs the posterior is narrower than the grid, but no narrower than this.
    return Shape(centre, max(error, width / math.sqrt(max(pairs, 100))), width, pairs)


def misfit(pairs: np.ndarray, expected: np.ndarray, variance: np.ndarray, own: np.ndarray) -> float:
    """How far a peak is from its fitted shape beyond the noise, as a share of its `own` height."""
    weights = np.abs(own) / max(np.abs(own).max(), 1e-300)
    surplus = weights @ ((pairs - expected) ** 2 - variance)
    by_chance = 2 * math.sqrt(2 * weights**2 @ variance**2)
    return math.sqrt(max(surplus - by_chance, 0) / max(weights @ own**2, 1e-300))


def is_gaussian(
    correlation: Correlation, masked: tuple[range, ...], shape: Shape, fano: float
) -> bool:
    """Whether the fit leaves only noise, in about a dozen bins."""
    fine = _stretch(correlation, masked, shape.centre, 3.5 * shape.width + 2)
    starts = np.arange(0, fine.pairs.size, max(fine.pairs.size // 12, 1))
    shares = _shares(fine.edges, np.array(shape.centre), np.array(shape.width))
    pairs = np.add.reduceat(fine.pairs, starts)
    expected = np.add.reduceat(fine.accidentals + shape.pairs * shares, starts)
    deviance = 2 * special.kl_div(pairs, np.maximum(expected, 1e-9)).sum()
    return bool(special.chdtrc(max(starts.size - 3, 1), deviance / fano) > 0.02)


def may_be_locked(correlation: Correlation, shape: Shape) -> bool:
    """Pulses that are locked to the tagger's clock hide where in a bin a sharp peak lies."""
    is_in_one_bin = abs(shape.centre - round(shape.centre)) < 0.1
    period = (correlation.period or math.nan) / correlation.step
    is_whole = abs(period - np.round(period)) < 1e-6 * min(period, 1000)
    return bool(shape.width < 0.3 and (is_in_one_bin or is_whole))


def fit_peak(
    correlation: Correlation, window: range, masked: tuple[range, ...], widest: float
) -> Shape:
    """The peak that a window lies on. The fit gives up once it is over `widest` bins wide."""
    centre, width = (window.start + window.stop - 1) / 2, len(window) / 2
    for _ in range(10):
        stretch = _stretch(correlation, masked, centre, _REACH * width + 2)
        shape = _posterior(stretch, centre, width)
        settled = 0.6 < (shape.width + 0.5) / (width + 0.5) < 1.25
        centre, width = shape.centre, shape.width
        if settled or width > 2 * widest:
            break
    return shape
