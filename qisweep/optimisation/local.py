"""The local search from one start: L-BFGS on an augmented Lagrangian.

To minimise f subject to the constraints c ≤ 0, it minimises the *merit* function

    f + Σ max(λ + ρ·c, 0)² / 2ρ,

with the Lagrange multipliers λ and a penalty ρ (Nocedal and Wright, Numerical Optimization, section
17.4). The bounds of the box count as constraints. One *round* minimises the merit. Each λ then
becomes max(λ + ρ·c, 0), and the rounds go on until the multipliers stop changing.

The search is run for many starts at once by `jax.vmap`, which makes every loop wait for its slowest
start. Nested loops would multiply that waiting. So there is a single loop, and each *turn* of it
evaluates the terms once, whether for a line search, a new direction or a new round. The line search
asks only for the weak Wolfe conditions, with which BFGS also converges in practice to an optimum at
a kink.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import optax
from jax import Array, lax

from ..numerics.gathering import either

MOST_EVALUATIONS = 1000
_FIRST_PENALTY, _MOST_PENALTY = 100.0, 1e12
_LONGEST_STEP, _SHORTEST_STEP = 0.25, 1e-14  # along any axis of the unit box
# The slope of a bound as a constraint. It is about that of a typical term across the unit box.
_BOUND_SLOPE = 30.0
_ROUNDING = 1e-13  # the rounding error of a term
_LEAST_GAIN = 1e-16  # the least fall in the merit that is worth another step
# The most by which the search is pushed back from a constraint at once. A larger push might send it
# to another optimum.
_MOST_RETREAT = 0.02
_NEARLY_MET = 1e-6  # a constraint that is violated by less than this counts as met
_PAST_KINK = 1.05  # a step goes this factor past a kink, to see the gradient on its far side
_FLAT = 1e-9  # a floor on the gradient's length, where that is a divisor


class Evaluation(NamedTuple):
    """The terms and their gradients at one position."""

    position: Array
    values: Array  # the objective, and then each constraint
    gradients: Array  # as (term, coordinate)


class TermLayout(NamedTuple):
    """What a search must know of its terms when it is compiled."""

    terms: int  # how many there are, with the objective
    physical: slice  # the constraints beyond which the model has no meaning, such as ξ ≤ 1
    tolerance: float  # on the position. That on the constraints is a hundredth of it.


def _dot(a: Array, b: Array) -> Array:
    """The dot product along the last axis. For such small arrays it is quicker than `@`."""
    return (a * b).sum(axis=-1)


class _Merit(NamedTuple):
    """The augmented Lagrangian of one round: the multipliers λ and the penalty ρ."""

    multipliers: Array
    penalty: Array

    def pulls(self, at: Evaluation) -> Array:
        """max(λ + ρ·c, 0): the merit's slope against c. Where positive, c is *active*."""
        return jnp.maximum(self.multipliers + self.penalty * at.values[1:], 0)

    def rise(self, before: Evaluation, after: Evaluation) -> Array:
        """The change in the merit between two points, less what rounding errors could explain."""
        first, second = self.pulls(before), self.pulls(after)
        penalties = _dot(second - first, second + first) / (2 * self.penalty)
        return after.values[0] - before.values[0] + penalties - _ROUNDING * (1 + first.sum())

    def gradient(self, at: Evaluation) -> Array:
        return at.gradients[0] + _dot(at.gradients[1:].T, self.pulls(at))

    def residual(self, at: Evaluation) -> Array:
        """The error in the Karush-Kuhn-Tucker conditions on the constraints.

        It is the most by which any constraint is violated, or is slack while it has a multiplier.
        """
        return abs(jnp.maximum(at.values[1:], -self.multipliers / self.penalty)).max()

    def preconditioner(self, at: Evaluation) -> Array:
        """A matrix P with P·Pᵀ = (h·I + ρ·Σ ∇c·∇cᵀ)⁻¹, summed over the active constraints.

        That is the inverse of an estimate of the merit's Hessian. L-BFGS works in the coordinates
        P⁻¹·position, so it does not have to learn how steep the penalty is. The curvature h of the
        objective is unknown, and is set so that a first step is about the longest allowed. P is
        built by one rank-one update for each constraint.
        """
        pulls, lengths = self.pulls(at), jnp.sqrt(_dot(at.gradients, at.gradients))
        curvature = jnp.maximum(lengths[0] + _dot(lengths[1:], pulls), _FLAT) / _LONGEST_STEP

        def stiffened(matrix: Array, normal: Array) -> tuple[Array, None]:
            own = _dot(matrix.T, normal)
            root = jnp.sqrt(1 + _dot(own, own))
            return matrix - jnp.outer(_dot(matrix, own), own) / (root * (1 + root)), None

        normals = jnp.sqrt(self.penalty * (pulls > 0))[:, None] * at.gradients[1:]
        return lax.scan(stiffened, jnp.eye(at.position.size) / jnp.sqrt(curvature), normals)[0]

    def longest(self, at: Evaluation, direction: Array) -> Array:
        """The longest step along a direction, as a multiple of it.

        The step ends where the penalty of a constraint that is not yet active would stop the
        descent, and is at most `_LONGEST_STEP`.
        """
        rates, slope = _dot(at.gradients[1:], direction), _dot(self.gradient(at), direction)
        slack = -at.values[1:] - self.multipliers / self.penalty
        stops = (slack - slope / (self.penalty * rates)) / rates
        stops = jnp.where((slack >= 0) & (rates > 0), stops, jnp.inf)
        return jnp.minimum(stops.min(), _LONGEST_STEP / abs(direction).max())


class _Line(NamedTuple):
    """The state of a line search. Its lengths are multiples of the step that L-BFGS proposes."""

    step: Array  # that proposed step, in the preconditioned coordinates
    trial: Array  # the length to try next
    too_short: Array  # the lower end of the bracket on the length
    too_long: Array  # its upper end, which is inf until a trial has been too long
    longest: Array

    def narrowed(self, is_too_long: Array, rise: Array, slope: Array, new_slope: Array) -> "_Line":
        """The line search after a trial, with its bracket narrowed and the next length chosen.

        `rise` and `new_slope` are the merit's change and slope at the trial, and `slope` is that at
        the start. Until a trial has been too short, one that is too long is cut back to the minimum
        of a parabola. But a parabola's two tangents meet half way. If these meet much sooner, there
        is a kink, and the trial is cut back to just past it. A bracket with two ends is bisected.
        """
        short = jnp.where(is_too_long, self.too_short, self.trial)
        long = jnp.where(is_too_long, self.trial, self.too_long)
        parabola = jnp.clip(slope / (2 * (slope - rise / self.trial)), 0.05, 0.5)
        kink = (new_slope - rise / self.trial) / (new_slope - slope)
        share = jnp.where((kink > 0) & (kink < 0.4), _PAST_KINK * kink, parabola)
        share = jnp.where((short == 0) & jnp.isfinite(share), share, 0.5)
        farther = jnp.minimum(4 * short, self.longest)
        trial = jnp.where(long < jnp.inf, short + share * (long - short), farther)
        return self._replace(trial=trial, too_short=short, too_long=long)


class _State(NamedTuple):
    """Everything that the search carries from one turn to the next."""

    here: Evaluation
    merit: _Merit
    last_residual: Array  # at the end of the last round
    preconditioner: Array
    coordinates: Array  # the position, in the preconditioned coordinates
    memory: optax.OptState  # the past steps from which L-BFGS estimates the curvature
    line: _Line
    evaluations: Array
    is_open: Array  # whether the search goes on
    converged: Array


def _with_bounds(
    evaluate: Callable[[Array], Evaluation], lower: Array, upper: Array, position: Array
) -> Evaluation:
    """The terms at a position, with the box's bounds appended as further constraints.

    The model is never evaluated outside the bounds. There the terms are extrapolated linearly.
    """
    inside, values, gradients = evaluate(optax.projections.projection_box(position, lower, upper))
    position = jnp.where(jnp.isnan(position), inside, position)
    values += _dot(gradients, position - inside)
    bounds = _BOUND_SLOPE * jnp.append(lower - position, position - upper)
    normals = _BOUND_SLOPE * jnp.eye(position.size)
    return Evaluation(
        position, jnp.append(values, bounds), jnp.vstack([gradients, -normals, normals])
    )


def _turn(
    evaluate: Callable[[Array], Evaluation],
    lbfgs: optax.GradientTransformation,
    layout: TermLayout,
    state: _State,
) -> _State:
    """One evaluation of the terms, and all the decisions that follow from it."""
    here, merit, line, is_first = state.here, state.merit, state.line, state.evaluations == 0
    direction = _dot(state.preconditioner, line.step)
    trial = evaluate(optax.apply_updates(here.position, line.trial * direction))

    # Test the trial by the Wolfe conditions: the merit must fall enough, and its slope must flatten
    # enough.
    slope, new_slope = (_dot(merit.gradient(at), direction) for at in (here, trial))
    rise, length = merit.rise(here, trial), abs(direction).max()
    is_physical = trial.values <= jnp.maximum(here.values, _NEARLY_MET)
    has_value = jnp.isfinite(trial.values).all() & (is_first | is_physical[layout.physical].all())
    # A constraint may be flat far beyond its limit, so a step must not go deep into violation.
    is_near = trial.values[1:].max() < jnp.maximum(here.values[1:].max(), 0) + 1
    is_lower = has_value & is_near & (rise <= 1e-4 * line.trial * slope)
    has_new_active = ((merit.pulls(here) > 0) != (merit.pulls(trial) > 0)).any()
    is_far = (new_slope >= 0.9 * slope) | (line.trial >= line.longest) | has_new_active

    # A round ends when the step becomes negligible, or when no step along the line is acceptable.
    tolerance = layout.tolerance
    enough = jnp.clip(1e-3 * merit.residual(here), tolerance, 1e-4)
    is_settled = ~is_first & ((length < enough) | (-slope < _LEAST_GAIN))
    line = line.narrowed(~is_lower, rise, slope, new_slope)
    is_stuck = (line.too_long - line.too_short) * length < _SHORTEST_STEP
    is_taken = is_first | (is_lower & (is_far | is_settled | is_stuck))
    ends_round = ~is_first & (is_settled | is_stuck)
    here = either(is_taken, trial, here)

    # At the end of a round, update the multipliers. Raise the penalty if progress was slow.
    residual = merit.residual(here)
    is_solved = ends_round & (residual < tolerance / 100) & (is_stuck | (enough <= tolerance))
    is_slow = residual > state.last_residual / 100
    updated = _Merit(merit.pulls(here), merit.penalty * jnp.where(is_slow, 10, 1))
    merit = either(ends_round, updated, merit)

    # The model may have no value beyond a constraint, as above ξ = 1. If a trial ended up there,
    # that constraint's multiplier is made too large, so that the search approaches from inside.
    beyond = here.values[1:] + _dot(here.gradients[1:], trial.position - here.position)
    beyond = jnp.where(
        ~has_value & (here.values[1:] <= _NEARLY_MET), beyond.clip(0, _MOST_RETREAT), 0
    )
    stiffer = jnp.where(beyond.any() & (merit.penalty < _MOST_PENALTY**0.5), 2, 1)
    merit = _Merit(merit.multipliers + 2 * merit.penalty * beyond, stiffer * merit.penalty)
    has_new_merit = ends_round | beyond.any()

    # The curvature that L-BFGS has learnt holds only for one merit function, with one set of active
    # constraints, and where it is convex. Otherwise L-BFGS starts again.
    begins_anew = is_first | has_new_merit | has_new_active | ~(new_slope > slope)
    preconditioner = jnp.where(begins_anew, merit.preconditioner(here), state.preconditioner)
    coordinates = jnp.where(begins_anew, 0, state.coordinates + state.line.trial * line.step)
    memory = either(begins_anew, lbfgs.init(coordinates), state.memory)
    step, memory = lbfgs.update(_dot(preconditioner.T, merit.gradient(here)), memory, coordinates)
    longest = merit.longest(here, _dot(preconditioner, step))
    new_line = _Line(step, jnp.fmin(longest, 1), jnp.zeros(()), jnp.full((), jnp.inf), longest)

    is_hopeless = (merit.penalty > _MOST_PENALTY) | (is_first & ~has_value)
    return _State(
        here,
        merit,
        jnp.where(ends_round, residual, state.last_residual),
        *either(
            is_taken | has_new_merit,
            (preconditioner, coordinates, memory, new_line),
            (state.preconditioner, state.coordinates, state.memory, line),
        ),
        evaluations=state.evaluations + 1,
        is_open=~is_solved & ~is_hopeless,
        converged=is_solved & is_settled,
    )


def local_optimum(
    evaluate: Callable[[Array], Evaluation],
    layout: TermLayout,
    start: Array,
    lower: Array,
    upper: Array,
    most_evaluations: Array,
) -> tuple[Evaluation, Array]:
    """The local optimum that a start leads to, and whether the search converged.

    Args:
        evaluate: Gives the terms and their gradients at a position.
        layout: Describes those terms.
        start: The first position.
        lower: The lower bounds on the position.
        upper: The upper bounds.
        most_evaluations: The search ends after this many. With 1, it returns the terms at the
            start.
    """
    terms, size, zero = layout.terms, start.size, jnp.zeros(())
    lbfgs = optax.lbfgs(1.0, memory_size=4 * size - 3, scale_init_precond=False, linesearch=None)
    origin, rows = jnp.zeros(size), terms + 2 * size
    state = _State(
        here=Evaluation(jnp.clip(start, lower, upper), jnp.zeros(rows), jnp.zeros((rows, size))),
        merit=_Merit(jnp.zeros(rows - 1), zero + _FIRST_PENALTY),
        last_residual=zero,
        preconditioner=jnp.eye(size),
        coordinates=origin,
        memory=lbfgs.init(origin),
        line=_Line(origin, zero, zero, zero, zero),
        evaluations=jnp.zeros((), int),
        is_open=jnp.array(True),
        converged=jnp.array(False),
    )
    bounded = functools.partial(_with_bounds, evaluate, lower, upper)
    state = lax.while_loop(
        lambda state: state.is_open & (state.evaluations < most_evaluations),
        functools.partial(_turn, bounded, lbfgs, layout),
        state,
    )

    # A coordinate whose bound is active is put exactly on that bound.
    position, values, gradients = state.here
    at_lower, at_upper = jnp.split(state.converged & (state.merit.multipliers[terms - 1 :] > 0), 2)
    inside = jnp.select([at_lower, at_upper], [lower, upper], jnp.clip(position, lower, upper))
    values = values[:terms] - _dot(gradients[:terms], position - inside)
    return Evaluation(inside, values, gradients[:terms]), state.converged
