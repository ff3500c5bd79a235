"""Reads the numbers in a table's cells, whether it marks decimals with points or with commas."""

import contextlib
from collections.abc import Sequence
from decimal import Decimal

import numpy as np

from .._errors import InputError, quoted
from .numbers import could_be_thousands, refuse_grouping, split_number

_CELLS_AT_ONCE = 2000  # few enough that their copies take little memory
_LONGEST_EXPONENT = 4  # characters, with its sign


class DecimalMarks:
    """Settles cells such as 1,250 and 1.250 by how the table's other numbers are written.

    Either may be 1.25 or 1250. A cell such as 0,5 shows that the comma is the decimal mark. Where
    no cell shows it, the point is assumed, except in a table with semicolons, which is what a
    spreadsheet saves in the countries that write decimal commas.
    """

    def __init__(self, delimiter: str = ",") -> None:
        self._usual = set() if delimiter == ";" else {"."}
        self._seen: set[str] = set()

    def is_decimal_mark(self, mark: str) -> bool:
        """Whether this mark is known to be the table's only one."""
        return (self._seen or self._usual) == {mark}

    def learn(self, cells: Sequence[str]) -> None:
        """Note each mark that one of these cells uses in a way that thousands never are."""
        for mark in {".", ","} - self._seen:
            numbers = (split_number(cell) for cell in cells if mark in cell)
            if any(n and mark in n[0] and not could_be_thousands(n[0], mark) for n in numbers):
                self._seen.add(mark)

    def with_point(self, cell: str) -> str:
        """The cell with any decimal comma turned into a point. An ambiguous one is an error."""
        refuse_grouping(cell)
        for mark in ".,":
            if mark in cell and could_be_thousands(cell, mark) and not self.is_decimal_mark(mark):
                raise InputError(
                    f"{quoted(cell)} is ambiguous: the {mark!r} may mark decimals or thousands. "
                    f"Write {cell.replace(mark, '.')}0 or {cell.replace(mark, '')}."
                )
        return cell.replace(",", ".")

    def number(self, cell: str) -> Decimal:
        """The exact value of a cell that must be a number with no unit."""
        parts = split_number(self.with_point(cell))
        if parts is None or parts[1] or len(parts[0].lower().partition("e")[2]) > _LONGEST_EXPONENT:
            shown = quoted(cell) if cell else "an empty cell"
            raise InputError(f"{shown} is not a number. Correct it, or remove it with its row.")
        return Decimal(parts[0])

    def floats(self, cells: Sequence[str], unit: str = "") -> np.ndarray:
        """A quick reading of a column in which every cell is a number followed by this unit.

        The cells are converted in blocks. Every value of a block is NaN if any of its cells is not
        plainly such a number, and the caller then reads those cells one by one.
        """
        values = np.full(len(cells), np.nan)
        doubtful = ["_", *(mark for mark in ".," if not self.is_decimal_mark(mark))]
        for start in range(0, len(cells), _CELLS_AT_ONCE):
            block = cells[start : start + _CELLS_AT_ONCE]
            text = "\0".join(block) + "\0"
            if text.count(f"{unit}\0") == len(block) and not any(x in text for x in doubtful):
                numbers = text.replace(",", ".").split(f"{unit}\0")[:-1]
                with contextlib.suppress(ValueError):
                    values[start : start + len(block)] = np.array(numbers, float)
        return values
