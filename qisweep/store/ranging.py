"""Builds the results that are not computed in tiles: those of `locate`, `simulate` and `fit`."""

from collections.abc import Mapping
from typing import Any

import xarray as xr

from ..model.choices import CHOICES
from ..quantities.ranging import INSPECTED
from ..spec import Sweep
from .computed import as_computed
from .definition import listing
from .skeleton import skeleton


def described(dims: str, values: Any, meaning: str, unit: str = "1") -> xr.Variable:
    """A variable with its meaning and unit. `dims` has its dimensions, with spaces between."""
    return xr.Variable(dims.split(), values, {"long_name": meaning, "units": unit})


def with_variables(result: xr.Dataset, variables: Mapping[str, xr.Variable]) -> xr.Dataset:
    """A skeleton with these variables added, and with all that it holds marked as qisweep's."""
    result = result.assign({n: as_computed(v.dims, v.data, v.attrs) for n, v in variables.items()})
    return result.assign_attrs(listing(result.variables))


def ranging_result(
    sweep: Sweep, environment: Mapping[str, str], variables: Mapping[str, xr.Variable]
) -> xr.Dataset:
    """A dataset of these variables, with the record of the sweep and the inspected distances."""
    assert sweep.ranging is not None
    result = skeleton(sweep, "float64", environment)
    result = result.drop_vars(CHOICES.keys() & variables.keys(), errors="ignore")
    if distances := sweep.ranging.distances:
        result.coords[INSPECTED.name] = as_computed(
            INSPECTED.name, list(distances), INSPECTED.attributes
        )
    return with_variables(result, variables)
