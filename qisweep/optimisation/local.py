"""The local search: optax's L-BFGS on an augmented Lagrangian, written for one start.

The objective f, with the constraints c ≤ 0, becomes the *merit*

    f + Σ max(λ + ρc, 0)² / 2ρ,

with Lagrange's multipliers λ and a penalty ρ (Nocedal and Wright, Numerical Optimization, 17.4).
The bounds count among the constraints. A *round* minimises the merit. Then each λ becomes
max(λ + ρc, 0), and the rounds go on until that changes nothing.

Under `vmap`, every start waits for the slowest in each loop. So there is only one loop, whose turn
evaluates the terms once, whether that serves a line search, a new direction or a new round. The
line search asks for the weak Wolfe conditions, with which BFGS also converges at a kink.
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
_BOUND_SLOPE = 30.0  # of a bound as a constraint: about that of a logarithm over the unit box
_ROUNDING = 1e-13  # of a term
_LEAST_GAIN = 1e-16  # in the merit, that is worth another step
_MOST_RETREAT = 0.02  # from a constraint, or the search might leave for another optimum
_NEARLY_MET = 1e-6  # of a constraint
_PAST_KINK = 1.05  # times the way to it, so that the gradient on its far side is seen
_FLAT = 1e-9  # the least gradient that is divided by


class Evaluation(NamedTuple):
    position: Array
    values: Array  # the objective, and then each constraint
    gradients: Array  # a row for each of those


class TermLayout(NamedTuple):
    """What is fixed when a search is compiled."""

    terms: int
    physical: slice  # the terms beyond whose limits the model means nothing, such as ξ ≤ 1
    tolerance: float  # on the position. A hundredth of it is that on the constraints.


def _dot(a: Array, b: Array) -> Array:
    """Along the last axis. XLA fuses this, where a product of such small matrices is a call."""
    return (a * b).sum(axis=-1)


class _Merit(NamedTuple):
    multipliers: Array
    penalty: Array

    def pulls(self, at: Evaluation) -> Array:
        """The merit's slope against each constraint. One that pulls is *active*."""
        return jnp.maximum(self.multipliers + self.penalty * at.values[1:], 0)

    def rise(self, before: Evaluation, after: Evaluation) -> Array:
        """The change in the merit, less what rounding could account for."""
        first, second = self.pulls(before), self.pulls(after)
        penalties = _dot(second - first, second + first) / (2 * self.penalty)
        return after.values[0] - before.values[0] + penalties - _ROUNDING * (1 + first.sum())

    def gradient(self, at: Evaluation) -> Array:
        return at.gradients[0] + _dot(at.gradients[1:].T, self.pulls(at))

    def residual(self, at: Evaluation) -> Array:
        """How far a constraint is violated, or is slack although it has a multiplier."""
        return abs(jnp.maximum(at.values[1:], -self.multipliers / self.penalty)).max()

    def preconditioner(self, at: Evaluation) -> Array:
        """A matrix P for which PPᵀ is the inverse of h·I + ρ·Σ ∇c ∇cᵀ, over the active constraints.

        L-BFGS works on P⁻¹·position, so it need not learn how steep the penalty is. The curvature h
        is a guess, which makes a first step the longest that is allowed.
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
        """The multiple of a direction at which an inactive constraint would stop the descent."""
        rates, slope = _dot(at.gradients[1:], direction), _dot(self.gradient(at), direction)
        slack = -at.values[1:] - self.multipliers / self.penalty
        stops = (slack - slope / (self.penalty * rates)) / rates
        stops = jnp.where((slack >= 0) & (rates > 0), stops, jnp.inf)
        return jnp.minimum(stops.min(), _LONGEST_STEP / abs(direction).max())


class _Line(NamedTuple):
    """A line search, in multiples of the step that L-BFGS proposes."""

    step: Array  # in the preconditioned coordinates
    trial: Array
    too_short: Array
    too_long: Array
    longest: Array

    def narrowed(self, is_too_long: Array, rise: Array, slope: Array, new_slope: Array) -> "_Line":
        """`rise` and `new_slope` are the merit's at the trial, and `slope` is that at the start.

        A first trial that is too long is cut to the least of a parabola. If the two tangents meet
        far sooner than a parabola's do, which is half way, it is cut to just past that kink.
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
    here: Evaluation
    merit: _Merit
    last_residual: Array  # at the end of the last round
    preconditioner: Array
    coordinates: Array  # of `here`, preconditioned
    memory: optax.OptState
    line: _Line
    evaluations: Array
    is_open: Array
    converged: Array


def _with_bounds(
    evaluate: Callable[[Array], Evaluation], lower: Array, upper: Array, position: Array
) -> Evaluation:
    """The terms, and the bounds as more. Outside those the model is not asked, but extrapolated."""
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
    here, merit, line, is_first = state.here, state.merit, state.line, state.evaluations == 0
    direction = _dot(state.preconditioner, line.step)
    trial = evaluate(optax.apply_updates(here.position, line.trial * direction))

    # Is the trial low enough and far enough, by Wolfe's conditions?
    slope, new_slope = (_dot(merit.gradient(at), direction) for at in (here, trial))
    rise, length = merit.rise(here, trial), abs(direction).max()
    is_physical = trial.values <= jnp.maximum(here.values, _NEARLY_MET)
    has_value = jnp.isfinite(trial.values).all() & (is_first | is_physical[layout.physical].all())
    is_near = trial.values[1:].max() < jnp.maximum(here.values[1:].max(), 0) + 1
    is_lower = has_value & is_near & (rise <= 1e-4 * line.trial * slope)
    has_new_active = ((merit.pulls(here) > 0) != (merit.pulls(trial) > 0)).any()
    is_far = (new_slope >= 0.9 * slope) | (line.trial >= line.longest) | has_new_active

    # A round ends with a step that hardly matters, or with a line on which no step will do.
    tolerance = layout.tolerance
    enough = jnp.clip(1e-3 * merit.residual(here), tolerance, 1e-4)
    is_settled = ~is_first & ((length < enough) | (-slope < _LEAST_GAIN))
    line = line.narrowed(~is_lower, rise, slope, new_slope)
    is_stuck = (line.too_long - line.too_short) * length < _SHORTEST_STEP
    is_taken = is_first | (is_lower & (is_far | is_settled | is_stuck))
    ends_round = ~is_first & (is_settled | is_stuck)
    here = either(is_taken, trial, here)

    residual = merit.residual(here)
    is_solved = ends_round & (residual < tolerance / 100) & (is_stuck | (enough <= tolerance))
    is_slow = residual > state.last_residual / 100
    updated = _Merit(merit.pulls(here), merit.penalty * jnp.where(is_slow, 10, 1))
    merit = either(ends_round, updated, merit)

    # The model may have no value beyond a constraint, as above ξ = 1. A multiplier that is too
    # large brings the search to that constraint from inside.
    beyond = here.values[1:] + _dot(here.gradients[1:], trial.position - here.position)
    beyond = jnp.where(
        ~has_value & (here.values[1:] <= _NEARLY_MET), beyond.clip(0, _MOST_RETREAT), 0
    )
    stiffer = jnp.where(beyond.any() & (merit.penalty < _MOST_PENALTY**0.5), 2, 1)
    merit = _Merit(merit.multipliers + 2 * merit.penalty * beyond, stiffer * merit.penalty)
    has_new_merit = ends_round | beyond.any()

    # What L-BFGS has learnt holds for one convex merit, with one set of active constraints.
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
    """The point that a start leads to between these bounds, and whether the search converged.

    If only one evaluation is allowed, it gives the terms at the start.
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

    position, values, gradients = state.here
    at_lower, at_upper = jnp.split(state.converged & (state.merit.multipliers[terms - 1 :] > 0), 2)
    inside = jnp.select([at_lower, at_upper], [lower, upper], jnp.clip(position, lower, upper))
    values = values[:terms] - _dot(gradients[:terms], position - inside)
    return Evaluation(inside, values, gradients[:terms]), state.converged
