"""Writes a result, or a slice of one, as CSV."""

import csv
import itertools
import math
from collections.abc import Hashable, Iterator, Sequence
from typing import TextIO

import numpy as np
import xarray as xr

from .._errors import InputError, quoted, warn
from .._hints import listed, suggestion
from ..quantities import FLAGS
from ..quantities.flags import meanings_of
from .record import Record
from .shown import naming

_BLOCK_ROWS = 50_000
_MOST_COLUMNS, _MOST_CELLS = 1000, 20_000_000


def inert(value: object) -> object:
    """Puts an apostrophe before text that a spreadsheet would otherwise run as a formula."""
    risky = isinstance(value, str) and (
        value.lstrip().startswith(("=", "+", "-", "@", "＝", "＋", "－", "＠"))
        or value[:1] in ("\t", "\r")
    )
    return f"'{value}" if risky else value


def grid_dims(result: xr.Dataset) -> list[Hashable]:
    """The dimensions of the variable that has the most, in the order of its axes."""
    widest = sorted(result.values(), key=lambda variable: -variable.ndim)
    return list(widest[0].dims) if widest else []


def _blocks(result: xr.Dataset, dims: list[Hashable]) -> Iterator[xr.Dataset]:
    """Consecutive slices of the grid, each small enough to read into memory."""
    if not dims:
        yield result
        return
    inner = math.prod(result.sizes[dim] for dim in dims[1:])
    step = max(1, _BLOCK_ROWS // inner)
    for start in range(0, result.sizes[dims[0]], step):
        part = result.isel({dims[0]: slice(start, start + step)})
        yield from _blocks(part, dims[1:]) if inner > _BLOCK_ROWS else [part]


def rows(
    result: xr.Dataset, names: list[Hashable], coded: Sequence[Hashable] = ()
) -> Iterator[tuple[object, ...]]:
    """A row for each point: the values of `names`, then the words for the codes in `coded`."""
    dims = grid_dims(result)
    for block in _blocks(result, dims):
        sizes = {dim: block.sizes[dim] for dim in dims}
        variables = [*(block[n].variable for n in names), *(in_words(block[n]) for n in coded)]
        columns = (variable.set_dims(sizes).values for variable in variables)
        yield from zip(*(np.ravel(column).tolist() for column in columns), strict=True)


def is_coded(array: xr.DataArray) -> bool:
    """Whether its integers stand for words, as those of `status` do."""
    has_codes = "flag_values" in array.attrs or array.name == FLAGS
    return array.dtype.kind == "i" and has_codes and "flag_meanings" in array.attrs


def in_words(flags: xr.DataArray) -> xr.Variable:
    """The words that a coded variable's integers stand for."""
    if flags.name == FLAGS:
        codes = np.unique(flags.values)
        words = [" ".join(meanings_of(code)) or "none" for code in codes.tolist()]
    else:
        codes, words = flags.attrs["flag_values"], flags.attrs["flag_meanings"].split()
    return xr.Variable(flags.dims, np.array(words, object)[np.searchsorted(codes, flags.values)])


def without_blanks(result: xr.Dataset) -> xr.Dataset:
    """Drops what would be empty columns: flags that are all clear, and all-NaN `nearest_*`."""
    nearest = (n for n in result if str(n).startswith("nearest_") and "feasible" in result)
    blank = [name for name in nearest if result[name].isnull().all()]
    return result.drop_vars(blank + [FLAGS] * (FLAGS in result and not result[FLAGS].any()))


def _notes(result: xr.Dataset, names: list[Hashable]) -> dict[str, object]:
    """The columns that are the same in every row: the fixed choices, and the units."""
    notes: dict[str, object] = dict(Record.of(result).fixed_choices)
    for name in names:
        if (unit := result[name].attrs.get("units", "1")) != "1":
            notes[f"{name}_unit"] = unit
    return {name: note for name, note in notes.items() if name not in names}


def write_csv(result: xr.Dataset, file: TextIO) -> None:
    """Writes a row for each point, and a column for each coordinate and variable.

    Values are in SI units, with every digit. The units, the fixed model choices and the words for
    any codes are further columns, so the file has one line of headings and any program can read it.
    """
    dims = grid_dims(result)
    if apart := [str(name) for name, v in result.items() if not set(v.dims) <= set(dims)]:
        warn(
            f"the CSV leaves out {listed(apart)}, whose dimensions differ from the table's. "
            "To export such a variable, name it with --var."
        )
        result = result.drop_vars(apart)
    swept = [name for name, c in result.coords.items() if c.dims and set(c.dims) <= set(dims)]
    record = Record.of(result)
    fixed = [n for n, c in result.coords.items() if not (c.dims or record.is_choice(n))]
    names = list(
        dict.fromkeys([*(d for d in dims if d in result.coords), *swept, *fixed, *result.data_vars])
    )
    writer = csv.writer(file, lineterminator="\n")
    coded = [n for n in names if is_coded(result[n]) and f"{n}_meaning" not in names]
    notes = _notes(result, names)
    writer.writerow(map(inert, [*names, *(f"{name}_meaning" for name in coded), *notes]))
    ending = [inert(note) for note in notes.values()]
    writer.writerows([*map(inert, row), *ending] for row in rows(result, names, coded))


def _heading(array: xr.DataArray) -> str:
    unit = array.attrs.get("units", "1")
    return f"{array.name}" + f" ({unit})" * (unit != "1")


def _curves(array: xr.DataArray, down: Hashable) -> Iterator[tuple[str, list[object]]]:
    """The heading and the values of each curve that runs along the dimension `down`.

    If the variable does not change along another dimension, its copies are left out.
    """
    array = array.compute()
    for dim in (dim for dim in array.dims if dim != down):
        if array.variable.broadcast_equals(array.variable.isel({dim: 0})):
            array = array.isel({dim: 0})
    across = [dim for dim in array.dims if dim != down]
    labels = [naming(array.to_dataset(), dim) for dim in across]
    for index in itertools.product(*(range(array.sizes[dim]) for dim in across)):
        place = (
            f"{_heading(x)} = {x.values[i]}"
            for own, i in zip(labels, index, strict=True)
            for x in own
        )
        curve = array.isel(dict(zip(across, index, strict=True)))
        yield ", ".join([_heading(array), *place]), curve.values.tolist()


def write_wide_csv(result: xr.Dataset, file: TextIO, x: str | None = None) -> None:
    """Writes a column for each curve, in SI units. The rows follow `x`, or the longest axis."""
    dims = {str(dim): dim for dim in grid_dims(result)}
    if not dims:
        raise InputError("--wide: this result is one point, so it has no curves. Use --csv.")
    if x is not None and x not in dims:
        raise InputError(
            f"--x: {quoted(x)} is not a dimension of the result. {suggestion(x, dims)}"
        )
    down = dims[x or max(dims, key=result.sizes.__getitem__)]
    arrays = [each for each in result.values() if down in each.dims]
    cells = sum(each.size for each in arrays)
    if cells > min(_MOST_COLUMNS * result.sizes[down], _MOST_CELLS):
        raise InputError(
            f"--wide: the table would have over {_MOST_COLUMNS:,} columns or {_MOST_CELLS:,} "
            "cells. Choose fewer curves with --var and --at, or use --csv."
        )
    columns = [(_heading(axis), axis.values.tolist()) for axis in naming(result, down)]
    for array in arrays:
        columns += _curves(
            array.copy(data=in_words(array).data) if is_coded(array) else array, down
        )
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(inert(heading) for heading, _ in columns)
    writer.writerows(map(inert, row) for row in zip(*(x for _, x in columns), strict=True))
