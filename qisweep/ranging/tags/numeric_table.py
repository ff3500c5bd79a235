"""Finds the columns of numbers in a text file of tags or of counts, and their headings."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._errors import InputError, quoted, warn
from ...spec.decimals import DecimalMarks
from ...spec.numbers import split_number, unit_of
from ...spec.table import (
    Column,
    TableLayout,
    best_delimiter,
    cells_of,
    headings_of,
    is_comment,
    is_filled,
)

TIME_UNIT = re.compile("[fpnuµμm]?s")
_ALIKE = 4  # rows in a run, all with their numbers in the same columns, show where the data begin
_JUDGED = 1000  # characters of a line, by which its delimiter is told
_NO_VALUE = re.compile(r"(?i)\W*(nan|inf|n/?a)?")


class NumericTable(NamedTuple):
    """A table that was found by its numbers, since its headings could be anything."""

    table: TableLayout
    numeric: list[int]  # the columns that hold numbers
    doubt: str  # a warning about a line that was left out, but may have been a row

    def warn_of_doubt(self, path: Path) -> None:
        if self.doubt:
            warn(f"{path}: {self.doubt}")


def is_number(cell: str) -> bool:
    """Whether the cell is a number, with or without a unit of time after it."""
    if (parts := split_number(cell)) is None or cell.endswith(","):
        return False
    return not parts[1] or TIME_UNIT.fullmatch(parts[1]) is not None


def delimiter_of(line: str) -> str:
    """The delimiter of a row of numbers."""
    return best_delimiter(line[:_JUDGED], is_number)


def named_column(heading: str) -> Column:
    """A column whose unit of time may be in brackets, or at the end of its name as in delay_ps."""
    column = Column.of(heading)
    match = re.fullmatch(rf"(.+?)_*[_/]_*(?:in_)?({TIME_UNIT.pattern})", column.name)
    return replace(column, name=match[1], unit=column.unit or match[2]) if match else column


def numeric_cells(line: str, delimiter: str = "") -> list[int]:
    """Which cells of a line are numbers. By default it is split by the delimiter that fits it."""
    cells = cells_of(line, delimiter or delimiter_of(line))
    return [index for index, cell in enumerate(cells) if is_number(cell)]


def _first_full_row(head: Sequence[str]) -> int | None:
    """The first line of a run of rows of numbers, or in a very short file the first such row.

    A line with one number among words, such as "bins,1024", is a setting and no row.
    """
    filled, first = [index for index, line in enumerate(head) if is_filled(line)], None
    for place, index in enumerate(filled):
        numeric = numeric_cells(line := head[index])
        if len(numeric) > 1 or len(numeric) == len(headings_of(line, delimiter_of(line))) == 1:
            run = [numeric_cells(head[i]) for i in filled[place : place + _ALIKE]]
            if run == [numeric] * _ALIKE:
                return index
            first = index if first is None else first
    return first


def _is_word(cell: str) -> bool:
    return cell[:1].isalpha() and not _NO_VALUE.fullmatch(cell)


def _headings(above: Sequence[str], delimiter: str, width: int) -> list[Column]:
    """From the last line of words that fits, or the last two if the second is a row of units."""
    lines = [(line, headings_of(line, delimiter)) for line in above]
    rows = [
        cells + [""] * (width - len(cells))
        for line, cells in lines
        if len(cells) <= width <= len(cells_of(line, delimiter)) + 1
        and not all(map(_NO_VALUE.fullmatch, cells))
        and not (is_comment(line) and any(map(is_number, cells)))
    ]
    *_, names, last = [[""] * width] * 2 + rows
    units = [cell.strip("()[] ") for cell in last]
    if not any(map(TIME_UNIT.fullmatch, units)):
        return [named_column(cell) for cell in last]
    return [replace(named_column(name), unit=unit) for name, unit in zip(names, units, strict=True)]


def _has_units(headings: Sequence[str]) -> bool:
    return any(named_column(x).unit or TIME_UNIT.fullmatch(x.strip("()[]")) for x in headings)


def _first_row(head: Sequence[str], full: int, delimiter: str, width: int) -> tuple[int, str]:
    """The line at which the rows begin, and a warning if a line above it may be a row too.

    The lines that have a number and lie just above the first `full` row may be damaged rows. They
    count as rows, so that they are reported, if they have no word or follow a header with a unit.
    The others are taken for settings or headings, as is a row of numbers above a line of words.
    """
    start, doubtful = full, list[int]()
    for index in (index for index in reversed(range(full)) if is_filled(head[index])):
        cells = headings_of(head[index], delimiter)
        if all(map(_NO_VALUE.fullmatch, cells)):
            continue
        has_numbers = any(map(is_number if width > 1 else split_number, cells))
        is_header = len(cells) <= width <= len(cells_of(head[index], delimiter))
        if is_header and _has_units(cells) and not (has_numbers and doubtful):
            return min(doubtful, default=full), ""
        is_pandas_header = not index and cells == ["", *map(str, range(width - 1))]
        if is_pandas_header or not has_numbers:
            break
        doubtful.append(index)
        if 1 < width <= len(cells) + 1 and not any(map(_is_word, cells)):
            start = index
    numeric = numeric_cells(head[full])
    doubtful += [
        i for i in range(start) if is_filled(head[i]) and numeric_cells(head[i]) == numeric
    ]
    if (last := max((index for index in doubtful if index < start), default=None)) is None:
        return start, ""
    return start, (
        f"line {last + 1}: {quoted(head[last].strip())} is taken for a heading and left out, "
        f"because the regular rows start at line {start + 1}. If it is a row, correct the lines "
        "above that one."
    )


def find_numbers(head: Sequence[str]) -> NumericTable | None:
    """The layout of the table that starts in these lines, or None if none is a row of numbers."""
    if (full := _first_full_row(head)) is None:
        return None
    delimiter = delimiter_of(head[full])
    cells = cells_of(head[full], delimiter)
    width = max(index for index, cell in enumerate(cells) if cell) + 1
    start, doubt = _first_row(head, full, delimiter, width)
    columns = _headings(head[:start], delimiter, width)
    numeric = numeric_cells(head[full])
    for index in numeric:
        columns[index] = replace(columns[index], unit=unit_of(cells[index]) or columns[index].unit)
    return NumericTable(TableLayout(start, delimiter, columns), numeric, doubt)


def numbers_in(
    table: TableLayout, rows: pd.DataFrame, marks: DecimalMarks, row_word: str = "line"
) -> list[np.ndarray]:
    """Each of these columns of the table's rows as floats, in the column's own unit."""
    found = []
    texts = [
        [cell.removesuffix(table.columns[index].unit).rstrip() for cell in column.tolist()]
        for index, column in rows.items()
    ]
    for cells in texts:
        marks.learn(cells)
    for cells in texts:
        found.append(values := marks.floats(cells))
        for row in np.flatnonzero(~np.isfinite(values)):
            try:
                values[row] = marks.number(cells[row])
            except InputError as error:
                raise InputError(f"{row_word} {rows.index[row]}: {error}") from None
    return found
