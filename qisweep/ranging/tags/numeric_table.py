"""A text file's columns of numbers, with their headings if it has any."""

import itertools
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..._errors import InputError, Problems, quoted
from ...spec.decimals import DecimalMarks
from ...spec.numbers import split_number
from ...spec.summary_rows import is_total
from ...spec.table import COMMENT, DELIMITERS, MOST_LINES_ABOVE, Column, Row, cells_of, split_rows
from ...spec.text import read_lines
from .histogram_bins import FEWEST_BINS
from .text_layout import split_unit

_MOST_BYTES = 200_000_000
_ALIKE = 4  # rows that show where the numbers begin
_NO_VALUE = re.compile(r"(?i)\W*(nan|inf|n/?a)?")


class NumericTable(NamedTuple):
    path: Path
    lines_above: int
    delimiter: str
    columns: list[Column]  # one with no heading has an empty name
    numeric: list[int]  # which of them hold numbers
    turned: list[str] | None  # its columns as lines, if it was saved in rows

    def _rows(self, most: int | None) -> Iterator[Row]:
        lines = self.turned or read_lines(self.path, None if most else _MOST_BYTES)
        body = itertools.islice(lines, self.lines_above, most and self.lines_above + most)
        for line, cells in split_rows(
            self.path, body, self.lines_above, self.delimiter, len(self.columns)
        ):
            if _is_number(cells[self.numeric[0]]):
                yield line, cells
            elif not (most or is_total(cells[:1], f"line {line}", Problems(str(self.path)))):
                yield line, cells  # to be reported

    def values(self, most: int | None = None) -> dict[int, np.ndarray]:
        """Of each numeric column, in its unit: all of them, or those of the first lines."""
        rows, marks = list(self._rows(most)), DecimalMarks(self.delimiter)
        texts = {
            i: [cells[i].removesuffix(self.columns[i].unit).strip() for _, cells in rows]
            for i in self.numeric
        }
        for cells in texts.values():
            marks.learn(cells)
        found, row = {}, "column" if self.turned else "line"
        for index, cells in texts.items():
            values = marks.plain_floats(cells)
            if values is None or not np.isfinite(values).all():
                values = np.array(
                    [_number(x, row, n, marks) for x, (n, _) in zip(cells, rows, strict=True)]
                )
            found[index] = values
        return found


def _number(cell: str, row: str, place: int, marks: DecimalMarks) -> float:
    try:
        parts = split_number(marks.with_point(cell))
        if parts is None or parts[1] or not np.isfinite(float(parts[0])):
            shown = quoted(cell) if cell else "an empty cell"
            raise InputError(f"{shown} is not a number. Correct it, or remove the {row}.")
    except InputError as error:
        raise InputError(f"{row} {place}: {error}") from None
    return float(parts[0])


def _is_number(cell: str) -> bool:
    parts = split_number(cell)
    return parts is not None and re.fullmatch(r"([fpnuµμm]?s)?", parts[1]) is not None


def _is_filled(line: str) -> bool:
    return bool(line.strip(",;|\t \n")) and not line.lstrip().startswith(COMMENT)


def _turned(head: list[str]) -> list[str] | None:
    """The columns as lines, if the file is a few long rows of numbers."""
    lines = list(filter(_is_filled, head))
    if not 0 < len(lines) < FEWEST_BINS:
        return None
    delimiter = max(DELIMITERS, key=lambda x: sum(map(_is_number, cells_of(lines[-1], x))))
    rows = [cells_of(line.rstrip().rstrip(delimiter), delimiter) for line in lines]
    rows = [row for row in rows if sum(map(_is_number, row)) >= FEWEST_BINS]
    if len(set(map(len, rows))) > 1:
        raise InputError(
            f"has rows of {' and '.join(f'{len(row):,}' for row in rows)} values. Make them as "
            "long as each other, with one delay for each count."
        )
    return ["\t".join(column) + "\n" for column in zip(*rows, strict=True)] or None


def _start(head: list[str]) -> tuple[int, str, list[int]] | None:
    """The first line that is full of numbers, its delimiter, and which of its cells they are."""
    filled = [i for i, line in enumerate(head) if _is_filled(line)]
    for place, index in enumerate(filled[: len(filled) - _ALIKE + 1]):
        for delimiter in DELIMITERS:
            rows = (cells_of(head[i], delimiter) for i in filled[place : place + _ALIKE])
            first, *rest = ([n for n, cell in enumerate(row) if _is_number(cell)] for row in rows)
            if first and all(each == first for each in rest):
                is_whole = len(first) > 1 or not re.search(r"[,\t|]|\d\s+\d", head[index].strip())
                if is_whole:
                    return index, delimiter, first
    return None


def _lines_above(above: list[str], delimiter: str, width: int) -> int:
    """Without the rows that only lack a value, or that follow a header with a unit.

    The first line is never a row, since pandas writes a header such as `,0`.
    """
    start, highest, are_rows = len(above), len(above), True
    for index in reversed(range(start)):
        cells = cells_of(above[index], delimiter)
        values = [cell for cell in cells if not _NO_VALUE.fullmatch(cell.strip())]
        if values and (len(cells) < width or not any(map(_is_number, values))):
            has_unit = len(values) == width and any(named_column(x).unit for x in values)
            return highest if has_unit else start
        are_rows &= len(values) <= width and all(map(_is_number, values))
        if values and index:
            start, highest = index if are_rows else start, index
    return start


def _headings(above: list[str], delimiter: str, width: int) -> list[Column]:
    """From the last line that fits, or the last two if one of them is a row of units."""
    bare = (line.lstrip("#%/ ") for line in above)
    if delimiter == " ":  # a unit in brackets belongs to the word before it
        bare = (re.sub(r"\s+(?=[(\[])", "", line) for line in bare)
    rows = [[cell.strip() for cell in cells_of(line, delimiter)] for line in bare]
    rows = [
        row[:width] for row in rows if any(row) and width - 1 <= len(row) and not any(row[width:])
    ]
    rows = [row + [""] * (width - len(row)) for row in rows] or [[""] * width]
    units = [cell.strip("()[] ") for cell in rows[-1]]
    if not any(re.fullmatch("[fpnuµμm]?s", unit) for unit in units):
        return [named_column(cell) for cell in rows[-1]]
    names = rows[-2] if len(rows) > 1 else [""] * width
    return [replace(named_column(name), unit=unit) for name, unit in zip(names, units, strict=True)]


def named_column(heading: str) -> Column:
    """Its unit may be in brackets, or as in delay_ps."""
    column = Column.of(heading)
    name, unit = split_unit(column.name)
    return column if column.unit else replace(column, name=name, unit=unit)


def find_table(path: Path) -> NumericTable | None:
    head = list(itertools.islice(read_lines(path), MOST_LINES_ABOVE))
    head = (turned := _turned(head)) or head
    if (found := _start(head[:MOST_LINES_ABOVE])) is None:
        return None
    index, delimiter, numeric = found
    first = cells_of(head[index].rstrip().rstrip(delimiter), delimiter)
    index = _lines_above(head[:index], delimiter, len(first))
    columns = _headings(head[:index], delimiter, len(first))
    for n in numeric:
        if (parts := split_number(first[n])) and parts[1]:
            columns[n] = replace(columns[n], unit=parts[1])
    return NumericTable(path, index, delimiter, columns, numeric, turned)
