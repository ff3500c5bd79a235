"""A `cases` table becomes parameters that vary together, and their labels."""

import difflib
import re
from pathlib import Path

import numpy as np

from .._errors import InputError, Problems, quoted, suggestion
from ..quantities import PARAMETERS, is_output
from .decimals import DecimalMarks
from .numbers import conversion, split_number, to_value
from .sweep import Values
from .table import Column, read_table

MOST_BYTES = 100_000_000
_LABELS = ("case", "label", "name", "id", "index")  # these may hold numbers too
_MOST_BAD_CELLS = 50


def _numbers(
    column: Column,
    cells: tuple[str, ...],
    lines: list[int],
    marks: DecimalMarks,
    problems: Problems,
) -> np.ndarray:
    quantity = PARAMETERS[column.name]
    is_si = conversion(column.unit, quantity.unit) == (1, 0)
    plain = marks.plain_floats(cells) if is_si else None
    if plain is not None and quantity.domain.contains(plain).all():
        return plain
    values, before = np.full(len(cells), np.nan), len(problems.found)
    read: dict[str, float] = {}
    for row, cell in enumerate(cells):
        try:
            if not cell:
                raise InputError("is empty. Give a value, or remove the row.")
            if cell not in read:
                read[cell] = to_value(marks.with_point(cell), quantity, column.unit)
            values[row] = read[cell]
        except InputError as error:
            problems.add(f"line {lines[row]}: {column.name}", str(error))
            if len(problems.found) - before >= _MOST_BAD_CELLS:
                break
    return values


def _label_name(column: Column, cells: tuple[str, ...]) -> str:
    """The coordinate's name, once it is sure that the column is no misspelt parameter."""
    name = re.sub(r"\W+", "_", column.name).strip("_")[:64] or "index"
    numeric = [parts for cell in cells if (parts := split_number(cell))]
    all_plain = len(numeric) == len(cells) and not any(unit for _, unit in numeric)
    near = numeric and difflib.get_close_matches(name, PARAMETERS, cutoff=0.7)
    if name not in _LABELS and (all_plain or near):
        fix = suggestion(name, PARAMETERS, "Run `qisweep list` for the names.")
        raise InputError(f"is not a parameter. {fix} If it is a label, name it label.")
    if is_output(name) or name == "status":
        raise InputError("is the name of an output. Rename the column.")
    return name


def read_cases(path: Path, problems: Problems) -> tuple[dict[str, Values], dict[str, Values]]:
    """The table's parameters and labels, on the dimension `case`."""
    table = read_table(path, PARAMETERS, MOST_BYTES)
    rows = list(table.rows)
    if not rows:
        raise InputError(f"{path}: has no rows under its header. Add a row for each case.")
    lines = [line for line, _ in rows]
    columns = list(zip(table.columns, zip(*(cells for _, cells in rows), strict=True), strict=True))
    marks, own = DecimalMarks(table.delimiter), Problems(str(path))
    for column, cells in columns:
        if column.name in PARAMETERS:
            marks.learn(cells)

    parameters = {}
    labels = {"case": Values(("case",), np.arange(len(rows), dtype=np.int32))}
    for column, cells in columns:
        with own.at(f"line {table.line}: column {quoted(column.written)}"):
            if column.name in PARAMETERS:
                parameters[column.name] = Values(
                    ("case",), _numbers(column, cells, lines, marks, own)
                )
            elif column.name or any(cells):
                labels[_label_name(column, cells)] = Values(("case",), np.array(cells, object))
    problems.found += own.found
    return parameters, labels
