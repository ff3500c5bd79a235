"""The inputs of a result as it is now, also if it was sliced, edited or joined to others.

The coordinates are the truth, because xarray keeps them right. It only copies attributes.
"""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import xarray as xr

from ..._errors import Problems, quoted
from ...model.choices import CHOICES
from ...quantities import BUILT_IN, PARAMETERS, Requirements
from ...quantities.ranging import RANGING_NEEDS
from ...spec.choices import is_meant_as_choice, read_choices, variants_of
from ...spec.needs import requirements_of_all
from ...store.contents import original_names
from .record import OwnFunctions, source_of, written_tables

Given = dict[str, Any]  # values by name, in any form that a sweep takes


@dataclass(frozen=True)
class Inputs:
    written: dict[str, Any]  # the tables as they were first run
    own: OwnFunctions
    parameters: Given
    choices: Given

    @classmethod
    def of(cls, result: xr.Dataset) -> "Inputs":
        written, own = written_tables(result), OwnFunctions.of(result)
        problems = Problems(source_of(result))
        reduced = _reduced_inputs(written.get("reduced", {}), problems)
        kept = {name: value for name, value in written["model"].items() if name not in reduced}
        choices = _choices(result, kept, problems)
        choices |= {name: reduced[name] for name in CHOICES if name in reduced}
        problems.raise_any()

        parameters = {}
        for name in (*_added_parameters(result, written, own, choices), *written["parameters"]):
            if name in reduced:
                parameters[name] = reduced[name]
            elif not _is_empty(result.coords[name]):
                parameters[name] = result.coords[name]
        for name, unit in written.get("units", {}).items():
            if name in parameters:
                parameters[name] = _with_unit(parameters[name], unit)
        return cls(written, own, parameters, choices)


def free_bounds(written: dict[str, Any]) -> dict[str, list[float]]:
    """Of each parameter that was optimised."""
    return written.get("optimise", {}).get("free", {})


def built_in_requirements(
    outputs: list[str], given: Collection[str], choices: Given
) -> Requirements:
    variants = variants_of(read_choices(choices, Problems()))
    return requirements_of_all(outputs, given, variants, BUILT_IN)


def is_chosen_by_coordinate(result: xr.Dataset, name: str) -> bool:
    """A coordinate named `target` may just as well hold labels such as "wall"."""
    is_ours = name in result.coords and name not in OwnFunctions.of(result).hidden
    return is_ours and is_meant_as_choice(name, result[name].values.flat)


def _choices(result: xr.Dataset, written: Given, problems: Problems) -> Given:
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


def _is_default(coordinate: xr.DataArray, name: str) -> bool:
    has_its_unit = coordinate.attrs.get("units", "1") == PARAMETERS[name].unit
    return not coordinate.dims and has_its_unit and coordinate.data == PARAMETERS[name].default


def _added_parameters(
    result: xr.Dataset, written: dict[str, Any], own: OwnFunctions, choices: Given
) -> list[str]:
    """Those that the sweep did not give, and that a coordinate now does."""
    given, outputs = {*written["parameters"], *free_bounds(written)}, written.get("outputs", ())
    if "ranging" in written:
        given, outputs = given | {"distance"}, RANGING_NEEDS
    needs = own.built_in_needs([*map(str, outputs), *own.needs])
    defaults = built_in_requirements(needs, given - own.hidden, choices).defaults
    others, original = result.coords.keys() - given, original_names(result)
    # The defaults of the user's own parameters are not known here, so they count as given.
    ours = {*PARAMETERS, *CHOICES} - own.hidden
    added = sorted(name for name in own.arguments - ours if name in others)
    for name in (name for name in PARAMETERS if name in others and name in ours):
        if name in defaults:
            is_added = not _is_default(result.coords[name], name)
        else:
            is_added = name not in original  # one that was there from the start is a label
        if is_added:
            added.append(name)
    return added


def _reduced_inputs(noted: Given, problems: Problems) -> Given:
    """The parameters and choices that varied along reduced axes, and those axes' labels."""
    for name in (name for name, note in noted.items() if note is None):
        problems.add(name, "was reduced away, and not noted. Run the original sweep instead.")
    listed = {name: note for name, note in noted.items() if note and "data" in note}
    arrays = {name: xr.DataArray(x["data"], dims=x["dims"]) for name, x in listed.items()}
    labels = {n: x.values for n, x in arrays.items() if n not in PARAMETERS and x.dims == (n,)}
    for name, array in arrays.items():
        labelled = (str(dim) for dim in array.dims if dim in labels and dim != name)
        arrays[name] = array.assign_coords({dim: labels[dim] for dim in labelled})
    return noted | arrays


def _is_empty(coordinate: xr.DataArray) -> bool:
    """As a cell of the cases can be."""
    return coordinate.dims in ((), ("case",)) and bool(coordinate.isnull().all())


def _with_unit(values: Any, unit: str) -> Any:
    """For a user's own parameter that was reduced, so that no coordinate holds its unit."""
    if isinstance(values, dict):  # a range
        return values | {"start": xr.DataArray(values["start"], attrs={"units": unit})}
    return values if "units" in values.attrs else values.assign_attrs(units=unit)


def edited_by_hand(result: xr.Dataset) -> Given:
    """Each fixed coordinate that was assigned, with what it was run as: None if it was not given.

    Those that qisweep wrote have a long_name, which assigning a value drops.
    """
    tables = written_tables(result)
    written = tables["parameters"] | tables["model"]
    known = {*PARAMETERS, *CHOICES, *OwnFunctions.of(result).arguments}
    edits = {}
    for name, coordinate in result.coords.items():
        if name not in known or coordinate.dims:
            continue
        was = written.get(name)
        is_changed = isinstance(was, float) and coordinate != was
        if is_changed or "long_name" not in coordinate.attrs:
            edits[str(name)] = was if isinstance(was, float | str) else None
    return edits
