"""Reads a time tagger's export, a chunk at a time."""

import itertools
import zipfile
import zlib
from collections.abc import Iterator
from decimal import Decimal
from pathlib import Path
from typing import IO

import numpy as np

from .._errors import InputError, quoted
from ..spec.decimals import DecimalMarks
from ..spec.numbers import conversion, split_number
from ..spec.table import Row, read_table
from ..spec.text import canonical, readable
from .clock import Times

_CHUNK = 1 << 20
_CSV_CHUNK = 1 << 16
_COLUMNS = ("channel", "time")
Chunk = tuple[np.ndarray, Times]


def _array_chunks(file: IO[bytes], name: str) -> Iterator[np.ndarray]:
    formats = np.lib.format
    old = formats.read_magic(file) == (1, 0)
    shape, _, dtype = (formats.read_array_header_1_0 if old else formats.read_array_header_2_0)(
        file
    )
    if dtype.kind not in "iuf" or sum(length != 1 for length in shape) > 1:
        raise InputError(f"{name} is {dtype} with shape {shape}. Save a 1-D array of integers.")
    size = int(np.prod(shape))
    for start in range(0, size, _CHUNK):
        count = min(_CHUNK, size - start)
        yield np.frombuffer(file.read(count * dtype.itemsize), dtype, count)


def _as_times(time: np.ndarray, period: float) -> Times:
    if not (np.abs(time.astype(float)) < 2.0**63).all():
        raise InputError("time has a value that is NaN or beyond 64 bits. Save it as int64.")
    if time.dtype.kind != "f":
        return Times(time.astype(np.int64))
    if np.spacing(np.abs(time).max()) > max(period / 100, float(period >= 1)):
        raise InputError(f"time is {time.dtype}, too coarse to tell shots apart. Save it as int64.")
    whole = np.floor(time)
    return Times(whole.astype(np.int64), (time - whole).astype(float))


def _npz_chunks(path: Path, period: float) -> Iterator[Chunk]:
    try:
        with zipfile.ZipFile(path) as archive:
            members = {canonical(name.removesuffix(".npy")): name for name in archive.namelist()}
            if not members.keys() >= set(_COLUMNS):
                raise InputError(
                    f"has the arrays {quoted(list(members))}. It needs channel and time."
                )
            arrays = [_array_chunks(archive.open(members[name]), name) for name in _COLUMNS]
            for channel, time in itertools.zip_longest(*arrays, fillvalue=np.zeros(0)):
                if channel.size != time.size:
                    raise InputError("channel and time differ in length. Give one of each per tag.")
                yield channel, _as_times(time, period)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (zipfile.BadZipFile, zlib.error, ValueError, EOFError, RuntimeError):
        raise InputError(f"{path}: is truncated, or is no NPZ file. Export it again.") from None


def _decimal(cell: str, marks: DecimalMarks, period: float) -> Decimal:
    parts = split_number(marks.with_point(cell))
    if parts is None or parts[1] or len(parts[0].lower().partition("e")[2]) > 4:
        raise InputError(f"{quoted(cell)} is not a number. Correct it, or remove the line.")
    number = Decimal(parts[0])
    if abs(number) >= 2**63:
        raise InputError(f"{quoted(cell)} is beyond 64 bits. Use a coarser time_unit.")
    if 10.0 ** int(number.as_tuple().exponent) > max(period, 1):
        raise InputError(
            f"{quoted(cell)} has been rounded, as a spreadsheet does. Export every digit."
        )
    return number


def _csv_column(rows: list[Row], index: int, marks: DecimalMarks, period: float) -> Times:
    cells = [cells[index] for _, cells in rows]
    try:
        return Times(np.array(list(map(int, cells)), np.int64))
    except (ValueError, OverflowError):
        marks.learn(cells[:1000])
    numbers = []
    for (line, _), cell in zip(rows, cells, strict=True):
        try:
            numbers.append(_decimal(cell, marks, period))
        except InputError as error:
            raise InputError(f"line {line}: {error}") from None
    return Times(np.array([int(n) for n in numbers]), np.array([float(n % 1) for n in numbers]))


def _csv_chunks(path: Path, tick: float, period: float) -> Iterator[Chunk]:
    table = read_table(path, _COLUMNS)
    names, marks = [column.name for column in table.columns], DecimalMarks(table.delimiter)
    if not set(names) >= set(_COLUMNS):
        raise InputError(
            f"{path}: line {table.line}: has {quoted(names)}. It needs channel and time."
        )
    channel, time = map(names.index, _COLUMNS)
    while rows := list(itertools.islice(table.rows, _CSV_CHUNK)):
        try:
            unit = table.columns[time].unit
            if unit and abs(conversion(unit, "s")[0] / tick - 1) > 1e-9:
                raise InputError(f'time is headed {unit}. Set time_unit = "{unit}" under [tags].')
            whole, part = _csv_column(rows, channel, marks, np.inf)
            if part is not None and part.any():
                line = rows[np.flatnonzero(part)[0]][0]
                raise InputError(f"line {line}: the channel is not a whole number. Correct it.")
            times = _csv_column(rows, time, marks, period)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        yield whole, times


def read_tags(path: Path, tick: float, period: float) -> Iterator[Chunk]:
    """Channels and times. `tick` is in seconds, and `period` is the ticks in a shot."""
    with readable(path):
        is_npz = path.is_file() and (path.suffix.lower() == ".npz" or zipfile.is_zipfile(path))
        for channel, times in (
            _npz_chunks(path, period) if is_npz else _csv_chunks(path, tick, period)
        ):
            if np.abs(times.whole).max() / period > 2**61:
                raise InputError(f"{path}: its times span too many shots. Check tags.time_unit.")
            yield channel, times
