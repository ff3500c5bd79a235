"""Prints the uncertainty of each output at one point, and the inputs that cause most of it."""

import math
from typing import TYPE_CHECKING, Any

from .._numbers import number
from ..store.definition import Definition
from .formatting import as_text, print_table

if TYPE_CHECKING:
    import xarray as xr


def with_intervals(result: "xr.Dataset") -> list[str]:
    """The names of the outputs that have an interval from uncertain inputs."""
    if not Definition.parsed(result.attrs).uncertain:
        return []
    return [str(n) for n in result if f"{n}_low" in result and f"{n}_high" in result]


def print_intervals(point: "xr.Dataset", functions: Any) -> None:
    from ..reporting.variance import main_causes

    causes, rows = main_causes(point, functions), []
    for name in with_intervals(point):
        value, low, high = (float(point[name + end]) for end in ("", "_low", "_high"))
        unit = "" if (unit := point[name].attrs.get("units", "1")) == "1" else unit
        because = ", ".join(causes.get(name, ())) if math.isfinite(value) else ""
        rows.append(
            (
                name,
                f"{as_text(value)} {unit}",
                f"{number(low, 4)} to {number(high, 4)} {unit}",
                because,
            )
        )
    header = "output", "value", "68% interval", "share of its variance" * bool(causes)
    print_table(rows, header)
