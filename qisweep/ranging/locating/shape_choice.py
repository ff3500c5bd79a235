"""Chooses the shape of one peak. It begins as a Gaussian, and gains a term only if it needs it."""

import math
from collections.abc import Iterator

import numpy as np

from .fit import TAILS, PeakFit, PeakModel, Term, Terms, fit
from .peaks import Bump

NEEDED = 12.0  # the fall in deviance, over the scatter about the fit, that earns a term its place
_MOST_PHOTONS = 12.0  # in a pulse


def first_terms(model: PeakModel, bump: Bump) -> Terms:
    """A peak in the bump's window, on a level floor."""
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
    """Each term that the fit lacks, with any others that should start afresh beside it."""
    terms, values, edges = found.terms, found.values, found.model.binned.edges
    length, level = float(np.ptp(edges)), terms["floor"].scale + max(values["floor"], 0)
    for name, side in TAILS.items():
        if f"{name} share" not in terms and (name != "slow" or "late share" in terms):
            # A slower tail is afterpulses or other light, or cannot be told from the floor.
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
    """Akaike's criterion, which is lower for the better fit."""
    return found.deviance / scatter + 2 * len(found.terms)


def best_fit(model: PeakModel, terms: Terms, width: float, widest: float, usual: Terms) -> PeakFit:
    """The simplest shape that fits a peak.

    Args:
        model: The counts.
        terms: Those of a Gaussian to start from.
        width: That of the peak's window, in bins.
        widest: The most jitter that there can be, in bins.
        usual: The shape of a stronger peak, which a weak one keeps unless it plainly differs.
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
        if found.leaves_only_noise:  # a direct test still shows a tail that this one misses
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
    """A fit in which only the first photon of a pulse counts, if that explains the counts.

    Pile-up shows as a lopsided peak, and as a floor that is lower after the peak than before it.
    """
    model, photons = found.model, {"pile-up": Term(1, 1e-3, _MOST_PHOTONS, 1)}
    level = {name: term for name, term in found.terms.items() if name != "slope"}
    for terms in [gaussian] + [level] * (level.keys() != gaussian.keys()):
        without, piled = fit(model, terms), fit(model, terms | photons)
        is_needed = without.deviance - piled.deviance > NEEDED * piled.scatter
        if is_needed and _merit(piled, found.scatter) < _merit(found, found.scatter) - 4:
            return piled
    return None
