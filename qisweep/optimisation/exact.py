"""Refines an optimum for outputs that use the true counts.

Such an *exact* output has ripples, plateaus and jumps, because counts are whole numbers, so its
gradient is of no use. Each has a smooth approximation, its *trend*. The optimum of the trends is
refined in two stages:

1. The trends are shifted to equal the exact values at their optimum, and solved again.
2. A direct search compares exact values at points ever closer to the best ones. The shifted trends
   predict which points are worth the cost of an exact evaluation.
"""

import math
from dataclasses import replace

import numpy as np

from .problems import Points, TileProblems
from .search import best_apart, branch_and_bound, even_samples
from .terms import FEASIBLE

# The margin by which an exact constraint is tightened, in each successive solution of stage 1.
_MARGINS = (2e-5, 1e-4, 5e-4)
_ACCURACY = 5e-3  # the relative error of an exact value
_MOST_RIPPLE = 0.35  # the most by which exact values are assumed to depart from their trend
_STEEPEST_RIPPLE = 3.0  # the greatest slope of that departure against z, if there are no jumps
_FINEST = 1e-3  # the radius in z at which the direct search ends


def _shifts(problems: TileProblems, exact: Points) -> np.ndarray:
    """The exact terms less their trends, at these points. It is 0 for a term that is smooth."""
    trends = problems.smooth(exact.problem, exact.position)
    return np.nan_to_num(exact.values - trends.values, posinf=0, neginf=0) * problems.is_exact


def on_shifted_trends(problems: TileProblems, optima: Points) -> tuple[Points, Points]:
    """Shifts the trends to the exact values at their optima, and solves them again, a few times.

    Returns the last optima of the shifted trends, and the best exact points on the way.
    """
    last = best = problems.exact(optima)
    for margin in _MARGINS:
        shifts = _shifts(problems, last)
        shifts[:, 1:] += margin * problems.is_exact[1:]
        optima = branch_and_bound(problems, problems.smooth(last.problem, last.position), shifts)
        last = problems.exact(problems.smooth(optima.problem, optima.position))
        best = best.joined(last).best()
    return optima, best


def _onto_limit(problems: TileProblems, trends: Points, shifts: np.ndarray) -> Points:
    """Moves each point by one Newton step to just inside its tightest shifted constraint.

    The step is along that constraint's gradient, and stays within the box.
    """
    size, rows = problems.dimensions, np.arange(len(trends))
    limits = slice(1, shifts.shape[1] - 2 * len(problems.terms.staircases))
    excess = (trends.values + shifts)[:, limits] + _MARGINS[1]
    normal = trends.gradients[rows, 1 + excess.argmax(axis=1), :size]
    z, direction = trends.position[:, :size], -excess.max(axis=1, keepdims=True) * normal
    has_room = np.where(direction < 0, z > 0, z < 1)
    step = np.nan_to_num(direction * has_room / np.vecdot(normal, normal * has_room)[:, None])
    return problems.smooth(trends.problem, np.clip(z + step.clip(-0.25, 0.25), 0, 1))


def _tried(problems: TileProblems, centres: Points, steps: np.ndarray) -> Points:
    """The exact terms at trial points around the centres.

    `steps` are the offsets in z, as (centre, trial, free parameter). A trial point is not
    evaluated, and gets NaN, if even a favourable ripple would not make it better than its problem's
    best centre.
    """
    centre = np.arange(len(centres)).repeat(steps.shape[1])
    steps, shifts = np.concatenate(steps), _shifts(problems, centres)[centre]
    origins = centres.position[centre, : problems.dimensions]
    trends = problems.smooth(centres.problem[centre], np.clip(origins + steps, 0, 1))
    # The optimum usually lies on a constraint. So a centre is moved onto an exact constraint, and a
    # trial that violates one is moved back onto it, if there is more than one free parameter.
    is_past = ((trends.values + shifts)[:, 1:] > FEASIBLE).any(axis=1) & (problems.dimensions > 1)
    is_moved = np.where(steps.any(axis=1), is_past, problems.is_exact[1:].any())
    for _ in range(2 if is_moved.any() else 0):
        trends = trends.updated(is_moved, _onto_limit(problems, trends[is_moved], shifts[is_moved]))

    moved = np.abs(trends.position[:, : problems.dimensions] - origins).max(axis=1)
    ripple = np.inf if problems.has_jumps else _ACCURACY + _STEEPEST_RIPPLE * moved[:, None]
    # A large shift at the centre may not hold at the trial point, so it is limited.
    likely = np.minimum(shifts, _MOST_RIPPLE)
    hoped = trends.shifted(likely - np.minimum(ripple, _MOST_RIPPLE) * problems.is_exact)
    best = centres.best()[trends.problem]
    may_be_nearer = (hoped.violation < best.violation) | (hoped.violation == np.inf)
    is_promising = np.where(best.score < np.inf, hoped.score < best.score, may_be_nearer)
    is_promising &= moved > 0
    return trends.shifted(np.nan).updated(is_promising, problems.exact(trends[is_promising]))


def direct_search(problems: TileProblems, best: Points) -> Points:
    """The best exact point of each problem, by a pattern search that needs no gradient.

    It first tries points over the whole box, and keeps the best few that lie well apart as
    *centres*. It then tries a pattern of points around each centre, moves the centre to the best of
    them, and shrinks the pattern. Outputs with jumps get more points and more centres.
    """
    size = problems.dimensions
    samples, kept, each = (512, 8, 8) if problems.has_jumps else (32, 2, 4)
    each *= min(size, 2)
    radius, shrinking = samples ** (-1 / size), min(2 * each ** (-1 / size), 0.6)
    finest = _FINEST / 4 if problems.has_jumps and size == 1 else _FINEST

    tried = _tried(problems, best, even_samples(samples, size) - best.position[:, None, :size])
    centres = best_apart(problems, best.joined(tried[tried.violation < np.inf]), kept, 2.5 * radius)
    own = np.arange(len(centres))
    for number in range(math.ceil(math.log(finest / radius, shrinking))):
        pattern = 2 * even_samples(each, size, skip=1 + number * each) - 1
        steps = np.vstack([np.zeros(size), radius * shrinking**number * pattern])
        tried = _tried(problems, centres, np.tile(steps, (len(centres), 1, 1)))
        centres = centres.joined(tried).best(group=np.append(own, own.repeat(len(steps))))
    return replace(centres.best(), converged=np.ones(problems.count, bool))
