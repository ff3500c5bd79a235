"""Tells what qisweep put in a result from what a user added later."""

import json
from collections.abc import Iterable

import xarray as xr

from ..model.choices import CHOICES, PROTOCOLS
from ..quantities import PARAMETERS
from ..quantities.ranging import UNLISTED_VARIABLES
from .definition import FUNCTIONS_KEY

CONTENTS_KEY = "qisweep_variables"
_ATTRIBUTES = {
    *("Conventions", "title", "history", "references", "kind", "sweep", "precision", "device"),
    *(CONTENTS_KEY, FUNCTIONS_KEY, *CHOICES),
}


def listing(names: Iterable[object]) -> dict[str, str]:
    """The attribute that records which variables and coordinates a result was made with."""
    return {CONTENTS_KEY: json.dumps(sorted(map(str, names)), ensure_ascii=False)}


def _inferred(result: xr.Dataset) -> set[str]:
    """For a result with no list. qisweep gave every coordinate a long_name."""
    names = {str(name) for name, each in result.coords.items() if "long_name" in each.attrs}
    tables = json.loads(result.attrs["sweep"])
    if "ranging" in tables:
        endings = ("", *(f"_{protocol}" for protocol in PROTOCOLS))
        return names | {name + ending for name in UNLISTED_VARIABLES for ending in endings}
    names |= {*tables.get("outputs", ()), "status"}
    if problem := tables.get("optimise"):
        limited = [*problem["free"], *problem["constraints"]]
        names |= {*problem["free"], "converged", "feasible", *(f"active_{n}" for n in limited)}
    return names


def original_names(result: xr.Dataset) -> set[str]:
    """The variables and coordinates that the result was made with."""
    try:
        listed = result.attrs.get(CONTENTS_KEY)
        return set(json.loads(listed)) if listed else _inferred(result)
    except (KeyError, TypeError, ValueError, AttributeError, RecursionError):
        return {*PARAMETERS, "status"}


def additions(result: xr.Dataset) -> list[str]:
    """The variables, coordinates and global attributes that qisweep did not write."""
    original = original_names(result) | set(CHOICES)
    notes = [name for name in result.attrs if name not in _ATTRIBUTES]
    return [
        *(str(name) for name in result.variables if name not in original),
        *(name for name in notes if not name.endswith("_version")),
    ]
