"""The global stage: projected Adam from many starts, to find the basins."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array, lax

from .problem import FEASIBLE, Problem, is_better, violation

_STEPS = 50
_APART = 0.1  # how far from the best point, in the unit box, another basin begins
_ADAM = optax.adam(optax.cosine_decay_schedule(0.06, _STEPS, alpha=0.02), b1=0.6, b2=0.9, eps=1e-12)


def _starts(dimensions: int) -> np.ndarray:
    """Two opposite corners, and an evenly spread additive sequence."""
    ratio = max(np.roots([1, *[0] * (dimensions - 1), -1, -1]).real)
    steps = np.arange(2 + 4 * dimensions)[:, None] / ratio ** np.arange(1, dimensions + 1)
    return np.vstack([np.zeros(dimensions), np.ones(dimensions), (0.5 + steps) % 1])


def _descend(problem: Problem, start: Array) -> tuple[Array, Array]:
    """Go down the worst broken constraint, or else the objective, and keep the best point seen.

    Only the gradient's direction is used, so no weight has to balance objective and constraints.
    """

    def step(state: Any, _: None) -> tuple[Any, None]:
        z, adam, best, best_values = state
        values, gradients = problem.terms(z)
        gradient = gradients[values.at[0].set(0).argmax()]
        updates, adam = _ADAM.update(gradient / (jnp.abs(gradient).max() + 1e-300), adam)
        better = is_better(values, best_values)
        moved = optax.projections.projection_box(optax.apply_updates(z, updates), 0.0, 1.0)
        return (
            moved,
            adam,
            jnp.where(better, z, best),
            jnp.where(better, values, best_values),
        ), None

    unknown = jnp.full_like(jax.eval_shape(problem.values, start), jnp.inf)
    return lax.scan(step, (start, _ADAM.init(start), start, unknown), length=_STEPS)[0][2:]


def explore(problem: Problem) -> tuple[Array, Array]:
    """The best point found and the best in another basin, with their values."""
    starts = jnp.asarray(_starts(len(problem.spec.free)))
    points, values = jax.vmap(lambda start: _descend(problem, start))(starts)
    excess = jnp.maximum(jax.vmap(violation)(values), FEASIBLE)
    order = jnp.lexsort((values[:, 0], excess))
    elsewhere = jnp.abs(points[order] - points[order[0]]).max(axis=1) > _APART
    chosen = order[jnp.array([0, elsewhere.argmax()])]
    return points[chosen], values[chosen]
