"""The local stage: projected Newton steps on an augmented Lagrangian, to a first-order optimum."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from .problem import Smooth, violation

_MOST_STEPS = 80
_LONGEST_STEP = 0.25
_FIRST_PENALTY, _LAST_PENALTY = 1e3, 1e11
_DIFFERENCE = 1e-6  # for the curvature, which sets the speed of convergence and not its end
_FRACTIONS = (1.0, 0.5, 0.2, 0.05, 1e-2, 2e-3, 2e-4, 1e-5)
_SETTLED = 1e-10  # on the constraints that bind, relative
_FLAT = 1e-14  # a relative gain in the objective that is only rounding


class _State(NamedTuple):
    z: Array
    multipliers: Array
    penalty: Array
    scales: Array  # make each term's gradient of length one at the start
    error: Array  # in the constraints, when the multipliers last changed
    converged: Array
    steps: Array


def _newton(hessian: Array, gradient: Array, held: Array) -> Array:
    """A bounded descent step in the coordinates that are not held at a bound."""
    free = ~held
    curvatures, axes = jnp.linalg.eigh(hessian * jnp.outer(free, free) + jnp.diag(held))
    slopes = (gradient * free) @ axes
    stiffness = jnp.maximum(jnp.abs(curvatures), jnp.abs(slopes) / _LONGEST_STEP + 1e-300)
    return -(axes @ (slopes / stiffness)) * free


def _step(problem: Smooth, state: _State) -> _State:
    z, multipliers, penalty = state[:3]
    offsets = jnp.where(z > 0.5, -_DIFFERENCE, _DIFFERENCE)
    around = jax.vmap(problem.terms)(jnp.vstack([z, z + jnp.diag(offsets)]))
    raw = around.values[0]
    lengths = jnp.maximum(jnp.linalg.norm(around.gradients[0], axis=1), 1e-9)
    scales = jnp.where(state.steps == 0, 1 / lengths, state.scales)
    gradients = around.gradients * scales[:, None]
    constraints, normals = (raw * scales)[1:], gradients[0, 1:]

    def forces(constraints: Array) -> Array:
        return jnp.maximum(multipliers + penalty * constraints, 0)

    def merit(values: Array) -> Array:
        total = (values[0] - raw[0]) * scales[0] + (forces((values * scales)[1:]) ** 2).sum() / (
            2 * penalty
        )
        return jnp.where(jnp.isfinite(values).all(), total, jnp.inf)

    force = forces(constraints)
    slopes = jnp.append(1, force) @ gradients
    gradient, bends = slopes[0], (slopes[1:] - slopes[0]) / offsets[:, None]
    hessian = (bends + bends.T) / 2 + penalty * (normals.T * (force > 0)) @ normals
    held = ((z <= 0) & (gradient > 0)) | ((z >= 1) & (gradient < 0))
    step = _newton(hessian, gradient, held)
    held |= ((z <= 0) & (step < 0)) | ((z >= 1) & (step > 0))
    step = _newton(hessian, gradient, held)

    # Also try stopping just inside the first bound or new constraint that the step meets.
    rises = normals @ step
    to_bound = jnp.where(step > 0, 1 - z, z) / (jnp.abs(step) + 1e-300) * (1 + 1e-12)
    to_wall = -(constraints + (multipliers - 0.1) / penalty) / rises
    walls = jnp.append(
        jnp.where(held, 1, to_bound), jnp.where((force == 0) & (rises > 0), to_wall, 1)
    )
    fractions = jnp.append(jnp.array(_FRACTIONS), jnp.minimum(walls.min(), 1))
    trials = jnp.clip(z + fractions[:, None] * step, 0, 1)
    merits = jax.vmap(lambda trial: merit(problem.values(trial)))(trials)
    rounding = _FLAT * (scales[0] + force @ scales[1:])
    best = merits.at[0].add(-rounding).argmin()
    moved = jnp.where(merits[best] <= merit(raw) + rounding, trials[best], z)

    # The multipliers move once this penalty problem is nearly solved.
    gain = -gradient @ step
    solved = (gain <= rounding) | (jnp.abs(step).max() < 1e-9)
    update = solved | ((best == 0) & (jnp.abs(step).max() < 1e-2))
    ahead = constraints + normals @ (moved - z)
    error = jnp.max(jnp.abs(jnp.maximum(ahead, -multipliers / penalty)) / scales[1:], initial=0)
    slow = update & (error > 0.25 * state.error) & (error > _SETTLED)
    binding = jnp.max(jnp.where(force > 0, jnp.abs(raw[1:]), 0), initial=0)
    return _State(
        moved,
        jnp.where(update, forces(ahead), multipliers),
        penalty * jnp.where(slow, 10, 1),
        scales,
        jnp.where(update, error, state.error),
        solved & (jnp.maximum(binding, violation(raw)) <= _SETTLED),
        jnp.where(jnp.isfinite(raw).all(), state.steps + 1, _MOST_STEPS),
    )


def refine(problem: Smooth, start: Array) -> tuple[Array, Array]:
    """The point reached, and whether it meets the first-order conditions for an optimum."""
    terms = jax.eval_shape(problem.values, start).size
    first = _State(
        start,
        jnp.zeros(terms - 1),
        jnp.array(_FIRST_PENALTY),
        jnp.ones(terms),
        jnp.array(jnp.inf),
        jnp.array(False),
        jnp.array(0),
    )
    last = lax.while_loop(
        lambda s: ~s.converged & (s.steps < _MOST_STEPS) & (s.penalty <= _LAST_PENALTY),
        lambda s: _step(problem, s),
        first,
    )
    return last.z, last.converged
