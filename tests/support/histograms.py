"""Histograms drawn at random, with the flaws of real instruments. No code is shared with qisweep.

Times are in nanoseconds. Each one from `draw` is the Poisson draw of a mean that is summed from
the distribution functions of its parts, so that 1e8 counts cost no more than 100.
"""

from dataclasses import dataclass, field

import numpy as np
import xarray as xr
from photons import C
from scipy import stats


def _with_wait(sigma, time):
    return lambda x: stats.exponnorm.cdf(x, time / sigma, scale=sigma)


def _response(rng, kind, sigma):
    """The distribution function of a detector's delays."""
    gaussian = stats.norm(0, sigma).cdf
    if kind == "gaussian":
        return gaussian
    if kind == "lopsided":
        return _with_wait(sigma, sigma * rng.uniform(1, 6))
    if kind == "tailed":
        share, tail = rng.uniform(0.05, 0.4), _with_wait(sigma, sigma * rng.uniform(3, 15))
        return lambda x: (1 - share) * gaussian(x) + share * tail(x)
    if kind == "heavy":  # on both sides, by a power law
        return stats.t(rng.uniform(2.5, 6), scale=sigma).cdf
    assert kind == "skewed"  # with a late tail that falls more slowly than any exponential
    shape = rng.uniform(0.3, 0.7)
    mode = np.exp(-(shape**2))
    return stats.lognorm(shape, -mode * sigma / shape, sigma / shape).cdf


@dataclass
class Drawn:
    counts: xr.DataArray
    distances: np.ndarray  # of the objects, in metres, by the tops of their peaks
    is_plain: np.ndarray  # whether each is so strong that it must be found
    width: float  # in metres, within which a reported distance belongs to an object
    about: dict = field(default_factory=dict)


def _teeth(rng, edges, below, sigma, about):
    """Classical pulses. Chopped or blinking light makes their heights vary smoothly."""
    length = edges[-1]
    period = np.exp(rng.uniform(np.log(max(25 * sigma, 1.5)), np.log(length / 6.5)))
    places = period * (np.arange(-2, length / period + 2) + rng.random())
    lags = np.abs(places - rng.choice(places[2:-2]))
    envelope = rng.choice(["level", "blinking", "chopped"])
    time = period * rng.uniform(3, max(places.size / 3, 4))
    heights = {
        "level": np.ones(places.size),
        "blinking": 1 + rng.uniform(0.3, 3) * np.exp(-lags / time),
        "chopped": 0.3 + np.abs(lags / time % 2 - 1),
    }[envelope]
    about |= {"period": period, "envelope": envelope}
    mean = np.zeros(edges.size - 1)
    for place, height in zip(places, heights, strict=True):
        low, high = edges.searchsorted([place - 150 * sigma, place + 150 * sigma])
        mean[low : max(high - 1, low)] += height * np.diff(below(edges[low:high] - place))
    return mean / heights.max()


def draw(seed):
    rng = np.random.default_rng(seed)
    step = np.exp(rng.uniform(np.log(0.004), np.log(0.1)))
    bins = int(np.clip(2 ** rng.integers(10, 15), 60 / step, 16384))
    edges, sigma = step * np.arange(bins + 1), step * np.exp(rng.uniform(0, np.log(8)))
    sigma = min(sigma, edges[-1] / 300)
    kind = rng.choice(["gaussian", "lopsided", "tailed", "heavy", "skewed"])
    below, counts = _response(rng, kind, sigma), 10 ** rng.uniform(2, 8)
    floor = counts * step / sigma * 10 ** rng.uniform(-6, -1.5)
    about = {"kind": str(kind), "counts": counts, "floor": floor, "sigma": sigma, "step": step}
    under = np.full(bins, floor)
    if has_comb := rng.random() < 0.3:
        under += counts * 10 ** rng.uniform(-2, 0) * _teeth(rng, edges, below, sigma, about)

    delays = edges[-1] * np.sort(rng.uniform(0.05, 0.9, rng.integers(0, 3 - has_comb)))
    delays = delays[np.diff(delays, prepend=-np.inf) > 40 * sigma]
    pairs = counts * 10 ** (-3 * rng.random(delays.size) * rng.permutation(delays.size))
    peaks = [n * np.diff(below(edges - delay)) for n, delay in zip(pairs, delays, strict=True)]
    mean = under + sum(peaks)
    if rng.random() < 0.3:
        dead, share = rng.uniform(15, 50), 10 ** rng.uniform(-2.7, -1.3)
        wait = sigma * 10 ** rng.uniform(-0.5, 1.5)
        about |= {"dead": dead, "afterpulses": share, "wait": wait}
        # In a histogram, an afterpulse can be told from an object only by its mirror image.
        for n, delay in zip(pairs, delays, strict=True):
            if dead + 5 * wait + 20 * sigma < min(delay, edges[-1] - delay):
                late = _with_wait(sigma, wait)
                mean += share * n * np.diff(late(edges - delay - dead) - late(delay - dead - edges))
    bin_kind = rng.choice(["even", "by turns", "at random"], p=[0.6, 0.2, 0.2])
    if bin_kind == "by turns":
        about["by turns"] = rng.uniform(0.02, 0.5)
        mean *= 1 + about["by turns"] * (-1) ** (np.arange(bins) + rng.integers(2))
    elif bin_kind == "at random":
        about["at random"] = 10 ** rng.uniform(-2.5, -1.2)
        mean *= 1 + about["at random"] * rng.normal(size=bins)

    # Plain objects stand far above the noise, and above anything else near them.
    is_plain = []
    for peak in peaks:
        top = slice(
            max(peak.argmax() - int(5 * sigma / step), 0), peak.argmax() + int(5 * sigma / step)
        )
        rest, core = (sum(peaks) + under - peak)[top].max(), peak > peak.max() / 2
        is_plain.append(
            peak.max() > rest and peak[core].sum() > 15 * (rest * core.sum() + 4) ** 0.5
        )
    if "dead" in about and delays.size == 2 and 0.7 < np.ptp(delays) / about["dead"] < 1.4:
        is_plain[pairs.argmin()] = False  # it lies where an afterpulse would
    values = xr.DataArray(
        rng.poisson(np.maximum(mean, 0)), {"delay": (edges[1:] - step / 2) * 1e-9}
    )
    metres, places = 1e-9 * C / 2, np.linspace(-1, 5, 60_001) * sigma
    delays = delays + places[np.argmax(below(places + sigma / 10) - below(places - sigma / 10))]
    return Drawn(
        values, delays * metres, np.array(is_plain, bool), (6 * sigma + step) * metres, about
    )


def judged(drawn, result):
    """The false objects, the plain ones that were missed, and each miss over its error."""
    found, errors = result.peak_distance.values, result.peak_distance_error.values
    misses = found[:, None] - drawn.distances
    is_near = np.abs(misses) < drawn.width
    matched = [int(np.abs(misses[:, n]).argmin()) for n in np.flatnonzero(is_near.any(axis=0))]
    scores = [np.abs(misses[i]).min() / errors[i] for i in matched]
    return found.size - len(matched), int((drawn.is_plain & ~is_near.any(axis=0)).sum()), scores


def first_photons(photons, background, pulses=200_000):
    """The histogram of each pulse's first photon, for a target at 20 ns, in bins of 50 ps."""
    rng = np.random.default_rng(0)
    first = np.full(pulses, np.inf)
    for mean, times in (
        (photons, lambda n: rng.normal(20, 0.35, n)),
        (background, lambda n: rng.uniform(0, 50, n)),
    ):
        owners = np.arange(pulses).repeat(rng.poisson(mean, pulses))
        np.minimum.at(first, owners, times(owners.size))
    edges = np.arange(1001) * 0.05
    return xr.DataArray(np.histogram(first, edges)[0], {"delay": (edges[1:] - 0.025) * 1e-9})
