"""A pandas DataFrame of cases becomes parameters that vary together, and their labels."""

import sys
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from .._errors import InputError, Problems, quoted
from .._units import measure
from ..quantities import Catalogue, Quantity
from .axes import checked_array
from .cases import case_numbers, label_name
from .summary_rows import is_total, warn_of_summary
from .table import Column
from .values import Values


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


def _numbers(series: Any, column: Column, quantity: Quantity) -> np.ndarray:
    series = series.copy(deep=False)
    series.attrs = {}  # they are the frame's, and have been read
    return checked_array(series, quantity, column.unit)


def read_frame(
    frame: Any, catalogue: Catalogue, problems: Problems
) -> tuple[dict[str, Values], dict[str, Values]]:
    """The frame's parameters and labels, on the dimension `case`. Its index counts as a column."""
    if any(frame.index.names) or frame.index.dtype.kind not in "iu":
        frame = frame.reset_index()
    frame = _without_totals(frame, catalogue, problems)
    if frame.empty:
        raise InputError("has no rows. Add a row for each case.")
    parameters: dict[str, Values] = {}
    labels = {"case": case_numbers(len(frame))}
    for heading, series in frame.items():
        with problems.at(f"cases: column {quoted(heading)}"):
            column = _column(heading, frame)
            column = replace(column, name=catalogue.spelling(column.name))
            if column.name in parameters:
                raise InputError(f"gives {column.name} a second time. Remove one.")
            if column.name in catalogue.parameters:
                parameters[column.name] = Values(
                    ("case",), _numbers(series, column, catalogue[column.name])
                )
            else:
                is_duration = series.dtype.kind == "m"
                plain = measure(series).magnitude if is_duration else series
                cells = tuple(map(str, plain.tolist()))
                labels[label_name(column, cells, catalogue)] = Values(
                    ("case",), np.array(cells, object)
                )
    if not parameters and not problems.found:
        raise InputError("has no column that is a parameter. Name one, such as distance.")
    warn_of_summary(parameters, "cases: the last row", problems)
    return parameters, labels
