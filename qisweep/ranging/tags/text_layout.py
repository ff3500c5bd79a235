"""Finds where a text file keeps its channels and times, with or without a header."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..._errors import InputError, quoted
from ...spec.numbers import conversion, split_number
from ...spec.table import TableLayout, cells_of, find_header, head_of, opening_of
from .numeric_table import TIME_UNIT, find_numbers, named_column
from .source import could_be_channels, role

_TICKS = ("ticks", "bins", "counts")  # units that mean the tagger's own


@dataclass(frozen=True)
class TagLayout:
    """Which columns of a table hold the tags."""

    table: TableLayout
    time: int  # the index of that column
    channel: int | None  # the file of one detector has no such column
    tick: float | None = None  # in seconds, from a heading such as "time (ns)"
    has_header: bool = False
    is_referenced: bool = False  # if so, `channel` is the column of reference indices


def _positions(roles: list[str | None], where: str) -> tuple[int, int | None]:
    """The columns of the times and of the channels. `where` begins the error if that is unclear."""
    if roles.count("time") != 1 or roles.count("channel") > 1:
        raise InputError(
            f"{where} It needs channel and time, once each. Or say which is which under [tags], "
            'such as columns = ["time", "channel"].'
        )
    return roles.index("time"), roles.index("channel") if "channel" in roles else None


def _rough_columns(table: TableLayout, head: Sequence[str]) -> list[np.ndarray]:
    """The numbers in each column of the first rows, only to guess what it holds."""
    rows = table.read(head[table.lines_above :])
    parts = (filter(None, map(split_number, column)) for _, column in rows.items())
    return [np.array([number.replace(",", ".") for number, _ in each], float) for each in parts]


def _has_references(times: np.ndarray, indices: np.ndarray) -> bool:
    """Whether the columns are ID Quantique's: a time, and then an index that never falls."""
    is_index = (indices % 1 == 0).all() and (np.diff(indices, prepend=0) >= 0).all()
    return bool(is_index) and not could_be_channels(times)


def _without_header(
    path: Path, head: Sequence[str], names: tuple[str, ...], may_refer: bool
) -> TagLayout:
    """The layout from `names`, or else from what the columns hold.

    A single column is times. Of two, the one with a few small whole numbers is the channels.
    """
    if (found := find_numbers(head)) is None:
        raise InputError(f"has no rows of numbers; {opening_of(head)}. Give a file of tags.")
    found.warn_of_doubt(path)
    table, width = found.table, len(found.table.columns)
    if names and len(names) != width:
        raise InputError(f"has {width} columns, but tags.columns names {len(names)}. Name each.")
    columns = [] if names or width == 1 else _rough_columns(table, head)
    looks_referenced = may_refer and table.delimiter == ";" and len(columns) == 2
    if names == ("time", "reference") or (looks_referenced and _has_references(*columns)):
        return TagLayout(table, time=0, channel=1, is_referenced=True)
    guessed: list[str | None] = ["channel" if could_be_channels(x) else "time" for x in columns]
    roles = [role(name) for name in names] or guessed or ["time"]
    first = quoted(head[table.lines_above].strip())
    where = f"line {table.lines_above + 1}: has no header that says what {first} holds."
    return TagLayout(table, *_positions(roles, where))


def find_layout(path: Path, names: tuple[str, ...], may_refer: bool) -> TagLayout:
    """The layout of a text file of tags.

    Args:
        path: The file.
        names: What each column holds, from `tags.columns`. If given, any header is passed over.
        may_refer: Whether the times may count from reference events, as `references.py` explains.
    """
    head = head_of(path)
    table = None if names else find_header(head, lambda name: bool(role(named_column(name).name)))
    if table is None:
        return _without_header(path, head, names, may_refer)
    columns = [named_column(column.written) for column in table.columns]
    headings = quoted([column.written for column in columns])
    where = f"line {table.lines_above}: has the headings {headings}."
    time, channel = _positions([role(column.name) for column in columns], where)
    unit = columns[time].unit
    # The next row may hold the units, or only that of the times.
    below = next((i for i in range(table.lines_above, len(head)) if head[i].strip(",;|\t \n")), 0)
    cells = cells_of(head[below], table.delimiter) if below else []
    stated = "".join(cells if len(cells) == 1 else cells[time : time + 1]).strip("()[] ")
    if (TIME_UNIT.fullmatch(stated) or stated.lower() in _TICKS) and unit in ("", stated):
        table, unit = table._replace(lines_above=below + 1), stated
    tick = None if unit.lower() in ("", *_TICKS) else conversion(unit, "s")[0]
    return TagLayout(table, time, channel, tick, has_header=True)
