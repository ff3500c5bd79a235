"""Reads where a result's approximations fail."""

from collections.abc import Iterable

import xarray as xr

from ..quantities import FLAGS
from ..quantities.flags import bits_of
from .record import Record
from .repeating.spot_check import Compute


def flags_of(record: Record, names: Iterable[str], compute: Compute) -> xr.DataArray:
    """Its stored flags. A result that has none, as up to 0.4, gets those of these outputs anew."""
    result, names = record.result, list(names)
    if FLAGS in result:
        return result[FLAGS].fillna(0).astype("int64")  # a join fills in NaN where none can fail
    if not (record.has_regimes and bits_of(record.needs(names))):
        return xr.DataArray(0)
    found = compute(record.built_in_sweep(names)).get(FLAGS, xr.DataArray(0))
    return xr.DataArray(found.variable.astype("int64")) * result.get("feasible", True)
