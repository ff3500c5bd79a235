"""A local search in NumPy, by linear steps in a trust region, for terms that are slow to compile.

It needs only their values, and is good to about 1e-4. Arrays have the problems on their first axis,
their points on the second, and the terms or the free parameters on their last.
"""

from collections.abc import Callable

import numpy as np

Values = Callable[[np.ndarray, np.ndarray], np.ndarray]  # of z, and NaN where it is not wanted

_DIFFERENCE = 1e-6
_LONGEST_STEP, _SHORTEST_STEP = 0.25, 1e-6
_MOST_STEPS, _SWEEPS = 50, 12
_MOST_FORCE = 1e4  # of a constraint, against that of the objective


def gradients(
    terms: Values, z: np.ndarray, values: np.ndarray, is_wanted: np.ndarray
) -> np.ndarray:
    """As (problem, point, term, free parameter)."""
    columns = []
    for axis in np.eye(z.shape[-1]):
        offset = np.where(z @ axis > 0.5, -_DIFFERENCE, _DIFFERENCE)[..., None]
        columns.append((terms(z + offset * axis, is_wanted) - values) / offset)
    return np.nan_to_num(np.stack(columns, axis=-1), posinf=0, neginf=0)


def _step(
    z: np.ndarray, values: np.ndarray, slopes: np.ndarray, radius: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Downhill, within the box and the linearised constraints. Also returns their total force."""
    steepness = np.linalg.norm(slopes[..., 0, :], axis=-1, keepdims=True) + 1e-9
    least, most = np.maximum(-z, -radius), np.minimum(1 - z, radius)
    free, forces = -radius * slopes[..., 0, :] / steepness, np.zeros_like(values)
    for _ in range(_SWEEPS):
        for row in range(1, values.shape[-1]):
            normal, step = slopes[..., row, :], np.clip(free, least, most)
            excess = values[..., row] + (normal * step).sum(axis=-1)
            moves = (step == free) & (normal != 0)  # the others are held by the box
            squares = normal**2 * (moves | ~moves.any(axis=-1, keepdims=True))
            force = np.clip(
                forces[..., row] + excess / (squares.sum(axis=-1) + 1e-30),
                0,
                _MOST_FORCE * radius[..., 0],
            )
            free = free - (force - forces[..., row])[..., None] * normal
            forces[..., row] = force
    return np.clip(free, least, most), (forces.sum(axis=-1, keepdims=True) * steepness / radius)[
        ..., 0
    ]


def descended(
    terms: Values, z: np.ndarray, is_wanted: np.ndarray, radius: float = _LONGEST_STEP
) -> np.ndarray:
    """The point reached from each z. `radius` is that of the first step."""

    def merit(values: np.ndarray, force: np.ndarray) -> np.ndarray:
        return values[..., 0] + 2 * force * values[..., 1:].max(axis=-1, initial=0)

    values, radii = terms(z, is_wanted), np.full((*z.shape[:-1], 1), radius)
    is_open = is_wanted & np.isfinite(values).all(axis=-1)
    slopes = gradients(terms, z, values, is_open)
    for _ in range(_MOST_STEPS):
        step, force = _step(z, np.nan_to_num(values), slopes, radii)
        length = np.abs(step).max(axis=-1, keepdims=True)
        if not (is_open := is_open & (length[..., 0] > _SHORTEST_STEP)).any():
            break
        trial = np.clip(z + step, 0, 1)
        found = terms(trial, is_open)
        is_better = is_open & (merit(found, force) < merit(values, force))
        z, values = (np.where(is_better[..., None], *x) for x in ((trial, z), (found, values)))
        slopes = np.where(
            is_better[..., None, None], gradients(terms, z, values, is_better), slopes
        )
        radii = np.where(is_better[..., None], np.minimum(1.5 * radii, _LONGEST_STEP), radii / 4)
        radii = np.maximum(radii, _SHORTEST_STEP / 2)
    return z
