"""Writes a result, or a slice of one, as CSV."""

import csv
import math
from collections.abc import Hashable, Iterator
from typing import TextIO

import numpy as np
import xarray as xr

from .._errors import warn

_BLOCK_ROWS = 50_000


def _inert(value: object) -> object:
    """Text that a spreadsheet would run as a formula gets an apostrophe, which marks it as text."""
    risky = isinstance(value, str) and (
        value.lstrip().startswith(("=", "+", "-", "@", "＝", "＋", "－", "＠"))
        or value[:1] in ("\t", "\r")
    )
    return f"'{value}" if risky else value


def grid_dims(result: xr.Dataset) -> list[Hashable]:
    """The dimensions of the widest variable, in the order of its axes."""
    widest = sorted(result.values(), key=lambda variable: -variable.ndim)
    return list(widest[0].dims) if widest else []


def _blocks(result: xr.Dataset, dims: list[Hashable]) -> Iterator[xr.Dataset]:
    if not dims:
        yield result
        return
    inner = math.prod(result.sizes[dim] for dim in dims[1:])
    step = max(1, _BLOCK_ROWS // inner)
    for start in range(0, result.sizes[dims[0]], step):
        part = result.isel({dims[0]: slice(start, start + step)})
        yield from _blocks(part, dims[1:]) if inner > _BLOCK_ROWS else [part]


def rows(result: xr.Dataset, names: list[Hashable]) -> Iterator[tuple[object, ...]]:
    """A row for each point, read a block at a time."""
    dims = grid_dims(result)
    for block in _blocks(result, dims):
        sizes = {dim: block.sizes[dim] for dim in dims}
        columns = (block[name].variable.set_dims(sizes).values for name in names)
        yield from zip(*(np.ravel(column).tolist() for column in columns), strict=True)


def write_csv(result: xr.Dataset, file: TextIO) -> None:
    """A column for each coordinate and variable, in SI units and with every digit."""
    dims = grid_dims(result)
    if apart := [str(name) for name, v in result.items() if not set(v.dims) <= set(dims)]:
        warn(f"{', '.join(apart)} is on other dimensions, and is left out. Export it with --var.")
        result = result.drop_vars(apart)
    swept = [name for name, c in result.coords.items() if c.dims and set(c.dims) <= set(dims)]
    fixed = [name for name, c in result.coords.items() if not c.dims]
    names = list(
        dict.fromkeys([*(d for d in dims if d in result.coords), *swept, *fixed, *result.data_vars])
    )
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(map(_inert, names))
    writer.writerows(map(_inert, row) for row in rows(result, names))
