"""One point's problem in scaled form: minimise f(z) over the unit box, with every c(z) ≤ 0."""

import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ..model.choices import PROTOCOLS
from ..model.validity import fewest_gaussian_shots
from ..quantities import Point, lookup, requirements
from ..spec.sweep import Limits, Optimisation

FEASIBLE = 1e-7  # the most that a scaled constraint, a relative error, may exceed zero by
_MARGIN = 2 * FEASIBLE  # kept from limits that must hold outright
_DECADES_FROM_ZERO = 6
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


def _scaled(name: str, value: Any, limit: float = 0) -> Array:
    """A rising function of the value whose differences are relative ones, and 0 at the limit."""
    sign = lookup(name).sign
    if sign * limit > 0:
        return sign * jnp.log(jnp.maximum(value / limit, _TINY))
    return (value - limit) / (abs(limit) or 1)


class Problem:
    def __init__(
        self, spec: Optimisation, fixed: Mapping[str, Array], choices: Mapping[str, str]
    ) -> None:
        self.spec, self.fixed, self.choices = spec, fixed, choices
        # Under jit, the model is traced once however many stages call it.
        self.values, self.terms = jax.jit(self._values), jax.jit(self._terms)

    def parameters(self, z: Array) -> dict[str, Array]:
        return {limits.name: _parameter(limits, z[i]) for i, limits in enumerate(self.spec.free)}

    def sides(self) -> Iterator[tuple[str, int, float]]:
        """The user's constraints in order: the output, −1 for a min or +1 for a max, the limit."""
        for name, *limits in self.spec.constraints:
            for side, limit in zip((-1, 1), limits, strict=True):
                if math.isfinite(limit):
                    yield name, side, limit

    def _values(self, z: Array) -> Array:
        point = Point({**self.fixed, **self.parameters(z), **self.choices, "xi_ceiling": math.inf})
        name = self.spec.objective
        sign = lookup(name).sign
        if any(free.name == name and free.low <= 0 for free in self.spec.free):
            objective = z[[free.name for free in self.spec.free].index(name)]
        else:
            objective = _scaled(name, point[name], sign)
        rows = [-objective if self.spec.maximise else objective]
        rows += [self._constraint(point, *side) for side in self.sides()]
        if "link_xi" in point.values:
            rows.append(jnp.log(jnp.maximum(point["link_xi"], _TINY)) + _MARGIN)
        return jnp.stack(rows)

    def _constraint(self, point: Point, name: str, side: int, limit: float) -> Array:
        protocol = next((p for p in PROTOCOLS if name == f"gaussian_valid_{p}"), None)
        if protocol is None:
            return side * _scaled(name, point[name], limit)
        # The test is a staircase in the background. If that is free, its smooth bound is used.
        free = [limits.name for limits in self.spec.free]
        background = requirements(["n_background"], [*self.fixed, *free], self.choices)
        smooth = any(map(background.uses, free))
        fewest = fewest_gaussian_shots(point[f"source_{protocol}"], protocol, smooth)
        return jnp.log(fewest / point[f"threshold_{protocol}"]) + _MARGIN

    def _terms(self, z: Array) -> Terms:
        gradients, values = jax.jacfwd(lambda z: (self.values(z),) * 2, has_aux=True)(z)
        return Terms(values, jnp.nan_to_num(gradients, posinf=0, neginf=0))
