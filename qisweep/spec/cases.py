"""A `cases` table becomes parameters that vary together, and their labels."""

import difflib
import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from .._errors import InputError, Problems, quoted, warn
from ..quantities import Catalogue, Quantity, ways_to_give
from .decimals import DecimalMarks
from .given_units import noted_units
from .names import parameter_hint
from .numbers import conversion, has_unit, split_number, to_value
from .summary_rows import is_total, warn_of_summary
from .table import Column, Row, Table, read_table
from .values import Values

MOST_BYTES = 100_000_000
_LABELS = ("case", "label", "name", "id", "index")  # these may hold numbers too
_EVERYDAY_WORDS = {"gate": "gate", "power": "n_signal", "aperture": "detector_area"}  # each sets
_MOST_BAD_CELLS = 50
_NOTED_CELLS = 100  # whose units are kept for figures
_NO_UNIT = ("", "1", "-", "–", "—", "none", "dimensionless", "unitless")  # in a row of units


def _numbers(
    column: Column,
    quantity: Quantity,
    cells: tuple[str, ...],
    lines: list[int],
    marks: DecimalMarks,
    problems: Problems,
) -> np.ndarray:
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


def _has_unit_of(cell: str, quantity: Quantity) -> bool:
    try:
        return bool((parts := split_number(cell)) and conversion(parts[1], quantity.unit))
    except InputError:
        return False


def sparing_labels(
    catalogue: Catalogue, columns: Mapping[str, Iterable[object]], others: Collection[str]
) -> Catalogue:
    """A few parameters are everyday words, which may just as well head a column of labels.

    Such a column is one if it has no value of that parameter, or if its cells have units and what
    it would set is given another way, as with a pump's power beside n_signal.
    """
    labels = set()
    for name in columns:
        cells = set(map(str, columns[name]))
        rivals = set(ways_to_give(_EVERYDAY_WORDS[name])) - {name}
        rivals &= set(others)
        is_set = rivals and all(map(has_unit, cells))
        if is_set:
            warn(f"the cases' column {name} is only a label, since {min(rivals)} is given.")
        if is_set or not any(_has_unit_of(cell, catalogue[name]) for cell in cells):
            labels.add(name)
    return replace(catalogue, labels=frozenset(labels))


def label_name(column: Column, cells: tuple[str, ...], catalogue: Catalogue) -> str:
    """The coordinate's name, once it is sure that the column is no misspelt parameter."""
    name = re.sub(r"\W+", "_", column.name).strip("_")[:64] or "index"
    numeric = [parts for cell in cells if (parts := split_number(cell))]
    all_plain = len(numeric) == len(cells) and not any(unit for _, unit in numeric)
    alike = difflib.get_close_matches(name, catalogue.parameters, cutoff=0.7) if numeric else []
    near = any(_has_unit_of(cell, catalogue[each]) for each in alike for cell in set(cells))
    if name not in _LABELS and (all_plain or near):
        fix = parameter_hint(name, catalogue)
        raise InputError(f"is not a parameter. {fix} If it is a label, name it label.")
    if catalogue.is_output(name) or name == "status":
        raise InputError("is the name of an output. Rename the column.")
    if name not in (*_LABELS, *catalogue.labels) and len(numeric) == len(cells):
        fitting = (each for each in catalogue.parameters.values() if _has_unit_of(cells[0], each))
        if next(fitting, None):
            warn(
                f"the cases' column {name} has values with units, but is no parameter, so it is "
                f"only a label. {parameter_hint(name, catalogue)}"
            )
    return name


def case_numbers(count: int) -> Values:
    return Values(("case",), np.arange(count, dtype=np.int32))


def _units_under(
    columns: list[Column], cells: list[str], catalogue: Catalogue
) -> list[Column] | None:
    """The columns with the units that this row gives them, or None if it is no row of units."""
    found = []
    for column, cell in zip(columns, cells, strict=True):
        unit = re.sub(r"^[(\[]\s*(.*?)\s*[)\]]$", r"\1", cell)
        if column.name not in catalogue.parameters or cell in ("", "1") or unit.lower() in _NO_UNIT:
            found.append(column)
        elif split_number(unit) and not unit.startswith("1/"):
            return None
        elif column.unit not in ("", unit):
            raise InputError(
                f"{column.name}: is headed {quoted(column.unit)}, but has {quoted(cell)} under "
                "it. Give one unit."
            )
        else:
            found.append(replace(column, unit=unit))
    under_parameters = {
        c for column, c in zip(columns, cells, strict=True) if column.name in catalogue.parameters
    }
    return found if under_parameters - {"", "1"} else None


def _case_rows(
    table: Table, catalogue: Catalogue, problems: Problems
) -> tuple[list[Column], list[Row]]:
    """The columns and the rows that are cases, without a row of units or of totals."""
    columns = [replace(each, name=catalogue.spelling(each.name)) for each in table.columns]
    rows = list(table.rows)
    if rows:
        line, cells = rows[0]
        try:
            with_units = _units_under(columns, cells, catalogue)
            for column in (c for c in with_units or () if c.name in catalogue.parameters):
                conversion(column.unit, catalogue[column.name].unit)
        except InputError as error:
            raise InputError(
                f"{table.path}: line {line}: has no numbers, so it was read as units: {error}"
            ) from None
        if with_units:
            columns, rows = with_units, rows[1:]
    if labelled := [
        i for i, column in enumerate(columns) if column.name not in catalogue.parameters
    ]:
        rows = [
            (line, cells)
            for line, cells in rows
            if not is_total((cells[i] for i in labelled), f"line {line}", problems)
        ]
    return columns, rows


def read_cases(
    path: Path, catalogue: Catalogue, others: Collection[str], problems: Problems
) -> tuple[dict[str, Values], dict[str, Values]]:
    """The table's parameters and labels, on the dimension `case`."""
    table, own = (
        read_table(path, [name.lower() for name in catalogue.parameters], MOST_BYTES),
        Problems(str(path)),
    )
    table = replace(table, rows=list(table.rows))
    cells_under = {
        column.name: [cells[i] for _, cells in table.rows]
        for i, column in enumerate(table.columns)
        if column.name in _EVERYDAY_WORDS
    }
    others = {*others, *(column.name for column in table.columns)}
    catalogue = sparing_labels(catalogue, cells_under, others)
    headings, rows = _case_rows(table, catalogue, own)
    if not rows:
        raise InputError(f"{path}: has no rows under its header. Add a row for each case.")
    lines = [line for line, _ in rows]
    columns = list(zip(headings, zip(*(cells for _, cells in rows), strict=True), strict=True))
    marks = DecimalMarks(table.delimiter)
    for column, cells in columns:
        if column.name in catalogue.parameters:
            marks.learn(cells)

    parameters = {}
    labels = {"case": case_numbers(len(rows))}
    for column, cells in columns:
        with own.at(f"line {table.line}: column {quoted(column.written)}"):
            if column.name in catalogue.parameters:
                quantity = catalogue[column.name]
                numbers = _numbers(column, quantity, cells, lines, marks, own)
                units = noted_units(cells[:_NOTED_CELLS], quantity, column.unit)
                parameters[column.name] = Values(("case",), numbers, attributes=units)
            elif column.name or any(cells):
                labels[label_name(column, cells, catalogue)] = Values(
                    ("case",), np.array(cells, object)
                )
    warn_of_summary(parameters, f"line {lines[-1]}", own)
    problems.found += own.found
    return parameters, labels
