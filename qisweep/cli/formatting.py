"""Formats values and tables for a terminal."""

import re
import sys
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from .._numbers import number

if TYPE_CHECKING:
    import xarray as xr

MOST_ROWS = 60


def as_text(value: object) -> str:
    """A value for a terminal: seven digits, and no control characters from a user's text."""
    if isinstance(value, float):
        return number(value, 7, longest=1e7)
    return re.sub(
        "[\0-\x1f\x7f-\x9f]", " ", str(value).lower() if isinstance(value, bool) else str(value)
    )


def print_table(
    rows: Iterable[Sequence[object]], header: Sequence[object] = (), numeric: bool = False
) -> None:
    """Prints a table. It is never wrapped or cut to the terminal, since that would lose digits."""
    from rich import box
    from rich.console import Console
    from rich.table import Column, Table
    from rich.text import Text

    columns = [
        Column(Text(as_text(name)), justify="right" if numeric else "left") for name in header
    ]
    table = Table(
        *columns,
        box=box.SIMPLE_HEAD if header else None,
        show_header=bool(header),
        show_edge=False,
        pad_edge=False,
        padding=(0, 1 - bool(header)),
    )
    for row in rows:
        table.add_row(*(Text(as_text(cell)) for cell in row))
    console = Console(width=10_000, file=sys.stdout)
    with console.capture() as captured:
        console.print(table)
    print("\n".join(line.rstrip() for line in captured.get().splitlines()))


def _column(array: "xr.DataArray") -> "xr.DataArray":
    """The values in the unit that the sweep gave them in, or else in SI, named with that unit."""
    from ..spec.given_units import given_unit
    from ..spec.units import conversion, fits

    stored, unit = str(array.attrs.get("units", "1")), given_unit(array.attrs)
    if not (unit and fits(unit, stored)):
        return array if stored == "1" else array.rename(f"{array.name} ({stored})")
    scale, offset = conversion(unit, stored)
    return ((array - offset) / scale).rename(f"{array.name} ({unit})")


def print_values(result: "xr.Dataset") -> None:
    """Prints a row for each point of a result, or a line for each variable if it is one point."""
    from ..store.export import grid_dims, in_words, is_coded, rows

    dims = grid_dims(result)
    labels = [name for name, c in result.coords.items() if c.dims and set(c.dims) <= set(dims)]
    labels.sort(key=lambda name: (dims.index(result[name].dims[0]), name not in result.dims))
    names = [*labels, *(name for name, v in result.items() if set(v.dims) <= set(dims))]
    result = result.assign({name: in_words(v) for name, v in result.items() if is_coded(v)})
    if dims:
        shown = [_column(result[name]) for name in names]
        result = result.assign(
            {each.name: each.variable for each in shown if each.name not in names}
        )
        names = [each.name for each in shown]
        print_table(rows(result, names), names, numeric=True)
        return
    units = {name: result[name].attrs.get("units", "1") for name in names}
    print_table(
        (name, as_text(result[name].item()) + f" {unit}" * (unit != "1"))
        for name, unit in units.items()
    )
