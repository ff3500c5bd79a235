"""The built-in parameters and the choices at a result's points, for computing more about them."""

from typing import Any

import xarray as xr

from ..._errors import Problems
from ...quantities import BUILT_IN, PARAMETERS, Requirements, rivals_of
from ...spec.choices import read_choices, variants_of
from ...spec.needs import requirements_of_all
from ...store.selection import problem
from .tables import hidden_names, own_functions, stored_tables, supplied_parameters


def computed_parameters(result: xr.Dataset, tables: dict[str, Any]) -> dict[str, float]:
    """Those that are variables, each with a value that can stand in for a NaN."""
    free = {name: ends[0] for name, ends in tables.get("optimise", {}).get("free", {}).items()}
    own = {n: PARAMETERS[n].typical.low for n in supplied_parameters(result)}
    return {name: value for name, value in (free | own).items() if name in result}


def _parameters(result: xr.Dataset, tables: dict[str, Any]) -> dict[str, Any]:
    parameters = tables["parameters"] | {n: result[n] for n in computed_parameters(result, tables)}
    if "ranging" in tables and "distance" in result.coords:
        parameters["distance"] = result.coords["distance"]
    for name in supplied_parameters(result):
        if name in result:  # its values stand in for what it was given
            needs = own_functions(result)[name]
            ignored = rivals_of(name) if PARAMETERS[name].rules else rivals_of(name) & set(needs)
            parameters = {n: values for n, values in parameters.items() if n not in ignored}
    ours = PARAMETERS.keys() - hidden_names(result)
    return {name: values for name, values in parameters.items() if name in ours}


def lacking_parameters(result: xr.Dataset) -> list[str]:
    """Those that the user's functions gave, and whose values the result does not hold."""
    return [name for name in supplied_parameters(result) if name not in result]


def regime_of(result: xr.Dataset) -> tuple[dict[str, Any], dict[str, Any]]:
    """A result's built-in parameters, also those optimised or inspected, and its choices."""
    tables = stored_tables(result)
    if lacking := lacking_parameters(result):
        raise problem(result, f"this needs the variable {lacking[0]}, which your function gave.")
    parameters = _parameters(result, tables)
    for name, stand_in in computed_parameters(result, tables).items():
        if name in parameters:
            parameters[name] = parameters[name].fillna(stand_in)
    return parameters, tables["model"]


def needs_of(result: xr.Dataset, outputs: list[str]) -> Requirements:
    """What these built-in outputs rest on at a result's points."""
    tables = stored_tables(result)
    variants = variants_of(read_choices(tables["model"], Problems()))
    return requirements_of_all(outputs, _parameters(result, tables), variants, BUILT_IN)
