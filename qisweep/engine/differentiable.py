"""Gives a kernel's outputs as one function that a user's own `jit`, `vmap` and `grad` can take.

Its derivatives agree with the sensitivities, `dlog_*`. An output of the true counts has small
jumps, because counts are whole, so it is given the logarithmic derivatives of its *trend*, which is
a smooth approximation to it.

Derivatives are always taken in forward mode, one parameter at a time, even under `grad`. JAX cannot
differentiate a search's loop in reverse mode, and in that mode a NaN at one point would spoil the
derivatives at all the others.
"""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.custom_derivatives import SymbolicZero

from ..quantities import Requirements
from ..quantities.diagnosis import statuses
from ..quantities.graph import TRENDS
from .devices import settings
from .kernel import SweepKernel
from .tile_data import TileInputs

Arrays = dict[str, Array]


def _is_smooth(kernel: SweepKernel, name: str, needs: Requirements) -> bool:
    """Whether this output, and every function of the user's that feeds it, is differentiable."""
    supplied = filter(kernel.catalogue.is_supplied, needs.evaluated)
    return all(kernel.catalogue[each].differentiable for each in (name, *supplied))


def _slopes(kernel: SweepKernel, parameters: Arrays, exact: Arrays, varied: list[str]) -> Arrays:
    """The derivatives of each smooth output, with a row for each of the varied parameters.

    `exact` holds the values that the solver has already found, to which the trends are scaled.
    """
    smooth = [n for n in kernel.outputs if _is_smooth(kernel, n, kernel.needs(parameters, n))]
    shape = TileInputs(parameters).shape

    def on_trends(steps: Array) -> Arrays:
        moved = {name: parameters[name] + step for name, step in zip(varied, steps, strict=True)}
        point = kernel.point(TileInputs(parameters | moved | {TRENDS: exact}))
        return {name: jnp.broadcast_to(point[name], shape) for name in smooth}

    def along(direction: Array) -> Arrays:
        return jax.jvp(on_trends, (jnp.zeros(len(varied)),), (direction,))[1]

    return jax.vmap(along)(jnp.eye(len(varied)))


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _evaluated(kernel: SweepKernel, parameters: Arrays) -> tuple[Arrays, Arrays]:
    """The outputs with `status`, and the solver's values that they were computed from."""
    with settings():
        point, shape = kernel.point(TileInputs(parameters)), TileInputs(parameters).shape
        variables = kernel.variables(point, parameters, kernel.outputs)
        status = statuses(point, kernel.needs(parameters), variables)
        found = variables | {"status": status}
        return {name: jnp.broadcast_to(x, shape) for name, x in found.items()}, point.exact_values


def _with_changes(kernel: SweepKernel, primals: tuple[Arrays], tangents: tuple[Arrays]) -> Any:
    """The Jacobian-vector product of `_evaluated`: Σ (∂output/∂parameter)·(its change)."""
    [parameters], [changes] = primals, tangents
    varied = [name for name, each in changes.items() if not isinstance(each, SymbolicZero)]
    variables, exact = _evaluated(kernel, parameters)
    exact = jax.lax.stop_gradient(exact)

    def change_in(name: str, value: Array) -> Any:
        if value.dtype.kind != "f":
            return np.zeros(value.shape, jax.dtypes.float0)
        rows = jnp.where(jnp.isfinite(value), slopes.get(name, jnp.nan), 0)
        rows = jnp.broadcast_to(rows, (len(varied), *value.shape))
        return sum(row * changes[each] for each, row in zip(varied, rows, strict=True))

    with settings():
        slopes = _slopes(kernel, parameters, exact, varied)
        moved = {name: change_in(name, value) for name, value in variables.items()}
        return (variables, exact), (moved, jax.tree.map(jnp.zeros_like, exact))


_evaluated.defjvp(_with_changes, symbolic_zeros=True)


def outputs_at(kernel: SweepKernel, parameters: Arrays) -> Arrays:
    """The kernel's outputs and `status`, at parameters that broadcast together.

    The derivative of an inf or a NaN is 0, and that of an output which is not smooth is NaN.
    """
    return _evaluated(kernel, parameters)[0]
