"""Tags as delimited text. pandas reads the tidy blocks, and the others are read cell by cell."""

import io
import itertools
import math
from collections.abc import Iterator
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd

from .._errors import InputError, quoted
from ..spec.decimals import DecimalMarks
from ..spec.numbers import split_number
from ..spec.table import Row, split_rows
from ..spec.text import cleaned, open_text
from .digits import WIDTH, parse_decimals
from .source import Chunk, Source, coarsest_rounding
from .text_layout import Layout, find_layout

_BLOCK = 1 << 20  # characters


def _tidy_chunk(text: str, layout: Layout, marks: DecimalMarks) -> Chunk | None:
    """The block at speed, or None if it has anything that needs a closer look."""
    if not text.isascii() or "#" in text or "\0" in text:
        return None
    data = text.encode()
    others = data.translate(None, b"0123456789\n- " + layout.delimiter.encode())
    wanted = {layout.time: f"S{WIDTH}" if others.strip(b'"') else "int64"}
    if used := [mark for mark in ".," if mark.encode() in others]:
        first_cells = text[:2000].replace("\n", layout.delimiter).split(layout.delimiter)
        marks.learn(first_cells[:-1])
        if not all(map(marks.is_decimal_mark, used)):
            return None
        data = data.replace(b",", b".") if "," in used else data
    if layout.channel is not None:
        wanted[layout.channel] = "int64"
    try:
        frame = pd.read_csv(
            io.BytesIO(data),
            sep=r"\s+" if layout.delimiter == " " else layout.delimiter,
            header=None,
            dtype=wanted,
            na_filter=False,
            skipinitialspace=True,
            low_memory=False,
        )
        time = frame[layout.time].to_numpy()
    except (ValueError, OverflowError, KeyError):
        return None
    if frame.shape[1] < layout.width or (frame.iloc[:, layout.width :] != "").any(axis=None):
        return None
    channel = np.zeros(time.size, np.int64)
    if layout.channel is not None:
        channel = frame[layout.channel].to_numpy()
    if time.dtype.kind in "iu":
        return Chunk(channel, time) if time.dtype == np.int64 else None
    found = parse_decimals(time.astype(f"S{WIDTH}", copy=False))
    return Chunk(channel, *found) if found else None


def _decimal(cell: str, marks: DecimalMarks) -> Decimal:
    parts = split_number(marks.with_point(cell))
    if parts is None or parts[1] or len(parts[0].lower().partition("e")[2]) > 4:
        raise InputError(f"{quoted(cell)} is not a number. Correct it, or remove the line.")
    number = Decimal(parts[0])
    if abs(number) >= 2**63:
        raise InputError(f"{quoted(cell)} is beyond 64 bits. Use a coarser time_unit.")
    return number


def _careful_chunk(rows: list[Row], layout: Layout, marks: DecimalMarks, coarsest: float) -> Chunk:
    marks.learn([cells[layout.time] for _, cells in rows[:1000]])
    channels, times = [], []
    for line, cells in rows:
        try:
            channel = 0 if layout.channel is None else _decimal(cells[layout.channel], marks)
            if channel % 1:
                raise InputError("the channel is not a whole number. Correct it.")
            cell = cells[layout.time]
            time = _decimal(cell, marks)
            if "e" in cell.lower() and 10.0 ** int(time.as_tuple().exponent) > coarsest:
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


def _chunks(path: Path, layout: Layout, coarsest: float) -> Iterator[Chunk]:
    marks, above = DecimalMarks(layout.delimiter), layout.lines_above
    with open_text(path) as file:
        for _ in itertools.islice(iter(file.readline, ""), above):
            pass
        while text := file.read(_BLOCK) + file.readline(_BLOCK):
            chunk = _tidy_chunk(text, layout, marks)
            if chunk is None or chunk.rounding > coarsest:
                lines = cleaned(path, io.StringIO(text), first=above + 1)
                rows = split_rows(path, lines, above, layout.delimiter, layout.width)
                chunk = _careful_chunk(list(rows), layout, marks, coarsest)
            yield chunk
            above += text.count("\n")


def read(path: Path, columns: tuple[str, ...], tick: float | None) -> Source:
    """`tick` is the user's, and says how many digits a time must have."""
    layout = find_layout(path, columns)
    chunks = _chunks(path, layout, coarsest_rounding(tick or layout.tick or 1e-12))
    return Source("text", chunks, layout.tick, layout.has_header, layout.channel is not None)
