"""Converts a result back to SI units, if a user has changed the units of some variables."""

import re
from collections.abc import Collection

import xarray as xr

from .._errors import InputError, quoted
from ..quantities import BUILT_IN, PARAMETERS
from ..spec.given_units import GIVEN_UNITS_KEY
from ..spec.units import conversion, fits
from .computed import as_computed


def _declared_unit(name: str, own: Collection[str]) -> str | None:
    """The unit of a built-in quantity or of a statistic of one, or None for any other name."""
    for each in (name, re.sub("^nearest_|_(low|high|min|max|mean)$", "", name)):
        if each in PARAMETERS or BUILT_IN.is_output(each):
            return None if each in own else BUILT_IN[each].unit
    return None


def in_si_units(result: xr.Dataset, own: Collection[str]) -> xr.Dataset:
    """The result with built-in quantities in their declared units. `own` are the user's names."""
    converted = {}
    for name, variable in result.variables.items():
        declared, unit = _declared_unit(str(name), own), str(variable.attrs.get("units", ""))
        if declared is None or unit in ("", declared) or variable.dtype.kind not in "iuf":
            continue
        if fits(unit, declared):
            scale, offset = conversion(unit, declared)
            attributes = variable.attrs | {"units": declared, GIVEN_UNITS_KEY: unit}
            converted[name] = as_computed(variable.dims, variable.data * scale + offset, attributes)
        elif declared != "1" and name not in result.coords:  # a coordinate may be a mere label
            source = result.encoding.get("source", "the dataset")
            raise InputError(
                f"{source}: {name}: has the units {quoted(unit)}, which cannot be converted to "
                f"{declared}. Correct them, or give the variable another name."
            )
    if not converted:
        return result
    found = result.assign(converted)
    found.encoding = result.encoding
    return found
