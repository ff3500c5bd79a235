"""Tells a histogram of counts against delay from time tags, and reads it."""

import zipfile
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..._errors import InputError
from ..._units import is_labelled, measure
from ...spec.sections import Tags
from ...spec.text import is_text, naming, readable
from .curves import read_curves
from .histogram_columns import NumericColumn, histogram_of, histogram_of_curves
from .histogram_text import read_columns
from .numeric_table import named_column
from .source import Histogram, role, sample_of


def _from_arrays(arrays: Mapping[Any, Any]) -> list[NumericColumn]:
    """Those of the named arrays that are columns of numbers, with the units that they carry."""
    found = []
    for place, (heading, array) in enumerate(arrays.items(), 1):
        magnitude, unit = measure(array)
        column, values = named_column(str(heading)), np.asarray(magnitude)
        if values.dtype.kind in "iuf" and values.ndim == 1:
            found.append(
                NumericColumn(
                    replace(column, unit=unit or column.unit), values.astype(float), place
                )
            )
    if len({each.values.size for each in found}) > 1:
        raise InputError("its delays and counts differ in length. Give one of each for every bin.")
    return found


def _arrays_of(tags: Any, is_asked: bool) -> Mapping[Any, Any] | None:
    """The named arrays of a histogram that was given in Python, or None if these are tags."""
    if is_labelled(tags) and "delay" in tags.dims and "delay" in tags.coords and tags.ndim <= 2:
        if tags.ndim == 1:
            return {"delay": tags["delay"], "counts": tags.values}
        columns = tags.transpose(..., "delay")
        return {"delay": tags["delay"]} | dict(
            zip(columns[columns.dims[0]].values, columns.values, strict=True)
        )
    if isinstance(tags, Mapping) or hasattr(tags, "columns"):
        names = list(getattr(tags, "columns", tags))
        headings = [named_column(str(name)).name for name in names]
        has_delays = "delay" in headings or (
            "counts" in headings and "channel" not in map(role, headings)
        )
        return {name: tags[name] for name in names} if has_delays or is_asked else None
    if is_asked and hasattr(tags, "__len__"):
        return dict(
            enumerate(tags.T if getattr(tags, "ndim", 0) == 2 and len(tags) > 2 else tags, 1)
        )
    return None


def _in_file(path: Path, is_asked: bool) -> tuple[list[NumericColumn], int] | None:
    """The columns of numbers in an NPZ or text histogram, and how many columns it has in all."""
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            has_delays = any(name.startswith("delay") for name in archive.namelist())
        if not (has_delays or is_asked):
            return None
        with np.load(path) as saved:
            return _from_arrays(saved), len(saved)
    return read_columns(path, is_asked) if is_text(sample_of(path)) else None


def as_histogram(tags: Any, paths: list[Path], settings: Tags) -> Histogram | None:
    """The histogram that `tags` holds, or None if it holds time tags.

    The content decides, unless the settings ask for one: by `format`, or by naming a column
    `counts`. `paths` are the files that `tags` names, if any.
    """
    is_asked = settings.format == "histogram" or "counts" in (settings.columns or ())
    names_tags = "time" in map(role, settings.columns or ()) or settings.format is not None
    if len(paths) == 2 and is_asked:
        raise InputError(f"{paths[0]}: is one of two files, but a histogram is one. Give it alone.")
    if len(paths) == 2 or (names_tags and not is_asked):
        return None
    name = str(paths[0]) if paths else "the histogram"
    with naming(name):
        if not paths:
            arrays = _arrays_of(tags, is_asked)
            found = (_from_arrays(arrays), len(arrays)) if arrays else None
        elif not (paths[0].is_file() or is_asked):
            return None
        else:
            with readable(paths[0]):
                if (curves := read_curves(paths[0])) is not None:
                    return histogram_of_curves(name, curves, settings)
                found = _in_file(paths[0], is_asked)
        if not (found or is_asked):
            return None
        columns, width = found or ([], 0)
        return histogram_of(name, columns, settings, width)
