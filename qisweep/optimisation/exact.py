"""Moves from the optimum of the smooth trends to that of the exact outputs.

Exact outputs have ripples, plateaus and jumps, so only their values are used. The trends, shifted
to agree with the exact values at a point nearby, supply the slopes and predict what is worth trying.
"""

import math
from dataclasses import replace

import numpy as np

from .problems import Points, Problems
from .search import best_apart, branch_and_bound, even_samples
from .terms import FEASIBLE

_MARGINS = (2e-5, 1e-4, 5e-4)  # kept from an exact limit, in the successive solutions
_ACCURACY = 5e-3  # relative, of an exact value
_MOST_RIPPLE = 0.35  # relative, of the exact values about their trend
_STEEPEST_RIPPLE = 3.0  # over the unit box, if there are no jumps
_FINEST = 1e-3  # radius of the search, in the unit box


class ExactSearch:
    def __init__(self, problems: Problems, terms: int) -> None:
        spec, self._problems = problems.terms.spec, problems
        names = [spec.objective, *(name for name, _, _ in spec.sides)]
        steps = problems.terms.needs(*names).evaluated.values()
        self._has_jumps = any(each.has_jumps for each in steps)
        self.is_exact = np.zeros(terms, bool)  # of each term
        self.is_exact[: len(names)] = [problems.terms.is_exact(name) for name in names]
        self._is_exact_limit = self.is_exact & (np.arange(terms) > 0)

    def _exact(self, points: Points, is_wanted: np.ndarray | None = None) -> Points:
        """The values are NaN where they are not wanted. An exact limit is given no tolerance."""
        rows = np.arange(len(points)) if is_wanted is None else np.flatnonzero(is_wanted)
        values = np.full_like(points.values, np.nan)
        values[rows] = self._problems.exact(points[rows]).values + FEASIBLE * self._is_exact_limit
        return replace(points, values=values, converged=np.zeros(len(points), bool))

    def _shifts(self, exact: Points) -> np.ndarray:
        """The exact terms less their trends."""
        trends = self._problems.smooth(exact.problem, exact.position)
        return np.nan_to_num(exact.values - trends.values, posinf=0, neginf=0) * self.is_exact

    def _onto_limit(self, points: Points, shifts: np.ndarray | float) -> Points:
        """The trends after a Newton step to just inside the tightest constraint, within the box."""
        size, rows = self._problems.dimensions, np.arange(len(points))
        stated = points.values.shape[1] - 2 * len(self._problems.terms.staircases)
        values = points.values + shifts + _MARGINS[1]
        tightest = 1 + values[:, 1:stated].argmax(axis=1)
        z, normal = points.position[:, :size], points.gradients[rows, tightest, :size]
        direction = -values[rows, tightest, None] * normal
        is_free = np.where(direction < 0, z > 0, z < 1)
        step = np.nan_to_num(direction * is_free / np.vecdot(normal, normal * is_free)[:, None])
        return self._problems.smooth(points.problem, np.clip(z + step.clip(-0.25, 0.25), 0, 1))

    def _is_promising(self, trials: Points, change: np.ndarray, best: Points) -> np.ndarray:
        """Whether each could beat its problem's best point, if its terms changed by this much."""
        hoped, rival = trials.shifted(change), best[trials.problem]
        is_nearer = (rival.score == np.inf) & (hoped.violation <= rival.violation)
        is_unknown = (rival.score == np.inf) & (hoped.violation == np.inf)
        return (hoped.score < rival.score) | is_nearer | is_unknown

    def _tried(self, centres: Points, steps: np.ndarray, best: Points) -> Points:
        """The exact terms at these steps from the centres, which have equal shares of them."""
        centre = np.arange(len(centres)).repeat(len(steps) // len(centres))
        size, shifts = self._problems.dimensions, self._shifts(centres)[centre]
        origins = centres.position[centre, :size]
        trials = self._problems.smooth(centres.problem[centre], np.clip(origins + steps, 0, 1))
        for _ in range(2 if size > 1 else 0):  # so that the search can move along a limit
            if (is_beyond := ((trials.values + shifts)[:, 1:] > FEASIBLE).any(axis=1)).any():
                moved = self._onto_limit(trials[is_beyond], shifts[is_beyond])
                trials = trials.updated(is_beyond, moved)
        distance = np.abs(trials.position[:, :size] - origins).max(axis=1, keepdims=True)
        ripple = np.minimum(_ACCURACY + _STEEPEST_RIPPLE * distance, _MOST_RIPPLE)
        ripple = (_MOST_RIPPLE if self._has_jumps else ripple) * self.is_exact
        return self._exact(trials, self._is_promising(trials, shifts - ripple, best))

    def _corrected(self, tried: Points, group: np.ndarray, best: Points) -> Points:
        """Of each group, the point that promises most is moved onto its exact limit."""
        if (is_near := tried.violation < _MOST_RIPPLE).any():
            moved = self._onto_limit(tried[is_near], 0).shifted(self._shifts(tried[is_near]))
            tried = tried.updated(is_near, moved)
        chosen = tried.best(group)
        is_promising = chosen.score < best.score[chosen.problem] - _MARGINS[-1]
        return self._exact(chosen, is_promising)

    def on_shifted_trends(self, optima: Points) -> tuple[Points, Points]:
        """The last optima of the shifted trends, and the best exact points on the way to them."""
        last = best = self._exact(optima)
        for margin in _MARGINS:
            shifts = self._shifts(last) + margin * self._is_exact_limit
            starts = self._problems.smooth(last.problem, last.position)
            optima = branch_and_bound(self._problems, starts, shifts)
            last = self._exact(self._problems.smooth(optima.problem, optima.position))
            best = best.joined(last).best()
        return optima, best

    def among_ripples(self, best: Points) -> Points:
        """A direct search: over the whole box, and then ever closer around the best few points."""
        size = self._problems.dimensions
        samples, kept, each = (512, 8, 8) if self._has_jumps else (32, 2, 4)
        each *= min(size, 2)
        steps = even_samples(samples, size) - best.position[:, None, :size]
        tried = self._tried(best, steps.reshape(-1, size), best)
        radius = samples ** (-1 / size)
        centres = best.joined(tried[tried.violation < np.inf])
        centres = best_apart(self._problems, centres, kept, 2.5 * radius)
        shrinking = min(2 * each ** (-1 / size), 0.6)
        finest = _FINEST / 4 if self._has_jumps and size == 1 else _FINEST
        for number in range(math.ceil(math.log(finest / radius, shrinking))):
            pattern = 2 * even_samples(each, size, skip=1 + number * each) - 1
            steps = np.tile(radius * shrinking**number * pattern, (len(centres), 1))
            best, own = centres.best(), np.arange(len(centres))
            tried = centres.joined(self._tried(centres, steps, best))
            group = np.append(own, own.repeat(each))
            if self._is_exact_limit.any():
                tried = tried.joined(self._corrected(tried, group, best))
                group = np.append(group, own)
            centres = tried.best(group)
        return centres.best()
