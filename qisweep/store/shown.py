"""A result's values in plain text, in the units and the words that a person would use."""

import contextlib
import math
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from .._errors import InputError
from .._numbers import digits_in, number
from ..spec.given_units import given_unit
from ..spec.units import conversion

_PREFIXES = dict(zip(range(-15, 13, 3), [*"fpnµm", "", *"kMGT"], strict=True))
# The units that take a prefix, each with the power of ten of its largest one.
_PREFIXED = {"s": 0, "m": 3, "W": 3, "Hz": 12, "rad": 0, "J": 3}
_SPELT = {"1": "", "s-1": "/s", "m-1": "/m", "m s-1": "m/s", "m2": "m^2"}


class Amount(NamedTuple):
    number: float
    unit: str


def prefixed(value: float, unit: str, digits: int = 3) -> Amount:
    """Scales a value in a stored unit to its best SI prefix, as 7.52e-10 s is to 752 ps."""
    if unit in _PREFIXED and value and math.isfinite(value):
        rounded = float(f"{value:.{digits}g}")
        power = min(3 * math.floor(math.log10(abs(rounded)) / 3), _PREFIXED[unit])
        if power in _PREFIXES:
            return Amount(value / 10.0**power, _PREFIXES[power] + unit)
    return Amount(value, unit)


def amount(value: float, unit: str, digits: int = 3, preferred: str = "") -> str:
    """A value as text that a sweep file can read, in the `preferred` unit or with an SI prefix."""
    shown = prefixed(value, unit, digits)
    with contextlib.suppress(InputError):
        if preferred:
            scale, offset = conversion(preferred, unit)
            shown = Amount((value - offset) / scale, preferred)
    return f"{number(shown.number, digits)} {_SPELT.get(shown.unit, shown.unit)}".strip()


def as_given(array: xr.DataArray, value: float, digits: int = 3) -> str:
    """A value of this array as text, in the unit that the sweep gave it in."""
    unit = str(array.attrs.get("units", "1"))
    return amount(value, unit, digits, given_unit(array.attrs, value))


def value_of(scalar: xr.DataArray) -> str:
    """A single value as text, with its unit."""
    if scalar.dtype.kind != "f":
        return str(scalar.item())
    return as_given(scalar, scalar.item(), digits_in(scalar.item()))


def naming(result: xr.Dataset, dim: Hashable) -> list[xr.DataArray]:
    """The fewest coordinates that tell a dimension's entries apart, for labels and headings.

    Text is preferred to numbers. The dimension's own values are the last resort.
    """
    along = [each for each in result.coords.values() if each.dims == (dim,)]
    texts = [each for each in along if each.dtype.kind in "OUM"]
    if unique := next(([each] for each in texts if each.to_index().is_unique), []):
        return unique
    found: list[xr.DataArray] = []
    for each in [*texts, *(x for x in along if x.dtype.kind not in "OUM")] if texts else ():
        found += [each] if each.to_index().nunique(dropna=False) > 1 or not found else []
        if pd.MultiIndex.from_arrays([x.values for x in found]).is_unique:
            return found
    return [*found[:1], result[dim]]


def extent_of(array: xr.DataArray, digits: int = 3) -> str:
    """An array's values as text if there are few, or else their number and their range."""
    values = np.ravel(array.values)
    if array.dtype.kind not in "iuf":
        labels = list(dict.fromkeys(map(str, values[:1000])))
        return ", ".join(labels) if len(labels) <= 6 else f"{values.size:,} labels"
    values = values[~np.isnan(values)]
    if values.size <= 4:
        return ", ".join(as_given(array, x, digits) for x in values.tolist())
    low, high = (as_given(array, float(end), digits) for end in (values.min(), values.max()))
    return f"{values.size:,} values from {low} to {high}"
