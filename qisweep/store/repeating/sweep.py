"""Rebuilds the sweep that repeats a result, and refuses if a repeat would drop part of it."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import xarray as xr

from ..._errors import Problems
from ..._hints import meant, misspelt
from ..._units import is_labelled
from ...model.choices import CHOICES
from ...quantities import PARAMETERS
from ...spec import Sweep, build_sweep
from ...spec.changes import changed
from ...spec.functions import Functions, read_functions
from ...spec.sweep import Kind
from ..fitted import measured_in
from ..record import Record
from .reduced_names import own_names_of
from .spot_check import Compute


def _tables(record: Record) -> dict[str, Any]:
    """The result's tables as a sweep file would give them, with its coordinates as the values."""
    result, written = record.result, record.tables
    tables = {key: table for key, table in written.items() if key not in ("reduced", "units")}
    tables |= {"parameters": record.parameters, "model": record.choices}
    if record.fitted:
        tables["parameters"] = record.parameters | measured_in(result)
    for job in written.keys() & {"optimise", "fit"}:
        free: dict[str, Any] = {each.name: [each.low, each.high] for each in record.free}
        for name in free.keys() & written.get("units", {}).keys():  # the user's own parameters
            unit = {"units": written["units"][name]}
            free[name] = [xr.DataArray(end, attrs=unit) for end in free[name]]
        tables[job] = written[job] | {"free": free}
    if problem := record.optimisation:
        constraints = problem.constraints_table({name: result[name] for name in problem.swept})
        tables["optimise"] = tables["optimise"] | {"constraints": constraints}
        # --set may change a limit, and no other array may then keep the old values as a label.
        for key in ("parameters", "model"):
            tables[key] = {
                name: x.drop_vars(problem.swept, errors="ignore") if is_labelled(x) else x
                for name, x in tables[key].items()
            }
    if "distances" in written.get("ranging", {}) and "distance" in result.coords:
        distances = result.coords["distance"]
        distances = distances if distances.dims else distances.expand_dims("d")
        tables["ranging"] = written["ranging"] | {"distances": distances}
    return tables


def _report_additions(record: Record, problems: Problems) -> None:
    """Report additions to the result that look meant to change the repeat, but will not.

    Only a coordinate that is named after a parameter or a model choice changes it.
    """
    result = record.result
    names = [*dict.fromkeys([*PARAMETERS, *CHOICES, *record.parameters, *record.swept_limits])]
    unchosen = [n for n in CHOICES if n in result.coords and not record.is_choice(n)]
    for name in (*record.additions, *(n for n in unchosen if "long_name" not in result[n].attrs)):
        is_coordinate = name in result.coords and (name in unchosen or name not in result.attrs)
        near = misspelt(name, names)
        if is_coordinate and name in record.parameters:
            continue
        if is_coordinate and near and near != [name]:
            problems.add(name, f"is a coordinate, but not a parameter. Did you mean {near[0]}?")
        elif is_coordinate and (not result[name].dims or meant(name, names)):
            problems.warn(f"the coordinate {name} sets no parameter or choice, so has no effect.")
        elif near and not is_coordinate:
            problems.warn(f"{name} has no effect. To change {near[0]}, use assign_coords.")


def _require_explained(record: Record) -> None:
    """Refuse what a repeat would drop, such as a dimension along which no parameter varies."""
    swept = [*record.parameters.values(), *record.choices.values()]
    swept += [record.result[name] for name in record.swept_limits]
    known = {dim for values in swept for dim in getattr(values, "dims", ())}
    known |= {"distance", "sample"} if record.ranging is not None else set()
    result, own = record.result, record.original_names
    dims = {dim for name, variable in result.items() if name in own for dim in variable.dims}
    problems = Problems(record.source)
    _report_additions(record, problems)
    for dim in sorted(str(dim) for dim in dims - known if result.sizes[dim] > 1):
        problems.add(
            dim,
            "is a dimension along which no parameter varies, so it cannot be repeated. Take one "
            f"entry with isel({dim}=...), or give it the coordinates that differ along it.",
        )
    problems.raise_any()


def _without_arguments(tables: dict[str, Any], record: Record, given: Functions) -> dict[str, Any]:
    """The tables without the user's parameters that none of the `given` functions takes."""
    own = record.own
    taken = {need for name in own.needs.keys() & given.keys() for need in own.needs[name]}
    idle = own.arguments - taken - (PARAMETERS.keys() - record.own_names)
    kept = {
        key: {name: x for name, x in tables[key].items() if name not in idle}
        for key in tables.keys() & {"parameters", "uncertainty"}
    }
    return tables | kept


def sweep_of(
    result: xr.Dataset,
    path: Path | None,
    kind: Kind | None,
    functions: Any,
    changes: Mapping[str, Any],
    compute: Compute,
) -> Sweep:
    """The sweep that computes this result again, with any `changes`.

    The user's functions must be given again, since a result holds no code. If the outputs are
    changed, only the functions that set parameters are needed.
    """
    record, precision = Record.of(result).whole(), str(result.attrs.get("precision", "float64"))
    if kind is None and record.kind == "locate":
        kind = "locate"
    problems = Problems(str(path or "the dataset"))
    given = read_functions(functions, (), problems)
    has_new_outputs = "outputs" in changes and not record.optimisation
    needed = record.own.supplied if has_new_outputs else record.own.needs
    if lacking := [name for name in needed if name not in given]:
        problems.add(
            "",
            f"was computed with your own {', '.join(lacking)}. To repeat it, give those functions "
            "with --with FILE.py (functions= in Python).",
        )
    problems.raise_any()

    def unchanged(part: Record, own_names: set[str]) -> Sweep:
        sweep = build_sweep(_tables(part), functions=given, own_names=own_names)
        return replace(sweep, precision=precision)

    own_names, tables = own_names_of(record, unchanged, compute), _tables(record)
    if changes:
        tables = changed(tables, changes, problems.source)
    if has_new_outputs:
        tables = _without_arguments(tables, record, given)
    sweep = build_sweep(
        tables,
        path,
        kind,
        functions=given,
        own_names=own_names,
        implied_choices=record.implied_choices,
    )
    if sweep.kind not in ("locate", "fit"):
        _require_explained(record)
    return replace(sweep, precision=precision)
