"""Decides whether a variable's label and unit are still true.

xarray copies attributes through arithmetic, so `ds.time_qi * 1e3` still claims to be a time in
seconds, and so does `ds.time_ci / ds.time_qi`. A figure must not repeat such a claim.
"""

from typing import Any

import xarray as xr

from ..quantities import BUILT_IN, OUTPUTS, PARAMETERS
from ..store.computed import is_as_computed
from ..store.record import Record

_MEANINGS = {output.meaning for output in OUTPUTS.values()}
_UNITS = {output.unit for output in OUTPUTS.values()}


def _is_from_a_result(array: xr.DataArray) -> bool:
    """Whether an array has a coordinate that qisweep wrote. If not, its attributes are trusted."""
    return any(
        name in PARAMETERS and each.attrs.get("long_name") == PARAMETERS[str(name)].meaning
        for name, each in array.coords.items()
    )


def _has_our_name(array: xr.DataArray, result: xr.Dataset) -> bool:
    """Whether an array has a name that qisweep gave it, and not one that the user chose."""
    name, meaning = str(array.name), array.attrs.get("long_name")
    if (record := Record.of(result)).tables:
        return name in record.original_names
    # With no dataset to ask, it may be that of a reduction or of a user's function.
    is_unknown = name.isidentifier() and name != "value" and meaning not in (None, *_MEANINGS)
    return BUILT_IN.is_output(name) or is_unknown


def has_stale_unit(axis: xr.DataArray) -> bool:
    """Whether the user has rescaled a parameter's axis, which still carries its old unit."""
    ours = PARAMETERS.get(str(axis.name))
    is_inherited = ours is not None and ours.attributes.items() <= axis.attrs.items()
    return is_inherited and bool(axis.dims) and not is_as_computed(axis)


def true_attributes(array: xr.DataArray, result: xr.Dataset) -> dict[str, Any]:
    """A numeric variable's attributes, without any that arithmetic may have made false.

    A label or a unit that none of our outputs has must be the user's own, and is kept. Otherwise
    the unit is dropped, and the label is the variable's name, or "derived from" it.
    """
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
