"""Fits peaks on a floor to Poisson counts, by maximum likelihood.

Every fit in this package uses this one model. The mean count of a bin is

    accidentals + floor + slope + hump + others + Σ (pairs n)·(share of peak n in the bin),

times the detector's live share if there is pile-up. The model has only those parts whose terms are
named in the `Terms` that it is given. Places and times are in bins.

- "centre n" and "pairs n" are the place and the area of peak n, counted from 0.
- "sigma" is the standard deviation of the Gaussian that all peaks share. It is absent if a
  calibration gives their shape.
- "late", "slow" and "early", each with " share" and " time", are that Gaussian's exponential tails.
- "depth n" is the spread in delay from the front of object n to its back.
- "migration" is how far the peaks move during the recording.
- "floor", "slope" and the three terms "hump ..." are a constant, a line and a hyperbolic secant
  under the peaks, beyond the accidentals that were measured.
- "others" is a factor on the tails of the stronger peaks, which were fitted before.
- "pile-up" is the mean number of photons in a pulse, if the detector counts only the first.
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

TAILS = {"late": 1, "slow": 1, "early": -1}  # 1 for a tail after the peak, and −1 for one before
_DEEP = 4  # an object is deep if its depth is over this many full widths of a flat one's peak
_STEP = 1e-5  # the step of a finite difference, as a share of the term's scale


class Term(NamedTuple):
    """One parameter of the model, with its bounds. It is held fixed if they are equal."""

    value: float
    low: float
    high: float
    scale: float  # the size of a change that matters, by which the optimiser scales its steps


Terms = dict[str, Term]
Values = Mapping[str, float]


def live_share(pairs: np.ndarray, photons: float) -> np.ndarray:
    """The factor by which pile-up lowers the count in each bin (Coates, 1968).

    The detector counts only the first photon of a pulse. If W pulses have given no count before a
    bin, and it receives m photons a pulse, it counts n = W·(1 − exp(−m)). Without pile-up, N pulses
    would give N·m. The factor is n/(N·m), with m = −ln(1 − n/W).

    Args:
        pairs: The count n in each bin.
        photons: The sum of m over the bins, which fixes N = Σn/(1 − exp(−photons)).
    """
    pulses = max(pairs.sum(), 1) / -math.expm1(-photons)
    waiting = pulses - pairs.cumsum() + pairs
    taken = np.maximum(pairs / waiting, 1e-12)
    return waiting / pulses * taken / -np.log1p(-taken)


def known_pile_up(photons: float) -> Terms:
    """The pile-up term, fixed at this mean number of photons a pulse. Empty if negligible."""
    return {"pile-up": Term(photons, photons, photons, 1)} if photons > 1e-3 else {}


def _response(values: Values) -> InstrumentResponse:
    """The response that these values describe. Each tail's share is of what earlier ones leave."""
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
    """The counts to be fitted, and what is known about them before the fit.

    Attributes:
        binned: The counts, and the accidentals that were measured under them.
        fano: The variance of a count over its mean.
        template: The shape of a peak, if a calibration gives it.
        others: The pairs in each bin from peaks that were fitted before.
        is_used: Which bins take part in the fit.
        added_variance: The variance in each bin beyond Poisson's, as from a calibration's noise.
        times: For a moving object the counts have a row for each slice of the recording. These are
            the slices' times, from −1/2 at the start to 1/2 at the end.
        brightness: The share of a peak's pairs that falls in each of those rows.
    """

    binned: Binned
    fano: float = 1.0
    template: Shape | None = None
    others: np.ndarray | float = 0.0
    is_used: np.ndarray | bool = True
    added_variance: np.ndarray | float = 0.0
    times: np.ndarray | float = 0.0
    brightness: np.ndarray | float = 1.0

    def peak(self, values: Values, number: int, edges: np.ndarray) -> np.ndarray:
        """The mean pairs of peak `number` between each two edges, before pile-up."""
        centre = values[f"centre {number}"] + values.get("migration", 0.0) * self.times
        shape = self.template or _response(values)
        shares = shape.shares(edges - centre, values.get(f"depth {number}", 0.0))
        return values[f"pairs {number}"] * self.brightness * shares

    def expected(self, values: Values) -> np.ndarray:
        """The mean count in each bin, by the equation at the top of this module."""
        binned, level = self.binned, values.get("floor", 0.0)
        if "slope" in values:
            level = level + values["slope"] * (binned.middles - binned.middles.mean())
        if "hump height" in values:
            away = np.abs(binned.middles - values["hump centre"]) / values["hump width"]
            level = level + values["hump height"] * 2 * np.exp(-away) / (1 + np.exp(-2 * away))
        total = binned.accidentals + level * binned.lengths + values.get("others", 0) * self.others
        total = total + sum(self.peak(values, n, binned.edges) for n in range(peak_count(values)))
        if photons := values.get("pile-up"):
            # Dividing by the mean live share, (1 − exp(−photons))/photons, keeps "pairs n" near the
            # number counted. It then hardly trades against the pile-up.
            total = total * live_share(binned.pairs, photons) / special.exprel(-photons)
        return np.maximum(total, 1e-9)


def peak_count(values: Mapping[str, object]) -> int:
    return sum(name.startswith("centre") for name in values)


@dataclass(frozen=True, eq=False)
class PeakFit:
    """A model with its fitted terms.

    The deviance is twice the log-likelihood ratio of a perfect fit to this one, 2·Σ (n·ln(n/μ) − n
    + μ), for counts n with means μ. If the model is right it is roughly χ², with as many degrees of
    freedom ν as there are bins less terms.
    """

    model: PeakModel
    terms: Terms
    deviance: float

    @cached_property
    def values(self) -> Values:
        return {name: term.value for name, term in self.terms.items()}

    @cached_property
    def scatter(self) -> float:
        """The dispersion: the variance of the counts about the fit, over Poisson's variance.

        It is the deviance over ν, after two standard deviations of χ² are allowed for chance, and
        at least the Fano factor. Variances are multiplied by it, so a poor fit has larger errors.
        """
        freedom = max(_used(self.model, self.model.binned.pairs).size - len(self.terms), 1)
        return max(self.model.fano, (self.deviance - 2 * math.sqrt(2 * freedom)) / freedom)

    @cached_property
    def outline(self) -> Outline:
        """The top, width and median of peak 0, for a fit with no template."""
        return _response(self.values).outline(self.values.get("depth 0", 0.0))

    @cached_property
    def is_deep(self) -> bool:
        """Whether the object of peak 0 is deep enough for its depth to be reported."""
        depth = self.values.get("depth 0", 0.0)
        return depth > 0 and depth > _DEEP * _response(self.values).outline().width

    @property
    def place(self) -> float:
        """The place of that object in bins: the top of its peak, or the median if it is deep."""
        return self.values["centre 0"] + (self.outline.median if self.is_deep else self.outline.top)

    @cached_property
    def _fitted_means(self) -> np.ndarray:
        return _means(self.model, self.values)

    @cached_property
    def errors(self) -> Values:
        """The standard error of each free term, from the inverse of the Fisher information.

        For Poisson counts with means μ, I_jk = Σ (∂μ/∂θ_j)·(∂μ/∂θ_k)/μ. The tails and the pile-up
        are held fixed, because they trade against a centre without moving the peak's top.
        """
        held = (*TAILS, "pile-up")
        names = [n for n, x in self.terms.items() if x.low < x.high and not n.startswith(held)]
        values, scales = self.values, np.array([self.terms[name].scale for name in names])
        expected, slopes = self._fitted_means, []
        for name, scale in zip(names, scales, strict=True):
            moved = _means(self.model, {**values, name: values[name] + _STEP * scale})
            slopes.append((moved - expected) / _STEP / np.sqrt(np.maximum(expected, moved)))
        # The added diagonal is a weak prior, ten scales wide, for terms that the counts do not fix.
        information = np.array(slopes) @ np.transpose(slopes) + np.eye(len(names)) / 100
        variances = np.abs(np.linalg.pinv(information, rtol=1e-15).diagonal()) * self.scatter
        return dict(zip(names, (scales * np.sqrt(variances)).tolist(), strict=True))

    def misfit(self, number: int) -> float:
        """The r.m.s. difference between a peak and its fitted shape, as a share of its height.

        Bins are weighted by the peak's own shape. What counting noise explains is subtracted first,
        with a margin of two standard deviations, so a good fit gives 0.
        """
        model, values = self.model, self.values
        own = _used(model, model.peak(values, number, model.binned.edges))
        weights, means = np.abs(own) / max(np.abs(own).max(), 1e-300), self._fitted_means
        variances = model.fano * means
        surplus = weights @ ((_counts(model) - means) ** 2 - variances)
        by_chance = 2 * math.sqrt(2 * weights**2 @ variances**2)
        return math.sqrt(max(surplus - by_chance, 0) / max(weights @ own**2, 1e-300))

    @cached_property
    def leaves_only_noise(self) -> bool:
        """Whether the fit passes a χ² test of its deviance, at the 5% level.

        The counts are first added into about 20 bins, so that a faint, long tail can show.
        """
        counts, means = _counts(self.model), self._fitted_means
        starts = np.arange(0, counts.size, max(counts.size // 20, 1))
        deviance = 2 * special.kl_div(*(np.add.reduceat(x, starts) for x in (counts, means))).sum()
        return bool(special.chdtrc(max(starts.size - 4, 1), deviance / self.model.fano) > 0.05)


def _used(model: PeakModel, values: np.ndarray) -> np.ndarray:
    """The values in the bins that take part in the fit, as one row."""
    return values.ravel() if model.is_used is True else values[model.is_used]


def _counts(model: PeakModel) -> np.ndarray:
    """The counts, each raised by its added variance.

    `_means` are raised alike. The residuals are then unchanged, and Poisson's law gives them the
    larger variance. This is the shifted Poisson approximation.
    """
    return _used(model, model.binned.pairs + model.added_variance)


def _means(model: PeakModel, values: Values) -> np.ndarray:
    """The model's mean counts in the fitted bins, each raised by its added variance."""
    return _used(model, model.expected(values) + model.added_variance)


def fit(model: PeakModel, terms: Terms) -> PeakFit:
    """Maximises the Poisson likelihood over the free terms, starting from their given values.

    The squares of the deviance residuals, ±√(2·(n·ln(n/μ) − n + μ)), add up to the deviance. So
    bounded least squares on them finds the maximum of the likelihood.
    """
    from scipy import optimize  # a search that finds nothing does not pay for this import

    names = [name for name, term in terms.items() if term.low < term.high]
    start, low, high, scale = np.array([terms[name] for name in names], float).T
    start, counts = np.clip(start, low, high), _counts(model)
    fixed = {name: term.value for name, term in terms.items()}

    def values_at(steps: np.ndarray) -> Values:
        """The optimiser's variables start at 1 and count in scales, so one step suits all."""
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
