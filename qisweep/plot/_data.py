"""Gets from a result what a figure needs, reading no more than that."""

import warnings
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from .._errors import SweepWarning
from ..model.choices import CHOICES
from ..quantities import PARAMETERS, is_output, lookup, requirements
from ..store.definition import stored_tables
from ..store.selection import problem

_MOST_POINTS = 1000  # along an axis: more than a page can show


def is_numeric(result: xr.Dataset, dim: Hashable) -> bool:
    """Whether a dimension is an axis of numbers, and not a list of cases."""
    return dim != "case" and dim in result.coords and result[dim].dtype.kind in "iuf"


def for_drawing(result: xr.Dataset, least_dims: int, most_dims: int) -> xr.Dataset:
    """The result in memory, with its axes sorted and thinned, and those of length one dropped."""
    source = result.encoding
    result = result.squeeze()
    if not least_dims <= len(result.dims) <= most_dims:
        wanted = f"{least_dims} or {most_dims}" if most_dims > least_dims else most_dims
        raise problem(
            result,
            f"this figure needs {wanted or 'no'} dimensions, and the result has "
            f"{', '.join(map(str, result.dims)) or 'none'}. Fix some with sel, or with --at NAME=VALUE.",
        )
    strides = {dim: slice(None, None, -(-n // _MOST_POINTS)) for dim, n in result.sizes.items()}
    result = result.isel(strides).compute()
    for dim in (dim for dim in result.dims if is_numeric(result, dim)):
        result = result.isel({dim: np.unique(result[dim], return_index=True)[1]})
    result.encoding = source
    return result


def _regime(result: xr.Dataset) -> tuple[dict[str, Any], dict[str, str]]:
    """A result's parameters, with any that were optimised, and its model choices."""
    tables = stored_tables(result)
    free = tables.get("optimise", {}).get("free", {})
    optimised = {name: result[name].fillna(bounds[0]) for name, bounds in free.items()}
    parameters = {n: v for n, v in (tables["parameters"] | optimised).items() if n in PARAMETERS}
    return parameters, {name: tables["model"][name] for name in CHOICES}


def recomputed(result: xr.Dataset, outputs: Sequence[str], **changes: Any) -> xr.Dataset:
    """Outputs at a result's own points, whether or not it stored them."""
    from .._api import evaluate

    parameters, choices = _regime(result)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SweepWarning)
        return evaluate(outputs=outputs, progress=False, **(parameters | choices | changes))


def given_parameters(result: xr.Dataset, output: str) -> list[str]:
    """The continuous parameters that an output depends on, among those that the result was given."""
    parameters, choices = _regime(result)
    used = requirements([output], parameters, choices).given
    return [name for name in parameters if name in used and PARAMETERS[name].differentiable]


def gaussian_fails(result: xr.Dataset, names: Sequence[str]) -> xr.DataArray | None:
    """Where any of these variables rests on a Gaussian approximation that fails, if anywhere."""
    fails = xr.zeros_like(result[names[0]], bool)
    if result.attrs.get("kind") == "optimise":
        flags = [str(name) for name in result.data_vars if str(name).startswith("gaussian_valid")]
        valid = [result[flag] for flag in flags]
    elif "sweep" in result.attrs:
        parameters, choices = _regime(result)
        smooth = [name for name in names if is_output(name) and lookup(name).dtype == "float"]
        used = requirements(smooth, parameters, choices).computed.values()
        flags = sorted({quantity.gaussian for quantity in used if quantity.gaussian})
        valid = [result[flag] if flag in result else _flag(flag, result) for flag in flags]
    else:
        return None
    for flag in valid:
        fails = fails | ~flag.astype(bool)
    fails &= np.isfinite(result[names[0]])
    return fails if fails.any() else None


def _flag(name: str, result: xr.Dataset) -> xr.Variable:
    """A validity flag that the result did not store."""
    from ..engine.devices import settings
    from ..quantities import Point

    parameters, choices = _regime(result)
    arrays = {n: v.variable.set_dims(dict(result.sizes)).values for n, v in parameters.items()}
    with settings():
        import jax

        flag = jax.jit(lambda arrays: Point(arrays | choices)[name])(arrays)
    return xr.Variable(tuple(result.dims), np.broadcast_to(flag, tuple(result.sizes.values())))
