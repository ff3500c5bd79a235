"""A `cases` table becomes parameters that vary together, and their labels."""

import itertools
import re
from collections.abc import Callable, Collection
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from .._errors import InputError, Problems, quoted
from .._memory import free_memory, in_bytes
from ..model.choices import CHOICES
from ..quantities import Catalogue, Parameter
from .cells import BLOCK_ROWS, Cells
from .decimals import DecimalMarks
from .given_units import noted_units
from .labels import is_everyday_word, label_name, sparing_labels
from .measured_columns import as_measured
from .numbers import has_unit, split_number, to_value
from .summary_rows import is_total, warn_of_summary
from .table import Column, Table, read_table
from .units import conversion, require_one_reading
from .values import Values
from .written import is_implausible, warn_of_bare_numbers, with_unit_of

MOST_BYTES = 100_000_000
_MEMORY_A_BYTE = 8  # of the file: about the most that reading it takes
_MOST_BAD_CELLS = 50
_NOTED_CELLS = 100  # whose units are kept for figures
_NO_UNIT = ("", "1", "-", "–", "—", "none", "dimensionless", "unitless")  # in a row of units


@dataclass
class Cases:
    """A table's columns, on the dimension `case`."""

    place: Callable[[int], str]  # of a row, for a message
    catalogue: Catalogue  # with the units that the table gives the user's own parameters
    labels: dict[str, Values]
    parameters: dict[str, Values] = field(default_factory=dict)


def case_numbers(count: int) -> dict[str, Values]:
    return {"case": Values(("case",), np.arange(count, dtype=np.int32))}


def _all_at_once(
    block: list[str], unit: str, quantity: Parameter, marks: DecimalMarks
) -> np.ndarray | None:
    """Cells that all have the same unit, or None if any needs a closer look."""
    own = parts[1] if (parts := split_number(block[0])) else ""
    if own and not all(cell.endswith(own) for cell in block):
        return None
    numbers = marks.plain_floats([cell.removesuffix(own) for cell in block] if own else block)
    try:
        scale, offset = conversion(own or unit, quantity.unit, quantity.is_spread)
    except InputError:
        return None
    if numbers is not None and (scale, offset) != (1, 0):  # rounded as `to_value` does
        numbers = np.array([f"{x:.15g}" for x in (numbers * scale + offset).tolist()], float)
    return numbers if numbers is not None and quantity.domain.contains(numbers).all() else None


def _numbers(
    column: Column,
    quantity: Parameter,
    cells: Cells,
    lines: np.ndarray,
    marks: DecimalMarks,
    problems: Problems,
) -> np.ndarray:
    conversion(column.unit, quantity.unit, quantity.is_spread)
    values, before, start = np.full(len(cells), np.nan), len(problems.found), 0
    for block in cells.blocks():
        rows, start = slice(start, start + len(block)), start + len(block)
        if (numbers := _all_at_once(block, column.unit, quantity, marks)) is not None:
            values[rows] = numbers
            continue
        read = {"": np.nan}  # whether a cell may be empty is for `check_rows` to say
        for row, cell in enumerate(block, rows.start):
            try:
                if cell not in read:
                    read[cell] = to_value(marks.with_point(cell), quantity, column.unit)
                values[row] = read[cell]
            except InputError as error:
                problems.add(f"line {lines[row]}: {column.name}", str(error))
                values[row:] = 0  # so that none is reported as empty too
                if len(problems.found) - before >= _MOST_BAD_CELLS:
                    return values
    if not column.unit and (is_odd := is_implausible(values, quantity)).any():
        odd = itertools.compress(enumerate(cells), is_odd)
        for row in itertools.islice((row for row, cell in odd if not has_unit(cell)), 1):
            key = f"line {lines[row]}: {column.name}"
            warn_of_bare_numbers([values[row]], quantity, key, problems)
    return values


def _units_under(
    columns: list[Column], cells: list[str], catalogue: Catalogue
) -> list[Column] | None:
    """The columns with the units that this row gives them, or None if it is no row of units."""
    units = [re.sub(r"^[(\[]\s*(.*?)\s*[)\]]$", r"\1", cell) for cell in cells]
    under_parameters = {
        index: unit
        for index, (column, unit) in enumerate(zip(columns, units, strict=True))
        if column.name in catalogue.parameters and cells[index] not in ("", "1")
    }
    given = {index: x for index, x in under_parameters.items() if x.lower() not in _NO_UNIT}
    if not under_parameters or any(split_number(x) and x[:2] != "1/" for x in given.values()):
        return None
    for index, unit in given.items():
        if (column := columns[index]).unit not in ("", unit):
            raise InputError(
                f"{column.name}: is headed {quoted(column.unit)}, but has {quoted(cells[index])} "
                "under it. Give one unit."
            )
    return [replace(each, unit=given.get(index, each.unit)) for index, each in enumerate(columns)]


def _with_row_of_units(table: Table, catalogue: Catalogue) -> Table:
    rows = iter(table.rows)
    first = list(itertools.islice(rows, 1))
    for line, cells in first:
        try:
            columns = _units_under(table.columns, cells, catalogue)
            for column in (c for c in columns or () if c.name in catalogue.parameters):
                quantity = with_unit_of(catalogue.parameters[column.name], (), column.unit)
                conversion(column.unit, quantity.unit, quantity.is_spread)
        except InputError as error:
            raise InputError(
                f"{table.path}: line {line}: has no numbers, so it was read as units: {error}"
            ) from None
        if columns:
            return replace(table, columns=columns, rows=rows)
    return replace(table, rows=itertools.chain(first, rows))


def _by_column(
    table: Table, catalogue: Catalogue, problems: Problems
) -> tuple[np.ndarray, list[Cells]]:
    """The line of each row that is a case, and the columns of those rows."""
    labelled = [i for i, each in enumerate(table.columns) if each.name not in catalogue.parameters]
    rows = (
        (line, cells)
        for line, cells in table.rows
        if not (labelled and is_total((cells[i] for i in labelled), f"line {line}", problems))
    )
    lines, columns = [], [Cells() for _ in table.columns]
    while block := list(itertools.islice(rows, BLOCK_ROWS)):
        numbers, cells = zip(*block, strict=True)
        lines.append(np.array(numbers, np.int32))
        for column, own in zip(columns, zip(*cells, strict=True), strict=True):
            column.add(own)
    if not lines:
        raise InputError(f"{table.path}: has no rows under its header. Add a row for each case.")
    return np.concatenate(lines), columns


def _opened(path: Path, catalogue: Catalogue, others: Collection[str]) -> tuple[Table, Catalogue]:
    """The table, and the catalogue without the parameters whose names it uses for labels."""
    table = read_table(path, [name.lower() for name in catalogue.parameters], MOST_BYTES, CHOICES)
    if (needed := _MEMORY_A_BYTE * path.stat().st_size) > (free := free_memory()):
        raise InputError(
            f"{path}: takes about {in_bytes(needed)} of memory to read, and {in_bytes(free)} is "
            "free. Split it, or allow more memory."
        )
    columns = [replace(each, name=catalogue.spelling(each.name)) for each in table.columns]
    columns = [as_measured(each, catalogue) for each in columns]
    rows = iter(table.rows)
    head = list(itertools.islice(rows, BLOCK_ROWS))
    everyday = {
        column.name: Cells(cells[i] for _, cells in head)
        for i, column in enumerate(columns)
        if is_everyday_word(column.name)
    }
    catalogue = sparing_labels(catalogue, everyday, {*others, *(each.name for each in columns)})
    table = replace(table, columns=columns, rows=itertools.chain(head, rows))
    return _with_row_of_units(table, catalogue), catalogue


def read_cases(
    path: Path, catalogue: Catalogue, others: Collection[str], problems: Problems
) -> Cases:
    """`others` are the parameters that are given besides."""
    own, (table, known) = Problems(str(path)), _opened(path, catalogue, others)
    lines, columns = _by_column(table, known, own)
    marks, names = DecimalMarks(table.delimiter), [column.name for column in table.columns]
    for name, cells in zip(names, columns, strict=True):
        for block in cells.blocks() if name in known.parameters else ():
            marks.learn(block)

    cases = Cases(lambda row: f"{path}: line {lines[row]}", catalogue, case_numbers(lines.size))
    for column in table.columns:
        cells = columns.pop(0)  # so that its text is freed once it is read
        with own.at(f"line {table.line}: column {quoted(column.written)}"):
            if column.name in cases.parameters:
                raise InputError(f"gives {column.name} a second time. Remove one.")
            if column.name in known.parameters:
                # It counts as given, whatever is wrong with it.
                cases.parameters[column.name] = Values(("case",), np.zeros(lines.size))
                quantity = with_unit_of(known.parameters[column.name], cells.sample(), column.unit)
                if column.written.isupper():
                    column = replace(
                        column,
                        unit=require_one_reading(column.unit, quantity.unit),
                    )
                numbers = _numbers(column, quantity, cells, lines, marks, own)
                units = noted_units(itertools.islice(cells, _NOTED_CELLS), quantity, column.unit)
                cases.parameters[column.name] = Values(("case",), numbers, attributes=units)
                cases.catalogue = cases.catalogue.with_parameter(quantity)
            elif column.name or any(cells):
                name = label_name(column, cells, known, names)
                cases.labels[name] = Values(("case",), cells.as_array())
    warn_of_summary(cases.parameters, f"line {lines[-1]}", own)
    problems.found += own.found
    return cases
