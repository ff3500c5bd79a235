"""Finds where a text file keeps its channels and times, with or without a header."""

import itertools
import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..._errors import InputError, quoted
from ...spec.numbers import conversion
from ...spec.table import MOST_LINES_ABOVE, find_header
from ...spec.text import read_lines
from .source import could_be_channels, role

_NUMBER = r"[-+]?[\d.,]*\d(?:[eE][-+]?\d+)?"

_TICKS = ("ticks", "bins", "counts")


@dataclass(frozen=True)
class Layout:
    lines_above: int  # the data
    delimiter: str
    width: int
    time: int  # which column
    channel: int | None  # a file of one detector has none
    tick: float | None = None  # from a heading such as "time (ns)"
    has_header: bool = False
    is_referenced: bool = False  # so that `channel` is the column of reference indices


class _Headings(Collection[str]):
    """Every usual name for a column of channels or of times."""

    def __contains__(self, name: object) -> bool:
        return role(split_unit(str(name))[0]) is not None

    def __iter__(self) -> Iterator[str]:
        return iter(("channel", "time"))

    def __len__(self) -> int:
        return 2


def split_unit(name: str) -> tuple[str, str]:
    """A heading such as time_ps, without its unit and then that unit."""
    match = re.fullmatch(r"(.+?)_*[_/]_*(?:in_)?([fpnuμm]?s)", name)
    return (match[1], match[2]) if match else (name, "")


def _positions(roles: list[str | None], where: str) -> tuple[int, int | None]:
    if roles.count("time") != 1 or roles.count("channel") > 1:
        raise InputError(
            f"{where} It needs channel and time, once each. Or say which is which under [tags], "
            'such as columns = ["time", "channel"].'
        )
    return roles.index("time"), roles.index("channel") if "channel" in roles else None


def _cells(line: str, delimiter: str) -> list[str]:
    cells = line.split(delimiter) if delimiter != " " else line.split()
    return [cell.strip().strip('"') for cell in cells] if line.strip() else []


def _guessed_roles(rows: list[list[str]]) -> list[str | None]:
    """One column is times. Of two, the one with a few small whole numbers is the channels."""
    if len(rows[0]) == 1:
        return ["time"]
    numeric = [row for row in rows if all(re.fullmatch(_NUMBER, cell) for cell in row)]
    try:
        columns = np.array([[cell.replace(",", ".") for cell in row] for row in numeric], float).T
    except ValueError:
        return []
    return ["channel" if could_be_channels(column) else "time" for column in columns]


def _has_references(rows: list[list[str]]) -> bool:
    """Whether the rows are ID Quantique's: a time, and then an index that never falls."""
    if not all(len(row) == 2 and row[1].isdecimal() for row in rows):
        return False
    times, indices = (
        [int(x) if x.isdecimal() else -1 for x in column] for column in zip(*rows, strict=True)
    )
    return indices == sorted(indices) and not could_be_channels(np.array(times, float))


def _without_header(head: list[str], columns: tuple[str, ...], may_refer: bool) -> Layout:
    is_data = re.compile(rf'\s*"?{_NUMBER}(?:[\s;|,"]+{_NUMBER})*[\s;|,"]*').fullmatch
    start = next((i for i, line in enumerate(head) if is_data(line[:200])), None)
    if start is None:
        first = next((quoted(line.strip()) for line in head if line.strip()), "nothing")
        raise InputError(f"has no rows of numbers; it starts with {first}. Give a file of tags.")
    line = head[start].strip()
    delimiter = next((mark for mark in ";\t|," if mark in line), " " if " " in line else ";")
    width = len(_cells(line.rstrip(delimiter), delimiter))
    rows = [_cells(each, delimiter)[:width] for each in head[start:]]
    is_guessed = (
        may_refer and not columns and delimiter == ";" and _has_references([r for r in rows if r])
    )
    if is_guessed or (width == 2 and columns == ("time", "reference")):
        return Layout(start, delimiter, width, time=0, channel=1, is_referenced=True)
    roles = [role(name) for name in columns] or _guessed_roles([r for r in rows if len(r) == width])
    if columns and len(columns) != width:
        raise InputError(f"has {width} columns, but tags.columns names {len(columns)}. Name each.")
    where = f"line {start + 1}: has no header that says what {quoted(line)} holds."
    return Layout(start, delimiter, width, *_positions(roles, where))


def find_layout(path: Path, columns: tuple[str, ...], may_refer: bool) -> Layout:
    """`columns` names them in order, where the file does not. `may_refer`: to reference events."""
    head = list(itertools.islice(read_lines(path), MOST_LINES_ABOVE))
    if columns or (header := find_header(head, _Headings())) is None:
        return _without_header(head, columns, may_refer)
    index, delimiter, headings = header
    while not headings[-1].written:
        headings.pop()
    names = [heading.name for heading in headings]
    roles = [role(split_unit(name)[0]) for name in names]
    time, channel = _positions(roles, f"line {index + 1}: has {quoted(names)}.")
    unit = headings[time].unit or split_unit(names[time])[1]
    below = next((i for i in range(index + 1, len(head)) if head[i].strip(",;|\t \n")), index)
    cells = _cells(head[below], delimiter)
    # The next row may hold the units, or only that of the times.
    stated = "".join(cells if len(cells) == 1 else cells[time : time + 1]).strip("()[] ")
    if (re.fullmatch("[fpnuµμm]?s", stated) or stated.lower() in _TICKS) and unit in ("", stated):
        index, unit = below, stated
    tick = None if unit.lower() in ("", *_TICKS) else conversion(unit, "s")[0]
    return Layout(index + 1, delimiter, len(names), time, channel, tick, has_header=True)
