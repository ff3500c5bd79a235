"""Makes the names, coordinates and attributes of users' arrays fit for a netCDF file.

Whatever cannot be stored as it is becomes the nearest thing that every reader can open.
"""

import json
import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._errors import Problems, quoted, warn

_NAME = re.compile(r"(?:\w|[^\x00-\x7f])(?:[^\x00-\x1f\x7f/]*[^\x00-\x20\x7f/])?")
_LONGEST_NAME = 255  # bytes
# A reader would apply these to the values, or they are netCDF's and HDF5's own.
_RESERVED = {
    *("scale_factor", "add_offset", "missing_value", "coordinates", "dtype", "bounds"),
    *("CLASS", "NAME", "DIMENSION_LIST", "REFERENCE_LIST", "DIMENSION_LABELS"),
}


def _is_name(name: object) -> bool:
    """Whether netCDF allows this name."""
    fits = isinstance(name, str) and len(name.encode(errors="replace")) <= _LONGEST_NAME
    return fits and _NAME.fullmatch(str(name)) is not None and _text(name) == name


def require_storable_names(names: Iterable[object]) -> None:
    problems = Problems()
    for name in (name for name in dict.fromkeys(names) if not _is_name(name)):
        problems.add(
            quoted(name),
            "cannot be a name in a netCDF file. Rename that dimension or coordinate: start with a "
            "letter or a digit, and use no slash and no space at the end.",
        )
    problems.raise_any()


def _text(value: object) -> str:
    """The value as valid UTF-8 text, without the NUL characters that netCDF cannot hold."""
    text = value.decode(errors="replace") if isinstance(value, bytes) else str(value)
    return text.replace("\0", "").encode(errors="replace").decode()


def _numbers(array: np.ndarray) -> np.ndarray:
    """Converts floats to 32 or 64 bits, which are the only sizes that netCDF has."""
    if array.dtype.kind == "f" and array.dtype.itemsize not in (4, 8):
        return array.astype(np.float32 if array.dtype.itemsize < 4 else np.float64)
    return array


def _attribute(value: Any) -> Any:
    """Text, a list of text and a 1-D array of numbers are kept. Anything else becomes text."""
    if isinstance(value, str | bytes):
        return _text(value)
    if isinstance(value, list | tuple) and value and all(isinstance(x, str) for x in value):
        return list(map(_text, value))
    try:
        array = np.asarray(value)
    except (TypeError, ValueError):
        array = np.array(None)
    if array.dtype.kind in "biuf" and array.ndim <= 1 and array.size:
        return _numbers(array.astype(np.int8) if array.dtype == bool else array)[()]
    try:
        return _text(json.dumps(array.tolist() if array.ndim else value, ensure_ascii=False))
    except (TypeError, ValueError):
        return _text(value)


def _attributes(owner: object, attributes: Mapping[Any, Any], has_times: bool) -> dict[str, Any]:
    reserved = _RESERVED | ({"units", "calendar"} if has_times else set())
    found = {}
    for name, value in attributes.items():
        key = _text(name)
        if not _is_name(key) or key in reserved or key.startswith("_"):
            key = "given_" + re.sub(r"\W+", "_", key).strip("_")[:60]
            warn(
                f"the attribute {quoted(name)} of {owner} is stored as {key}, because netCDF "
                "reserves that name or does not allow it."
            )
        found[key] = _attribute(value)
    return found


def _values(array: np.ndarray) -> np.ndarray:
    """A coordinate's values as numbers or times if they are such, and otherwise as text."""
    if array.dtype.kind in "biufmM":
        return _numbers(array)
    items = array.ravel().tolist()
    is_numeric = pd.api.types.infer_dtype(items, skipna=False) in ("integer", "floating")
    if is_numeric and (numbers := np.array(items)).dtype != object:
        return numbers.reshape(array.shape)
    return np.array([_text(item) for item in items], object).reshape(array.shape)


def storable(dataset: xr.Dataset) -> xr.Dataset:
    """The dataset with its coordinates and their attributes in forms that netCDF can hold."""
    require_storable_names([*dataset.dims, *dataset.variables])
    coordinates = {}
    for name, coordinate in dataset.coords.items():
        values = _values(coordinate.values)
        attributes = _attributes(name, coordinate.attrs, has_times=values.dtype.kind in "mM")
        if values.dtype == coordinate.dtype != object:  # a long axis is not copied
            coordinates[name] = coordinate.variable.copy(deep=False)
            coordinates[name].attrs = attributes
        else:
            coordinates[name] = xr.Variable(
                coordinate.dims, values, attributes, coordinate.encoding
            )
    variables = {name: each.variable for name, each in dataset.items()}
    return xr.Dataset(variables, xr.Coordinates(coordinates, indexes={}), dataset.attrs)
