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

from ._errors import InputError, Problems, SweepWarning
from ._options import Options
from ._sweeping import run_sweep
from .model.choices import CHOICES
from .quantities import BUILT_IN, PARAMETERS, Requirements
from .spec import build_sweep
from .spec.choices import read_choices, variants_of
from .spec.needs import requirements_of_all
from .store.repeating import is_chosen_by_coordinate, stored_tables, written_tables
from .store.selection import problem

_SAMPLES = 8
_TOLERANCE = {"float64": 1e-9, "float32": 1e-4}


def regime_of(result: xr.Dataset) -> tuple[dict[str, Any], dict[str, Any]]:
    """A result's built-in parameters, also those optimised or inspected, and its choices."""
    tables = stored_tables(result)
    parameters = tables["parameters"]
    for name, (lowest, _) in tables.get("optimise", {}).get("free", {}).items():
        if name in result:
            parameters[name] = result[name].fillna(lowest)
    if "ranging" in tables and "distance" in result.coords:
        parameters["distance"] = result.coords["distance"]
    return {n: values for n, values in parameters.items() if n in PARAMETERS}, tables["model"]


def needs_of(result: xr.Dataset, outputs: list[str]) -> Requirements:
    """What these built-in outputs rest on at a result's points."""
    parameters, choices = regime_of(result)
    variants = variants_of(read_choices(choices, Problems()))
    return requirements_of_all(outputs, parameters, variants, BUILT_IN)


def _sampled(result: xr.Dataset, outputs: list[str]) -> xr.Dataset:
    """A few points along the grid's diagonal, read one by one since the result may be huge."""
    sizes = result[outputs].sizes
    grid = result.drop_dims(set(result.dims) - set(sizes))
    points = [
        grid.isel({dim: round(share * (size - 1)) for dim, size in sizes.items()}).compute()
        for share in np.linspace(0, 1, _SAMPLES)
    ]
    return xr.concat(points, "sampled", data_vars="all", coords="all")


def _reproduces(sample: xr.Dataset, outputs: list[str], changes: Mapping[str, str]) -> bool:
    given, named = regime_of(sample)
    parameters = {name: xr.DataArray(v.variable) for name, v in given.items()}
    choices = named | dict(changes)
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
    if "reduce" in written_tables(result):  # its values are not those of single points
        return
    parameters, named = regime_of(result)
    stored = [str(name) for name in result.data_vars if BUILT_IN.is_output(str(name))]
    outputs = [n for n in stored if BUILT_IN[n].dtype == "float" and n not in parameters]
    outputs = [name for name in outputs if not BUILT_IN[name].costly] or outputs
    used = needs_of(result, outputs).choices
    doubtful = [
        name for name in CHOICES if name in used and not is_chosen_by_coordinate(result, name)
    ]
    if not doubtful or _reproduces(sample := _sampled(result, outputs), outputs, {}):
        return
    for values in itertools.product(*(CHOICES[name] for name in doubtful)):
        changes = {n: v for n, v in zip(doubtful, values, strict=True) if v != named[n]}
        if changes and _reproduces(sample, outputs, changes):
            listed = ", ".join(f'{name}="{value}"' for name, value in changes.items())
            raise problem(
                result,
                f"the result's values are those of {listed}, but its attributes say otherwise, "
                f"as they can after a concat. Correct it with assign_coords({listed}).",
            )
