"""Each way of giving cases (a file, a DataFrame, or columns by name) becomes one DataFrame."""

import itertools
import sys
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from .._errors import InputError, quoted
from .._memory import free_memory, in_bytes
from .._units import measure
from ..model.choices import CHOICES
from ..quantities import Catalogue
from .decimals import DecimalMarks
from .table import MOST_LINES_ABOVE, Column, find_header, opening_of
from .text import naming, open_text

if TYPE_CHECKING:
    import pandas as pd

MOST_BYTES = 100_000_000
_MEMORY_A_BYTE = 10  # of the file: about what its cells take as Python strings


@dataclass
class CaseRows:
    """The cases as they were given, before any cell has been interpreted."""

    frame: "pd.DataFrame"  # its index numbers the rows for messages, and its columns are 0, 1, ...
    columns: list[Column]
    row_word: str = "row"  # which is "line" where the index is a file's line numbers
    header: str = ""  # the place of the headings, for a message
    marks: DecimalMarks = field(default_factory=DecimalMarks)

    def place(self, row: int) -> str:
        """Where the row at this position is, for a message: "line 7" or "row 3"."""
        return f"{self.row_word} {self.frame.index[row]}"


def is_frame(value: object) -> bool:
    """Whether this is a DataFrame, or a dict of columns. pandas is not imported to find out."""
    pandas = sys.modules.get("pandas")
    return isinstance(value, Mapping) or bool(pandas and isinstance(value, pandas.DataFrame))


def rows_of_file(path: Path, catalogue: Catalogue) -> CaseRows:
    """The table whose header names a parameter, or failing that a model choice."""
    known = {name.lower() for name in catalogue.parameters}
    with open_text(path, MOST_BYTES) as file:
        if (needed := _MEMORY_A_BYTE * path.stat().st_size) > (free := free_memory()):
            raise InputError(
                f"{path}: takes about {in_bytes(needed)} of memory to read, and {in_bytes(free)} "
                "is free. Split it, or allow more memory."
            )
        head = list(itertools.islice(file, MOST_LINES_ABOVE))
        table = find_header(head, known.__contains__) or find_header(head, CHOICES.__contains__)
        if table is None:
            raise InputError(
                f"{path}: has no header row that names a parameter; {opening_of(head)}. Name the "
                "columns above the data, such as distance,n_background."
            )
        with naming(str(path)):
            lines = itertools.chain(head[table.lines_above :], file)
            frame = table.read(lines, labelled=table.columns[0].name not in known)
    header = f"line {table.lines_above}: "
    return CaseRows(frame, table.columns, "line", header, DecimalMarks(table.delimiter))


def _column(heading: Any, noted: Mapping[Any, Any]) -> Column:
    """The unit may be in the heading, in its second level, or `noted` in `frame.attrs["units"]`."""
    name, *levels = heading if isinstance(heading, tuple) else (heading,)
    column = Column.of(str(name))
    units = [column.unit, *map(str, levels), str(noted.get(heading, ""))]
    blank = ("Unnamed:", "No Unit", "dimensionless")  # as pandas and pint-pandas write no unit
    units = [unit.strip("()[] ") for unit in units if unit and not unit.startswith(blank)]
    if len(set(units)) > 1:
        raise InputError(
            f"column {quoted(heading)}: has the units {' and '.join(map(quoted, units))}. "
            "Keep one of them."
        )
    return replace(column, unit=units[0] if units else "")


def _frame_of_columns(columns: Mapping[Any, Any]) -> "pd.DataFrame":
    """pandas would drop the unit that an array carries, so it is noted beside the frame."""
    import pandas as pd

    measured = {name: measure(column) for name, column in columns.items()}
    lists = {name: each.magnitude for name, each in measured.items()}
    are_lists = all(isinstance(x, list | tuple | range) or np.ndim(x) == 1 for x in lists.values())
    if not are_lists or len(set(map(len, lists.values()))) > 1:
        raise InputError("needs lists of one length. Give each name one value for each case.")
    frame = pd.DataFrame(lists)
    frame.attrs["units"] = {name: each.unit for name, each in measured.items()}
    return frame


def rows_of_frame(frame: Any) -> CaseRows:
    """A DataFrame's index counts as a column, unless it only numbers the rows."""
    frame = _frame_of_columns(frame) if isinstance(frame, Mapping) else frame
    noted = frame.attrs.get("units", {})
    if not isinstance(noted, Mapping):
        raise InputError('attrs["units"] names no column. Give a dict, such as {"distance": "km"}.')
    if any(frame.index.names) or frame.index.dtype.kind not in "iu":
        frame = frame.reset_index(allow_duplicates=True)
    columns = [_column(heading, noted) for heading in frame.columns]
    frame = frame.set_axis(np.arange(len(frame)) + 1).set_axis(range(len(columns)), axis=1)
    frame.attrs = {}  # or each column would inherit them, as if they gave its own unit
    return CaseRows(frame, columns)
