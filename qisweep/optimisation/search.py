"""The global search: local searches from the best sample points, and branch and bound.

`terms` defines the unit box, positions and staircases.
"""

from dataclasses import replace

import numpy as np

from .problems import Points, TileProblems
from .terms import LOG_HIGHEST

_SAMPLES = 32  # sample points for each free parameter
_STARTS_APART = 0.2  # the least separation of two starts, in the unit box
_MOST_BRANCHES = 256  # the most branches that are solved for one problem
_SMOOTH_FROM = 1e7  # above this height, a step is smaller than a constraint's tolerance
_WHOLE = 1e-6  # a height this close to a whole number counts as whole
_NEGLIGIBLE_GAIN = 1e-8  # a branch that could gain less in the objective is not solved
_UNPROVEN_GAIN = 1e-4  # if an unsolved branch could gain more, the optimum has not converged
_NEARLY_FEASIBLE = 1e-4  # a relaxed optimum that violates a constraint by more is not branched on
_NEAR_BOUND = 1e-7  # a coordinate this close to a bound of the box is also tried on that bound


def even_samples(count: int, dimensions: int, skip: int = 0) -> np.ndarray:
    """A low-discrepancy sequence of points in the unit box, without its first `skip` points.

    Point n has the coordinates (1/2 + n/r^j) mod 1, for j from 1 to d. The generalised golden ratio
    r is the positive root of r^(d + 1) = r + 1.
    """
    ratio = max(np.roots([1, *[0] * (dimensions - 1), -1, -1]).real)
    multiples = np.arange(skip, skip + count)[:, None] / ratio ** np.arange(1, dimensions + 1)
    return (0.5 + multiples) % 1


def best_apart(problems: TileProblems, points: Points, count: int, apart: float) -> Points:
    """Up to `count` of each problem's best points, any two of them more than `apart` in some z."""
    found = []
    for _ in range(count):
        found.append(best := points.best())
        separation = points.position - best.position[np.searchsorted(best.problem, points.problem)]
        points = points[np.abs(separation[:, : problems.dimensions]).max(axis=1) > apart]
    return Points.joined(*found)


def _on_staircases(problems: TileProblems, relaxed: Points, shifts: np.ndarray) -> Points:
    """The relaxed optima, evaluated with the whole heights that their z gives.

    Such a point keeps its flag `converged` only if its objective is as good as the relaxed one.
    """

    def at(position: np.ndarray) -> Points:
        true = problems.smooth(relaxed.problem, position).shifted(shifts[relaxed.problem])
        is_as_good = true.values[:, 0] < relaxed.values[:, 0] + 1e-5
        return replace(true, converged=relaxed.converged & is_as_good)

    # The search keeps a small margin from the edge of a step. If a bound of the box lies on that
    # edge, the point on the bound itself is preferred.
    nearest = relaxed.position.round()
    snapped = at(np.where(abs(relaxed.position - nearest) < _NEAR_BOUND, nearest, relaxed.position))
    found = at(relaxed.position)
    is_snapped = snapped.score < found.score + 10 * _NEAR_BOUND
    return found.updated(is_snapped, snapped[is_snapped])


def branch_and_bound(problems: TileProblems, starts: Points, shifts: np.ndarray) -> Points:
    """The best optimum that each problem's starts lead to, with its `shifts` added to its terms.

    The problem is first *relaxed*, by letting the heights of the staircases be fractions. That
    gives a bound on the objective. If a height comes out as 3.4, the problem is solved again in two
    branches, with heights up to 3 and from 4. A branch is dropped if its bound is no better than
    the best point found so far.
    """
    lower, upper = np.zeros_like(starts.position), np.ones_like(starts.position)
    best = starts.shifted(shifts[starts.problem]).best()
    solved, is_unproven = np.zeros(problems.count, int), np.zeros(problems.count, bool)
    while starts:
        relaxed = problems.local_optima(starts, lower, upper, shifts)
        if not problems.terms.staircases:
            return best.joined(relaxed).best()
        best = best.joined(_on_staircases(problems, relaxed, shifts)).best()
        solved += np.bincount(relaxed.problem, minlength=problems.count)

        # A point is branched on if it has a fractional height, and could beat the best so far.
        heights = np.expm1(LOG_HIGHEST * relaxed.position)
        fractions = np.where(heights < _SMOOTH_FROM, abs(heights - heights.round()), 0)
        fractions[:, : problems.dimensions] = 0
        gain = best.score[relaxed.problem] - relaxed.values[:, 0]
        is_open = (fractions.max(axis=1) > _WHOLE) & (gain > _NEGLIGIBLE_GAIN)
        is_open &= relaxed.violation < _NEARLY_FEASIBLE
        is_left = is_open & (solved[relaxed.problem] >= _MOST_BRANCHES)
        is_unproven[relaxed.problem[is_left & (gain > _UNPROVEN_GAIN)]] = True

        rows = np.flatnonzero(is_open & ~is_left)
        identity = np.column_stack([relaxed.problem, relaxed.position.round(4), lower, upper])
        _, distinct = np.unique(identity[rows], axis=0, return_index=True)  # starts may have met
        rows = rows[distinct]
        is_cut = np.arange(heights.shape[1]) == fractions.argmax(axis=1)[:, None]
        below = np.where(is_cut, np.log1p(np.floor(heights)) / LOG_HIGHEST, upper)
        above = np.where(is_cut, np.log1p(np.ceil(heights)) / LOG_HIGHEST, lower)
        starts = relaxed[np.tile(rows, 2)]
        lower, upper = np.vstack([lower[rows], above[rows]]), np.vstack([below[rows], upper[rows]])
    return replace(best, converged=best.converged & ~is_unproven)


def box_samples(size: int) -> np.ndarray:
    """The first points at which every problem is evaluated: an even spread, and two corners."""
    return np.vstack([even_samples(_SAMPLES * size - 2, size), np.zeros(size), np.ones(size)])


def smooth_optima(problems: TileProblems) -> Points:
    """The best point of each problem, with trends in the place of any exact outputs."""
    size = problems.dimensions
    starts = best_apart(problems, problems.sampled(box_samples(size)), 2 + 2 * size, _STARTS_APART)
    return branch_and_bound(problems, starts, np.zeros((problems.count, problems.is_exact.size)))
