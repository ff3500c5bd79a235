"""The tables that repeat a result, also one that was sliced, edited or joined to others.

The coordinates are the truth, because xarray keeps them right. It only copies attributes.
"""

import json
from collections.abc import Iterable
from typing import Any

import xarray as xr

from ..._errors import InputError, Problems, quoted
from ...model.choices import CHOICES
from ...quantities import BUILT_IN, OUTPUTS, PARAMETERS, as_sensitivity, gives_way
from ...quantities.ranging import RANGING_NEEDS
from ...spec.choices import is_meant_as_choice, read_choices, variants_of
from ...spec.needs import requirements_of_all
from ...store.contents import original_names
from ...store.definition import FUNCTIONS_KEY


def source_of(result: xr.Dataset) -> str:
    return str(result.encoding.get("source", "the dataset"))


def written_tables(result: xr.Dataset) -> dict[str, Any]:
    """The sweep as it was first run."""
    try:
        tables = json.loads(result.attrs["sweep"])
        known = {*result.coords, *tables.get("reduced", ())}
        whole = all(name in known for name in tables["parameters"])
        for name in filter(gives_way, CHOICES):  # an older release did not have it
            tables["model"].setdefault(name, CHOICES[name][0])
        whole &= all(name in tables["model"] for name in CHOICES)
    except (KeyError, TypeError, ValueError, AttributeError, RecursionError):
        whole = False
    if not whole:
        raise InputError(
            f"{source_of(result)}: has lost its sweep attribute or a parameter's coordinate. Use "
            "the result as qisweep wrote it, or a slice made with sel."
        )
    return tables


def own_functions(result: xr.Dataset) -> dict[str, list[str]]:
    """The user's functions that a result was computed with, and what each of them needs."""
    try:
        record = json.loads(result.attrs.get(FUNCTIONS_KEY, "{}"))
        return {name: list(map(str, each["needs"])) for name, each in record.items()}
    except (KeyError, TypeError, ValueError, AttributeError, RecursionError):
        return {}


def supplied_parameters(result: xr.Dataset) -> list[str]:
    """The built-in parameters that the user's functions gave."""
    names = [name for name in own_functions(result) if name in PARAMETERS]
    record = json.loads(result.attrs[FUNCTIONS_KEY]) if names else {}
    return [name for name in names if record[name].get("is_parameter") or not gives_way(name)]


def hidden_names(result: xr.Dataset) -> set[str]:
    """The built-in names that mean something of the user's in this result."""
    own = own_functions(result)
    arguments = {
        n for needs in own.values() for n in needs if n not in OUTPUTS or n in result.coords
    }
    return set(filter(gives_way, own.keys() | arguments)) - set(supplied_parameters(result))


def built_in_needs(result: xr.Dataset, names: Iterable[str]) -> list[str]:
    """These names, with each of the user's outputs replaced by the built-in ones that it needs."""
    own, hidden, waiting, found = own_functions(result), hidden_names(result), list(names), []
    while waiting:
        name = waiting.pop(0)
        if (asked := as_sensitivity(name)) and not BUILT_IN.is_output(name):
            waiting.append(asked.output)
        elif BUILT_IN.is_output(name) or name in PARAMETERS or name == "regime":
            found += [] if name in hidden else [name]
        waiting += own.pop(name, [])
    return list(dict.fromkeys(found))


def is_chosen_by_coordinate(result: xr.Dataset, name: str) -> bool:
    """A coordinate named `target` may just as well hold labels such as "wall"."""
    is_ours = name in result.coords and name not in hidden_names(result)
    return is_ours and is_meant_as_choice(name, result[name].values.flat)


def _choices(result: xr.Dataset, written: dict[str, Any], problems: Problems) -> dict[str, Any]:
    choices = {}
    for name in written:
        noted = result.attrs.get(name, written[name])
        if is_chosen_by_coordinate(result, name):
            coordinate = result.coords[name]
            choices[name] = coordinate if coordinate.dims else str(coordinate.values)
        elif noted == written[name] and isinstance(noted, str):
            choices[name] = noted
        else:
            problems.add(
                name,
                f"is {quoted(noted)} as an attribute, but was run as {quoted(written[name])}. Say "
                f"which is meant with assign_coords({name}=...).",
            )
    return choices


def _edited_defaults(result: xr.Dataset, tables: dict[str, Any]) -> list[str]:
    """Parameters that the sweep did not give, and that a coordinate now does."""
    free = tables.get("optimise", {}).get("free", {})
    given = [*tables["parameters"], *free, *(["distance"] if "ranging" in tables else [])]
    outputs = RANGING_NEEDS if "ranging" in tables else tables.get("outputs", ())
    needs = built_in_needs(result, [*map(str, outputs), *own_functions(result)])
    variants = variants_of(read_choices(tables["model"], Problems()))
    ours_given = set(given) - hidden_names(result)
    defaults = requirements_of_all(needs, ours_given, variants, BUILT_IN).defaults
    # The defaults of the user's own parameters are not known here, so they count as given.
    hidden = hidden_names(result)
    ours = {*PARAMETERS, *CHOICES} - hidden
    own = {need for needs in own_functions(result).values() for need in needs} - ours
    original = original_names(result)
    edited = sorted(name for name in own if name in result.coords and name not in given)
    for name in (n for n in PARAMETERS if n in result.coords and n not in {*given, *hidden}):
        value = result.coords[name]
        if name in defaults:
            same_unit = value.attrs.get("units", "1") == PARAMETERS[name].unit
            is_edit = bool(value.dims) or not same_unit or value.data != defaults[name]
        else:
            is_edit = name not in original  # one that was there from the start is a label
        edited += [name] if is_edit else []
    return edited


def _reduced_inputs(noted: dict[str, Any], problems: Problems) -> dict[str, Any]:
    """The parameters and choices that varied along reduced axes, and those axes' labels."""
    found = {}
    for name, note in noted.items():
        if note is None:
            problems.add(name, "was reduced away, and not noted. Run the original sweep instead.")
        found[name] = (
            xr.DataArray(note["data"], dims=note["dims"]) if note and "data" in note else note
        )
    labels = {
        n: x.values
        for n, x in found.items()
        if n not in PARAMETERS and getattr(x, "dims", ()) == (n,)
    }
    return {
        name: x.assign_coords({dim: labels[dim] for dim in x.dims if dim in labels.keys() - {name}})
        if isinstance(x, xr.DataArray)
        else x
        for name, x in found.items()
    }


def _restore_units(tables: dict[str, Any], units: dict[str, str]) -> None:
    """To the user's own parameters that were free or reduced."""
    free, given = tables.get("optimise", {}).get("free", {}), tables["parameters"]
    for name, unit in units.items():
        if name in free:
            free[name] = [xr.DataArray(end, attrs={"units": unit}) for end in free[name]]
        elif isinstance(value := given.get(name), dict):
            value["start"] = xr.DataArray(value["start"], attrs={"units": unit})
        elif value is not None and "units" not in value.attrs:
            given[name] = value.assign_attrs(units=unit)


def edited_by_hand(result: xr.Dataset) -> dict[str, Any]:
    """Each fixed coordinate that was assigned, with what it was run as: None if it was not given.

    Those that qisweep wrote have a long_name, which assigning a value drops.
    """
    tables = written_tables(result)
    written = tables["parameters"] | tables["model"]
    known = {*PARAMETERS, *CHOICES, *(n for needs in own_functions(result).values() for n in needs)}
    edits = {}
    for name, coordinate in result.coords.items():
        was = written.get(name)
        is_changed = isinstance(was, float) and not coordinate.dims and coordinate != was
        if (
            name in known
            and not coordinate.dims
            and (is_changed or "long_name" not in coordinate.attrs)
        ):
            edits[str(name)] = was if isinstance(was, float | str) else None
    return edits


def _is_empty(coordinate: xr.DataArray) -> bool:
    """As a cell of the cases can be."""
    return coordinate.dims in ((), ("case",)) and bool(coordinate.isnull().all())


def stored_tables(result: xr.Dataset) -> dict[str, Any]:
    """The tables of the sweep that a result's coordinates describe."""
    tables, problems = written_tables(result), Problems(source_of(result))
    reduced = _reduced_inputs(tables.pop("reduced", {}), problems)
    kept = {name: value for name, value in tables["model"].items() if name not in reduced}
    tables["model"] = _choices(result, kept, problems) | {
        n: reduced[n] for n in CHOICES if n in reduced
    }
    problems.raise_any()
    names = [*_edited_defaults(result, tables), *tables["parameters"]]
    tables["parameters"] = {
        name: reduced[name] if name in reduced else result.coords[name] for name in names
    }
    for name in [n for n in names if n not in reduced and _is_empty(result.coords[n])]:
        del tables["parameters"][name]
    _restore_units(tables, tables.pop("units", {}))
    if "distances" in tables.get("ranging", {}) and "distance" in result.coords:
        distances = result.coords["distance"]
        tables["ranging"]["distances"] = distances if distances.dims else distances.expand_dims("d")
    problems.raise_any()
    return tables
