"""Reads where a result's approximations fail."""

from collections.abc import Iterable

import xarray as xr

from ..quantities import FLAGS
from ..quantities.flags import bits_of
from .record import Record
from .repeating.spot_check import Compute


def flags_of(record: Record, names: Iterable[str], compute: Compute) -> xr.DataArray:
    """The flags of a result, with a bit set for each approximation that fails at a point.

    Results of release 0.4 and earlier have none stored, so those of the named outputs are computed.
    """
    result, names = record.result, list(names)
    if FLAGS in result:
        return result[FLAGS].fillna(0).astype("int64")  # concatenating results can fill in NaN
    if not (record.has_regimes and bits_of(record.needs(names))):
        return xr.DataArray(0)
    found = compute(record.built_in_sweep(names)).get(FLAGS, xr.DataArray(0))
    return xr.DataArray(found.variable.astype("int64")) * result.get("feasible", True)
