"""The one fit: of peaks on a floor to Poisson counts, by maximum likelihood.

A model is a set of named terms, and has whichever parts they name:

    centre n, pairs n   the place and the size of peak n
    sigma               the Gaussian that all peaks share, unless a calibration gives their shape
    late, slow, early   its exponential tails, each with a share and a time
    depth n             the depth of an object, as a delay
    drift               how far the peaks move during the recording
    floor, slope, hump  what lies under the peaks, beyond the given accidentals
    others              the factor on the tails of the peaks that were fitted before
    pile-up             the mean photons a pulse, if the detector counts only the first
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from .profile import Binned
from .response import ExponentialTail, InstrumentResponse, Outline, Shape

TAILS = {"late": 1, "slow": 1, "early": -1}  # with the side that each is on
_DEEP = 4
_STEP = 1e-5  # of a term's scale, for its slope


class Term(NamedTuple):
    """A term of the model. It is held fixed if its limits are equal."""

    value: float
    low: float
    high: float
    scale: float  # a change that matters


Terms = dict[str, Term]
Values = Mapping[str, float]


def live_share(pairs: np.ndarray, photons: float) -> np.ndarray:
    """The share of the pulses for which the detector still waits in each bin (Coates, 1968).

    Of W waiting pulses, a bin with a mean of m photons a pulse takes n = W (1 − exp(−m)). So its
    counts are those that n / m pulses would give without pile-up. `photons` is the sum of m.
    """
    pulses = max(pairs.sum(), 1) / -math.expm1(-photons)
    waiting = pulses - pairs.cumsum() + pairs
    taken = np.maximum(pairs / waiting, 1e-12)
    return waiting / pulses * taken / -np.log1p(-taken)


def known_pile_up(photons: float) -> Terms:
    """The term for pile-up, held at a known mean number of photons a pulse, if that matters."""
    return {"pile-up": Term(photons, photons, photons, 1)} if photons > 1e-3 else {}


def _response(values: Values) -> InstrumentResponse:
    tails, left = [], 1.0
    for name, side in TAILS.items():
        if f"{name} share" in values:
            tails.append(
                ExponentialTail(left * values[f"{name} share"], side * values[f"{name} time"])
            )
            left -= tails[-1].share
    return InstrumentResponse(values["sigma"], tuple(tails))


@dataclass(frozen=True, eq=False)
class PeakModel:
    """The counts that are fitted, and all that is known of them beforehand. Places are bins."""

    binned: Binned
    fano: float = 1.0  # the variance of the counts over their mean
    template: Shape | None = None
    others: np.ndarray | float = 0.0  # the pairs of the peaks that were fitted before
    is_used: np.ndarray | bool = True
    added_variance: np.ndarray | float = 0.0  # in each bin, such as that of a calibration
    times: np.ndarray | float = 0.0  # of each row of counts, from −1/2 to 1/2, if there are rows
    brightness: np.ndarray | float = 1.0  # the share of a peak's pairs in each of those rows

    def peak(self, values: Values, number: int, edges: np.ndarray) -> np.ndarray:
        """The pairs of one peak between each two edges, without pile-up."""
        centre = values[f"centre {number}"] + values.get("migration", 0.0) * self.times
        shape = self.template or _response(values)
        shares = shape.shares(edges - centre, values.get(f"depth {number}", 0.0))
        return values[f"pairs {number}"] * self.brightness * shares

    def expected(self, values: Values) -> np.ndarray:
        binned, level = self.binned, values.get("floor", 0.0)
        if "slope" in values:
            level = level + values["slope"] * (binned.middles - binned.middles.mean())
        if "hump height" in values:
            away = np.abs(binned.middles - values["hump centre"]) / values["hump width"]
            level = level + values["hump height"] * 2 * np.exp(-away) / (1 + np.exp(-2 * away))
        total = binned.accidentals + level * binned.lengths + values.get("others", 0) * self.others
        total = total + sum(self.peak(values, n, binned.edges) for n in range(peak_count(values)))
        if photons := values.get("pile-up"):
            # The factor keeps `pairs` near the pairs that were counted, whatever the pile-up.
            total = total * live_share(binned.pairs, photons) / special.exprel(-photons)
        return np.maximum(total, 1e-9)


def peak_count(values: Mapping[str, object]) -> int:
    return sum(name.startswith("centre") for name in values)


@dataclass(frozen=True, eq=False)
class PeakFit:
    model: PeakModel
    terms: Terms
    deviance: float  # twice the log of the likelihood ratio against a perfect fit

    @cached_property
    def values(self) -> Values:
        return {name: term.value for name, term in self.terms.items()}

    @cached_property
    def scatter(self) -> float:
        """The variance about the fit over Poisson's, so that a poor fit has larger errors."""
        freedom = max(_used(self.model, self.model.binned.pairs).size - len(self.terms), 1)
        return max(self.model.fano, (self.deviance - 2 * math.sqrt(2 * freedom)) / freedom)

    @cached_property
    def outline(self) -> Outline:
        return _response(self.values).outline(self.values.get("depth 0", 0.0))

    @cached_property
    def is_deep(self) -> bool:
        depth = self.values.get("depth 0", 0.0)
        return depth > 0 and depth > _DEEP * _response(self.values).outline().width

    @property
    def place(self) -> float:
        return self.values["centre 0"] + (self.outline.median if self.is_deep else self.outline.top)

    @cached_property
    def _fitted_means(self) -> np.ndarray:
        return _means(self.model, self.values)

    @cached_property
    def errors(self) -> Values:
        """The standard errors, from the Fisher information.

        The tails are held, since they trade against a centre without moving the peak's top.
        """
        held = (*TAILS, "pile-up")
        names = [n for n, x in self.terms.items() if x.low < x.high and not n.startswith(held)]
        values, scales = self.values, np.array([self.terms[name].scale for name in names])
        expected, slopes = self._fitted_means, []
        for name, scale in zip(names, scales, strict=True):
            moved = _means(self.model, {**values, name: values[name] + _STEP * scale})
            slopes.append((moved - expected) / _STEP / np.sqrt(np.maximum(expected, moved)))
        information = np.array(slopes) @ np.transpose(slopes) + np.eye(len(names)) / 100
        variances = np.abs(np.linalg.pinv(information, rtol=1e-15).diagonal()) * self.scatter
        return dict(zip(names, (scales * np.sqrt(variances)).tolist(), strict=True))

    def misfit(self, number: int) -> float:
        """How far a peak is from its fitted shape beyond the noise, as a share of its height."""
        model, values = self.model, self.values
        own = _used(model, model.peak(values, number, model.binned.edges))
        weights, means = np.abs(own) / max(np.abs(own).max(), 1e-300), self._fitted_means
        variances = model.fano * means
        surplus = weights @ ((_counts(model) - means) ** 2 - variances)
        by_chance = 2 * math.sqrt(2 * weights**2 @ variances**2)
        return math.sqrt(max(surplus - by_chance, 0) / max(weights @ own**2, 1e-300))

    @cached_property
    def leaves_only_noise(self) -> bool:
        """Whether the deviance is that of chance, in bins coarse enough to show a faint tail."""
        counts, means = _counts(self.model), self._fitted_means
        starts = np.arange(0, counts.size, max(counts.size // 20, 1))
        deviance = 2 * special.kl_div(*(np.add.reduceat(x, starts) for x in (counts, means))).sum()
        return bool(special.chdtrc(max(starts.size - 4, 1), deviance / self.model.fano) > 0.05)


def _used(model: PeakModel, values: np.ndarray) -> np.ndarray:
    return values.ravel() if model.is_used is True else values[model.is_used]


def _counts(model: PeakModel) -> np.ndarray:
    """Adding a number to both a count and its mean adds that much to the variance assumed."""
    return _used(model, model.binned.pairs + model.added_variance)


def _means(model: PeakModel, values: Values) -> np.ndarray:
    return _used(model, model.expected(values) + model.added_variance)


def fit(model: PeakModel, terms: Terms) -> PeakFit:
    """The values of the terms that make the counts likeliest, starting from those given.

    Least squares on the signed roots of each bin's deviance maximises the Poisson likelihood.
    """
    from scipy import optimize  # a search that finds nothing does not pay for this import

    names = [name for name, term in terms.items() if term.low < term.high]
    start, low, high, scale = np.array([terms[name] for name in names], float).T
    start, counts = np.clip(start, low, high), _counts(model)
    fixed = {name: term.value for name, term in terms.items()}

    def values_at(steps: np.ndarray) -> Values:
        return fixed | dict(zip(names, (start + scale * (steps - 1)).tolist(), strict=True))

    def residuals(steps: np.ndarray) -> np.ndarray:
        means = _means(model, values_at(steps))
        return np.sign(counts - means) * np.sqrt(2 * np.maximum(special.kl_div(counts, means), 0))

    bounds = 1 + (low - start) / scale, 1 + (high - start) / scale
    found = optimize.least_squares(
        residuals, np.ones(start.size), bounds=bounds, ftol=1e-5, diff_step=1e-6, max_nfev=50
    )
    fitted = {name: terms[name]._replace(value=x) for name, x in values_at(found.x).items()}
    return PeakFit(model, fitted, 2 * found.cost)
