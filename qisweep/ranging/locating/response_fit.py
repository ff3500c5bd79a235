"""Fits the peaks of a profile together, as copies of one response that is learnt from them.

The fit begins with Gaussians. A tail, a depth or an uneven floor is added only if it is needed.
"""

import functools
import math
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

import numpy as np
from scipy import special

from .bumps import Bump
from .fringes import Fringes
from .peak_fit import Shape, misfit
from .profile import Binned, Profile
from .response import HALF_HEIGHT_WIDTH, Response, Tail

_NEEDED = 12.0  # the fall in deviance that earns a term its place
_BINS_A_WIDTH = 16
_TAILS = {"late": 1, "slow": 1, "early": -1}  # with the side that each is on
_MOST_DEEP = 3  # peaks that are tried with a depth
LEAST_HEIGHT = 0.25  # of a further peak, over what the others put in its place


class Free(NamedTuple):
    """A parameter of the fit."""

    value: float
    low: float
    high: float
    scale: float  # a change that matters


_Values = Mapping[str, float]
_Terms = dict[str, Free]


def _response(values: _Values) -> Response:
    """Each tail takes its share of what those before it leave."""
    tails, left = [], 1.0
    for name, side in _TAILS.items():
        if f"{name} share" in values:
            tails.append(Tail(left * values[f"{name} share"], side * values[f"{name} time"]))
            left -= tails[-1].share
    return Response(values["sigma"], tuple(tails))


def _peaks_in(values: Mapping[str, object]) -> list[str]:
    return [name.removeprefix("centre ") for name in values if name.startswith("centre ")]


_Shares = Callable[[Response, float, float], np.ndarray]


def _shares_in(edges: np.ndarray) -> _Shares:
    """They are kept, since most steps of a fit move one peak alone."""

    @functools.lru_cache(maxsize=100)
    def shares(response: Response, centre: float, depth: float) -> np.ndarray:
        return response.shares(edges - centre, depth)

    return shares


def _peak(values: _Values, peak: str, shares: _Shares) -> np.ndarray:
    centre, depth = values[f"centre {peak}"], values.get(f"depth {peak}", 0.0)
    return values[f"pairs {peak}"] * shares(_response(values), centre, depth)


def _expected(values: _Values, binned: Binned, shares: _Shares) -> np.ndarray:
    places, lengths = binned.middles, np.diff(binned.edges)
    total = binned.accidentals + sum(_peak(values, peak, shares) for peak in _peaks_in(values))
    if "floor first" in values:
        ends = [values["floor first"], values.get("floor last", values["floor first"])]
        total += lengths * np.interp(places, places[[0, -1]], ends)
    if "hump height" in values:
        away = np.abs(places - values["hump centre"]) / values["hump width"]
        total += lengths * values["hump height"] * 2 * np.exp(-away) / (1 + np.exp(-2 * away))
    return np.maximum(total, 1e-9)


class _Fit(NamedTuple):
    terms: _Terms
    deviance: float
    errors: _Values

    @property
    def values(self) -> _Values:
        return {name: free.value for name, free in self.terms.items()}

    @classmethod
    def of(cls, terms: _Terms, binned: Binned) -> "_Fit":
        """By the Poisson likelihood."""
        from scipy import optimize  # only a peak that is no Gaussian pays for this import

        start, low, high, scale = np.array(list(terms.values())).T
        start, shares = np.clip(start, low, high), _shares_in(binned.edges)

        def residuals(steps: np.ndarray) -> np.ndarray:
            values = dict(zip(terms, (start + scale * (steps - 1)).tolist(), strict=True))
            expected = _expected(values, binned, shares)
            deviances = 2 * np.maximum(special.kl_div(binned.pairs, expected), 0)
            return np.sign(binned.pairs - expected) * np.sqrt(deviances)

        bounds = 1 + (low - start) / scale, 1 + (high - start) / scale
        found = optimize.least_squares(
            residuals, np.ones(start.size), bounds=bounds, ftol=1e-5, diff_step=1e-6, max_nfev=60
        )
        # The tails are held, since they trade against a centre without moving the peak's top.
        slopes = found.jac * [not name.startswith(tuple(_TAILS)) for name in terms]
        covariance = np.linalg.inv(slopes.T @ slopes + np.eye(start.size) / 100)
        errors = scale * np.sqrt(np.abs(covariance.diagonal()))
        values = start + scale * (found.x - 1)
        fitted = {n: terms[n]._replace(value=x) for n, x in zip(terms, values, strict=True)}
        return cls(fitted, 2 * found.cost, dict(zip(terms, errors, strict=True)))


def _bins_around(profile: Profile, bumps: list[Bump]) -> Binned:
    """Fine on each peak, and ever coarser away from them."""
    edges = [profile.extent.start]
    while edges[-1] < profile.extent.stop:
        length = min(max(bump.width, abs(edges[-1] - bump.centre)) for bump in bumps)
        edges.append(min(edges[-1] + math.ceil(length / _BINS_A_WIDTH), profile.extent.stop))
    return profile.binned(np.array(edges))


def _gaussians(profile: Profile, bumps: list[Bump]) -> _Terms:
    sigma = min(bump.width for bump in bumps) / 3
    terms = {"sigma": Free(sigma, 0.05, 6 * sigma, sigma)}
    for number, bump in enumerate(bumps):
        ends = np.round(bump.centre + np.array([-0.5, 0.5]) * (bump.width + 1)).astype(int)
        pairs = max(float(profile.excess(*ends)), 1)
        low, high = bump.centre - 2 * bump.width - 1, bump.centre + 2 * bump.width + 1
        terms[f"centre {number}"] = Free(bump.centre, low, high, bump.width / 2)
        terms[f"pairs {number}"] = Free(pairs, 0, math.inf, pairs)
    return terms


def _additions(fit: _Fit, bumps: list[Bump], binned: Binned, widest: float) -> Iterator[_Terms]:
    """Each term that the fit lacks, with any others that it should start from."""
    terms, values = fit.terms, fit.values
    peaks = sorted(_peaks_in(values), key=lambda peak: -values[f"pairs {peak}"])
    width, length = bumps[int(peaks[0])].width, float(np.ptp(binned.edges))
    longest = max(widest, 3 * width)  # a slower tail is afterpulses, or another light
    for name in _TAILS:
        if f"{name} share" not in terms and (name != "slow" or "late share" in terms):
            first = 4 * values["late time"] if name == "slow" else width / 2
            for time in {min(each, longest) for each in (first, max(first, length / 8))}:
                yield {
                    f"{name} share": Free(0.3, 0, 1, 0.3),
                    f"{name} time": Free(time, min(width / 8, first), longest, time),
                }
    for peak in (peak for peak in peaks[:_MOST_DEEP] if f"depth {peak}" not in terms):
        depth = bumps[int(peak)].width
        sharper = terms["sigma"]._replace(value=values["sigma"] / 2)
        yield {f"depth {peak}": Free(depth, 0, length, depth), "sigma": sharper}
    level = (binned.accidentals.sum() + 1) / length
    if "floor first" not in terms:
        yield {f"floor {end}": Free(0, -level, math.inf, level) for end in ("first", "last")}
    if "hump height" not in terms and width < widest < length / 2:
        low, high = binned.edges[[0, -1]]
        yield {
            "hump height": Free(level / 10, 0, math.inf, level),
            "hump centre": Free((low + high) / 2, low - length, high + length, length / 4),
            "hump width": Free(2 * widest, widest, 4 * length, widest),
        }


def _scatter(fit: _Fit, binned: Binned, fano: float) -> float:
    """The variance about the fit, over Poisson's."""
    return max(fano, fit.deviance / max(binned.pairs.size - len(fit.terms), 1))


def _best_fit(
    profile: Profile, bumps: list[Bump], binned: Binned, fano: float, widest: float
) -> _Fit:
    fit = _Fit.of(_gaussians(profile, bumps), binned)
    while True:
        trials = (
            _Fit.of(fit.terms | more, binned) for more in _additions(fit, bumps, binned, widest)
        )
        best = min(trials, key=lambda each: each.deviance + 2 * len(each.terms), default=fit)
        if fit.deviance - best.deviance <= _NEEDED * _scatter(best, binned, fano):
            return fit
        fit = best


def _stands_out(values: _Values, peak: str) -> bool:
    """Whether a peak is more than a flaw in the shape of the others."""
    top = values[f"centre {peak}"] + _response(values).outline(values.get(f"depth {peak}", 0)).top
    shares = _shares_in(top + np.array([-0.5, 0.5]))
    heights = {x: _peak(values, x, shares)[0] for x in _peaks_in(values)}
    return bool(heights.pop(peak) > LEAST_HEIGHT * sum(heights.values()))


def _shape(fit: _Fit, peak: str, bump: Bump, binned: Binned, fano: float) -> Shape:
    values, response = fit.values, _response(fit.values)
    centre, depth = values[f"centre {peak}"], values.get(f"depth {peak}", 0.0)
    outline = response.outline(depth)
    is_deep = depth > 3 * response.outline().width
    top = outline.median if is_deep else outline.top
    # Without a calibration, nothing says which part of a lopsided peak is at the object's distance.
    lopsided = max(min(abs(top), outline.width / 2), abs(outline.median - top) / 2)
    shares = _shares_in(binned.edges)
    own, expected = _peak(values, peak, shares), _expected(values, binned, shares)
    error = math.hypot(
        fit.errors[f"centre {peak}"] * math.sqrt(_scatter(fit, binned, fano)),
        misfit(binned.pairs, expected, fano * expected, own) * outline.width,
        lopsided,
        12**-0.5 if outline.width < 1.6 else 0,  # a peak within one bin may be anywhere in it
    )
    width, jitter = (
        math.sqrt(max(sigma**2 - 1 / 12, 0.05**2))  # without the rounding to ticks
        for sigma in (outline.width / HALF_HEIGHT_WIDTH, outline.jitter)
    )
    pairs = values[f"pairs {peak}"]
    return Shape(centre + top, error, width, pairs, jitter, depth * is_deep, bump.p_value)


class Explained(NamedTuple):
    shapes: list[Shape]
    extent: range  # the bins in which they matter
    sidelobes: tuple[Shape, ...] = ()


def _extent(profile: Profile, values: _Values) -> range:
    """All of the profile, unless the peaks have no tails, so that the rest is something else."""
    if _response(values).tails:
        return profile.extent
    peaks = _peaks_in(values)
    centres = np.array([values[f"centre {x}"] for x in peaks])
    reaches = [4.5 * values["sigma"] + values.get(f"depth {x}", 0) / 2 + 1 for x in peaks]
    low, high = math.floor(min(centres - reaches)), math.ceil(max(centres + reaches)) + 1
    return range(max(low, profile.extent.start), min(high, profile.extent.stop))


def fit_response(profile: Profile, bumps: list[Bump], fano: float, widest: float) -> Explained:
    """`widest` is the most jitter that there can be, in bins."""
    binned = _bins_around(profile, bumps)
    fit = _best_fit(profile, bumps, binned, fano, widest)
    kept = [bump for number, bump in enumerate(bumps) if _stands_out(fit.values, str(number))]
    if 0 < len(kept) < len(bumps):
        return fit_response(profile, kept, fano, widest)
    shapes = [_shape(fit, str(number), bump, binned, fano) for number, bump in enumerate(bumps)]
    return Explained(shapes, _extent(profile, fit.values))


def fit_fringe(profile: Profile, fringes: Fringes, p_value: float, fano: float) -> Shape:
    """The middle fringe of a peak that has many, with the pairs of them all."""
    centre, doubt = fringes.middle(profile, fano)
    bump, whole = Bump(centre, fringes.spacing / 2, p_value), profile.evenly(len(profile.extent))
    edges = np.unique(np.round(centre + 0.5 + fringes.spacing * np.linspace(-0.5, 0.5, 40)))
    own = profile.binned(edges.astype(int))
    level = (own.pairs.sum() + 1) / fringes.spacing
    floor = {"floor first": Free(0, -level, math.inf, level)}
    shape = _shape(_Fit.of(_gaussians(profile, [bump]) | floor, own), "0", bump, own, fano)
    pairs = float(whole.pairs[0] - whole.accidentals[0])
    return shape._replace(error=math.hypot(shape.error, doubt), pairs=pairs)
