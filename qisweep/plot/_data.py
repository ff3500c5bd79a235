"""Gets from a result what a figure needs, reading no more than that."""

import warnings
from collections.abc import Hashable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from .._api import evaluate
from .._errors import SweepWarning
from .._options import Options
from .._provenance import needs_of, regime_of, require_true_choices
from .._sweeping import run_sweep
from ..quantities import BUILT_IN, PARAMETERS, Doubt
from ..spec import build_sweep
from ..store.repeating import built_in_needs, written_tables
from ..store.selection import problem

_MOST_POINTS = 700  # along an axis: more than a page can show
_AS_GIVEN = (
    *("jitter", "gate", "dead_time_signal", "dead_time_idler"),
    *("afterpulse_signal", "afterpulse_idler", "background_drift"),
)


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
            f"{', '.join(map(str, result.dims)) or 'none'}. Fix some with sel or --at.",
        )
    strides = {dim: slice(None, None, -(-n // _MOST_POINTS)) for dim, n in result.sizes.items()}
    result = result.isel(strides).compute()
    for dim in (dim for dim in result.dims if is_numeric(result, dim)):
        result = result.isel({dim: np.unique(result[dim], return_index=True)[1]})
    result.encoding = source
    return result


@contextmanager
def _quietly() -> Iterator[None]:
    """The run that made the result has given these warnings already."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SweepWarning)
        yield


def recomputed(result: xr.Dataset, outputs: Sequence[str], **changes: Any) -> xr.Dataset:
    """Outputs at a result's own points, whether or not it stored them."""
    require_true_choices(result)
    parameters, choices = regime_of(result)
    with _quietly():
        return evaluate(outputs=outputs, progress=False, **(parameters | choices | changes))


def in_plain_terms(point: xr.Dataset, outputs: Sequence[str], **more: Any) -> xr.Dataset:
    """Outputs from the model's own parameters. However a point was given, this compiles once."""
    parameters, choices = regime_of(point)
    names = ["n_signal", "n_background", "xi", "n_background_idler"]
    kept = [name for name in _AS_GIVEN if name in parameters]
    names += ["window"] if {"jitter", "dead_time_signal", "dead_time_idler"} & set(kept) else []
    derived = recomputed(point, [*names, "p_coincidence"])
    names += [*kept, *(name for name in ("eta_signal", "eta_idler") if name in derived.coords)]
    with _quietly():
        plain: dict[str, Any] = {name: float(derived[name]) for name in names}
        return evaluate(outputs=outputs, progress=False, **(plain | choices | more))


def given_parameters(result: xr.Dataset, output: str) -> list[str]:
    """The result's continuous parameters that an output depends on."""
    parameters, _ = regime_of(result)
    used = needs_of(result, [output]).given
    return [name for name in parameters if name in used and PARAMETERS[name].differentiable]


def _validity(result: xr.Dataset, names: Sequence[str]) -> list[xr.Variable]:
    """The flags that these variables rest on, computed here if the result did not store them."""
    if result.attrs["kind"] == "optimise":
        return [v.variable for n, v in result.items() if str(n).startswith("gaussian_valid")]
    if "reduce" in written_tables(result):
        return []
    parameters, choices = regime_of(result)
    outputs = filter(BUILT_IN.is_output, built_in_needs(result, names))
    smooth = [name for name in outputs if BUILT_IN[name].dtype == "float"]
    flags = tuple(
        f for f in needs_of(result, smooth).flags if BUILT_IN[f].doubt != Doubt.SATURATION
    )
    if not set(flags) <= set(result):
        require_true_choices(result)
        with _quietly():
            sweep = build_sweep({"parameters": parameters, "model": choices, "outputs": smooth})
            result = run_sweep(replace(sweep, outputs=flags), Options(progress=False))
    return [result[flag].variable for flag in flags]


def gaussian_fails(result: xr.Dataset, names: Sequence[str]) -> xr.DataArray | None:
    """Where any of these variables rests on a Gaussian approximation that fails, if anywhere."""
    fails = xr.zeros_like(result[names[0]], bool)
    for flag in _validity(result, names) if "sweep" in result.attrs else ():
        fails = fails | ~flag.astype(bool)
    fails &= np.isfinite(result[names[0]])
    return fails if fails.any() else None
