"""Tags in NumPy's files, and in arrays and tables from Python."""

import itertools
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from ..._errors import InputError, quoted
from ..._units import measure
from ...spec.numbers import conversion
from ...spec.table import Column
from . import source
from .source import Chunk, Source, could_be_channels, role

_DETECTORS = {"idler": 1, "signal": 2}
_Pieces = Callable[[], Iterator[np.ndarray]]


class _Array(NamedTuple):
    """A 1-D array that can be read a piece at a time."""

    pieces: _Pieces
    tick: float | None = None  # in seconds, if the array carries a unit


def _require_numbers(name: str, dtype: np.dtype, shape: tuple[int, ...]) -> None:
    if dtype.kind not in "iuf" or sum(length != 1 for length in shape) > 1:
        raise InputError(
            f"the array {name} has the type {dtype} and the shape {shape}. Give a 1-D array of "
            "integers."
        )


def _stored_pieces(file: IO[bytes], name: str) -> Iterator[np.ndarray]:
    """An array inside an NPZ file, a chunk at a time. `numpy.load` would read it whole."""
    formats = np.lib.format
    is_old = formats.read_magic(file) == (1, 0)
    read_header = formats.read_array_header_1_0 if is_old else formats.read_array_header_2_0
    shape, _, dtype = read_header(file)
    _require_numbers(name, dtype, shape)
    size = int(np.prod(shape))
    for start in range(0, size, source.CHUNK):
        count = min(source.CHUNK, size - start)
        yield np.frombuffer(file.read(count * dtype.itemsize), dtype, count)


def _in_memory(name: str, value: Any) -> _Array:
    """An array from Python. Its unit, or that of a timedelta or a datetime, gives the tick."""
    tick: float | None
    if getattr(getattr(value, "dtype", None), "kind", "") in ("m", "M"):
        array = np.asarray(value).view(np.int64)
        tick = float(measure(np.ones((), value.dtype.str.replace("M", "m"))).magnitude)
    else:
        magnitude, unit = measure(value)
        array, tick = np.asarray(magnitude), conversion(unit, "s")[0] if unit else None
    _require_numbers(name, array.dtype, array.shape)
    flat, step = array.reshape(-1), source.CHUNK
    return _Array(lambda: (flat[at : at + step] for at in range(0, flat.size, step)), tick)


def _chunk(channel: np.ndarray, time: np.ndarray) -> Chunk:
    """Tags from arrays of any numeric type. Float times are split into ticks and a fraction."""
    if channel.size != time.size:
        raise InputError("channel and time differ in length. Give one of each per tag.")
    if channel.dtype.kind == "f" and not (channel % 1 == 0).all():
        raise InputError("has a channel that is not a whole number. Save the channels as integers.")
    if time.dtype != np.int64 and not (np.abs(time.astype(float)) < 2.0**63).all():
        raise InputError("has a time that is NaN or beyond 64 bits. Save the times as int64.")
    if time.dtype.kind != "f":
        return Chunk(channel.astype(np.int64), time.astype(np.int64, copy=False))
    whole = np.floor(time)
    rounding = float(np.spacing(np.abs(time).max()))
    return Chunk(
        channel.astype(np.int64), whole.astype(np.int64), (time - whole).astype(float), rounding
    )


def _one_detector(channel: int, times: _Array) -> Iterator[Chunk]:
    return (_chunk(np.full(time.size, channel), time) for time in times.pieces())


def _channel_of(name: str) -> int | None:
    """The channel that an array by this name holds: 3 for "ch3", 1 for "idler", or None."""
    numbered = re.fullmatch(r"(?:ch|chan|channel|det|detector)?_?(-?\d+)", name)
    return int(numbered[1]) if numbered else _DETECTORS.get(name.partition("_")[0])


def _from_named(names: list[str], open_array: Callable[[str], _Array], format: str) -> Source:
    """Tags from one array of channels and one of times, or from the times of each channel."""
    columns = {name: Column.of(name) for name in names}
    roles = [(role(column.name), name) for name, column in columns.items()]
    found = {kind: [name for each, name in roles if each == kind] for kind in ("channel", "time")}
    if [len(each) for each in found.values()] == [1, 1]:
        [channel_name], [time_name] = found.values()
        channels, times = open_array(channel_name), open_array(time_name)
        pairs = itertools.zip_longest(channels.pieces(), times.pieces(), fillvalue=np.zeros(0))
        unit = columns[time_name].unit
        tick = times.tick or (conversion(unit, "s")[0] if unit else None)
        return Source(format, itertools.starmap(_chunk, pairs), tick, usual_tick=True)
    numbers = {name: _channel_of(column.name) for name, column in columns.items()}
    detectors = {n: open_array(name) for name, n in numbers.items() if n is not None}
    if len(detectors) < 2:
        raise InputError(
            f"has the arrays {quoted(names)}. It needs channel and time, or idler and signal. "
            "Rename them."
        )
    if len(ticks := {each.tick for each in detectors.values()}) > 1:
        raise InputError("its detectors' times are in different units. Convert them to one unit.")
    chunks = itertools.chain.from_iterable(itertools.starmap(_one_detector, detectors.items()))
    return Source(format, chunks, ticks.pop(), usual_tick=True)


def _from_pair(first: Any, second: Any) -> Source:
    """Tags from channels and times in either order, or else the idler's and the signal's times."""
    looks = [could_be_channels(np.asarray(measure(each[:1000])[0])) for each in (first, second)]
    names = ["idler", "signal"]
    if looks[0] != looks[1] and len(first) == len(second):
        names = ["channel", "time"] if looks[0] else ["time", "channel"]
    return from_python(dict(zip(names, (first, second), strict=True)))


def from_python(tags: Any) -> Source:
    """A table or mapping of named arrays, a pair of arrays, or an array with two columns."""
    if fields := getattr(getattr(tags, "dtype", None), "names", None):
        tags = {name: tags[name] for name in fields}
    if isinstance(tags, Mapping) or hasattr(tags, "columns"):
        names = {str(name): name for name in getattr(tags, "columns", tags)}
        return _from_named(list(names), lambda n: _in_memory(n, tags[names[n]]), "arrays")
    if getattr(tags, "ndim", None) == 2 and tags.shape[1] == 2:
        tags = tags.T
    if hasattr(tags, "__len__") and len(tags) == 2 and all(np.ndim(each) == 1 for each in tags):
        return _from_pair(*tags)
    raise InputError(
        "cannot be read as a recording. Give a path, a pair (idler, signal) of paths or arrays, "
        "or a table with channel and time."
    )


@contextmanager
def _whole_file() -> Iterator[None]:
    """Turn NumPy's and zipfile's errors for a damaged file into one that says what to do."""
    try:
        yield
    except InputError:
        raise
    except (zipfile.BadZipFile, zlib.error, ValueError, EOFError, RuntimeError):
        raise InputError(
            "is cut short, or is not a NumPy file. Export it again, as NPZ or as CSV."
        ) from None


def recognises(head: bytes) -> bool:
    return head.startswith((b"PK\x03\x04", b"\x93NUMPY"))


def _read_npy(path: Path) -> Source:
    array = np.load(path, mmap_mode="r")
    if array.ndim == 1 and not array.dtype.names:
        return Source("numpy", _one_detector(0, _in_memory("time", array)), has_channels=False)
    return from_python(array)


def read(path: Path) -> Source:
    """Open an NPY or NPZ file, without loading it into memory."""

    def member(name: str) -> _Array:
        def pieces() -> Iterator[np.ndarray]:
            with _whole_file(), zipfile.ZipFile(path) as archive:
                yield from _stored_pieces(archive.open(members[name]), name)

        return _Array(pieces)

    with _whole_file():
        if not zipfile.is_zipfile(path):
            return _read_npy(path)
        with zipfile.ZipFile(path) as archive:
            members = {name.removesuffix(".npy"): name for name in archive.namelist()}
    return _from_named(list(members), member, "numpy")
