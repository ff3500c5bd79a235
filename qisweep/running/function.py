"""The object that `qisweep.function` returns: a sweep's outputs as one JAX function."""

import functools
from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._errors import InputError, Problems, quoted
from ..engine.devices import settings
from ..engine.differentiable import Arrays, outputs_at
from ..engine.kernel import SweepKernel
from ..engine.preparation import variant_numbers
from ..model.arguments import require_plain
from ..model.choices import CHOICES
from ..quantities import Status
from ..quantities.tracing import within
from ..spec import Sweep, Values
from ..spec.calls import as_called

_NEEDS_64_BITS = (
    "qisweep.function needs JAX's 64-bit mode, which is off. At the start of your program, call "
    'jax.config.update("jax_enable_x64", True), or work inside `with jax.enable_x64(True):`.'
)


def _as_arrays(keywords: Mapping[str, Any], problems: Problems) -> Arrays:
    """The keywords of a call as float64 arrays. Anything but plain numbers is refused."""
    require_plain(**keywords)
    arrays = {}
    for name, value in keywords.items():
        if any(np.asarray(x).dtype.kind not in "fiu" for x in _untraced(value)):
            problems.add(
                name,
                f"is {quoted(value)}. Give a number or an array, in SI units. A value with a unit "
                "can be fixed when the function is made.",
            )
        else:
            is_listed = isinstance(value, list | tuple | jax.Array)
            arrays[name] = jnp.asarray(value if is_listed else np.asarray(value), float)
    problems.raise_any()
    return arrays


def _untraced(value: Any) -> list[Any]:
    """The parts of a value that are not JAX arrays, and so can be inspected under `jax.jit`."""
    leaves = jax.tree.leaves(value, is_leaf=lambda x: not isinstance(x, list | tuple))
    return [each for each in leaves if not isinstance(each, jax.Array)]


def _on_axes(values: Mapping[str, Values], sweep: Sweep) -> dict[str, np.ndarray]:
    """The values as arrays that broadcast, with an axis for each dimension that any of them has."""
    dims = [dim for dim in sweep.sizes if any(dim in each.dims for each in values.values())]
    found = {}
    for name, each in values.items():
        ordered = each.data.transpose([each.dims.index(dim) for dim in dims if dim in each.dims])
        shape = [sweep.sizes[dim] if dim in each.dims else 1 for dim in dims]
        found[name] = ordered.reshape(shape if each.dims else ())
    return found


def outputs_of(sweep: Sweep, given: Arrays, fixed: Arrays, variant: Array) -> Arrays:
    """The outputs and the status, as a pure function that JAX can transform.

    Args:
        sweep: The sweep, as this call sees it.
        given: The parameters of the call. Where one is outside its domain, the outputs are NaN.
        fixed: The parameters that the sweep fixed, which have been validated already.
        variant: For each point, the index of its model choices in `sweep.variants`.
    """
    with settings():
        domains = {name: sweep.catalogue.parameters[name].domain for name in given}
        given = {name: within(domains[name], value) for name, value in given.items()}
        is_outside = jnp.isnan(sum(given.values()))
        found: Arrays = {}
        for number, choices in enumerate(sweep.variants):
            kernel = SweepKernel(sweep.outputs, tuple(choices.items()), "float64", sweep.catalogue)
            for name, value in outputs_at(kernel, fixed | given).items():
                found[name] = jnp.where(variant == number, value, found.get(name, value))
        for name in (name for name, value in found.items() if value.dtype.kind == "f"):
            found[name] = jnp.where(is_outside, jnp.nan, found[name])
        status = jnp.where(is_outside, jnp.int8(Status.OUT_OF_DOMAIN), found["status"])
        return found | {"status": status}


class SweepFunction:
    """A sweep that is called with some of its parameters, and returns a dict of JAX arrays.

    Each set of keywords is checked and compiled when it is first used.
    """

    def __init__(self, sweep: Sweep) -> None:
        self._sweep = sweep
        self._compiled: dict[Any, Callable[[Arrays], Arrays]] = {}

    def __repr__(self) -> str:
        return f"<qisweep.function for {', '.join(self._sweep.outputs)}>"

    def _compile(self, names: list[str], choices: Mapping[str, str]) -> Callable[[Arrays], Arrays]:
        sweep = as_called(self._sweep, names, choices)
        needs = sweep.requirements
        # An axis on which no output depends is left out, since it would only repeat values.
        used = {n: x for n, x in sweep.parameters.items() if n in needs.given and n not in names}
        fixed = _on_axes(used | {"": variant_numbers(sweep)}, sweep)
        variant, compiled = fixed.pop(""), jax.jit(functools.partial(outputs_of, sweep))

        def call(given: Arrays) -> Arrays:
            shapes = {n: x.shape for n, x in (fixed | given | {"the model": variant}).items()}
            try:
                np.broadcast_shapes(*shapes.values())
            except ValueError:
                listed = ", ".join(f"{name} {shape}" for name, shape in shapes.items() if shape)
                raise InputError(
                    f"These shapes do not broadcast: {listed}. Give a value for each axis of the "
                    "sweep, or give an array axes of its own, as in x[:, None]."
                ) from None
            return compiled(given, fixed, variant)

        return call

    def __call__(self, /, *positional: Any, **keywords: Any) -> Arrays:
        if positional:
            raise InputError("Give each parameter by its name, as in f(name=value).")
        if not jax.enable_x64.value:
            raise InputError(_NEEDS_64_BITS)
        chosen = CHOICES.keys() - self._sweep.catalogue.parameters.keys()
        choices = {name: str(keywords.pop(name)) for name in sorted(chosen & keywords.keys())}
        key = frozenset(keywords), *choices.items()
        if key not in self._compiled:
            self._compiled[key] = self._compile(list(keywords), choices)
        return self._compiled[key](_as_arrays(keywords, Problems(self._sweep.source)))
