"""Everything that writes through the netCDF library."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import xarray as xr

from .variables import Variable

_CHUNK_POINTS = 1 << 17
_ZLIB: dict[str, Any] = {"compression": "zlib", "complevel": 1, "shuffle": True}


@contextmanager
def _as_os_errors() -> Iterator[None]:
    """netCDF4 reports a full disk as a RuntimeError."""
    try:
        yield
    except RuntimeError as error:
        raise OSError(str(error)) from error


def write_dataset(dataset: xr.Dataset, path: Path) -> None:
    path.unlink(missing_ok=True)
    with _as_os_errors():
        dataset.to_netcdf(
            path,
            engine="netcdf4",
            encoding={c: {"_FillValue": None} for c in dataset.dims if c in dataset.coords},
        )


@contextmanager
def _created(
    path: Path,
    skeleton: xr.Dataset,
    sizes: Mapping[str, int],
    variables: Mapping[str, Variable],
    **storage: Any,
) -> Iterator[netCDF4.Dataset]:
    write_dataset(skeleton, path)
    with _as_os_errors(), netCDF4.Dataset(path, "a") as file:
        if "coordinates" in file.ncattrs():  # xarray's note of them, for a file with no variables
            file.delncattr("coordinates")
        for dim in (dim for dim in sizes if dim not in file.dimensions):
            file.createDimension(dim, sizes[dim])
        for name, (dtype, attributes) in variables.items():
            stored = "int8" if dtype == "bool" else dtype
            variable = file.createVariable(name, stored, tuple(sizes), fill_value=False, **storage)
            variable.setncatts(attributes)
            if others := [str(c) for c in skeleton.coords if c not in sizes]:
                variable.coordinates = " ".join(others)
            if dtype == "bool":
                variable.setncattr("dtype", "bool")  # xarray reads this back as booleans
        yield file


def lay_out(
    path: Path, skeleton: xr.Dataset, sizes: Mapping[str, int], variables: Mapping[str, Variable]
) -> dict[str, int]:
    """Make a whole file with a contiguous gap for each variable, and say where each begins."""
    import h5py

    with _created(path, skeleton, sizes, variables, contiguous=True) as file:
        for name in variables:
            file[name][tuple(size - 1 for size in sizes.values())] = 0  # allocates all of it
    with h5py.File(path, "r") as file:
        return {name: file[name].id.get_offset() for name in variables}


def _chunk_shape(shape: tuple[int, ...]) -> list[int]:
    """Whole trailing axes, and as much of the one before them as fits."""
    return [min(n, max(1, _CHUNK_POINTS // math.prod(shape[a + 1 :]))) for a, n in enumerate(shape)]


def compress(
    source: Path,
    path: Path,
    skeleton: xr.Dataset,
    sizes: Mapping[str, int],
    variables: Mapping[str, Variable],
) -> None:
    """Copy a finished file with zlib, a chunk at a time."""
    shape = tuple(sizes.values())
    chunk = _chunk_shape(shape)
    storage = _ZLIB | {"chunksizes": chunk, "chunk_cache": 8 * _CHUNK_POINTS} if shape else {}
    with (
        _created(path, skeleton, sizes, variables, **storage) as new,
        netCDF4.Dataset(source) as old,
    ):
        old.set_auto_mask(False)
        for name in variables:
            for index in np.ndindex(*(math.ceil(n / c) for n, c in zip(shape, chunk, strict=True))):
                block = tuple(slice(i * c, (i + 1) * c) for i, c in zip(index, chunk, strict=True))
                new[name][block] = old[name][block]
