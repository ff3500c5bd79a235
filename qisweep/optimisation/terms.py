"""A problem in standard form: minimise f(z) over the unit box, with every constraint c(z) ≤ 0.

z holds the free parameters, each rescaled to run from 0 to 1. The objective f and the constraints c
are together the *terms*. Where possible they are logarithms of outputs, so that a difference in a
term is a relative change, and one tolerance suits all problems. This module is the part that JAX
compiles.

Some outputs depend on a whole number that a free parameter changes, such as the pulses missed in a
dead time. Such a number, or a free parameter that is itself whole, is called a *staircase*. Its
*height* is the whole part of a smooth quantity, its *ramp*. A staircase has no useful gradient, so
its height becomes a further variable of the search, with two constraints that keep it within one
step of the ramp. A *position* is z followed by a coordinate for each height.
"""

import functools
import math
from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..engine.devices import settings
from ..engine.kernel import SweepKernel
from ..engine.tile_data import TileInputs
from ..model.limits import Limit
from ..quantities import Point, Requirements
from ..quantities.diagnosis import loads
from ..quantities.graph import TRENDS
from ..quantities.records import Sensitivity, Step
from ..spec.sweep import Limits, Optimisation

FEASIBLE = 1e-7  # a smooth constraint counts as met up to this value
LOG_HIGHEST = math.log(1e12)  # a height's coordinate is log(1 + height) over this
# A user's output may pass through zero. Below this share of its typical value it is compared on a
# linear scale, and above it on a logarithmic one.
NEAR_ZERO = 1e-2
# The key under which that crossover value of the objective is kept among the fixed parameters.
LINEAR_BELOW = "linear below"
_MARGIN = 2 * FEASIBLE  # kept from limits that must not be exceeded at all
_ROUNDING_MARGIN = 2e-11  # kept from the other limits, beyond which an output may have no value
_SAME_LIMIT = 1e-14  # a minimum and a maximum this close, relatively, are an equality
_STEP_MARGIN = 1e-9  # kept from the edge of a staircase's step
_LOG_RANGE_FROM_ZERO = math.log(1e6)  # bounds that start at 0 are logarithmic over 6 decades
_DIFFERENCE = 1e-7  # the step in the position, for a gradient by finite differences
# A *load* is how close a point is to a limit of the model's validity, where it is 1. These are a
# floor on the load, and the margin that is kept from the limit.
_LEAST_LOAD, _LOAD_MARGIN = 0.01, 1e-4
_TINY = 1e-300  # the least number whose logarithm is taken

Arrays = dict[str, Any]


def _parameter(limits: Limits, z: Any, xp: Any = jnp) -> Any:
    """The free parameter at the coordinate z. `xp` is NumPy or its JAX counterpart.

    The scale is logarithmic if both bounds are positive, and linear if the lower one is negative.
    From a lower bound of 0, it starts linear and becomes logarithmic.
    """
    low, high = limits.low, limits.high
    if low > 0:
        return xp.exp(math.log(low) + z * (math.log(high) - math.log(low)))
    if low < 0:
        return low + z * (high - low)
    return high * xp.expm1(_LOG_RANGE_FROM_ZERO * z) / math.expm1(_LOG_RANGE_FROM_ZERO)


def _value(spec: Optimisation, limits: Limits, z: Any, xp: Any = jnp) -> Any:
    """The free parameter at z, rounded if it must be a whole number."""
    value = _parameter(limits, z, xp)
    return xp.floor(value + 0.5) if limits.name in spec.whole else value


def free_values(spec: Optimisation, z: np.ndarray) -> dict[str, np.ndarray]:
    """The free parameters for each row of z. At z = 0 or 1, one equals its bound exactly."""
    found = {}
    for limits, own in zip(spec.free, z.T, strict=True):
        inside = np.clip(_value(spec, limits, own, np), limits.low, limits.high)
        found[limits.name] = np.select([own <= 0, own >= 1], [limits.low, limits.high], inside)
    return found


def _log(value: Array) -> Array:
    return jnp.log(jnp.maximum(value, _TINY))


def _scaled(value: Array, limit: Array | float, sign: int | None) -> Array:
    """An increasing function of the value that is 0 at the limit, and measures relative changes.

    It is a logarithm for an output whose `sign` is known to be that of the limit, and an arcsinh
    for one whose sign is unknown. Otherwise it is linear. A swept limit is not known at
    compilation, so the form is selected by `where`, and not by `if`.
    """
    size = jnp.where(limit == 0, 1, jnp.abs(limit))
    linear = (value - limit) / size
    if sign is None:
        at_limit = jnp.sign(limit) * math.asinh(1 / NEAR_ZERO)
        return jnp.where(limit == 0, linear, jnp.arcsinh(value / (NEAR_ZERO * size)) - at_limit)
    return jnp.where(sign * limit > 0, sign * _log(sign * value / size), linear)


@dataclass(frozen=True)
class Terms:
    """The objective and the constraints of a problem, as functions that JAX can trace.

    The methods are for one problem, so each of the `fixed` parameters is a scalar. The *stated*
    terms are the objective, the user's constraints, and one for the limits of the model's validity,
    if it has any here.
    """

    spec: Optimisation
    kernel: SweepKernel
    given: tuple[str, ...]  # the names of the fixed parameters, and of the swept limits
    staircases: tuple[str, ...] = ()

    @classmethod
    @functools.lru_cache(128)
    def of(cls, spec: Optimisation, kernel: SweepKernel, given: tuple[str, ...]) -> "Terms":
        terms = cls(spec, replace(kernel, outputs=tuple(spec.outputs)), given)
        return replace(terms, staircases=terms._find_staircases())

    def needs(self, *names: str) -> Requirements:
        """What must be computed for these outputs, given the fixed and the free parameters."""
        return self.kernel.needs([*self.given, *(each.name for each in self.spec.free)], *names)

    def varies(self, name: str) -> bool:
        """Whether a quantity depends on a free parameter."""
        return any(self.needs(name).uses(limits.name) for limits in self.spec.free)

    @property
    def has_limits(self) -> bool:
        """Whether the model has limits here, which the search must stay within."""
        return bool(self.needs().limits)

    @property
    def stated_names(self) -> list[str]:
        """The objective's name, and then that of the output in each of the user's constraints."""
        return [self.spec.objective, *(name for name, _, _ in self.spec.sides)]

    @property
    def stated(self) -> list[bool]:
        """For each stated term, whether it uses the true counts."""
        limited = [each.quantity for each in self.needs().limits]
        return [
            *map(self.is_exact, self.stated_names),
            *[self.is_exact(*limited)] * self.has_limits,
        ]

    def is_exact(self, *names: str) -> bool:
        """Whether any of these outputs uses the true counts, and so has a trend."""
        return self.needs(*names).has_trends

    def _find_staircases(self) -> tuple[str, ...]:
        """The names of the whole numbers that the free parameters change."""
        needs = self.needs(*(self.kernel.catalogue.margin(n) or n for n in self.spec.outputs))
        stepped = (each for each in needs.steps if each.ramp and each.name in needs.computed)
        ramps = {each.name: each.ramp for each in stepped if self.varies(each.ramp)}
        # A sensitivity differentiates through a staircase, so its height cannot be a variable.
        for each in needs.computed.values():
            if isinstance(each, Sensitivity):
                ramps = {n: x for n, x in ramps.items() if not self.needs(x).uses(each.parameter)}

        def evaluated(fixed: Arrays, z: Array) -> Arrays:
            return {name: self._point(fixed, z)[ramp] for name, ramp in ramps.items()}

        anywhere = np.zeros(len(self.spec.free))
        with settings():  # a ramp is None where there are no steps, as with CW light
            shapes = jax.eval_shape(evaluated, dict.fromkeys(self.given, np.ones(())), anywhere)
        return *self.spec.whole, *(name for name, shape in shapes.items() if shape is not None)

    def _point(self, known: Arrays, z: Array) -> Point:
        """The model at z. An exact output is its trend, unless `known` sets `TRENDS` to None."""
        free = {
            limits.name: _value(self.spec, limits, z[i]) for i, limits in enumerate(self.spec.free)
        }
        search_settings = {TRENDS: {}, "share_ceiling": math.inf}
        return self.kernel.point(TileInputs(free | search_settings | known))

    def _objective(self, point: Point, z: Array) -> Array:
        """The objective, rescaled so that its differences are relative changes where possible."""
        name = self.spec.objective
        for index, free in enumerate(self.spec.free):
            if free.name == name and free.low <= 0:
                return z[index]
        sign = point.catalogue[name].sign
        if sign is None:
            return jnp.arcsinh(point[name] / point[LINEAR_BELOW])
        return _scaled(point[name], sign, sign)

    def _stated(self, point: Point, z: Array) -> list[Array]:
        """The stated terms. That for the model's limits is the logarithm of the greatest load."""
        objective = self._objective(point, z)
        terms = [-objective if self.spec.maximise else objective]
        swept = {name: point[name] for name in self.spec.swept}
        limits = {each.name: each.at(swept) for each in self.spec.constraints}
        for name, side, _ in self.spec.sides:
            if margin := point.catalogue.margin(name):
                terms.append(_MARGIN - jnp.log(point[margin]))
            else:
                _, low, high = limits[name]
                limit = low if side < 0 else high
                excess = side * _scaled(point[name], limit, point.catalogue[name].sign)
                is_equality = abs(high - low) <= _SAME_LIMIT * abs(limit)
                terms.append(excess + jnp.where(is_equality, 0, _ROUNDING_MARGIN))
        if self.has_limits:
            greatest = jnp.stack([_LEAST_LOAD, *loads(point, self.needs()).values()]).max()
            terms.append(jnp.log(greatest) + _LOAD_MARGIN)
        return terms

    def _ramp(self, staircase: str, point: Point, z: Array) -> Array:
        """The smooth quantity whose whole part is this staircase's height."""
        for index, limits in enumerate(self.spec.free):
            if limits.name == staircase:
                return _parameter(limits, z[index]) + 0.5
        step = point.catalogue.node(staircase)
        assert isinstance(step, Step)
        return point[step.ramp]

    def _relaxed(self, fixed: Arrays, position: Array) -> Array:
        """All the terms, with the staircases' heights taken from the position.

        After the stated terms come the physical limits, such as ξ ≤ 1, and then two constraints for
        each staircase.
        """
        z, coordinates = jnp.split(position, [len(self.spec.free)])
        heights = dict(zip(self.staircases, jnp.expm1(LOG_HIGHEST * coordinates), strict=True))
        point = self._point(fixed | heights, z)
        terms = self._stated(point, z)
        for name, share in point.catalogue.built_in.items():
            if isinstance(share, Step) and share.if_above_one and name in point.values:
                terms.append(_log(point[name]) + _MARGIN * self.varies(name))
        for name, height in heights.items():  # height < ramp < height + 1
            ramp = self._ramp(name, point, z)
            margin = _STEP_MARGIN * (height < 0.1 / _STEP_MARGIN)
            terms.append(_log(ramp) - jnp.log1p(height) + margin)
            terms.append(jnp.log1p(height) - jnp.log1p(ramp) + margin * jnp.minimum(height, 1))
        return jnp.stack(terms)

    def smooth(self, fixed: Arrays, position: Array) -> tuple[Array, Array, Array]:
        """The position, all the terms and their gradients, with trends for the exact outputs.

        A height that is given as NaN is replaced by the true height at z.
        """
        z = position[: len(self.spec.free)]
        point = self._point(fixed, z)
        heights = jnp.array([point[name] for name in self.staircases], float)
        true_position = jnp.append(z, jnp.log1p(heights) / LOG_HIGHEST)
        position = jnp.where(jnp.isnan(position), true_position, position)
        terms = functools.partial(self._relaxed, fixed)
        # Differentiating a trend is slow to compile, so finite differences are used.
        if self.is_exact(*self.spec.outputs):
            steps = jnp.where(position > 0.5, -_DIFFERENCE, _DIFFERENCE)
            around = jax.vmap(terms)(jnp.vstack([position, position + jnp.diag(steps)]))
            gradients, values = (around[1:] - around[0]).T / steps, around[0]
        else:
            gradients, values = jax.jacfwd(lambda x: (terms(x),) * 2, has_aux=True)(position)
        return position, values, jnp.nan_to_num(gradients, posinf=0, neginf=0)

    def nearest_limit(self, fixed: Arrays, z: Array) -> Array:
        """The number, from 1, of the limit of the model's validity that has the greatest load."""
        found = loads(self._point(fixed, z), self.needs())
        return 1 + jnp.stack([found.get(limit, 0.0) for limit in Limit]).argmax()

    def exact(self, known: Arrays, z: Array) -> Array:
        """The stated terms with exact values. `known` includes the exact solver's answers."""
        return jnp.stack(self._stated(self._point(known | {TRENDS: None}, z), z))
