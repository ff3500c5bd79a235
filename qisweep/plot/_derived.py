"""Takes whatever a user has made of a result with xarray, and makes it fit to draw."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._errors import InputError, quoted
from ..quantities import OUTPUTS, PARAMETERS
from ..running.repeating.regime import lacking_parameters
from ..running.repeating.tables import written_tables
from ..store.variables import flag_attributes

_OUTPUTS = {output.meaning for name, output in OUTPUTS.items() if name not in PARAMETERS}


def _as_flags(array: xr.DataArray) -> xr.Variable:
    """Text, such as that from `idxmax` over a choice."""
    codes, words = pd.factorize(array.values.ravel(), use_na_sentinel=False)
    meanings = " ".join("_".join(str(word).split()) or "_" for word in words)
    attributes = flag_attributes(str(array.name), meanings)
    return xr.Variable(array.dims, codes.reshape(array.shape), attributes)


def _drawable(array: xr.DataArray) -> xr.Variable:
    """xarray copies attributes through operations, after which they need not be true."""
    variable, kind = array.variable.copy(deep=False), array.dtype.kind
    if kind in "OUS":
        return _as_flags(array)
    if kind == "m":
        return xr.Variable(array.dims, array.values / np.timedelta64(1, "s"), {"units": "s"})
    if kind not in "biuf":
        raise InputError(f"{array.name}: holds {array.dtype}. Draw a real number made from it.")
    if array.name in PARAMETERS and kind == "f" and variable.attrs.get("long_name") in _OUTPUTS:
        variable.attrs = PARAMETERS[str(array.name)].attributes  # as `idxmax` leaves it
    elif kind == "b" and len(variable.attrs.get("flag_values", ())) != 2:
        meaning = variable.attrs.get("long_name", array.name)
        variable.attrs = flag_attributes(f"condition on {meaning}" if variable.attrs else meaning)
    elif kind != "b" and variable.dtype != np.int8:  # a mean or a sum of flags is a number
        variable.attrs = {k: v for k, v in variable.attrs.items() if not k.startswith("flag_")}
    return variable


def as_dataset(result: Any) -> xr.Dataset:
    """It reads no numbers, so a lazy dataset stays lazy."""
    if isinstance(result, xr.DataArray):
        name = "value" if result.name is None else str(result.name)
        result = result.to_dataset(name=name + "_value" * (name in result.coords))
    if not isinstance(result, xr.Dataset) or not result.data_vars:
        raise InputError(
            f"{quoted(type(result).__name__)} has nothing to draw. Give a result, or an xarray "
            "Dataset or DataArray made from one."
        )
    if empty := [str(dim) for dim, size in result.sizes.items() if not size and dim != "peak"]:
        raise InputError(f"{empty[0]}: has no values left. Select a range that the result has.")
    source = result.encoding
    result = result.assign({name: _drawable(array) for name, array in result.items()})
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


def has_its_sweep(result: xr.Dataset) -> bool:
    """Whether each of its points is still one regime, about which more can be computed."""
    try:
        return (
            "reduce" not in written_tables(result)
            and "kind" in result.attrs
            and not lacking_parameters(result)
        )
    except InputError:
        return False
