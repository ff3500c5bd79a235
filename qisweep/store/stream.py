"""Writes tiles into a netCDF file, in a way that survives being killed at any moment.

HDF5 writes the file's structure once, with a gap for each variable, and closes it. Tiles then go
into the gaps as plain bytes, and each is noted in a journal with a checksum. A later run keeps a
tile only if the hash of the sweep, the hash of the structure and the tile's checksum all match.
"""

import hashlib
import json
import math
import os
import threading
from collections.abc import Mapping, Sequence
from types import TracebackType
from typing import Self

import numpy as np
import xarray as xr

from ..quantities import Tally
from ..quantities.tally import NO_POINTS
from . import netcdf
from .destination import Destination
from .variables import Variable

# The journal has one of these for each finished tile.
_RECORD = np.dtype(
    [
        ("tile", "<i8"),
        ("start", "<i8"),
        ("stop", "<i8"),
        ("tally", "<i8", len(NO_POINTS.as_list())),
        ("sum", "<u8"),
    ]
)


def _checksum(*arrays: np.ndarray) -> int:
    """A sum of the arrays' 64-bit words. It catches a lost write, far more quickly than a hash."""
    total = 1
    for array in arrays:
        raw = np.ascontiguousarray(array).reshape(-1).view(np.uint8)
        words, rest = np.split(raw, [raw.size // 8 * 8])
        total = 31 * total + int(words.view(np.uint64).sum()) + int(rest.sum())
    return total % 2**64


class TileFile:
    """A result that is being written. Entering it takes up any matching work that is on disk.

    `finished` then maps the number of each tile that is already stored to its tally. `other_inputs`
    are the inputs that the skeleton does not record, and that a resumed run must also share.
    """

    def __init__(
        self,
        destination: Destination,
        skeleton: xr.Dataset,
        sizes: Mapping[str, int],
        variables: Mapping[str, Variable],
        tiles: int,
        other_inputs: Sequence[np.ndarray] = (),
    ) -> None:
        self._destination, self._contents = destination, (skeleton, sizes, variables)
        self._points = math.prod(sizes.values())
        self._dtypes = {name: np.dtype(variable.dtype) for name, variable in variables.items()}
        self._offsets: dict[str, int] = {}
        self._writing = threading.Lock()
        self.finished: dict[int, Tally] = {}

        digest = hashlib.sha256(
            repr((skeleton.attrs, dict(sizes), self._dtypes, tiles, _RECORD)).encode()
        )
        for name, coordinate in skeleton.coords.items():
            digest.update(repr((name, coordinate.dims, coordinate.attrs)).encode())
        for values in (*(each.values for each in skeleton.coords.values()), *other_inputs):
            numeric = values.dtype.kind in "iuf"
            digest.update(
                np.ascontiguousarray(values).data if numeric else repr(values.tolist()).encode()
            )
        self._fingerprint = digest.hexdigest()

    def __enter__(self) -> Self:
        data, journal = self._destination.data, self._destination.journal
        if not self._recover():
            journal.unlink(missing_ok=True)
            self._offsets = netcdf.lay_out(data, *self._contents)
            journal.write_bytes(self._header())
        self._data = data.open("r+b", buffering=0)
        self._journal = journal.open("ab", buffering=0)
        return self

    def __exit__(self, kind: object, error: object, trace: TracebackType | None) -> None:
        with self._writing:
            self._data.close()
            self._journal.close()

    def _header(self) -> bytes:
        """The journal's first line, with a hash of every byte of the file outside the gaps."""
        digest, size = hashlib.sha256(), self._destination.data.stat().st_size
        gaps = [
            (at, at + self._points * self._dtypes[n].itemsize) for n, at in self._offsets.items()
        ]
        with self._destination.data.open("rb") as file:
            for start, stop in [*sorted(gaps), (size, size)]:
                while block := file.read(max(0, min(start - file.tell(), 1 << 24))):
                    digest.update(block)
                file.seek(stop)
        header = {"sweep": self._fingerprint, "size": size, "structure": digest.hexdigest()}
        return json.dumps(header | {"offsets": self._offsets}).encode() + b"\n"

    def _recover(self) -> bool:
        """Fills `finished` from an earlier run's journal, or returns False if it cannot."""
        try:
            with self._destination.journal.open("r+b") as journal:
                line = journal.readline(1 << 20)
                header = json.loads(line)
                self._offsets = {name: int(header["offsets"][name]) for name in self._dtypes}
                if header["sweep"] != self._fingerprint or line != self._header():
                    return False
                body = journal.read()
                records = np.frombuffer(body, _RECORD, len(body) // _RECORD.itemsize)
                journal.truncate(len(line) + records.nbytes)
        except (FileNotFoundError, ValueError, KeyError, TypeError):
            return False
        with self._destination.data.open("rb") as data:
            for tile, start, stop, counts, expected in records:
                tally = Tally.from_list(counts.tolist())
                if not 0 <= start < stop <= self._points:
                    continue
                arrays = []
                for name, dtype in self._dtypes.items():
                    data.seek(self._offsets[name] + int(start) * dtype.itemsize)
                    arrays.append(np.fromfile(data, dtype, stop - start))
                if _checksum(np.array([tile, start, *counts]), *arrays) == int(expected):
                    self.finished[int(tile)] = tally
        return True

    def write(
        self, tile: int, start: int, variables: Mapping[str, np.ndarray], tally: Tally
    ) -> None:
        """Stores a tile that begins at this flat position. Any thread may call this."""
        arrays = {
            name: np.ascontiguousarray(variables[name], d) for name, d in self._dtypes.items()
        }
        counts = tally.as_list()
        checksum = _checksum(np.array([tile, start, *counts]), *arrays.values())
        record = np.array((tile, start, start + arrays["status"].size, counts, checksum), _RECORD)
        with self._writing:
            for name, array in arrays.items():
                self._data.seek(self._offsets[name] + start * array.itemsize)
                netcdf.write_all(self._data, array.view(np.uint8))
            netcdf.write_all(self._journal, record.tobytes())
        if hasattr(os, "posix_fadvise"):  # start the flush now, while other tiles are computed
            for name, array in arrays.items():
                at = self._offsets[name] + start * array.itemsize
                os.posix_fadvise(self._data.fileno(), at, array.nbytes, os.POSIX_FADV_DONTNEED)

    def read(self) -> dict[str, np.ndarray]:
        """Reads every variable back, flattened."""
        return {
            name: np.fromfile(
                self._destination.data, dtype, self._points, offset=self._offsets[name]
            )
            for name, dtype in self._dtypes.items()
        }

    def publish(self, compress: bool) -> None:
        """Moves the file into place. Call it once every tile is written and the file is closed."""
        destination = self._destination
        if compress:
            netcdf.compress(destination.data, destination.packed, *self._contents)
        destination.publish(destination.packed if compress else destination.data)
