"""Reads time tags from delimited text, exactly, and a block at a time.

A float holds 16 digits, which is only 2.5 hours in picoseconds, so no time passes through one. It
is read as a 64-bit integer, or else split into whole ticks and a fraction. A block that holds only
numbers is converted a column at a time. Any other is read cell by cell, which can name a bad line.
"""

import io
import math
import re
from collections.abc import Iterator
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd

from ..._errors import InputError, quoted
from ...spec.decimals import DecimalMarks
from ...spec.text import open_text
from .digits import WIDTH, parse_decimals
from .source import PICOSECOND, Chunk, Source, coarsest_rounding
from .text_layout import TagLayout, find_layout
from .threads import ahead

_BLOCK = 1 << 21  # characters
_LEARNT_FROM = 2000  # characters of each block, which show its decimal mark


def _columns(data: bytes, layout: TagLayout, time_type: str) -> Chunk | None:
    """The channels, and the times in this NumPy type, or None if a row does not fit."""
    types = {layout.time: time_type} | ({} if layout.channel is None else {layout.channel: "int64"})
    try:
        with np.errstate(invalid="ignore"):  # pandas casts "inf" before it refuses it
            frame = layout.table.parse(data, dtype=types, low_memory=False)
    except (ValueError, OverflowError):
        return None
    width = len(layout.table.columns)
    if frame.shape[1] < width or any((frame[spare] != "").any() for spare in frame.columns[width:]):
        return None
    time = frame[layout.time].to_numpy()
    if time.dtype == np.uint64:  # pandas' way out for a value beyond int64
        return None
    if layout.channel is None:
        return Chunk(np.zeros(time.size, np.int64), time)
    return Chunk(frame[layout.channel].to_numpy(), time)


def _quick_chunk(data: bytes, layout: TagLayout, marks: DecimalMarks) -> Chunk | None:
    """A block's tags, a column at a time, or None if it has anything that needs a closer look."""
    if not data.isascii() or any(sign in data for sign in (b"#", b"%", b"\0")):
        return None
    used = [mark for mark in ".," if mark != layout.table.delimiter and mark.encode() in data]
    if not used and b"e" not in data and b"E" not in data:  # pandas would read those as floats
        return _columns(data, layout, "int64")
    chunk = _columns(data.replace(b",", b".") if "," in used else data, layout, f"S{WIDTH}")
    marks.learn(re.split(f"[{layout.table.delimiter}\n]", data[:_LEARNT_FROM].decode())[:-1])
    if chunk is None or not all(map(marks.is_decimal_mark, used)):
        return None
    found = parse_decimals(chunk.time.astype(f"S{WIDTH}", copy=False))
    return Chunk(chunk.channel, *found) if found else None


def _number(cell: str, marks: DecimalMarks) -> Decimal:
    if abs(number := marks.number(cell)) >= 2**63:
        raise InputError(f"{quoted(cell)} is beyond 64 bits. Save the times in a coarser unit.")
    return number


def _careful_chunk(
    rows: pd.DataFrame, layout: TagLayout, marks: DecimalMarks, coarsest: float
) -> Chunk:
    """A block's tags, cell by cell. `coarsest` is the most ticks that a time may be rounded by."""
    cells = rows[layout.time].tolist()
    written = ["0"] * len(cells) if layout.channel is None else rows[layout.channel].tolist()
    marks.learn(cells[:1000])
    channels, times = [], []
    for line, channel_cell, cell in zip(rows.index, written, cells, strict=True):
        try:
            if (channel := _number(channel_cell, marks)) % 1:
                raise InputError(f"the channel {channel} is not a whole number. Correct it.")
            time = _number(cell, marks)
            if "e" in cell.lower() and 10.0 ** min(int(time.as_tuple().exponent), 99) > coarsest:
                raise InputError(
                    f"{quoted(cell)} has been rounded, as a spreadsheet does. Export every digit."
                )
        except InputError as error:
            raise InputError(f"line {line}: {error}") from None
        channels.append(int(channel))
        times.append(time)
    whole = [math.floor(time) for time in times]
    part = [float(time - ticks) for time, ticks in zip(times, whole, strict=True)]
    return Chunk(np.array(channels, np.int64), np.array(whole, np.int64), np.array(part))


def _blocks(path: Path, lines_above: int) -> Iterator[str]:
    """The text under the header, in blocks of whole lines."""
    with open_text(path) as file:
        for _ in range(lines_above):
            file.readline()
        while text := file.read(_BLOCK) + file.readline(_BLOCK):
            yield text


def _chunks(path: Path, layout: TagLayout, coarsest: float) -> Iterator[Chunk]:
    marks, above = DecimalMarks(layout.table.delimiter), layout.table.lines_above

    def parse(text: str) -> tuple[str, int, Chunk | None]:
        data = text.encode()
        lines = np.count_nonzero(np.frombuffer(data, np.uint8) == ord("\n"))
        return text, int(lines), _quick_chunk(data, layout, marks)

    for text, lines, chunk in ahead(parse, _blocks(path, above)):
        if chunk is None or chunk.rounding > coarsest:
            rows = layout.table.read(io.StringIO(text), first=above + 1)
            chunk = _careful_chunk(rows, layout, marks, coarsest)
        yield chunk
        above += lines


def read(path: Path, columns: tuple[str, ...], tick: float | None, may_refer: bool) -> Source:
    """Open a text file of tags. `columns` and `may_refer` are as for `find_layout`.

    `tick` is the user's `time_unit` in seconds, which says how many digits a time must have.
    """
    layout = find_layout(path, columns, may_refer)
    chunks = _chunks(path, layout, coarsest_rounding(tick or layout.tick or PICOSECOND))
    has_channels = layout.channel is not None and not layout.is_referenced
    return Source(
        "text",
        chunks,
        layout.tick,
        layout.has_header,
        has_channels,
        is_referenced=layout.is_referenced,
    )
