"""Turns whatever a user has made of a result with xarray into a dataset that can be drawn."""

import re
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._errors import InputError
from ..quantities import FLAGS
from ..store.variables import flag_attributes
from ._names import true_attributes

_PLACE = re.compile(r"\w+?_at_(\w+_(?:min|max))")  # where a reduction found an extreme
_SETTLED = "qisweep_drawable"  # marks a variable whose label and unit have been checked


def _as_flags(array: xr.DataArray) -> xr.Variable:
    """Code text as whole numbers with a word for each, as `status` is, so that it can be drawn.

    `idxmax` over a model choice gives such text.
    """
    codes, words = pd.factorize(array.values.ravel(), use_na_sentinel=False)
    meanings = " ".join("_".join(str(word).split()) or "_" for word in words)
    attributes = flag_attributes(str(array.name), meanings)
    return xr.Variable(array.dims, codes.reshape(array.shape), attributes)


def _drawable(array: xr.DataArray, result: xr.Dataset) -> xr.Variable:
    """A variable as numbers or flags, with only the attributes that are still true of it."""
    variable, kind = array.variable.copy(deep=False), array.dtype.kind
    if kind in "OUS":
        return _as_flags(array)
    if kind == "m":
        return xr.Variable(array.dims, array.values / np.timedelta64(1, "s"), {"units": "s"})
    if kind not in "biuf":
        raise InputError(
            f"{array.name}: holds {array.dtype} values, which cannot be drawn. Convert them to "
            "real numbers."
        )
    if kind == "b" and len(variable.attrs.get("flag_values", ())) != 2:
        meaning = variable.attrs.get("long_name", array.name)
        variable.attrs = flag_attributes(f"condition on {meaning}" if variable.attrs else meaning)
    elif kind != "b" and variable.dtype != np.int8 and array.name != FLAGS:
        # A mean or a sum of flags is a number, so it loses the flags' attributes.
        attributes = array.attrs if _SETTLED in array.attrs else true_attributes(array, result)
        variable.attrs = {k: v for k, v in attributes.items() if not k.startswith("flag_")}
        variable.attrs[_SETTLED] = 1
    return variable


def without_false_optima(result: xr.Dataset) -> xr.Dataset:
    """Blank the position of any minimum or maximum that is infinite.

    If the shots are infinite at every `n_signal`, none is the best. A reduction stores the first
    nonetheless, as xarray would, and a figure must not show that as an optimum.
    """
    for name, place in list(result.items()):
        if not ((match := _PLACE.fullmatch(str(name))) and f"{match[1][:-4]}_skipped" in result):
            continue
        if match[1] in result or "status" in result:
            is_real = ~np.isinf(result[match[1]]) if match[1] in result else result.status == 0
            nowhere = -1 if "flag_values" in place.attrs else np.nan
            values = place.where(is_real, nowhere).transpose(*place.dims).values
            result = result.assign({name: place.variable.copy(data=values)})
    return result


def require_values(result: xr.Dataset) -> None:
    """Refuse a slice that is empty. A recording in which no peak was found is not."""
    if empty := [str(dim) for dim, size in result.sizes.items() if not size and dim != "peak"]:
        raise InputError(f"{empty[0]}: has no values left. Select a range that the result has.")


def require_dataset(result: Any) -> None:
    """Refuse anything but a dataset with variables, such as the name of a result's file."""
    if not isinstance(result, xr.Dataset):
        raise InputError(
            f"result: is of the type {type(result).__name__}, which this figure cannot draw. Give "
            "the dataset of a result. qisweep.load opens one from its file."
        )
    if not result.data_vars:
        raise InputError(
            "result: has no variables, so there is nothing to draw. Keep at least one."
        )


def as_dataset(result: Any) -> xr.Dataset:
    """Make a Dataset or a DataArray a dataset with drawable variables and labelled dimensions.

    It reads no numeric variable, so a lazy dataset stays lazy.
    """
    if isinstance(result, xr.DataArray):
        name = "value" if result.name is None else str(result.name)
        result = result.to_dataset(name=name + "_value" * (name in result.coords))
    require_dataset(result)
    require_values(result)
    source = result.encoding
    result = result.assign({name: _drawable(array, result) for name, array in result.items()})
    for dim, size in result.sizes.items():
        if isinstance(index := result.indexes.get(dim), pd.MultiIndex):
            names = [
                ", ".join(f"{x:.3g}" if isinstance(x, float) else str(x) for x in key)
                for key in index
            ]
            result = result.drop_vars([dim, *index.names]).assign_coords({dim: names})
        elif dim != "case" and not any(c.dims == (dim,) for c in result.coords.values()):
            result = result.assign_coords({dim: np.arange(size)})
    result.encoding = source
    return result
