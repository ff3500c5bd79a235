"""A table of cases becomes parameters that vary together, and the labels of its rows.

A file, a DataFrame and a dict are all read here, from the DataFrame that `frames.py` makes of them.
"""

import contextlib
import itertools
import re
from collections.abc import Callable, Collection
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from .._errors import InputError, Problems, quoted
from .._units import measure
from ..model.choices import CHOICES
from ..quantities import Catalogue, Parameter
from .axes import checked_column
from .cells import Cells
from .frames import CaseRows, rows_of_file, rows_of_frame
from .given_units import noted_units
from .labels import label_name, may_hold_labels, sparing_labels
from .measured_columns import as_measured
from .numbers import has_unit, in_unit, split_number, to_value, unit_of
from .summary_rows import is_total, warn_of_summary
from .table import Column
from .text import naming
from .units import conversion, require_one_reading
from .values import Values
from .written import is_implausible, items_of, warn_of_bare_numbers, with_unit_of

if TYPE_CHECKING:
    import pandas as pd

_MOST_BAD_CELLS = 50  # that are reported in one column
_NOTED_CELLS = 100  # whose units are kept for figures
_NO_UNIT = ("", "1", "-", "–", "—", "none", "dimensionless", "unitless")  # in a row of units


@dataclass
class Cases:
    """A table's columns, on the dimension `case`."""

    place: Callable[[int], str]  # of the row at a position, for a message
    catalogue: Catalogue  # with the units that the table gives the user's own parameters
    labels: dict[str, Values]
    parameters: dict[str, Values] = field(default_factory=dict)


def _text_of(series: "pd.Series") -> Cells | None:
    """The cells, with "" for a missing one, or None if the column holds anything but text."""
    if series.dtype.kind != "O":
        return None
    cells = Cells(series.to_numpy(object, na_value=""))
    return cells if all(isinstance(cell, str) for cell in cells) else None


def _labels_of(series: "pd.Series") -> Cells:
    is_duration = series.dtype.kind == "m"
    return Cells(map(str, (measure(series).magnitude if is_duration else series).tolist()))


def _take_row_of_units(rows: CaseRows, catalogue: Catalogue) -> None:
    """If the first row has words and no numbers under the parameters, they are their units."""
    first = rows.frame.iloc[:1].to_numpy(object, na_value="").ravel()
    stated = {
        index: str(cell)
        for index, cell in enumerate(first)
        if rows.columns[index].name in catalogue.parameters and str(cell) not in ("", "1")
    }
    units = {i: re.sub(r"^[(\[]\s*(.*?)\s*[)\]]$", r"\1", x.strip()) for i, x in stated.items()}
    units = {index: unit for index, unit in units.items() if unit.lower() not in _NO_UNIT}
    has_numbers = any(split_number(unit) and unit[:2] != "1/" for unit in units.values())
    if not stated or has_numbers or not all(isinstance(first[index], str) for index in stated):
        return
    for index, unit in units.items():
        column = rows.columns[index]
        try:
            if column.unit not in ("", unit):
                raise InputError(
                    f"is headed {quoted(column.unit)}, but has {quoted(stated[index])} under it. "
                    "Give one unit."
                )
            quantity = with_unit_of(catalogue.parameters[column.name], (), unit)
            conversion(unit, quantity.unit, quantity.is_spread)
        except InputError as error:
            raise InputError(
                f"{rows.place(0)}: has no numbers, so it was read as units: {column.name}: {error}"
            ) from None
        rows.columns[index] = replace(column, unit=unit)
    rows.frame = rows.frame.iloc[1:]


def _drop_totals(rows: CaseRows, catalogue: Catalogue, problems: Problems) -> None:
    labelled = [i for i, each in enumerate(rows.columns) if each.name not in catalogue.parameters]
    totals = [
        number
        for number, *labels in rows.frame[labelled].itertuples(name=None)
        if is_total(labels, f"{rows.row_word} {number}", problems)
    ]
    rows.frame = rows.frame.drop(totals) if totals else rows.frame


def _numbers_in_text(
    rows: CaseRows, cells: Cells, quantity: Parameter, unit: str, problems: Problems
) -> np.ndarray:
    """A column of text in SI units, with NaN for an empty cell. `unit` is that of its heading.

    Whether a cell may be empty depends on its row's model, and is for `check_rows` to say.
    """
    conversion(unit, quantity.unit, quantity.is_spread)  # a bad unit is the heading's fault
    values, own_unit = np.full(len(cells), np.nan), unit_of(cells[0])
    with contextlib.suppress(InputError):  # the cells with a bad unit are named below
        values = in_unit(
            rows.marks.floats(cells, own_unit), own_unit or unit, quantity.unit, quantity.is_spread
        )
    read, before = {"": np.nan}, len(problems.found)
    for row in map(int, np.flatnonzero(~quantity.domain.contains(values))):
        try:
            if (cell := cells[row].strip()) not in read:
                read[cell] = to_value(rows.marks.with_point(cell), quantity, unit)
            values[row] = read[cell]
        except InputError as error:
            problems.add(f"{rows.place(row)}: {quantity.name}", str(error))
            if len(problems.found) - before >= _MOST_BAD_CELLS:
                break
    if len(problems.found) > before:
        return np.zeros(len(cells))  # so that no bad cell is reported as empty too
    doubtful = () if unit else map(int, np.flatnonzero(is_implausible(values, quantity)))
    for row in itertools.islice((row for row in doubtful if not has_unit(cells[row])), 1):
        key = f"{rows.place(row)}: {quantity.name}"
        warn_of_bare_numbers([values[row]], quantity, key, problems)
    return values


def _add_parameter(cases: Cases, rows: CaseRows, index: int, problems: Problems) -> None:
    column, series = rows.columns[index], rows.frame.pop(index)  # so that its text is freed
    if column.name in cases.parameters:
        raise InputError(f"gives {column.name} a second time. Remove one of the two columns.")
    # It counts as given whatever is wrong with it, so that it is not reported as missing too.
    cases.parameters[column.name] = Values(("case",), np.zeros(len(series)))
    cells = _text_of(series)
    items = items_of(series) if cells is None else cells.sample()
    quantity = with_unit_of(cases.catalogue.parameters[column.name], items, column.unit)
    unit = column.unit
    if column.written.isupper():
        unit = require_one_reading(unit, quantity.unit)
    if cells is None:
        data, noted = checked_column(series, quantity, unit), noted_units([1], quantity, unit)
        warn_of_bare_numbers(() if unit else items, quantity, _heading(rows, column), problems)
    else:
        data = _numbers_in_text(rows, cells, quantity, unit, problems)
        noted = noted_units(cells[:_NOTED_CELLS], quantity, unit)
    cases.parameters[column.name] = Values(("case",), data, attributes=noted)
    cases.catalogue = cases.catalogue.with_parameter(quantity)


def _add_label(
    cases: Cases, column: Column, cells: Cells, known: Catalogue, names: list[str]
) -> None:
    if column.name or any(cells):  # a spreadsheet may leave a column with nothing in it
        name = label_name(column, cells, known, names)
        cases.labels[name] = Values(("case",), np.array(cells, object))


def _heading(rows: CaseRows, column: Column) -> str:
    return f"{rows.header}column {quoted(column.written)}"


def _settle_columns(rows: CaseRows, catalogue: Catalogue, others: Collection[str]) -> Catalogue:
    """Give each column its name in the catalogue.

    It returns the catalogue without the parameters whose names the table uses for labels.
    """
    names = [column.name for column in rows.columns if column.name]
    if repeated := next((name for name in names if names.count(name) > 1), None):
        raise InputError(f"{rows.header}has two columns named {repeated}. Remove one.")
    rows.columns = [
        as_measured(replace(column, name=catalogue.spelling(column.name)), catalogue)
        for column in rows.columns
    ]
    everyday = {
        column.name: cells
        for index, column in enumerate(rows.columns)
        if may_hold_labels(column.name) and (cells := _text_of(rows.frame[index]))
    }
    return sparing_labels(catalogue, everyday, {*others, *(each.name for each in rows.columns)})


def _cases_of(
    rows: CaseRows, catalogue: Catalogue, others: Collection[str], problems: Problems
) -> Cases:
    known = _settle_columns(rows, catalogue, others)
    _take_row_of_units(rows, known)
    _drop_totals(rows, known, problems)
    if rows.frame.empty:
        raise InputError("has no rows. Add a row for each case.")
    names = [column.name for column in rows.columns]
    for index in (index for index, name in enumerate(names) if name in known.parameters):
        rows.marks.learn(_text_of(rows.frame[index]) or ())

    start, numbers = f"{problems.source}: {rows.row_word}", rows.frame.index
    case = Values(("case",), np.arange(len(numbers), dtype=np.int32))
    cases = Cases(lambda row: f"{start} {numbers[row]}", catalogue, {"case": case})
    for index, column in enumerate(rows.columns):
        with problems.at(_heading(rows, column)):
            if column.name in known.parameters:
                _add_parameter(cases, rows, index, problems)
            else:
                _add_label(cases, column, _labels_of(rows.frame.pop(index)), known, names)
    if not (cases.parameters or CHOICES.keys() & cases.labels.keys() or problems.found):
        raise InputError(
            "has no column that is a parameter or a model choice. Name one, such as distance."
        )
    warn_of_summary(cases.parameters, rows.place(-1), problems)
    return cases


def read_cases(
    source: Any, catalogue: Catalogue, others: Collection[str], problems: Problems
) -> Cases:
    """Read the cases from a path, a DataFrame, or a dict of columns.

    Args:
        source: The sweep's `cases`.
        catalogue: The parameters that a column may give.
        others: The parameters that the sweep gives outside the table.
        problems: Gathers what is wrong with single cells and columns. A table that cannot be
            read at all raises an InputError.
    """
    is_file = isinstance(source, Path)
    rows = rows_of_file(source, catalogue) if is_file else rows_of_frame(source)
    own = Problems(str(source) if is_file else "cases")
    with naming(own.source) if is_file else contextlib.nullcontext():
        cases = _cases_of(rows, catalogue, others, own)
    problems.found += own.found
    return cases
