"""The global search: sample the box, search from the best samples, and branch on whole numbers."""

from dataclasses import replace

import numpy as np

from .problems import Points, TileProblems
from .terms import LOG_HIGHEST

_SAMPLES = 32  # for each free parameter
_STARTS_APART = 0.2  # in the unit box
_MOST_BRANCHES = 256  # that are solved for one problem
_SMOOTH_FROM = 1e7  # steps beyond this height are finer than a constraint's tolerance
_WHOLE = 1e-6  # how near a whole number a height must be
_NEGLIGIBLE_GAIN = 1e-8  # relative, in the objective
_UNPROVEN_GAIN = 1e-4  # that the branches left over may promise, for an optimum to count
_NEARLY_FEASIBLE, _NEAR_BOUND = 1e-4, 1e-7


def even_samples(count: int, dimensions: int, skip: int = 0) -> np.ndarray:
    """Points spread evenly over the unit box: multiples of the generalised golden ratio."""
    ratio = max(np.roots([1, *[0] * (dimensions - 1), -1, -1]).real)
    multiples = np.arange(skip, skip + count)[:, None] / ratio ** np.arange(1, dimensions + 1)
    return (0.5 + multiples) % 1


def best_apart(problems: TileProblems, points: Points, count: int, apart: float) -> Points:
    """Up to `count` of each problem's best points, no two of them within this apart in z."""
    found = []
    for _ in range(count):
        found.append(best := points.best())
        separation = points.position - best.position[np.searchsorted(best.problem, points.problem)]
        points = points[np.abs(separation[:, : problems.dimensions]).max(axis=1) > apart]
    return Points.joined(*found)


def _on_staircases(problems: TileProblems, relaxed: Points, shifts: np.ndarray) -> Points:
    """The points at their true heights. Each is still an optimum if that leaves it as good."""

    def at(position: np.ndarray) -> Points:
        true = problems.smooth(relaxed.problem, position).shifted(shifts[relaxed.problem])
        is_as_good = true.values[:, 0] < relaxed.values[:, 0] + 1e-5
        return replace(true, converged=relaxed.converged & is_as_good)

    # A bound may lie right at the edge of a step, from which the search keeps a margin.
    nearest = relaxed.position.round()
    snapped = at(np.where(abs(relaxed.position - nearest) < _NEAR_BOUND, nearest, relaxed.position))
    found = at(relaxed.position)
    is_snapped = snapped.score < found.score + 10 * _NEAR_BOUND
    return found.updated(is_snapped, snapped[is_snapped])


def branch_and_bound(problems: TileProblems, starts: Points, shifts: np.ndarray) -> Points:
    """The best optimum that each problem's starts lead to, with its `shifts` added to its terms.

    The heights of staircases are first free to be fractions, which gives a bound on the objective.
    If one comes out at 3.4, the problem is solved again in two branches: up to 3, and from 4.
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
    """Where every problem is first looked at: evenly over the box, and at two of its corners."""
    return np.vstack([even_samples(_SAMPLES * size - 2, size), np.zeros(size), np.ones(size)])


def smooth_optima(problems: TileProblems) -> Points:
    """The best point of each problem, with trends in the place of any exact outputs."""
    size = problems.dimensions
    starts = best_apart(problems, problems.sampled(box_samples(size)), 2 + 2 * size, _STARTS_APART)
    return branch_and_bound(problems, starts, np.zeros((problems.count, problems.is_exact.size)))
