"""Opens a stored result."""

import errno
import re
from importlib.util import find_spec
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import h5netcdf
import numpy as np
import xarray as xr

from .._errors import InputError, quoted
from ..spec.text import readable
from .definition import FORMAT_KEY, FORMAT_VERSION
from .locking import NO_LOCKS, locking_setting
from .record import Record, upgrade
from .signature import is_hdf5, is_netcdf, is_zarr

_READ_WHOLE = 32_000_000  # bytes. A larger result stays on disk, and is read in slices.


class FileBusyError(InputError):
    """A file that cannot be opened now, though nothing is wrong with it."""


class _Identity(NamedTuple):
    """What tells a file from a later one at the same path."""

    inode: int
    size: int
    modified: int

    @classmethod
    def of(cls, path: Path) -> "_Identity":
        status = path.stat()
        return cls(status.st_ino, status.st_size, status.st_mtime_ns)


def _hdf5_errno(error: OSError) -> int | None:
    """The system's error number, which HDF5 often gives only in the text of its message."""
    found = re.search(r"errno = (\d+)", str(error))
    return int(found[1]) if found else error.errno


def _open_hdf5(path: Path, **options: Any) -> h5netcdf.File:
    """Opens a file to read. On a file system that has no locks, it tries again without them."""
    try:
        return h5netcdf.File(path, "r", decode_vlen_strings=True, phony_dims="sort", **options)
    except OSError as error:
        code = _hdf5_errno(error)
        if code in (errno.EAGAIN, errno.EWOULDBLOCK) or "already open" in str(error):
            raise FileBusyError(
                f"{path}: is in use: a program has it open for writing. Close it there first."
            ) from None
        if code not in NO_LOCKS:
            raise
        if options or locking_setting():
            raise FileBusyError(
                f"{path}: its file system has no locks. Set HDF5_USE_FILE_LOCKING=FALSE."
            ) from None
    return _open_hdf5(path, locking=False)


def _open_same(path: Path, identity: _Identity, mode: str = "r") -> h5netcdf.File:
    """Opens the file, unless another has taken its path.

    xarray reopens a closed file by its path, and would then mix a later run's values with this
    one's coordinates.
    """
    if path.exists():
        file = _open_hdf5(path)
        if _Identity.of(path) == identity:
            return file
        file.close()
    raise InputError(
        f"{path}: has been replaced, changed or removed since this dataset was opened, so its "
        "values are gone. Use qisweep.load for the file as it is now. To keep a dataset across a "
        "rerun, call its .load() first."
    )


def _open_lazily(path: Path) -> xr.Dataset:
    options: dict[str, Any] = {"decode_timedelta": False, "cache": False}
    if is_zarr(path):
        return xr.open_dataset(path, engine="zarr", consolidated=False, **options)
    if not is_hdf5(path):  # a copy in netCDF's classic format
        return xr.open_dataset(path, **options)
    opener: Any = _open_same
    manager = xr.backends.CachingFileManager(opener, path, _Identity.of(path), mode="r")
    return xr.open_dataset(xr.backends.H5NetCDFStore(manager, mode="r"), **options)


def _require_known_format(path: Path) -> None:
    if is_zarr(path):
        if not find_spec("zarr"):
            raise InputError(f"{path}: is a zarr store. Install the package zarr to read it.")
    elif path.stat().st_size == 0:
        raise InputError(f"{path}: is empty. Run the sweep again to make it.")
    elif not is_netcdf(path):
        raise InputError(f"{path}: is not a netCDF file. Give a result written by qisweep.")


def _open(path: Path) -> xr.Dataset:
    """Opens a result of any format version, or raises an `InputError` that says why it cannot."""
    with readable(path):
        _require_known_format(path)
    try:
        dataset = _open_lazily(path.resolve())
        dataset.encoding["source"] = str(path)
        if FORMAT_KEY in dataset.attrs and dataset.nbytes <= _READ_WHOLE:
            with dataset:
                dataset.load()
    except FileBusyError as error:
        raise FileBusyError(str(error).replace(str(path.resolve()), str(path))) from None
    except Exception as error:  # a damaged file can fail anywhere in HDF5, h5netcdf or xarray
        raise InputError(
            f"{path}: is truncated or damaged. Copy it again, or run its sweep again."
        ) from error
    if FORMAT_KEY not in dataset.attrs:
        dataset.close()
        kind = "zarr" if is_zarr(path) else "netCDF"
        raise InputError(f"{path}: is {kind}, but not a qisweep result. Open it with xarray.")
    return dataset


def _groups(path: Path) -> list[str]:
    if not is_hdf5(path):
        return []
    with _open_hdf5(path) as file:
        return list(file.groups)


def is_result(path: Path) -> bool:
    """Whether qisweep, of any version, wrote this file.

    Raises:
        InputError: It is in use, or has additions that replacing it would lose.
    """
    if path.is_dir():
        return False
    try:
        dataset = _open(path)
    except FileBusyError:
        raise
    except InputError:
        return False
    with dataset:
        added = [*Record.of(dataset).additions, *_groups(path)]
    if added:
        raise InputError(
            f"{path}: has additions that a rerun would lose: {', '.join(map(quoted, added[:5]))}. "
            "Choose another path, or replace it with --force (force=True in Python)."
        )
    return True


def load(path: str | PathLike[str]) -> xr.Dataset:
    """Open a result that qisweep saved, in this release or an earlier one.

    Args:
        path: A netCDF file, or a zarr store.

    Returns:
        The result, in which each variable's `units` attribute gives its unit. One of up to 32 MB is
        read into memory. A larger one is read a slice at a time, until you close it.

    Raises:
        InputError: The file is missing, damaged, not from qisweep, in use, or of a newer format.

    Examples:
        >>> import qisweep
        >>> link = {"n_signal": 0.02, "n_background": 0.05, "distance": ["3 m", "6 m"]}
        >>> qisweep.run({"parameters": link}, "link.nc").close()
        >>> with qisweep.load("link.nc") as result:
        ...     print(result.distance.values, result.distance.units)
        [3. 6.] m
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
    upgrade(dataset)
    return dataset
