"""A result's inputs in the user's own units, and the sweep file that repeats it."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from ..model.choices import CHOICES
from ..plot._inputs import idle_inputs
from ..quantities import BUILT_IN, PARAMETERS
from ..spec.sections import limit_name
from ..spec.writing import sweep_text
from ..store.export import inert
from ..store.fitted import counters_in
from ..store.record import Record, is_own_parameter
from ..store.shown import as_given, extent_of
from .tables import TextTable

_MOST_LISTED = 500  # values of an axis, or cases
_ALL_DIGITS = 15
CASES_FILE = "cases.csv"
_CHOICE_MEANINGS = {
    "receiver": "which clicks the receiver for photon pairs uses",
    "classical": "the light of the classical beam",
    "statistics": "one mode in a shot (thermal), or many (poisson)",
    "target": "how the target scatters the light",
    "gating": "whether the gates are in the detectors or in software",
    "observer": "whether the observer knows its own background",
    "counts": "whether the counts are taken to be Gaussian",
}


class SweepFiles(NamedTuple):
    """The text of the files that would compute a result again."""

    sweep: str  # empty if its values are too many, or lie on dimensions that a file cannot give
    cases: str = ""  # as CSV


def without_effect(record: Record) -> set[str]:
    """The parameters and the model choices that affect none of a result's variables."""
    if record.kind == "locate" and not record.parameters:  # such a search uses no model
        return {*PARAMETERS, *CHOICES}
    if record.fitted:
        return idle_inputs(record.result, [each.rate for each in counters_in(record.result)])
    held = [n for n in map(str, record.result) if BUILT_IN.is_output(n) or n in record.own.needs]
    return idle_inputs(record.result, held if held and not record.is_reduced else record.outputs)


def _meaning(array: xr.DataArray) -> str:
    """An input's `long_name`. That of a user's own parameter is only its name."""
    meaning = str(array.attrs.get("long_name", ""))
    is_bare = meaning == array.name and is_own_parameter(array)
    return "an argument of the user's own functions" if is_bare else meaning


def inputs_table(record: Record) -> TextTable:
    """Every input that was given, and every default that affects the result."""
    result, idle = record.result, without_effect(record)
    rows = [
        (name, "swept, and then reduced", PARAMETERS[name].meaning if name in PARAMETERS else "")
        for name in record.parameters
        if name not in result.coords
    ]
    for name, coordinate in result.coords.items():
        is_default = name in PARAMETERS and name not in record.parameters and not coordinate.dims
        if name in (*record.parameters, *record.swept_limits) or (is_default and name not in idle):
            value = extent_of(coordinate, 6) + " (default)" * is_default
            rows.append((str(name), value, _meaning(coordinate)))
    for name, *ends in record.free:
        if name in result:
            low, high = (as_given(result[name], end, 6) for end in ends)
            rows.append((name, f"free, from {low} to {high}", _meaning(result[name])))
    for name in (name for name in CHOICES if name in record.choices and name not in idle):
        value = record.choices[name]
        text = value if isinstance(value, str) else extent_of(value)
        rows.append((name, text, _CHOICE_MEANINGS.get(name, "model choice")))
    return TextTable("", ("Input", "Value", "Meaning"), rows)


def _written(array: xr.DataArray, value: Any) -> Any:
    """One value as a sweep file gives it: a plain number, or text with the user's unit."""
    is_plain = array.attrs.get("units", "1") == "1" and "given_units" not in array.attrs
    return value if is_plain or isinstance(value, str) else as_given(array, value, _ALL_DIGITS)


def _is_its_range(array: xr.DataArray, written: Any) -> bool:
    """Whether an axis is still the whole range that the sweep gave for it."""
    if not (isinstance(written, dict) and written.get("num") == array.size):
        return False
    return bool(np.allclose(array[[0, -1]], [written["start"], written["stop"]], 1e-12, 0))


def _entry(name: str, array: Any, written: Any) -> Any:
    """An input's value in a sweep file: a scalar, a range or a list. None if it can be none."""
    if not isinstance(array, xr.DataArray):
        return array
    if not array.dims:
        return _written(array, array.item())
    if array.dims == (name,) and _is_its_range(array, written):
        return written | {end: _written(array, written[end]) for end in ("start", "stop")}
    if array.dims == (name,) and array.size <= _MOST_LISTED:
        return [_written(array, value) for value in array.values.tolist()]
    return None


def _cases_text(result: xr.Dataset) -> str:
    """The table of cases as CSV. Text is made inert, so that no spreadsheet runs it."""

    def cell(column: xr.DataArray, value: Any) -> Any:
        if pd.isna(value):
            return ""
        return inert(value) if isinstance(value, str) else _written(column, value)

    columns = [x for name, x in result.coords.items() if x.dims == ("case",)]
    columns = [x for x in columns if x.name != "case" or x.dtype.kind in "OU"]
    cells = {inert(x.name): [cell(x, value) for value in x.values.tolist()] for x in columns}
    return pd.DataFrame(cells, dtype=object).to_csv(index=False, lineterminator="\n")


def repeating_files(record: Record) -> SweepFiles:
    """A sweep file for the result as it is now, which may be a slice of what was run."""
    result = record.result
    if record.fitted:  # the counts are in the result's own file, and not in a sweep file
        return SweepFiles("")
    tables = {key: x for key, x in record.tables.items() if key not in ("reduced", "units")}
    has_cases = result.sizes.get("case", _MOST_LISTED + 1) <= _MOST_LISTED
    for key, given in (("parameters", record.parameters), ("model", record.choices)):
        own = {
            n: x
            for n, x in given.items()
            if not (has_cases and getattr(x, "dims", ()) == ("case",))
        }
        tables[key] = {n: _entry(n, x, record.tables[key].get(n)) for n, x in own.items()}
        if None in tables[key].values():
            return SweepFiles("")
    tables["model"] = {n: x for n, x in tables["model"].items() if x != CHOICES[n][0]}
    if problem := record.optimisation:
        free = {
            name: [_written(result[name], end) for end in ends] if name in result else ends
            for name, *ends in record.free
        }
        stored = tables["optimise"]["constraints"]
        noted = {limit_name(n, key): x for n in stored for key, x in stored[n].items()}
        swept = {name: _entry(name, result[name], noted[name]) for name in problem.swept}
        if None in swept.values():
            return SweepFiles("")
        constraints = problem.constraints_table(swept)
        tables["optimise"] = tables["optimise"] | {"free": free, "constraints": constraints}
    if not has_cases:
        return SweepFiles(sweep_text(tables))
    return SweepFiles(sweep_text(tables | {"cases": CASES_FILE}), _cases_text(result))
