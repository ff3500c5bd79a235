"""The sweep that repeats a result, once it is sure that nothing of the result is dropped."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import xarray as xr

from ..._errors import Problems
from ..._hints import meant, misspelt
from ...model.choices import CHOICES
from ...quantities import PARAMETERS
from ...spec import Sweep, build_sweep
from ...spec.changes import changed
from ...spec.functions import Functions, read_functions
from ...spec.sweep import Kind
from ...store.contents import additions, original_names
from .sample import require_true_choices
from .tables import (
    hidden_names,
    is_chosen_by_coordinate,
    own_functions,
    source_of,
    stored_tables,
    supplied_parameters,
)


def _report_additions(result: xr.Dataset, tables: dict[str, Any], problems: Problems) -> None:
    """Of what was added to a result, only a parameter's or a choice's coordinate acts on it."""
    names = [*dict.fromkeys([*PARAMETERS, *CHOICES, *tables["parameters"]])]
    unchosen = [n for n in CHOICES if n in result.coords and not is_chosen_by_coordinate(result, n)]
    for name in (*additions(result), *(set(unchosen) - original_names(result))):
        is_coordinate = name in result.coords and (name in unchosen or name not in result.attrs)
        near = misspelt(name, names)
        if is_coordinate and name in tables["parameters"]:
            continue
        if is_coordinate and near and near != [name]:
            problems.add(name, f"is a coordinate, but no parameter. Did you mean {near[0]}?")
        elif is_coordinate and (not result[name].dims or meant(name, names)):
            problems.warn(f"the coordinate {name} sets no parameter or choice, so has no effect.")
        elif near and not is_coordinate:
            problems.warn(f"{name} has no effect. To change {near[0]}, use assign_coords.")


def _require_explained(result: xr.Dataset, tables: dict[str, Any]) -> None:
    """Refuse what a repeat would drop, such as a dimension along which no parameter varies."""
    swept = [*tables["parameters"].values(), *tables["model"].values()]
    known = {dim for values in swept for dim in getattr(values, "dims", ())}
    known |= {"distance", "sample"} if "ranging" in tables else set()
    own = original_names(result)
    dims = {dim for name, variable in result.items() if name in own for dim in variable.dims}
    problems = Problems(source_of(result))
    _report_additions(result, tables, problems)
    for dim in sorted(str(dim) for dim in dims - known if result.sizes[dim] > 1):
        problems.add(
            dim,
            "is a dimension along which no parameter varies, so it cannot be repeated. Take one "
            f"entry with isel({dim}=...), or give it the coordinates that differ along it.",
        )
    problems.raise_any()


def _without_arguments(
    tables: dict[str, Any], result: xr.Dataset, given: Functions
) -> dict[str, Any]:
    """Without the user's own parameters that only functions which are not given took."""
    own = own_functions(result)
    taken = {need for name in own.keys() & given.keys() for need in own[name]}
    idle = set().union(*own.values()) - taken - (PARAMETERS.keys() - hidden_names(result))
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
) -> Sweep:
    if kind is None and result.attrs.get("kind") == "locate":
        kind = "locate"
    tables = stored_tables(result)
    problems = Problems(str(path or "the dataset"))
    given = read_functions(functions, (), problems)
    has_new_outputs = "outputs" in changes and "optimise" not in tables
    needed = supplied_parameters(result) if has_new_outputs else own_functions(result)
    if lacking := [name for name in needed if name not in given]:
        problems.add(
            "",
            f"was computed with your own {', '.join(lacking)}. To repeat it, give those functions "
            "with --with FILE.py (functions= in Python).",
        )
    problems.raise_any()
    wanted = changed(tables, changes, problems.source) if changes else tables
    if has_new_outputs:
        wanted = _without_arguments(wanted, result, given)
    sweep = build_sweep(wanted, path, kind, functions=given)
    if sweep.kind != "locate":
        _require_explained(result, tables)
    require_true_choices(result)
    return replace(sweep, precision=str(result.attrs.get("precision", sweep.precision)))
