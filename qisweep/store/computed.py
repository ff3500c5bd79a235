"""Tells values that are as qisweep computed them from values that were worked on since.

xarray copies attributes through arithmetic, so a time that was multiplied by 1e3 still says "s".
It keeps a variable's encoding only while its values are merely picked or joined. So that tells.
"""

from typing import Any

import xarray as xr


def as_computed(dims: Any, values: Any, attributes: dict[str, Any]) -> xr.Variable:
    """It has an encoding, as a variable from a file has."""
    return xr.Variable(dims, values, attributes, encoding={"source": "qisweep"})


def is_as_computed(array: xr.DataArray) -> bool:
    return bool(array.encoding)
