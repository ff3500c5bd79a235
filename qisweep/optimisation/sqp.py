"""Sequential quadratic programming (SQP) in a trust region, from many points at once.

Each step minimises a quadratic model of the objective within the linearised constraints. It is kept
if it lowers the objective plus a penalty on the violations. SciPy's SLSQP is much the same method,
but takes one problem at a time.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .problems import Points
from .terms import FEASIBLE

Evaluate = Callable[[np.ndarray, np.ndarray], Points]  # of the problems, and positions in them

_MOST_STEPS = 100
_LONGEST_STEP, _SHORTEST_STEP = 0.25, 1e-9  # along any axis of the unit box
_LEAST_GAIN = 1e-15  # that is worth another step
_ROUNDING = 1e-12  # of a term
_FLAT = 1e-9  # the least gradient that is divided by
_MOST_MULTIPLIER = 1e6  # for gradients of length 1; a constraint that needs more stays violated


class _Step(NamedTuple):
    change: np.ndarray  # in the position
    multipliers: np.ndarray  # Lagrange's, of the constraints
    is_feasible: np.ndarray  # whether it meets the linearised constraints


def _times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return np.einsum("nij,nj->ni", matrices, vectors)


def _complementary(
    matrix: np.ndarray, offset: np.ndarray, lower: np.ndarray, upper: np.ndarray
) -> np.ndarray:
    """The x for which each entry of matrix·x + offset is 0, or holds that of x against a bound.

    This is Murty's principal pivoting: guess which entries are at a bound, solve for the others,
    and correct the first guess that proves wrong. It ends if the matrix is positive definite.
    """
    x, size = np.zeros_like(offset), offset.shape[1]
    sides = -(lower == 0).astype(int)  # −1 at the lower bound, +1 at the upper, 0 between them
    rows = np.arange(len(x))
    for _ in range(10 * size):
        side, low, high = sides[rows], lower[rows], upper[rows]
        system = np.where(side[..., None] == 0, matrix[rows], np.eye(size))
        target = np.where(side == 0, -offset[rows], np.where(side < 0, low, high))
        x[rows] = found = np.linalg.solve(system, target[..., None])[..., 0]
        leaves_bound = side * (_times(matrix[rows], found) + offset[rows]) > 1e-14
        beyond = (found > high).astype(int) - (found < low)
        corrected = np.where(side == 0, beyond, side * ~leaves_bound)
        is_wrong = corrected != side
        first = is_wrong.argmax(axis=1)
        sides[rows, first] = corrected[np.arange(rows.size), first]
        if not (rows := rows[is_wrong.any(axis=1)]).size:
            break
    return np.select([sides < 0, sides > 0], [lower, upper], np.clip(x, lower, upper))


def _step(points: Points, hessian: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> _Step:
    """Solves the Karush-Kuhn-Tucker conditions of the quadratic model, for a bounded change."""
    count, terms, size = points.gradients.shape
    scales = np.maximum(np.linalg.norm(points.gradients, axis=2), _FLAT)
    scales[:, 0] += np.abs(hessian).max(axis=(1, 2))
    gradients, values = points.gradients / scales[..., None], points.values / scales
    normals = gradients[:, 1:]
    slack = np.where(normals.any(axis=2), -values[:, 1:], 1)  # no step can mend a constant
    softness = np.broadcast_to(1e-12 * np.eye(terms - 1), (count, terms - 1, terms - 1))
    solution = _complementary(
        matrix=np.block([[hessian / scales[:, :1, None], normals.mT], [-normals, softness]]),
        offset=np.hstack([gradients[:, 0], slack]),
        lower=np.hstack([lower, np.zeros_like(slack)]),
        upper=np.hstack([upper, np.full_like(slack, _MOST_MULTIPLIER)]),
    )
    change, multipliers = np.split(solution, [size], axis=1)
    is_feasible = (multipliers < _MOST_MULTIPLIER).all(axis=1)
    return _Step(change, multipliers * scales[:, :1] / scales[:, 1:], is_feasible)


def _updated(hessian: np.ndarray, step: _Step, gradient_changes: np.ndarray) -> np.ndarray:
    """The BFGS estimate of the Lagrangian's Hessian, with Powell's damping to keep it positive."""
    seen = gradient_changes[:, 0] + _times(gradient_changes[:, 1:].mT, step.multipliers)
    expected = _times(hessian, step.change)
    curvature = np.vecdot(step.change, expected)[:, None]
    ratio = np.vecdot(step.change, seen)[:, None] / curvature
    weight = 0.8 / (1 - np.minimum(ratio, 0.2))
    damped = weight * seen + (1 - weight) * expected
    added = damped[:, :, None] * (damped / (np.maximum(ratio, 0.2) * curvature))[:, None]
    removed = expected[:, :, None] * (expected / curvature)[:, None]
    updated = hessian + added - removed
    floor = 1e-12 * np.abs(updated).max(axis=(1, 2), keepdims=True) * np.eye(step.change.shape[1])
    is_sound = step.is_feasible & (curvature[:, 0] > 0) & np.isfinite(updated).all(axis=(1, 2))
    return np.where(is_sound[:, None, None], updated + floor, hessian)


def _gain(before: np.ndarray, after: np.ndarray, step: _Step) -> np.ndarray:
    """The fall in the objective plus a penalty, which outweighs what a violation can save."""
    mended = np.maximum(before[:, 1:], 0) - np.maximum(after[:, 1:], 0)
    return before[:, 0] - after[:, 0] + 2 * np.vecdot(step.multipliers, mended)


def local_optima(
    evaluate: Evaluate, starts: Points, lower: np.ndarray, upper: np.ndarray
) -> Points:
    """The point that each start leads to, between its own bounds on the position."""
    points = evaluate(starts.problem, np.clip(starts.position, lower, upper))
    slopes = np.maximum(np.linalg.norm(points.gradients[:, 0], axis=1), _FLAT)
    hessians = (slopes / _LONGEST_STEP)[:, None, None] * np.eye(lower.shape[1])
    radii, last_changes = np.full(len(points), _LONGEST_STEP), np.zeros_like(lower)
    converged = np.zeros(len(points), bool)
    rows = np.flatnonzero(points.violation < np.inf)
    for _ in range(_MOST_STEPS):
        if not rows.size:
            break
        here, radius, hessian = points[rows], radii[rows], hessians[rows]
        least = np.maximum(lower[rows] - here.position, -radius[:, None])
        most = np.minimum(upper[rows] - here.position, radius[:, None])
        step = _step(here, hessian, least, most)
        trial = evaluate(
            here.problem, np.clip(here.position + step.change, lower[rows], upper[rows])
        )

        length = np.abs(step.change).max(axis=1)
        predicted = _gain(here.values, here.values + _times(here.gradients, step.change), step)
        rounding = _ROUNDING * (1 + step.multipliers.sum(axis=1))
        is_kept = _gain(here.values, trial.values, step) > 0.1 * predicted - rounding
        is_kept &= trial.violation < here.violation + 1  # beyond that a probability may be flat
        points = points.updated(rows[is_kept], trial[is_kept])
        updated = _updated(hessian, step, trial.gradients - here.gradients)
        hessians[rows[is_kept]] = updated[is_kept]

        turns_back = np.vecdot(step.change, last_changes[rows]) < 0  # and so might cycle
        if_kept = np.where(turns_back, radius / 2, np.clip(2 * length, radius, _LONGEST_STEP))
        radii[rows] = np.where(is_kept, if_kept, length / 4)
        last_changes[rows] = step.change * is_kept[:, None]

        curvature = np.vecdot(step.change, _times(hessian, step.change))
        is_stationary = np.maximum(predicted, curvature) < _LEAST_GAIN
        is_stationary &= trial.violation < 100 * _ROUNDING
        has_ended = is_stationary | (length < _SHORTEST_STEP)
        converged[rows] = is_stationary | (has_ended & (length < radius))
        rows = rows[~has_ended]
    return replace(points, converged=converged & (points.violation <= FEASIBLE))
