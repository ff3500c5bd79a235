"""Whether a table marks its decimals with points or with commas."""

from collections.abc import Sequence

import numpy as np

from .._errors import InputError, quoted
from .numbers import could_be_thousands, refuse_grouping, split_number


class DecimalMarks:
    """Settles cells such as 1,250 and 1.250 by how the table's other numbers are written."""

    def __init__(self, delimiter: str) -> None:
        self._usual = set() if delimiter == ";" else {"."}
        self._seen: set[str] = set()

    @property
    def _assumed(self) -> set[str]:
        return self._seen or self._usual

    def is_decimal_mark(self, mark: str) -> bool:
        return self._assumed == {mark}

    def learn(self, cells: Sequence[str]) -> None:
        for mark in ".,":
            if mark in self._seen:
                continue
            numbers = (split_number(cell) for cell in cells if mark in cell)
            if any(n and mark in n[0] and not could_be_thousands(n[0], mark) for n in numbers):
                self._seen.add(mark)

    def with_point(self, cell: str) -> str:
        """The cell with any decimal comma turned into a point."""
        refuse_grouping(cell)
        for mark in ".,":
            if mark in cell and could_be_thousands(cell, mark) and self._assumed != {mark}:
                raise InputError(
                    f"{quoted(cell)} is ambiguous: the {mark!r} may mark decimals or thousands. "
                    f"Write {cell.replace(mark, '.')}0 or {cell.replace(mark, '')}."
                )
        return cell.replace(",", ".")

    def plain_floats(self, cells: Sequence[str]) -> np.ndarray | None:
        """A whole column at once, or None if any cell needs a closer look."""
        text = "\0".join(cells)
        if "_" in text or any(mark in text and self._assumed != {mark} for mark in ".,"):
            return None
        try:
            return np.array(text.replace(",", ".").split("\0"), float)
        except ValueError:
            return None
