"""Opens a stored result."""

from os import PathLike
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import xarray as xr

from .._errors import InputError, quoted
from ..spec.text import readable
from .definition import FORMAT_KEY, FORMAT_VERSION
from .signature import is_netcdf

_READ_WHOLE = 32_000_000  # bytes


def _open(path: Path) -> xr.Dataset:
    with readable(path):
        if path.stat().st_size == 0:
            raise InputError(f"{path}: is empty. Run the sweep again to make it.")
        if not is_netcdf(path):
            raise InputError(f"{path}: is not a netCDF file. Give a result written by qisweep.")
    try:
        # Given a path, xarray may reuse a handle on the file that was there before a new run.
        opener: Any = netCDF4.Dataset
        manager = xr.backends.CachingFileManager(opener, str(path.resolve()), mode="r")
        store = xr.backends.NetCDF4DataStore(manager, mode="r")
        dataset = xr.open_dataset(store, decode_timedelta=False, cache=False)
        dataset.encoding["source"] = str(path)
        if FORMAT_KEY in dataset.attrs and dataset.nbytes <= _READ_WHOLE:
            with dataset:
                dataset.load()
    except Exception as error:  # a damaged file can fail anywhere in HDF5, netCDF4 or xarray
        raise InputError(
            f"{path}: is truncated or damaged. Copy it again, or run its sweep again."
        ) from error
    if FORMAT_KEY not in dataset.attrs:
        dataset.close()
        raise InputError(f"{path}: is netCDF, but not a qisweep result. Open it with xarray.")
    return dataset


def is_result(path: Path) -> bool:
    """Whether qisweep, of any version, wrote this file."""
    try:
        _open(path).close()
    except InputError:
        return False
    return True


def load(path: str | PathLike[str]) -> xr.Dataset:
    """Open a result. One over 32 MB is read lazily, a slice at a time, until it is closed.

    Raises:
        InputError: The file is missing, damaged, foreign, or of a newer format.
    """
    path = Path(path).expanduser()
    dataset = _open(path)
    found = dataset.attrs[FORMAT_KEY]
    if not np.array_equal(found, FORMAT_VERSION):
        dataset.close()
        raise InputError(
            f"{path}: has format version {quoted(np.asarray(found).tolist())}, newer than the "
            f"version {FORMAT_VERSION} that this qisweep reads. Upgrade qisweep."
        )
    return dataset
