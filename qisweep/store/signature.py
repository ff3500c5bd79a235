"""Tells a netCDF file by its first bytes, without loading a netCDF library."""

from pathlib import Path

_HDF5 = b"\x89HDF"


def _first_bytes(path: Path) -> bytes:
    if not path.is_file():
        return b""
    with path.open("rb") as file:
        return file.read(4)


def is_zarr(path: Path) -> bool:
    return any((path / name).is_file() for name in ("zarr.json", ".zgroup"))


def is_netcdf(path: Path) -> bool:
    return _first_bytes(path) in (_HDF5, b"CDF\x01", b"CDF\x02", b"CDF\x05")


def is_hdf5(path: Path) -> bool:
    return _first_bytes(path) == _HDF5
