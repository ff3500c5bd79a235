"""Tells values that are as qisweep computed them from values that a user has since changed.

Attributes cannot tell, because xarray copies them through arithmetic: a time that was multiplied by
1e3 still has the unit "s". But xarray keeps a variable's `encoding` only while its values are just
selected or concatenated. So a variable that still has an encoding is unchanged.
"""

from typing import Any

import xarray as xr


def as_computed(dims: Any, values: Any, attributes: dict[str, Any]) -> xr.Variable:
    """A variable that is marked as unchanged, as one that is read from a file is."""
    return xr.Variable(dims, values, attributes, encoding={"source": "qisweep"})


def is_as_computed(array: xr.DataArray) -> bool:
    return bool(array.encoding)
