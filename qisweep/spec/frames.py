"""A pandas DataFrame of cases becomes parameters that vary together, and their labels."""

import sys
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from .._errors import InputError, Problems, quoted
from .._units import measure
from ..model.choices import CHOICES
from ..quantities import Catalogue
from .axes import checked_column
from .cases import Cases, case_numbers
from .cells import Cells
from .given_units import noted_units
from .labels import is_everyday_word, label_name, sparing_labels
from .measured_columns import as_measured
from .summary_rows import is_total, warn_of_summary
from .table import Column
from .units import require_one_reading
from .values import Values
from .written import items_of, warn_of_bare_numbers, with_unit_of


def is_frame(value: object) -> bool:
    return "pandas" in sys.modules and isinstance(value, sys.modules["pandas"].DataFrame)


def _column(heading: Any, frame: Any) -> Column:
    """The unit may be in the heading, in its second level, or in `frame.attrs["units"]`."""
    name, *levels = heading if isinstance(heading, tuple) else (heading,)
    column, noted = Column.of(str(name)), frame.attrs.get("units", {})
    if not isinstance(noted, Mapping):
        raise InputError('attrs["units"] names no column. Give a dict, such as {"distance": "km"}.')
    units = [column.unit, *map(str, levels), str(noted.get(heading, ""))]
    blank = ("Unnamed:", "No Unit", "dimensionless")  # as pandas and pint-pandas write it
    units = [unit.strip("()[] ") for unit in units if unit and not unit.startswith(blank)]
    if len(set(units)) > 1:
        raise InputError(f"has the units {' and '.join(map(quoted, units))}. Keep one of them.")
    return replace(column, unit=units[0] if units else "")


def _without_totals(frame: Any, catalogue: Catalogue, problems: Problems) -> Any:
    labels = frame.select_dtypes(exclude=["number", "timedelta"]).reset_index(drop=True)
    labels = labels[
        [name for name in labels if _column(name, frame).name not in catalogue.parameters]
    ]
    rows = enumerate(labels.itertuples(index=False), 1)
    totals = [n - 1 for n, cells in rows if is_total(cells, f"cases: row {n}", problems)]
    return frame.iloc[np.setdiff1d(np.arange(len(frame)), totals)] if totals else frame


def _add_parameter(cases: Cases, series: Any, column: Column, key: str, problems: Problems) -> None:
    if column.name in cases.parameters:
        raise InputError(f"gives {column.name} a second time. Remove one.")
    series = series.copy(deep=False)
    series.attrs = {}  # they are the frame's, and have been read
    quantity = with_unit_of(cases.catalogue.parameters[column.name], items_of(series), column.unit)
    unit = column.unit
    if column.written.isupper():
        unit = require_one_reading(unit, quantity.unit)
    data, noted = checked_column(series, quantity, unit), noted_units([1], quantity, unit)
    cases.parameters[column.name] = Values(("case",), data, attributes=noted)
    cases.catalogue = cases.catalogue.with_parameter(quantity)
    warn_of_bare_numbers(() if unit else items_of(series), quantity, key, problems)


def _as_text(series: Any) -> Cells:
    is_duration = series.dtype.kind == "m"
    return Cells(map(str, (measure(series).magnitude if is_duration else series).tolist()))


def read_frame(
    frame: Any, catalogue: Catalogue, others: Collection[str], problems: Problems
) -> Cases:
    """Its index counts as a column. `others` are the parameters that are given besides."""
    if any(frame.index.names) or frame.index.dtype.kind not in "iu":
        frame = frame.reset_index()
    frame = _without_totals(frame, catalogue, problems)
    if frame.empty:
        raise InputError("has no rows. Add a row for each case.")
    names = [Column.of(str(h[0] if isinstance(h, tuple) else h)).name for h in frame.columns]
    everyday = {
        name: _as_text(series)
        for name, (_, series) in zip(names, frame.items(), strict=True)
        if is_everyday_word(name) and all(isinstance(cell, str) for cell in series)
    }
    known = sparing_labels(catalogue, everyday, {*others, *names})
    cases = Cases(lambda row: f"cases: row {row + 1}", catalogue, case_numbers(len(frame)))
    for heading, series in frame.items():
        with problems.at(key := f"cases: column {quoted(heading)}"):
            column = _column(heading, frame)
            column = as_measured(replace(column, name=catalogue.spelling(column.name)), catalogue)
            if column.name in known.parameters:
                _add_parameter(cases, series, column, key, problems)
            else:
                cells = _as_text(series)
                name = label_name(column, cells, known, names)
                cases.labels[name] = Values(("case",), cells.as_array())
    if not (cases.parameters or CHOICES.keys() & cases.labels.keys() or problems.found):
        raise InputError(
            "has no column that is a parameter or a choice. Name one, such as distance."
        )
    warn_of_summary(cases.parameters, "cases: the last row", problems)
    return cases
