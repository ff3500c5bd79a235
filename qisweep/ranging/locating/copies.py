"""Measures objects with a calibration, by fitting copies of its peak to the correlation.

Copies are added one at a time, as in matching pursuit. A matched filter finds the best place for
the next copy in the residuals, and all the copies are then fitted together. The new one is kept if
it is significant over the whole search. This separates objects that overlap, and the instrument's
own echoes are part of the shape, so they are not taken for objects. Places are in bins.
"""

import math
from dataclasses import replace

import numpy as np
from scipy import special

from .fit import PeakFit, PeakModel, Term, Terms, fit, known_pile_up, peak_count
from .peaks import Peak
from .profile import Profile
from .search import PeakSearch
from .shape_choice import NEEDED
from .template import Copy

_CHANGE = 0.05  # the share by which the top of the response may differ between two recordings
_LEAST_HEIGHT = 0.25  # of a copy, as a share of what the other copies put at its top
_MOST_COPIES = 12
_MOST_PLACES = 2000  # at which the matched filter is evaluated


def _copies(found: PeakFit) -> np.ndarray:
    """The fitted pairs in each bin, with a row for each copy."""
    model, values = found.model, found.values
    return np.abs([model.peak(values, n, model.binned.edges) for n in range(peak_count(values))])


def _fitted(model: PeakModel, terms: Terms) -> PeakFit:
    """A fit that allows for the calibration's noise, and for a small change in the response.

    Both add a variance that depends on the fitted copies, so the fit is done twice.
    """
    copy = model.template
    assert isinstance(copy, Copy)
    found = PeakFit(model, terms, math.inf)
    for _ in range(2):
        values, copies = found.values, _copies(found)
        noise = sum(
            values[f"pairs {n}"] ** 2 * copy.variances(model.binned.edges - values[f"centre {n}"])
            for n in range(len(copies))
        )
        variance = noise + _CHANGE**2 * copies.max(axis=1) @ copies / model.fano + 0.1
        found = fit(replace(model, added_variance=variance), found.terms)
    return found


def _scan(model: PeakModel, rest: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, ...]:
    """Slides a matched filter over the residuals `rest`, which have this variance v in each bin.

    For a copy with the shares s, weighted least squares gives Σ(s·rest/v)/Σ(s²/v) pairs, with the
    variance 1/Σ(s²/v).

    Returns:
        The places tried, the pairs of a copy at each, and those pairs over their standard error.
    """
    assert model.template
    edges = model.binned.edges
    places = np.linspace(edges[0], edges[-1], min(4 * rest.size, _MOST_PLACES))
    shares = model.template.shares(edges - places[:, None])
    weights = np.maximum(shares**2 @ (1 / variance), 1e-300)
    pairs = shares @ (rest / variance) / weights
    return places, pairs, pairs * np.sqrt(weights)


def _with_copy(terms: Terms, number: int, model: PeakModel, place: float, pairs: float) -> Terms:
    """The terms, with those of one more copy that starts at this place with these pairs."""
    copy = model.template
    assert isinstance(copy, Copy)
    low, high = model.binned.edges[[0, -1]]
    return terms | {
        f"centre {number}": Term(place, low, high, copy.template.step / copy.step),
        f"pairs {number}": Term(max(pairs, 1), 0, math.inf, max(pairs, 1)),
    }


def _rest(found: PeakFit) -> tuple[np.ndarray, np.ndarray]:
    """The residual in each bin, and its variance."""
    expected = found.model.expected(found.values)
    variance = found.model.fano * (expected + found.model.added_variance)
    return found.model.binned.pairs - expected, variance


def _are_distinct(found: PeakFit) -> bool:
    """Whether each copy is more than a flaw in the shape of the others.

    The copies must be two of the template's bins apart, and none may be faint beside the others.
    """
    copies = _copies(found)
    centres = np.sort([found.values[f"centre {n}"] for n in range(len(copies))])
    heights = copies[:, copies.argmax(axis=1)]
    own = heights.diagonal()
    is_apart = np.diff(centres).min() >= 2 * found.terms["centre 0"].scale
    return bool(is_apart and (own > _LEAST_HEIGHT * (heights.sum(axis=0) - own)).all())


def _with_further_copy(found: PeakFit) -> tuple[PeakFit, float]:
    """The fit with the best further copy, and that copy's significance in standard deviations.

    The significance is √Δχ², divided by the r.m.s. misfit that is left under the new copy if that
    exceeds the noise. It is 0 if the copies are not distinct.
    """
    before, variance = _rest(found)
    places, pairs, heights = _scan(found.model, before, variance)
    best, number = heights.argmax(), peak_count(found.terms)
    if heights[best] < 3:
        return found, 0.0
    terms = _with_copy(found.terms, number, found.model, places[best], pairs[best])
    after, own_variance = _rest(more := _fitted(found.model, terms))
    # A smooth residual, such as a tail too faint for the calibration to show, must not add up to a
    # copy. So its running mean counts as noise.
    smooth = np.convolve(after, np.ones(41) / 41)[20:-20]
    variance = np.maximum(own_variance, variance) + 10 * smooth**2
    gain = ((before**2 - after**2) / variance).sum()
    misfit = np.average(after**2 / variance, weights=_copies(more)[-1] + 1e-300)
    return more, math.sqrt(max(gain, 0) / max(misfit, 1)) * _are_distinct(more)


def _rival_offset(found: PeakFit) -> float:
    """The bins from a lone copy to the farthest other place that fits nearly as well, or 0.

    With fringes, a copy that is one fringe off can fit within the noise. The error must cover it.
    """
    model = found.model
    noise = model.fano * (model.expected(found.values) + 0.1)
    places, _, heights = _scan(model, model.binned.excess, noise)
    gains = np.maximum(heights, 0) ** 2
    is_top = (gains >= np.roll(gains, 1)) & (gains >= np.roll(gains, -1))
    rivals = places[is_top & (gains > gains.max() - NEEDED)]
    return float(np.abs(rivals - found.values["centre 0"]).max()) if rivals.size > 1 else 0.0


def fit_copies(search: PeakSearch, profile: Profile, bins: range) -> list[Peak]:
    """The peaks that copies of the search's template find in part of the correlation.

    The first copy may be a deep object, if that fits well and better than a flat one. Each error
    adds in quadrature the counting noise, the misfit, any rival place, and uneven bins' edges.

    Args:
        search: The search, whose query has the template.
        profile: The correlation around the strongest bump in the bins.
        bins: The bins to explain.
    """
    template, step, bump = search.query.template, search.correlation.step, profile.bump
    assert template
    binned, width = profile.evenly(bins, max(round(template.step / step), 1)), bump.width
    if terms := known_pile_up(search.correlation.photons_a_pulse(bins)):
        # The model itself lowers the floor after the peak, so it starts from the floor before it.
        binned = binned._replace(accidentals=binned.first_floor)
    model = PeakModel(binned, bump.fano, Copy(template, step))
    places, pairs, heights = _scan(model, binned.excess, binned.pairs + binned.pairs.mean() + 1e-9)
    terms = _with_copy(terms, 0, model, places[heights.argmax()], pairs[heights.argmax()])
    found, chances = _fitted(model, terms), [bump.p_value]
    deep = _fitted(model, terms | {"depth 0": Term(width, 0, np.ptp(binned.edges), width)})
    is_deep = deep.values["depth 0"] * step > 7 * template.width
    if is_deep and deep.scatter < min(4 * model.fano, found.scatter):
        found = deep
    trials = search.trials(max(round(2 * template.step / step), 1))
    while len(chances) < _MOST_COPIES:
        more, sigmas = _with_further_copy(found)
        if (chance := trials * float(special.ndtr(-sigmas))) > search.query.false_alarm:
            break
        found, chances = more, [*chances, chance]

    values, errors = found.values, found.errors
    rival, peaks = _rival_offset(found) if found is not deep and len(chances) == 1 else 0.0, []
    for n, chance in enumerate(chances):
        depth = values.get(f"depth {n}", 0.0) * step
        # A box of length d has the half-maximum width of a Gaussian with σ = d/2.355, and is as
        # hard to detect as one with σ = d/(2√π).
        width = math.hypot(template.width, depth / 2.355)
        error = math.hypot(errors[f"centre {n}"] * step, found.misfit(n) * width, rival * step)
        error = math.hypot(error, search.correlation.edge_error * step)
        delay = float(search.correlation.delay(values[f"centre {n}"]))
        jitter = math.hypot(template.jitter, depth / 3.545)
        peaks.append(Peak(delay, error, width, values[f"pairs {n}"], chance, jitter, depth))
    return peaks
