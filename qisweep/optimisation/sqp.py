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
_HOPELESS = 1e-4  # of the violation: a step this short is not going to reach a feasible point
_LEAST_GAIN = 1e-15  # that is worth another step
_ROUNDING = 1e-12  # of a term
_FLAT = 1e-9  # the least gradient that is divided by
_SOFTNESS = 1e-13  # of a constraint, so that two parallel ones leave the equations solvable
_MOST_MULTIPLIER = 1e6  # for gradients of length 1; a constraint that needs more stays violated


class _Step(NamedTuple):
    position: np.ndarray  # that it leads to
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
    """Solves the Karush-Kuhn-Tucker conditions of the quadratic model, within these bounds."""
    count, terms, size = points.gradients.shape
    scales = np.maximum(np.linalg.norm(points.gradients, axis=2), _FLAT)
    scales[:, 0] += np.abs(hessian).max(axis=(1, 2))
    gradients, values = points.gradients / scales[..., None], points.values / scales
    normals = gradients[:, 1:]
    slack = np.where(normals.any(axis=2), -values[:, 1:], 1)  # no step can mend a constant
    softness = np.broadcast_to(_SOFTNESS * np.eye(terms - 1), (count, terms - 1, terms - 1))
    solution = _complementary(
        matrix=np.block([[hessian / scales[:, :1, None], normals.mT], [-normals, softness]]),
        offset=np.hstack([gradients[:, 0], slack]),
        lower=np.hstack([lower - points.position, np.zeros_like(slack)]),
        upper=np.hstack([upper - points.position, np.full_like(slack, _MOST_MULTIPLIER)]),
    )
    change, multipliers = np.split(solution, [size], axis=1)
    is_feasible = multipliers.max(axis=1, initial=0) < _MOST_MULTIPLIER
    position = np.clip(points.position + change, lower, upper)
    return _Step(position, multipliers * scales[:, :1] / scales[:, 1:], is_feasible)


def _updated(hessian: np.ndarray, step: _Step, before: Points, after: Points) -> np.ndarray:
    """The BFGS estimate of the Lagrangian's Hessian, with Powell's damping to keep it positive."""
    change, turning = after.position - before.position, after.gradients - before.gradients
    seen = turning[:, 0] + _times(turning[:, 1:].mT, step.multipliers)
    expected = _times(hessian, change)
    curvature = np.vecdot(change, expected)[:, None]
    ratio = np.vecdot(change, seen)[:, None] / curvature
    damped = expected + 0.8 / (1 - np.minimum(ratio, 0.2)) * (seen - expected)
    added = damped[:, :, None] * (damped / (np.maximum(ratio, 0.2) * curvature))[:, None]
    updated = hessian + added - expected[:, :, None] * (expected / curvature)[:, None]
    updated += 1e-12 * np.abs(updated).max(axis=(1, 2), keepdims=True) * np.eye(change.shape[1])
    is_sound = step.is_feasible & np.isfinite(updated).all(axis=(1, 2))
    return np.where(is_sound[:, None, None], updated, hessian)


def _gain(before: np.ndarray, after: np.ndarray, step: _Step) -> np.ndarray:
    """The fall in the objective plus a penalty, which outweighs what a violation can save."""
    mended = np.maximum(before[:, 1:], 0) - np.maximum(after[:, 1:], 0)
    return before[:, 0] - after[:, 0] + 2 * np.vecdot(step.multipliers, mended)


def _attempt(
    evaluate: Evaluate, here: Points, hessian: np.ndarray, lower: np.ndarray, upper: np.ndarray
) -> tuple[_Step, Points, np.ndarray]:
    """A step to between these bounds, the point that it leads to, and whether to keep that."""
    step = _step(here, hessian, lower, upper)
    trial = evaluate(here.problem, step.position)
    linear = here.values + _times(here.gradients, step.position - here.position)
    predicted = _gain(here.values, linear, step)
    enough = predicted - 0.9 * abs(predicted) - _ROUNDING * (1 + step.multipliers.sum(axis=1))

    # A step along a curved constraint leaves it. A second-order correction allows for the curve.
    is_poor = (_gain(here.values, trial.values, step) < enough) & (trial.violation < np.inf)
    if (again := is_poor & step.multipliers.any(axis=1)).any():
        curved = here.shifted(trial.values - linear)[again]
        corrected = _step(curved, hessian[again], lower[again], upper[again])
        trial = trial.updated(again, evaluate(curved.problem, corrected.position))

    is_kept = _gain(here.values, trial.values, step) >= enough
    is_kept &= trial.violation < here.violation + 1  # beyond that, a probability may be flat
    return step, trial, is_kept


def local_optima(
    evaluate: Evaluate, starts: Points, lower: np.ndarray, upper: np.ndarray
) -> Points:
    """The point that each start leads to, between its own bounds on the position."""
    points = evaluate(starts.problem, np.clip(starts.position, lower, upper))
    slopes = np.maximum(np.linalg.norm(points.gradients[:, 0], axis=1), _FLAT)
    hessians = (slopes / _LONGEST_STEP)[:, None, None] * np.eye(lower.shape[1])
    radii, last_changes = np.full(len(points), _LONGEST_STEP), np.zeros_like(lower)
    converged, rows = np.zeros(len(points), bool), np.flatnonzero(points.violation < np.inf)
    for _ in range(_MOST_STEPS):
        if not rows.size:
            break
        here, radius, hessian = points[rows], radii[rows], hessians[rows]
        least = np.maximum(lower[rows], here.position - radius[:, None])
        most = np.minimum(upper[rows], here.position + radius[:, None])
        step, trial, is_kept = _attempt(evaluate, here, hessian, least, most)
        points = points.updated(rows[is_kept], trial[is_kept])
        hessians[rows[is_kept]] = _updated(hessian, step, here, trial)[is_kept]

        change = step.position - here.position
        length = np.abs(change).max(axis=1)
        turns_back = np.vecdot(change, last_changes[rows]) < 0  # and so might cycle
        if_kept = np.where(turns_back, radius / 2, np.clip(2 * length, radius, _LONGEST_STEP))
        radii[rows] = np.where(is_kept, if_kept, length / 4)
        last_changes[rows] = change * is_kept[:, None]

        # A step that only the trust region keeps short is no sign of an optimum.
        is_flat = np.vecdot(change, _times(hessian, change)) < _LEAST_GAIN
        is_flat &= np.vecdot(change, here.gradients[:, 0]) > -_ROUNDING
        is_flat &= trial.violation < 100 * _ROUNDING
        converged[rows] = (is_flat | (length < _SHORTEST_STEP)) & (length < 0.99 * radius)
        is_stuck = length < _SHORTEST_STEP + _HOPELESS * here.violation.clip(max=1)
        rows = rows[~converged[rows] & ~is_stuck]
    return replace(points, converged=converged & (points.violation <= FEASIBLE))
