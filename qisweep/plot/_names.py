"""Decides whether a variable's name and unit still hold."""

from typing import Any

import xarray as xr

from ..quantities import BUILT_IN, OUTPUTS, PARAMETERS
from ..store.computed import is_as_computed
from ..store.record import Record

_MEANINGS = {output.meaning for output in OUTPUTS.values()}
_UNITS = {output.unit for output in OUTPUTS.values()}


def _is_from_a_result(array: xr.DataArray) -> bool:
    return any(
        name in PARAMETERS and each.attrs.get("long_name") == PARAMETERS[str(name)].meaning
        for name, each in array.coords.items()
    )


def _has_our_name(array: xr.DataArray, result: xr.Dataset) -> bool:
    name, meaning = str(array.name), array.attrs.get("long_name")
    if (record := Record.of(result)).tables:
        return name in record.original_names
    # With no dataset to ask, it may be that of a reduction or of a user's function.
    is_unknown = name.isidentifier() and name != "value" and meaning not in (None, *_MEANINGS)
    return BUILT_IN.is_output(name) or is_unknown


def has_stale_unit(axis: xr.DataArray) -> bool:
    """Whether a parameter's axis has been computed anew, and has only inherited its unit."""
    ours = PARAMETERS.get(str(axis.name))
    is_inherited = ours is not None and ours.attributes.items() <= axis.attrs.items()
    return is_inherited and bool(axis.dims) and not is_as_computed(axis)


def true_attributes(array: xr.DataArray, result: xr.Dataset) -> dict[str, Any]:
    """A number's attributes, without any that may have outlived an operation."""
    if is_as_computed(array) or not _is_from_a_result(array):
        return array.attrs
    name, meaning, unit = str(array.name), array.attrs.get("long_name"), array.attrs.get("units")
    if name in PARAMETERS and meaning in _MEANINGS - {PARAMETERS[name].meaning}:
        return {"long_name": PARAMETERS[name].meaning}  # as `idxmax` leaves it
    has_our_name = _has_our_name(array, result)
    can_tell = meaning is not None and (BUILT_IN.is_output(name) or not has_our_name)
    found = {"long_name": f"derived from {name}" if has_our_name else name}
    if can_tell and not any(f" {each}" in f" {meaning}" for each in _MEANINGS):
        found["long_name"] = str(meaning)
    if can_tell and unit is not None and unit not in _UNITS:
        found["units"] = unit
    return found
