"""One point's problem in scaled form: minimise f(z) over the unit box, with every c(z) ≤ 0."""

import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ..model.choices import PROTOCOLS
from ..model.validity import fewest_gaussian_shots
from ..quantities import Catalogue, Point, requirements
from ..spec.sweep import Limits, Optimisation

FEASIBLE = 1e-7  # the most that a scaled constraint, a relative error, may exceed zero by
_MARGIN = 2 * FEASIBLE  # kept from limits that must hold outright
_DECADES_FROM_ZERO = 6
_NEAR_ZERO = 1e-2  # of a typical value: below this, a user's output is compared on a linear scale
_TINY = 1e-300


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


def _parameter(limits: Limits, z: Array) -> Array:
    """Logarithmic in z for positive bounds, nearly so from zero, and linear otherwise."""
    _, low, high = limits
    if low > 0:
        return jnp.exp(math.log(low) + z * (math.log(high) - math.log(low)))
    if low < 0:
        return low + z * (high - low)
    rate = _DECADES_FROM_ZERO * math.log(10)
    return high * jnp.expm1(rate * z) / math.expm1(rate)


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
        may_smooth: bool = True,
    ) -> None:
        self.spec, self.fixed, self.choices, self._catalogue = spec, fixed, choices, catalogue
        # The pulses missed in a dead time are a staircase. A search along it takes its bound.
        has_dead_time = any(name.startswith("dead_time_") for name in self._given)
        steps = "window", "dead_time_signal", "dead_time_idler"
        self.is_smoothed = may_smooth and has_dead_time and self._moves(*steps)
        self._typical = self._typical_objective()
        # Under jit, the model is traced once however many stages call it.
        self.values, self.terms = jax.jit(self._values), jax.jit(self._terms)

    @property
    def _given(self) -> list[str]:
        return [*self.fixed, *(limits.name for limits in self.spec.free)]

    def _moves(self, *names: str) -> bool:
        """Whether any of these quantities depends on a free parameter."""
        needs = requirements(names, self._given, self.choices)
        return any(needs.uses(limits.name) for limits in self.spec.free)

    def unsmoothed(self) -> "Problem":
        return Problem(self.spec, self.fixed, self.choices, self._catalogue, may_smooth=False)

    def parameters(self, z: Array) -> dict[str, Array]:
        return {limits.name: _parameter(limits, z[i]) for i, limits in enumerate(self.spec.free)}

    def sides(self) -> Iterator[tuple[str, int, float]]:
        """The user's constraints in order: the output, −1 for a min or +1 for a max, the limit."""
        for name, *limits in self.spec.constraints:
            for side, limit in zip((-1, 1), limits, strict=True):
                if math.isfinite(limit):
                    yield name, side, limit

    def _point(self, z: Array) -> Point:
        settings = {"share_ceiling": math.inf, "smooth_dead_shots": self.is_smoothed}
        known = {**self.fixed, **self.parameters(z), **self.choices, **settings}
        return Point(known, self._catalogue)

    def _typical_objective(self) -> Array | None:
        """For an objective of unknown sign, its size at a few points of the box."""
        if self._catalogue[self.spec.objective].sign is not None:
            return None
        diagonal = jnp.outer(jnp.array([0.17, 0.53, 0.86]), jnp.ones(len(self.spec.free)))
        sizes = jnp.abs(jax.vmap(lambda z: self._point(z)[self.spec.objective])(diagonal))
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

    def _values(self, z: Array) -> Array:
        point = self._point(z)
        objective = self._objective(point, z)
        rows = [-objective if self.spec.maximise else objective]
        rows += [self._constraint(point, *side) for side in self.sides()]
        if "link_xi" in point.values:
            rows.append(jnp.log(jnp.maximum(point["link_xi"], _TINY)) + _MARGIN)
        if "gate_share" in point.values:
            rows.append(jnp.log(point["gate_share"]) + _MARGIN * self._moves("gate_share"))
        return jnp.stack(rows)

    def _constraint(self, point: Point, name: str, side: int, limit: float) -> Array:
        protocol = next((p for p in PROTOCOLS if name == f"gaussian_valid_{p}"), None)
        if protocol is None:
            return side * _scaled(point[name], limit, self._catalogue[name].sign)
        # The test is a staircase in the background. If that is free, its smooth bound is used.
        smooth = self._moves("n_background", "afterpulse_signal")
        fewest = fewest_gaussian_shots(point[f"source_{protocol}"], protocol, smooth)
        return jnp.log(fewest / point[f"threshold_{protocol}"]) + _MARGIN

    def _terms(self, z: Array) -> Terms:
        gradients, values = jax.jacfwd(lambda z: (self.values(z),) * 2, has_aux=True)(z)
        return Terms(values, jnp.nan_to_num(gradients, posinf=0, neginf=0))
