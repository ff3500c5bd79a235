"""Checks a result's model choices against its own values.

The choices are attributes. `xarray.concat` keeps those of its first dataset, so a slice of joined
results can name the wrong ones, and only its values show that.
"""

import itertools
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from ._errors import InputError, SweepWarning
from ._sweeping import Options, run_sweep
from .model.choices import CHOICES
from .quantities import is_output, lookup, requirements
from .spec import build_sweep
from .store.repeating import stored_tables
from .store.selection import problem

_SAMPLES = 8
_TOLERANCE = {"float64": 1e-9, "float32": 1e-4}


def regime_of(result: xr.Dataset) -> tuple[dict[str, Any], dict[str, str]]:
    """A result's parameters, with any that were optimised or inspected, and its model choices."""
    tables = stored_tables(result)
    parameters = tables["parameters"]
    for name, (lowest, _) in tables.get("optimise", {}).get("free", {}).items():
        if name in result:
            parameters[name] = result[name].fillna(lowest)
    if "ranging" in tables and "distance" in result.coords:
        parameters["distance"] = result.coords["distance"]
    return parameters, tables["model"]


def _sampled(result: xr.Dataset, outputs: list[str]) -> xr.Dataset:
    """A few points along the grid's diagonal, read one by one since the result may be huge."""
    sizes = result[outputs].sizes
    grid = result.drop_dims(set(result.dims) - set(sizes))
    points = [
        grid.isel({dim: round(share * (size - 1)) for dim, size in sizes.items()}).compute()
        for share in np.linspace(0, 1, _SAMPLES)
    ]
    return xr.concat(points, "sampled", data_vars="all", coords="all")


def _reproduces(sample: xr.Dataset, outputs: list[str], choices: Mapping[str, str]) -> bool:
    parameters = {name: xr.DataArray(v.variable) for name, v in regime_of(sample)[0].items()}
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", SweepWarning)
            sweep = build_sweep({"parameters": parameters, "model": choices, "outputs": outputs})
            fresh = run_sweep(sweep, Options(device="cpu", progress=False))
    except InputError:
        return False
    tolerance = _TOLERANCE.get(sample.attrs.get("precision", ""), 1e-9)
    stored, computed = (np.array([each[name] for name in outputs]) for each in (sample, fresh))
    finite = np.isfinite(stored)
    return np.allclose(computed[finite], stored[finite], rtol=tolerance, atol=0)


def require_true_choices(result: xr.Dataset) -> None:
    """Refuse a result whose values come from other model choices than it names."""
    parameters, named = regime_of(result)
    stored = [str(name) for name in result.data_vars if is_output(str(name))]
    outputs = [n for n in stored if lookup(n).dtype == "float" and n not in parameters]
    outputs = [name for name in outputs if not lookup(name).costly] or outputs
    used = requirements(outputs, parameters, named).choices
    doubtful = [name for name in CHOICES if name in used and name not in result.coords]
    if not doubtful or _reproduces(sample := _sampled(result, outputs), outputs, named):
        return
    for values in itertools.product(*(CHOICES[name] for name in doubtful)):
        changes = {n: v for n, v in zip(doubtful, values, strict=True) if v != named[n]}
        if changes and _reproduces(sample, outputs, named | changes):
            listed = ", ".join(f'{name}="{value}"' for name, value in changes.items())
            raise problem(
                result,
                f"the result's values are those of {listed}, but its attributes say otherwise, "
                f"as they can after a concat. Correct it with assign_coords({listed}).",
            )
