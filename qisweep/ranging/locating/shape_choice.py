"""Chooses the simplest shape that fits one peak, by forward selection.

The shape begins as a Gaussian on a flat floor. Each further part (a tail, a depth, a slope or a
hump) is tried in turn, and the best is kept if it passes a likelihood-ratio test. This repeats
until only noise is left. A weak peak thus keeps few terms and a small error, and a strong one gets
the terms that it needs to be placed without bias.
"""

import math
from collections.abc import Iterator

import numpy as np

from .fit import TAILS, PeakFit, PeakModel, Term, Terms, fit
from .peaks import Bump

# The fall in deviance, over the dispersion, at which a further part is kept. For one term this is
# about 3.5 standard deviations.
NEEDED = 12.0
_MOST_PHOTONS = 12.0  # in a pulse, for a fit of pile-up


def first_terms(model: PeakModel, bump: Bump) -> Terms:
    """The starting values and bounds for one peak in the bump's window, on a flat floor."""
    binned, width = model.binned, bump.width
    lowest = float((binned.accidentals / binned.lengths).min())
    low, high = np.clip(bump.centre + np.array([-2, 2]) * (width + 1), *binned.edges[[0, -1]])
    terms = {
        "centre 0": Term(bump.centre, low, high, width / 2),
        "pairs 0": Term(bump.pairs, 0, math.inf, bump.pairs),
        "floor": Term(0, -0.95 * lowest, math.inf, lowest + 1 / width),
    }
    if np.any(model.others):
        terms["others"] = Term(1, 0, 100, 1)
    if not model.template:
        terms["sigma"] = Term(width / 3.5, max(width / 100, 0.05), 3 * width + 1, width / 3)
    return terms


def _further_terms(found: PeakFit, width: float, widest: float) -> Iterator[Terms]:
    """The terms of each part that the fit still lacks, with their starting values.

    A tail is offered with a short and a long starting time, because the likelihood can have a
    maximum near each. `width` and `widest` are as in `best_fit`.
    """
    terms, values, edges = found.terms, found.values, found.model.binned.edges
    length, level = float(np.ptp(edges)), terms["floor"].scale + max(values["floor"], 0)
    for name, side in TAILS.items():
        if f"{name} share" not in terms and (name != "slow" or "late share" in terms):
            # A tail's time is bounded. A slower one would be afterpulses or other light, or could
            # not be told from the floor.
            room = abs(edges[-1 if side > 0 else 0] - values["centre 0"])
            longest = max(min(max(widest, 3 * width), room / 2), width / 4)
            first = 4 * values["late time"] if name == "slow" else width / 2
            for time in sorted({min(each, longest) for each in (first, max(first, room / 6))}):
                yield {
                    f"{name} share": Term(0.3, 0, 1, 0.3),
                    f"{name} time": Term(time, min(width / 16, time / 2), longest, time),
                }
    if "depth 0" not in terms:
        sharper = terms["sigma"]._replace(value=values["sigma"] / 3)
        yield {"depth 0": Term(3 * values["sigma"], 0, length, width), "sigma": sharper}
    if "slope" not in terms:
        yield {"slope": Term(0, -math.inf, math.inf, level / length)}
    if "hump height" not in terms and width < widest < length / 2:
        yield {
            "hump height": Term(level / 10, 0, math.inf, level),
            "hump centre": Term(edges.mean(), edges[0] - length, edges[-1] + length, length / 4),
            "hump width": Term(2 * widest, widest, 4 * length, widest),
        }


def _merit(found: PeakFit, scatter: float) -> float:
    """Akaike's information criterion for overdispersed counts. The better fit has the lower one."""
    return found.deviance / scatter + 2 * len(found.terms)


def best_fit(model: PeakModel, terms: Terms, width: float, widest: float, usual: Terms) -> PeakFit:
    """The fit of the simplest shape that explains a peak.

    Args:
        model: The counts.
        terms: The terms of the Gaussian to start from.
        width: The width of the bump's window, in bins.
        widest: The largest timing jitter that is plausible, in bins.
        usual: The shape terms of a stronger peak, if any. The same instrument made both peaks, so
            this one keeps that shape unless it fits clearly worse than a Gaussian.
    """
    found = fit(model, terms)
    if usual:
        held = {name: x._replace(low=x.value, high=x.value) for name, x in usual.items()}
        alike = fit(model, terms | held)
        if alike.deviance < found.deviance + NEEDED * found.scatter / 2:
            if alike.leaves_only_noise:
                return alike
            found = fit(model, alike.terms | usual)
    is_strong = found.values["pairs 0"] > 7 * found.errors["pairs 0"]
    while not found.leaves_only_noise or (is_strong and found.terms.keys() == terms.keys()):
        further = list(_further_terms(found, width, widest))
        # A strong peak can pass the χ² test and still have a late tail, so that alone is tried.
        if found.leaves_only_noise:
            further = further[:1]
        trials = [fit(model, found.terms | more) for more in further]
        best = min(trials, key=lambda each: _merit(each, model.fano), default=found)
        # Nearly every detector has a late tail, so that needs less evidence.
        is_usual = best.terms.keys() - terms.keys() == {"late share", "late time"}
        if found.deviance - best.deviance <= NEEDED * best.scatter / (2 if is_usual else 1):
            break
        found = best
    return found


def with_pile_up(found: PeakFit, gaussian: Terms) -> PeakFit | None:
    """A fit with pile-up of unknown strength, or None unless that explains the counts better.

    Pile-up shows as a lopsided peak, and as a floor that is lower after the peak than before it. It
    is tried on the plain `gaussian`, and on the shape that was `found` without its slope.
    """
    model, photons = found.model, {"pile-up": Term(1, 1e-3, _MOST_PHOTONS, 1)}
    level = {name: term for name, term in found.terms.items() if name != "slope"}
    for terms in (gaussian,) if level.keys() == gaussian.keys() else (gaussian, level):
        without, piled = fit(model, terms), fit(model, terms | photons)
        is_needed = without.deviance - piled.deviance > NEEDED * piled.scatter
        if is_needed and _merit(piled, found.scatter) < _merit(found, found.scatter) - 4:
            return piled
    return None
