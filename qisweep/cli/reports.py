"""What the commands print."""

import math
from pathlib import Path
from typing import TYPE_CHECKING

from .._errors import InputError, quoted, warn
from ..quantities.tables import choice_rows, output_rows, parameter_rows
from ..spec import Sweep
from ..store.room import in_bytes, require_room, result_bytes
from ..store.variables import result_variables
from .formatting import as_text, print_table, span

if TYPE_CHECKING:
    import xarray as xr

_MOST_ROWS = 60
_FEW_ROWS = 8  # a run prints its result if it has no more than this


def print_quantities() -> None:
    for header, *rows in (parameter_rows(), choice_rows(), output_rows()):
        print_table(rows, header)
        print()


def print_check(sweep: Sweep, precision: str | None) -> None:
    precision = precision or sweep.precision
    if precision not in ("float64", "float32"):
        raise InputError(f"precision: is {quoted(precision)}. Use float64 or float32.")
    if sweep.ranging:
        count = len(sweep.ranging.distances)
        print(f"{sweep.source}: {count:,} distances, {sweep.ranging.runs:,} runs")
        return
    size = result_bytes(sweep, precision)
    noun = "point" if sweep.points == 1 else "points"
    print(f"{sweep.source}: {sweep.points:,} {noun}, {in_bytes(size)} on disk")
    print_table(
        [
            *((dim, f"{length:,} values") for dim, length in sweep.sizes.items()),
            ("variables", ", ".join(result_variables(sweep, precision))),
        ]
    )
    try:
        require_room(sweep, size, Path.cwd())
    except InputError as error:
        warn(str(error))


def _print_values(result: "xr.Dataset") -> None:
    from ..store.export import grid_dims, rows

    dims = grid_dims(result)
    labels = [name for name, c in result.coords.items() if c.dims and set(c.dims) <= set(dims)]
    labels.sort(key=lambda name: (dims.index(result[name].dims[0]), name not in result.dims))
    names = [*labels, *(name for name, v in result.items() if set(v.dims) <= set(dims))]
    if "status" in result and "flag_meanings" in result.status.attrs:
        meanings = result.status.attrs["flag_meanings"].split()
        result = result.assign(status=(result.status.dims, result.status.values.choose(meanings)))
    if dims:
        print_table(rows(result, names), names, numeric=True)
    else:
        print_table(
            (name, span(result[name].values, result[name].attrs.get("units", "1")))
            for name in names
        )


def _print_ranging(result: "xr.Dataset") -> None:
    """The decision, and the main figures at each distance."""
    if result.attrs["kind"] == "simulate":
        names = ["shots_qi", "llv_mean_qi", "llv_std_qi", "samples_needed_qi", "time_resolution_qi"]
        _print_values(result[names])
        found = float(result.detected_distance_qi)
        print(
            "Most QI runs find "
            + ("no object." if math.isnan(found) else f"the object at {found:g} m.")
        )
        return
    words = result.decision.attrs["flag_meanings"].split()
    decisions = [words[code + 1] for code in result.decision.values]
    if len(decisions) <= _MOST_ROWS:
        names = ["delay_shots", "samples_taken", "llv_mean_qi"]
        _print_values(result[names].assign(decision=("distance", decisions)))
    found, undecided = (
        float(result.detected_distance),
        result.distance.values[result.decision.values < 0],
    )
    if not math.isnan(found):
        print(f"Object at {found:g} m.")
    elif undecided.size < len(decisions):
        print(
            "No object"
            + (
                f" nearer than {undecided[0]:g} m."
                if undecided.size
                else " at any inspected distance."
            )
        )
    if undecided.size:
        print(f"Undecided from {undecided[0]:g} m on: one sample is longer than the recording.")


def _points(result: "xr.Dataset") -> int:
    return max((variable.size for variable in result.values()), default=1)


def print_outcome(result: "xr.Dataset") -> None:
    if result.attrs["kind"] in ("simulate", "locate"):
        _print_ranging(result)
    elif _points(result) <= _FEW_ROWS:
        _print_values(result)


def print_result(result: "xr.Dataset") -> None:
    attrs = result.attrs
    print(as_text(attrs.get("title", "")))
    details = ("receiver", "classical", "statistics", "target", "precision", "device")
    print(as_text(", ".join(f"{name} {attrs[name]}" for name in details if name in attrs)) + "\n")
    coordinates = sorted(result.coords.values(), key=lambda coordinate: not coordinate.dims)
    print_table((c.name, span(c.values, c.attrs.get("units", "1"))) for c in coordinates)
    print()
    is_ranging = "distance" in result.dims and {"llv_mean_qi", "status", "xi"} <= set(
        result.data_vars
    )
    if _points(result) <= _MOST_ROWS and not is_ranging:
        _print_values(result)
        return
    print_table(
        (
            (name, v.attrs.get("units", ""), v.attrs.get("long_name", ""))
            for name, v in result.data_vars.items()
        ),
        ("variable", "unit", "meaning"),
    )
    print()
    if is_ranging:
        _print_ranging(result)
    else:
        print(
            f"{_points(result):,} points. See a slice with --at NAME=VALUE, or export with --csv."
        )
