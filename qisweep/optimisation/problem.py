"""One point's problem in scaled form: minimise f(z) over the unit box, with every c(z) ≤ 0."""

import functools
import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..quantities import Catalogue, Point, Requirements, Step, requirements
from ..quantities.graph import TRENDS
from ..spec.sweep import Limits, Optimisation

FEASIBLE = 1e-7  # the most that a scaled constraint, a relative error, may exceed zero by
_MARGIN = 2 * FEASIBLE  # kept from limits that must hold outright
_DECADES_FROM_ZERO = 6
_NEAR_ZERO = 1e-2  # of a typical value: below this, a user's output is compared on a linear scale
_TINY = 1e-300
_STEP_MARGIN = 1e-9  # kept from the edge of a staircase's step
_UNREFINED = 1e-5  # by which a point that is no proven optimum must be better, to be preferred


class Terms(NamedTuple):
    """f and then each c, with their gradients as rows."""

    values: Array
    gradients: Array


def violation(values: Array) -> Array:
    """The worst constraint's excess: 0 if all hold, inf where the model has no value."""
    return jnp.where(jnp.isfinite(values).all(), jnp.max(values[1:], initial=0), jnp.inf)


def is_better(values: Array, than: Array) -> Array:
    """Feasible beats infeasible. Then the lower objective wins, or the lesser violation."""
    ours, theirs = (jnp.maximum(violation(v), FEASIBLE) for v in (values, than))
    return (ours < theirs) | ((ours == theirs) & (values[0] < than[0]))


class Candidate(NamedTuple):
    z: Array
    values: Array
    converged: Array
    excess: Array  # over the constraints, and FEASIBLE if they hold
    score: Array

    @classmethod
    def of(cls, z: Array, values: Array, converged: Array) -> "Candidate":
        excess = jnp.maximum(violation(values), FEASIBLE)
        return cls(z, values, converged, excess, values[0] + _UNREFINED * ~converged)


class Smooth(Protocol):
    """What a local search needs of a problem."""

    def values(self, z: Array, /) -> Array: ...

    def terms(self, z: Array, /) -> Terms: ...


def _with_gradients(values: Callable[..., Array], z: Array, *fixed: Array) -> Terms:
    gradients, found = jax.jacfwd(lambda z: (values(z, *fixed),) * 2, has_aux=True)(z)
    return Terms(found, jnp.nan_to_num(gradients, posinf=0, neginf=0))


def _parameter(limits: Limits, z: Any, xp: Any = jnp) -> Any:
    """Logarithmic in z for positive bounds, nearly so from zero, and linear otherwise."""
    _, low, high = limits
    if low > 0:
        return xp.exp(math.log(low) + z * (math.log(high) - math.log(low)))
    if low < 0:
        return low + z * (high - low)
    rate = _DECADES_FROM_ZERO * math.log(10)
    return high * xp.expm1(rate * z) / math.expm1(rate)


def free_values(spec: Optimisation, z: np.ndarray) -> dict[str, np.ndarray]:
    """As they are reported, for z on the last axis. One at a bound is just that."""
    found = {}
    for limits, own in zip(spec.free, np.moveaxis(z, -1, 0), strict=True):
        inside = np.clip(_parameter(limits, own, np), limits.low, limits.high)
        found[limits.name] = np.select([own <= 0, own >= 1], [limits.low, limits.high], inside)
    return found


def _scaled(value: Any, limit: float, sign: int | None) -> Array:
    """A rising function of the value whose differences are relative ones, and 0 at the limit."""
    if sign is None and limit:  # like a logarithm, but for a value that may pass through zero
        return jnp.arcsinh(value / (_NEAR_ZERO * abs(limit))) - math.asinh(
            math.copysign(1 / _NEAR_ZERO, limit)
        )
    if sign and sign * limit > 0:
        return sign * jnp.log(jnp.maximum(value / limit, _TINY))
    return (value - limit) / (abs(limit) or 1)


class Problem:
    def __init__(
        self,
        spec: Optimisation,
        fixed: Mapping[str, Array],
        choices: Mapping[str, str],
        catalogue: Catalogue,
    ) -> None:
        self.spec, self.fixed, self.choices, self._catalogue = spec, fixed, choices, catalogue
        self.is_exact = any(each.trend for each in self._needs(*spec.outputs).outputs)
        self.staircases = self._staircases()
        self._typical = self._typical_objective()
        # Under jit, the model is traced once however many stages call it.
        self.values = jax.jit(lambda z: self.values_at(self._smooth_point(z), z))
        self.terms = jax.jit(functools.partial(_with_gradients, self.values))

    def _needs(self, *names: str) -> Requirements:
        given = [*self.fixed, *(limits.name for limits in self.spec.free)]
        return requirements(names, given, self.choices, self._catalogue)

    def moves(self, name: str) -> bool:
        """Whether a quantity depends on a free parameter."""
        return any(self._needs(name).uses(limits.name) for limits in self.spec.free)

    def _staircases(self) -> list[Step]:
        """Those that the search moves along."""
        limited = (self._catalogue.margin(name) or name for name, _, _ in self.spec.constraints)
        computed = self._needs(self.spec.objective, *limited).steps
        anywhere = self.point(jnp.zeros(len(self.spec.free)))
        return [
            q for q in computed if q.ramp and self.moves(q.ramp) and anywhere[q.ramp] is not None
        ]

    def parameters(self, z: Array) -> dict[str, Array]:
        return {limits.name: _parameter(limits, z[i]) for i, limits in enumerate(self.spec.free)}

    def _smooth_point(self, z: Array) -> Point:
        """For an exact problem, the staircases are ripples about their ramps too."""
        point = self.point(z)
        if not (self.is_exact and self.staircases):
            return point
        return self.point(
            z, **{q.name: jnp.maximum(point[q.ramp] - 0.5, 0) for q in self.staircases}
        )

    def point(self, z: Array, **given: Any) -> Point:
        """What is `given` takes the place of a staircase, for example. Exact outputs are trends."""
        choices = self._catalogue.our_choices(self.choices)
        known = {**self.fixed, **self.parameters(z), **choices, TRENDS: {}, **given}
        return Point(known | {"share_ceiling": math.inf}, self._catalogue)

    def _typical_objective(self) -> Array | None:
        """For an objective of unknown sign, its size at a few points of the box."""
        if self._catalogue[self.spec.objective].sign is not None:
            return None
        diagonal = jnp.outer(jnp.array([0.17, 0.53, 0.86]), jnp.ones(len(self.spec.free)))
        sizes = jnp.abs(jax.vmap(lambda z: self.point(z)[self.spec.objective])(diagonal))
        least = jnp.where(sizes > 0, sizes, jnp.inf).min()
        return jnp.where(least < jnp.inf, least, 1)

    def _objective(self, point: Point, z: Array) -> Array:
        name = self.spec.objective
        for index, free in enumerate(self.spec.free):
            if free.name == name and free.low <= 0:
                return z[index]
        if self._typical is not None:
            return jnp.arcsinh(point[name] / (_NEAR_ZERO * self._typical))
        sign = self._catalogue[name].sign
        return _scaled(point[name], sign or 0, sign)

    def values_at(self, point: Point, z: Array) -> Array:
        objective = self._objective(point, z)
        rows = [-objective if self.spec.maximise else objective]
        rows += [self._constraint(point, *side) for side in self.spec.sides]
        # The search may look past 1 in a share such as ξ.
        for name, share in self._catalogue.built_in.items():
            if isinstance(share, Step) and share.if_above_one and name in point.values:
                rows.append(jnp.log(jnp.maximum(point[name], _TINY)) + _MARGIN * self.moves(name))
        return jnp.stack(rows)

    def _constraint(self, point: Point, name: str, side: int, limit: float) -> Array:
        if margin := self._catalogue.margin(name):
            return _MARGIN - jnp.log(point[margin])
        return side * _scaled(point[name], limit, self._catalogue[name].sign)


class Relaxation:
    """A problem whose staircases' heights are free too, each between a lowest and a highest step.

    Its position is z, and then log(1 + height) for each staircase, scaled to run from 0 to 1.
    """

    def __init__(self, problem: Problem, lowest: Array, highest: Array) -> None:
        self._problem, self._lowest, self._highest = problem, lowest, highest
        self._span = jnp.log1p(highest) - jnp.log1p(lowest)
        self.values = jax.jit(self._values)
        self.terms = jax.jit(functools.partial(_with_gradients, self.values))

    def parts(self, position: Array) -> tuple[Array, Array]:
        """z, and the heights."""
        z, shares = jnp.split(position, [len(self._problem.spec.free)])
        return z, self._lowest + (1 + self._lowest) * jnp.expm1(shares * self._span)

    def position_of(self, z: Array) -> Array:
        point = self._problem.point(z)
        heights = jnp.stack([point[each.name] for each in self._problem.staircases])
        shares = (jnp.log1p(heights) - jnp.log1p(self._lowest)) / jnp.maximum(self._span, _TINY)
        return jnp.append(z, jnp.clip(shares, 0, 1))

    def _values(self, position: Array) -> Array:
        (z, heights), staircases = self.parts(position), self._problem.staircases
        point = self._problem.point(z, **{q.name: heights[i] for i, q in enumerate(staircases)})
        ramps = jnp.stack([point[each.ramp] for each in staircases])
        margin = _STEP_MARGIN * (heights < 0.1 / _STEP_MARGIN)
        under_next_step = jnp.log(jnp.maximum(ramps, _TINY)) - jnp.log1p(heights) + margin
        over_this_step = jnp.log1p(heights) - jnp.log1p(ramps) + margin * jnp.minimum(heights, 1)
        return jnp.concatenate([self._problem.values_at(point, z), under_next_step, over_this_step])
