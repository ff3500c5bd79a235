"""The tables that repeat a result, also one that was sliced, edited or joined to others.

The coordinates are the truth, because xarray keeps them right. It only copies attributes.
"""

import json
from typing import Any

import numpy as np
import xarray as xr

from .._errors import InputError, Problems, quoted
from ..model.choices import CHOICES
from ..quantities import PARAMETERS, requirements
from ..spec.ranging import RANGING_NEEDS
from .contents import original_names


def _source(result: xr.Dataset) -> str:
    return str(result.encoding.get("source", "the dataset"))


def written_tables(result: xr.Dataset) -> dict[str, Any]:
    """The sweep as it was first run."""
    try:
        tables = json.loads(result.attrs["sweep"])
        whole = all(name in result.coords for name in tables["parameters"])
        whole &= all(name in tables["model"] for name in CHOICES)
    except (KeyError, TypeError, ValueError, RecursionError):
        whole = False
    if not whole:
        raise InputError(
            f"{_source(result)}: has lost its sweep attribute or a parameter's coordinate. Use "
            "the result as qisweep wrote it, or a slice made with sel."
        )
    return tables


def _choices(result: xr.Dataset, written: dict[str, str], problems: Problems) -> dict[str, str]:
    choices = dict(written)
    for name in CHOICES:
        if name in result.coords:
            values = sorted(set(map(str, np.ravel(result.coords[name].values).tolist())))
            choices[name] = values[0]
            if len(values) > 1:
                problems.add(name, f"has several values. Take one with sel({name}=...).")
        elif (noted := result.attrs.get(name, written[name])) != written[name]:
            problems.add(
                name,
                f"is {quoted(noted)} as an attribute, but was run as {quoted(written[name])}. Say "
                f"which is meant with assign_coords({name}=...).",
            )
    return choices


def _edited_defaults(result: xr.Dataset, tables: dict[str, Any]) -> list[str]:
    """Parameters that the sweep did not give, and that a coordinate now does."""
    free = tables.get("optimise", {}).get("free", {})
    given = [*tables["parameters"], *free, *(["distance"] if "ranging" in tables else [])]
    outputs = RANGING_NEEDS if "ranging" in tables else tables.get("outputs", ())
    try:
        defaults = requirements(outputs, given, tables["model"]).defaults
    except (KeyError, TypeError):
        return []  # validation names what is wrong with the outputs
    original, edited = original_names(result), []
    for name in (name for name in PARAMETERS if name in result.coords and name not in given):
        value = result.coords[name]
        if name in defaults:
            same_unit = value.attrs.get("units", "1") == PARAMETERS[name].unit
            is_edit = bool(value.dims) or not same_unit or value.data != defaults[name]
        else:
            is_edit = name not in original  # one that was there from the start is a label
        edited += [name] if is_edit else []
    return edited


def stored_tables(result: xr.Dataset) -> dict[str, Any]:
    """The tables of the sweep that a result's coordinates describe."""
    tables, problems = written_tables(result), Problems(_source(result))
    names = [*_edited_defaults(result, tables), *tables["parameters"]]
    tables["parameters"] = {name: result.coords[name] for name in names}
    tables["model"] = _choices(result, tables["model"], problems)
    if "distances" in tables.get("ranging", {}) and "distance" in result.coords:
        distances = result.coords["distance"]
        tables["ranging"]["distances"] = distances if distances.dims else distances.expand_dims("d")
    problems.raise_any()
    return tables


def require_explained(result: xr.Dataset, tables: dict[str, Any]) -> None:
    """Refuse a dimension along which no parameter varies, since a repeat would drop it."""
    known = {dim for values in tables["parameters"].values() for dim in values.dims}
    known |= {"distance", "sample"} if "ranging" in tables else set()
    own = original_names(result)
    dims = {dim for name, variable in result.items() if name in own for dim in variable.dims}
    problems = Problems(_source(result))
    for dim in sorted(str(dim) for dim in dims - known if result.sizes[dim] > 1):
        problems.add(
            dim,
            "is a dimension along which no parameter varies, so it cannot be repeated. Take one "
            f"entry with isel({dim}=...), or give it the coordinates that differ along it.",
        )
    problems.raise_any()
