"""Tags as delimited text. pandas reads the tidy blocks, and the others are read cell by cell."""

import io
import math
from collections.abc import Iterator
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd

from ..._errors import InputError, quoted
from ...spec.decimals import DecimalMarks
from ...spec.numbers import split_number
from ...spec.table import Row, split_rows
from ...spec.text import cleaned, open_text
from .digits import WIDTH, parse_decimals
from .source import Chunk, Source, coarsest_rounding
from .text_layout import Layout, find_layout
from .threads import ahead

_BLOCK = 1 << 21  # characters
_MOST_DIGITS = 18  # of a 64-bit integer


def _fixed_places(data: bytes, layout: Layout) -> int | None:
    """The decimal places, if every row has as many in its time, and few enough for an integer."""
    characters = np.frombuffer(data, np.uint8)
    stops = np.flatnonzero(characters - np.uint8(ord("0")) > 9)
    if stops.size % (layout.width + 1):
        return None
    digits = (np.diff(stops, prepend=-1) - 1).reshape(-1, layout.width + 1)
    points = characters[stops[layout.time :: layout.width + 1]]
    before, after = digits[:, layout.time], digits[:, layout.time + 1]
    is_fixed = (points == ord(".")).all() and (after == after[0]).all()
    return int(after[0]) if is_fixed and before.max() + after[0] <= _MOST_DIGITS else None


def _columns(data: bytes, layout: Layout, time_type: str) -> Chunk | None:
    wanted = {layout.time: time_type} | (
        {} if layout.channel is None else {layout.channel: "int64"}
    )
    try:
        frame = pd.read_csv(
            io.BytesIO(data),
            sep=r"\s+" if layout.delimiter == " " else layout.delimiter,
            header=None,
            dtype=wanted,
            na_filter=False,
            skipinitialspace=b" " in data,
            low_memory=False,
        )
    except (ValueError, OverflowError):
        return None
    spare = frame.columns[layout.width :]
    if frame.shape[1] < layout.width or any((frame[name] != "").any() for name in spare):
        return None
    time = frame[layout.time].to_numpy()
    if time.dtype == np.uint64:
        return None
    if layout.channel is None:
        return Chunk(np.zeros(time.size, np.int64), time)
    return Chunk(frame[layout.channel].to_numpy(), time)


def _tidy_chunk(text: str, layout: Layout, marks: DecimalMarks) -> Chunk | None:
    """The block at speed, or None if it has anything that needs a closer look."""
    if not text.isascii() or "#" in text or "\0" in text:
        return None
    data = text.encode()
    used = [mark for mark in ".," if mark != layout.delimiter and mark in text]
    if not used and "e" not in text and "E" not in text:  # pandas would read those as floats
        return _columns(data, layout, "int64")
    marks.learn(text[:2000].replace("\n", layout.delimiter).split(layout.delimiter)[:-1])
    if not all(map(marks.is_decimal_mark, used)):
        return None
    data = data.replace(b",", b".") if "," in used else data
    if places := _fixed_places(data, layout):
        if (chunk := _columns(data.replace(b".", b""), layout, "int64")) is None:
            return None
        whole = chunk.time // 10**places
        return Chunk(chunk.channel, whole, (chunk.time - whole * 10**places) / 10**places)
    chunk = _columns(data, layout, f"S{WIDTH}")
    found = parse_decimals(chunk.time.astype(f"S{WIDTH}", copy=False)) if chunk else None
    return Chunk(chunk.channel, *found) if chunk and found else None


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


def _blocks(path: Path, lines_above: int) -> Iterator[str]:
    with open_text(path) as file:
        for _ in range(lines_above):
            file.readline()
        while text := file.read(_BLOCK) + file.readline(_BLOCK):
            yield text


def _chunks(path: Path, layout: Layout, coarsest: float) -> Iterator[Chunk]:
    marks, above = DecimalMarks(layout.delimiter), layout.lines_above

    def parse(text: str) -> tuple[str, int, Chunk | None]:
        lines = np.count_nonzero(np.frombuffer(text.encode(errors="replace"), np.uint8) == 10)
        return text, int(lines), _tidy_chunk(text, layout, marks)

    for text, lines, chunk in ahead(parse, _blocks(path, above)):
        if chunk is None or chunk.rounding > coarsest:
            decoded = cleaned(path, io.StringIO(text), first=above + 1)
            rows = split_rows(path, decoded, above, layout.delimiter, layout.width)
            chunk = _careful_chunk(list(rows), layout, marks, coarsest)
        yield chunk
        above += lines


def read(path: Path, columns: tuple[str, ...], tick: float | None, may_refer: bool) -> Source:
    """`tick` is the user's, and says how many digits a time must have."""
    layout = find_layout(path, columns, may_refer)
    chunks = _chunks(path, layout, coarsest_rounding(tick or layout.tick or 1e-12))
    has_channels = layout.channel is not None and not layout.is_referenced
    return Source(
        "text",
        chunks,
        layout.tick,
        layout.has_header,
        has_channels,
        is_referenced=layout.is_referenced,
    )
