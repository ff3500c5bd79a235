"""Writes netCDF files.

They go through h5netcdf, because h5py guards every call with a lock. The netCDF C library is not
thread-safe, and xarray calls it without a lock, so the user's own threads could crash a run.
"""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import h5netcdf
import h5py
import numpy as np
import xarray as xr

from .storable import require_storable_names, storable
from .variables import Variable

_CHUNK_POINTS = 1 << 17
_ZLIB: dict[str, Any] = {"compression": "gzip", "compression_opts": 1, "shuffle": True}


def write_all(file: BinaryIO, data: Any) -> None:
    """Writes every byte of a contiguous buffer. An unbuffered file may take only some at a time."""
    rest = memoryview(data).cast("B")
    while rest:
        rest = rest[file.write(rest) :]


class _GuardedFile:
    """A file that hides a failed write from HDF5, which cannot recover, and raises it in `check`.

    Given a file object and not a path, HDF5 also takes no lock, which some file systems refuse.
    """

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self._failure: OSError | None = None

    def __getattr__(self, name: str) -> Any:
        return getattr(self._file, name)

    def write(self, data: Any) -> None:
        try:
            if self._failure is None:
                write_all(self._file, data)
        except OSError as failure:
            self._failure = failure

    def truncate(self, size: int) -> None:
        try:
            self._file.truncate(size)
        except OSError as failure:
            self._failure = self._failure or failure

    def check(self) -> None:
        if self._failure:
            raise self._failure


@contextmanager
def _new_file(path: Path) -> Iterator[_GuardedFile]:
    path.unlink(missing_ok=True)
    with path.open("w+b", buffering=0) as raw:
        file = _GuardedFile(raw)
        try:
            yield file
        finally:
            file.check()


def _as_characters(attributes: Mapping[Any, Any]) -> dict[Any, Any]:
    """Stores ASCII text as netCDF's `char` type, since some readers lack its `string` type."""
    return {
        name: np.bytes_(value) if isinstance(value, str) and value.isascii() and value else value
        for name, value in attributes.items()
    }


def _store(dataset: xr.Dataset, file: h5netcdf.File) -> None:
    no_fill = {name: {"_FillValue": None} for name in dataset.dims if name in dataset.coords}
    storable(dataset).dump_to_store(
        xr.backends.H5NetCDFStore(file, mode="w", lock=False), encoding=no_fill
    )
    for each in (file, *file.variables.values()):
        each.attrs.update(_as_characters({k: v for k, v in each.attrs.items() if type(v) is str}))


def write_dataset(dataset: xr.Dataset, path: Path) -> None:
    """Writes a dataset that is wholly in memory."""
    with _new_file(path) as target, h5netcdf.File(target, "w") as file:
        _store(dataset, file)


@contextmanager
def _created(
    target: _GuardedFile,
    skeleton: xr.Dataset,
    sizes: Mapping[str, int],
    variables: Mapping[str, Variable],
    **storage: Any,
) -> Iterator[h5netcdf.File]:
    """Creates a file with the skeleton's coordinates and attributes, and with empty variables."""
    require_storable_names([*sizes, *variables])
    with h5netcdf.File(target, "w") as file:
        _store(skeleton, file)
        file.attrs.pop("coordinates", None)  # xarray adds it, as there are no variables yet
        for dim in (dim for dim in sizes if dim not in file.dimensions):
            file.dimensions[dim] = sizes[dim]
        others = " ".join(
            str(name)
            for name, each in skeleton.coords.items()
            if name not in sizes and set(each.dims) <= set(sizes)
        )
        for name, (dtype, attributes) in variables.items():
            stored = "int8" if dtype == "bool" else dtype
            variable = file.create_variable(
                name, tuple(sizes), stored, fill_time="never", **storage
            )
            extra = {"coordinates": others} if others else {}
            if dtype == "bool":
                extra["dtype"] = "bool"  # xarray reads this back as booleans
            variable.attrs.update(_as_characters(attributes | extra))
        yield file


def lay_out(
    path: Path, skeleton: xr.Dataset, sizes: Mapping[str, int], variables: Mapping[str, Variable]
) -> dict[str, int]:
    """Writes a file with one contiguous gap for each variable, and returns their byte offsets."""
    with _new_file(path) as target, _created(target, skeleton, sizes, variables) as file:
        for name in variables:
            file[name][tuple(size - 1 for size in sizes.values())] = 0  # allocates all of it
    with path.open("rb") as raw, h5py.File(raw, "r") as file:
        return {name: file[name].id.get_offset() for name in variables}


def _chunk_shape(shape: tuple[int, ...]) -> tuple[int, ...]:
    """The shape to compress in: whole trailing axes, and as much of the one before as fits."""
    room = (_CHUNK_POINTS // math.prod(shape[axis + 1 :]) for axis in range(len(shape)))
    return tuple(min(length, max(1, fits)) for length, fits in zip(shape, room, strict=True))


def compress(
    source: Path,
    path: Path,
    skeleton: xr.Dataset,
    sizes: Mapping[str, int],
    variables: Mapping[str, Variable],
) -> None:
    """Copies a finished file with zlib compression, a chunk at a time."""
    shape = tuple(sizes.values())
    chunk = _chunk_shape(shape)
    storage = _ZLIB | {"chunks": chunk} if shape else {}
    with (
        _new_file(path) as target,
        _created(target, skeleton, sizes, variables, **storage) as new,
        source.open("rb") as raw,
        h5py.File(raw, "r") as old,
    ):
        for name in variables:
            for index in np.ndindex(*(math.ceil(n / c) for n, c in zip(shape, chunk, strict=True))):
                block = tuple(slice(i * c, (i + 1) * c) for i, c in zip(index, chunk, strict=True))
                new[name][block] = old[name][block]
                target.check()
