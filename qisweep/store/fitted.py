"""How the result of a fit is laid out."""

import numpy as np
import xarray as xr

from ..quantities.measured import COUNTERS, DURATION, Counter

_ALWAYS = {"covariance", "deviance", "degrees_of_freedom", "p_value", "converged", DURATION.name}


def counters_in(result: xr.Dataset) -> list[Counter]:
    """The counters, of singles or coincidences, whose measured and fitted counts it holds."""
    kinds = "", "fitted_", "residual_"
    return [x for x in COUNTERS if all(kind + x.counts in result for kind in kinds)]


def is_whole_fit(result: xr.Dataset) -> bool:
    """Whether this is a fit with all its variables. A part of one is shown as any dataset is."""
    if result.attrs.get("kind") != "fit" or not set(result) >= _ALWAYS:
        return False
    return (
        result.covariance.ndim == 2
        and result[DURATION.name].ndim == 1
        and bool(counters_in(result))
    )


def row_dimension(result: xr.Dataset) -> str:
    """The dimension that runs over the rows of the laboratory's table."""
    return str(result[DURATION.name].dims[0])


def measured_in(result: xr.Dataset) -> dict[str, xr.DataArray]:
    """The measured columns that would repeat the fit.

    Counts that are not whole were given as rates, so they are turned back into rates.
    """
    duration = result[DURATION.name].reset_coords(drop=True)
    found = {DURATION.name: duration}
    for counter in counters_in(result):
        counts = result[counter.counts].reset_coords(drop=True)
        rates = (counts / duration).assign_attrs(units="s-1")
        found |= {counter.rate: rates} if (counts % 1 > 0).any() else {counter.counts: counts}
    return found


def varied_settings(result: xr.Dataset) -> list[str]:
    """The numeric settings that differ between rows, from the one with the most values down."""
    dim = row_dimension(result)
    numeric = (n for n, x in result.coords.items() if x.dims == (dim,) and x.dtype.kind == "f")
    levels = {str(name): np.unique(result[name]).size for name in numeric}
    return sorted((name for name in levels if levels[name] > 1), key=lambda name: -levels[name])
