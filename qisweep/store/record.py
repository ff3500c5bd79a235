"""Reads all that a result says of itself. Whatever presents or repeats a result uses this record.

A result may have been sliced, edited or joined to others. Its coordinates then take precedence over
its attributes, because xarray keeps the coordinates right but only copies the attributes.
"""

import functools
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from .._errors import InputError, Problems, quoted, without_warnings
from ..model.choices import CHOICES
from ..quantities import BUILT_IN, PARAMETERS, Requirements, rivals_of
from ..quantities.ranging import INSPECTED, RANGING_NEEDS
from ..spec import Sweep, build_sweep
from ..spec.choices import is_meant_as_choice, read_choices, variants_of
from ..spec.needs import requirements_of_all
from ..spec.sweep import Limits
from .definition import CONTENTS_KEY, FUNCTIONS_KEY, Definition
from .si_units import in_si_units
from .skeleton import choice_coordinate

Given = dict[str, Any]  # values by name, in any form that a sweep takes
_OUR_ATTRIBUTES = {
    *("Conventions", "title", "history", "references", "kind", "sweep", "precision", "device"),
    *("assumptions", "taken_as_ideal", "defaulted", CONTENTS_KEY, FUNCTIONS_KEY, *CHOICES),
}


@dataclass(frozen=True, eq=False)
class Record(Definition):
    """A result, together with the definition of the sweep that made it.

    Any dataset has a record, even one that has lost its attributes. The methods that need the whole
    sweep then raise an `InputError`.
    """

    result: xr.Dataset = field(kw_only=True)

    @classmethod
    def of(cls, result: xr.Dataset) -> "Record":
        return cls(**vars(Definition.parsed(result.attrs)), result=result)

    @property
    def source(self) -> str:
        """The name by which messages refer to the result."""
        return str(self.result.encoding.get("source", "the dataset"))

    @property
    def kind(self) -> str:
        return str(self.result.attrs.get("kind", ""))

    @property
    def title(self) -> str:
        """The title that the user gave, or ""."""
        return str((self.tables or self.result.attrs).get("title", ""))

    @property
    def version(self) -> str:
        return str(self.result.attrs.get("qisweep_version", ""))

    @property
    def is_whole(self) -> bool:
        """Whether it still has its sweep, and a coordinate for each parameter and swept limit."""
        known = {*self.result.coords, *self.tables.get("reduced", ())}
        return bool(self.tables) and known >= {*self.tables["parameters"], *self.swept_limits}

    def whole(self) -> "Record":
        """This record, once it is sure that `is_whole` holds."""
        if not self.is_whole:
            raise InputError(
                f"{self.source}: has lost its sweep attribute or a parameter's coordinate. Use "
                "the result as qisweep wrote it, or a slice made with sel."
            )
        return self

    @property
    def has_regimes(self) -> bool:
        """Whether each point is still one fully known lidar, about which more can be computed."""
        is_other = self.is_reduced or self.lacking or self.fitted
        return self.is_whole and bool(self.kind) and not is_other

    @functools.cached_property
    def own_names(self) -> set[str]:
        """The names of the user's own outputs and parameters. qisweep may have some of them too."""
        given = {*self.tables.get("parameters", ()), *(each.name for each in self.free)}
        held = (self.result[name] for name in self.own.arguments & self.result.variables.keys())
        described = {str(each.name) for each in held if is_own_parameter(each)}
        outputs = self.own.needs.keys() - self.own.supplied
        return outputs | described | (given - PARAMETERS.keys())

    @property
    def lacking(self) -> list[str]:
        """The parameters that the user's functions gave, and whose values it does not hold."""
        return [name for name in self.own.supplied if name not in self.result]

    @property
    def original_names(self) -> set[str]:
        """The variables and coordinates that qisweep wrote.

        An old result does not list them. Its variables follow from its sweep, and its own
        coordinates are those with a `long_name`.
        """
        if self.listed_names or not self.tables:
            return set(self.listed_names or {*PARAMETERS, "status"})
        named = (str(name) for name, x in self.result.coords.items() if "long_name" in x.attrs)
        return self.implied_names().union(named)

    @property
    def additions(self) -> list[str]:
        """The variables, coordinates and global attributes that qisweep did not write."""
        original = self.original_names | set(CHOICES)
        notes = [name for name in self.result.attrs if name not in _OUR_ATTRIBUTES]
        return [
            *(str(name) for name in self.result.variables if name not in original),
            *(name for name in notes if not name.endswith("_version")),
        ]

    @property
    def _noted(self) -> Given:
        """What the sweep gave each input: a value, a list, a range, or a note of its dimensions."""
        return self.tables.get("parameters", {}) | self.tables.get("model", {})

    @property
    def sliced(self) -> list[str]:
        """The inputs that were swept, and have just one value here."""
        swept = (name for name, x in self._noted.items() if isinstance(x, dict) or np.size(x) > 1)
        return [
            name for name in swept if name in self.result.coords and self.result[name].size == 1
        ]

    @property
    def case_columns(self) -> list[str]:
        """The inputs that a table of cases gave."""
        return [
            n for n, x in self._noted.items() if isinstance(x, dict) and x.get("dims") == ["case"]
        ]

    def is_choice(self, name: object) -> bool:
        """Whether a coordinate makes a model choice. One of that name may also hold mere labels."""
        is_ours = name in CHOICES and name in self.result.coords and name not in self.own_names
        return is_ours and is_meant_as_choice(str(name), self.result[name].values.flat)

    @property
    def fixed_choices(self) -> dict[str, str]:
        """The model choices that have one value. This works even if the sweep is lost."""
        noted = {name: self.result.attrs.get(name) for name in CHOICES}
        for name in filter(self.is_choice, CHOICES):
            noted[name] = None if self.result[name].dims else self.result[name].item()
        return {name: str(value) for name, value in noted.items() if value is not None}

    @functools.cached_property
    def _reduced(self) -> Given:
        """The inputs and labels that varied along reduced axes, from the sweep's notes of them."""
        noted, problems = self.whole().tables.get("reduced", {}), Problems(self.source)
        for name in (name for name, note in noted.items() if note is None):
            problems.add(
                name,
                "was reduced away, and the result does not hold its values. Run the original sweep "
                "instead.",
            )
        problems.raise_any()
        listed = {name: note for name, note in noted.items() if "data" in note}
        arrays = {name: xr.DataArray(x["data"], dims=x["dims"]) for name, x in listed.items()}
        labels = {n: x.values for n, x in arrays.items() if n not in PARAMETERS and x.dims == (n,)}
        for name, array in arrays.items():
            labelled = (str(dim) for dim in array.dims if dim in labels and dim != name)
            arrays[name] = array.assign_coords({dim: labels[dim] for dim in labelled})
        return noted | arrays

    @functools.cached_property
    def choices(self) -> Given:
        """The value of every model choice, as text, or as an array if it is swept.

        A coordinate comes first. An attribute that was edited is refused, since it is then unclear
        which value is meant.
        """
        found, problems = {}, Problems(self.source)
        for name, written in self.whole().tables["model"].items():
            noted = self.result.attrs.get(name, written)
            if name in self._reduced and not isinstance(written, str):  # so the choice was swept
                found[name] = self._reduced[name]
            elif self.is_choice(name):
                coordinate = self.result.coords[name]
                found[name] = coordinate if coordinate.dims else str(coordinate.values)
            else:
                found[name] = written if isinstance(written, str) else None
            if found[name] is None or (noted != written and noted != str(found[name])):
                problems.add(
                    name,
                    f"is {quoted(noted)} as an attribute, but was run as {quoted(written)}. Say "
                    f"which is meant with assign_coords({name}=...).",
                )
        problems.raise_any()
        return found

    @functools.cached_property
    def parameters(self) -> Given:
        """The parameters that the sweep gave, and any that were since added as coordinates."""
        found, coordinates = {}, self.result.coords
        for name in (*self._added_parameters(), *self.tables["parameters"]):
            if name in self._reduced:
                found[name] = self._reduced[name]
            elif not _is_empty(coordinates[name]):
                found[name] = coordinates[name]
        for name, unit in self.tables.get("units", {}).items():
            if name in found:
                found[name] = _with_unit(found[name], unit)
        return found

    def _added_parameters(self) -> list[str]:
        """The parameters that the sweep did not give, but that a coordinate now sets."""
        given = {*self.whole().tables["parameters"], *(each.name for each in self.free)}
        outputs: Iterable[str] = self.outputs
        if self.ranging is not None:
            given, outputs = given | {INSPECTED.name}, RANGING_NEEDS
        needs = self.built_in_needs([*outputs, *self.own.needs])
        defaults = self._requirements(needs, given - self.own_names).defaults
        others, original = self.result.coords.keys() - given, self.original_names
        # The defaults of the user's own parameters are not known here, so they count as given.
        ours = {*PARAMETERS, *CHOICES} - self.own_names
        added = sorted(name for name in self.own.arguments - ours if name in others)
        for name in (name for name in PARAMETERS if name in others and name in ours):
            if name in defaults:
                is_added = not _is_default(self.result.coords[name], name)
            else:
                is_added = name not in original  # One that was there from the start is a label.
            if is_added:
                added.append(name)
        return added

    def edits(self) -> Given:
        """The scalar inputs that the user has assigned since the run, each with its earlier value.

        That is None if the run was not given it. An edit shows in that the coordinate has lost its
        `long_name`, which `assign_coords` drops, or differs from the sweep's value.
        """
        written = self.whole().tables["parameters"] | self.tables["model"]
        known, found = {*PARAMETERS, *CHOICES, *self.own.arguments, *self.swept_limits}, {}
        for name, coordinate in self.result.coords.items():
            if name not in known or coordinate.dims:
                continue
            was = written.get(name)
            is_changed = isinstance(was, float) and coordinate != was
            if is_changed or "long_name" not in coordinate.attrs:
                found[str(name)] = was if isinstance(was, float | str) else None
        return found

    def built_in_needs(self, names: Iterable[str]) -> list[str]:
        """These names, with each of the user's outputs replaced by the built-in names it takes."""
        return [name for name in self.own.built_in_needs(names) if name not in self.own_names]

    @property
    def constraints(self) -> list[Limits]:
        """The constraints' limits in SI units. One that differs between the points is left out."""
        coordinates = self.in_si_units().result.coords
        swept = (coordinates[name] for name in self.swept_limits if name in coordinates)
        fixed = {str(each.name): float(each.item()) for each in swept if each.size == 1}
        return (
            [each.at(fixed) for each in self.optimisation.constraints] if self.optimisation else []
        )

    @property
    def computed_parameters(self) -> dict[str, float]:
        """The parameters that an optimiser, a fit or a function gave, and that are variables.

        Each comes with a valid value, which can stand in where the variable is NaN.
        """
        free = {each.name: each.low for each in self.free}
        supplied = {name: PARAMETERS[name].typical.low for name in self.own.supplied}
        return {name: value for name, value in (free | supplied).items() if name in self.result}

    def _built_in_parameters(self) -> Given:
        """The values of qisweep's own parameters at the points, however they were given."""
        result = self.result
        parameters = self.parameters | {name: result[name] for name in self.computed_parameters}
        if self.ranging is not None and INSPECTED.name in result.coords:
            parameters[INSPECTED.name] = result.coords[INSPECTED.name]
        ours = PARAMETERS.keys() - self.own_names
        for name in (name for name in self.own.supplied if name in result):
            # The function's values replace any other way in which that quantity was given.
            needs = set(self.own.needs[name])
            ours -= rivals_of(name) if PARAMETERS[name].rules else rivals_of(name) & needs
        return {name: values for name, values in parameters.items() if name in ours}

    def regime(self) -> tuple[Given, Given]:
        """The built-in parameters in SI units, and the model choices, at the result's points.

        They include those that were optimised, and the distances that rangefinding inspected.
        """
        if lacking := self.whole().lacking:
            raise InputError(
                f"{self.source}: this needs the variable {lacking[0]}, which your function gave. "
                "Use a result that still has that variable."
            )
        parameters = self.in_si_units()._built_in_parameters()
        for name, stand_in in self.computed_parameters.items():
            if name in parameters:
                parameters[name] = parameters[name].fillna(stand_in)
        return parameters, self.choices

    def in_si_units(self) -> "Record":
        """The record of this result with any units that the user changed converted back."""
        converted = in_si_units(self.result, self.own_names)
        return self if converted is self.result else Record.of(converted)

    def _requirements(self, outputs: Iterable[str], given: Iterable[str]) -> Requirements:
        variants = variants_of(read_choices(self.choices, Problems()))
        return requirements_of_all(list(outputs), list(given), variants, BUILT_IN)

    def needs(self, names: Iterable[str]) -> Requirements:
        """What the built-in outputs behind these variables need, at this result's points."""
        outputs = filter(BUILT_IN.is_output, self.built_in_needs(names))
        return self._requirements(outputs, self._built_in_parameters())

    def built_in_sweep(self, names: Iterable[str]) -> Sweep:
        """A sweep of these outputs at the result's points, without the user's functions."""
        parameters, choices = self.regime()
        needs = self.built_in_needs(names)
        outputs = [name for name in needs if BUILT_IN.is_output(name) and name not in parameters]
        with without_warnings():  # its own run has given them
            return build_sweep({"parameters": parameters, "model": choices, "outputs": outputs})


def is_own_parameter(values: xr.DataArray) -> bool:
    """Whether a variable describes itself as a parameter of the user's functions.

    Such a parameter has no declared meaning, so its `long_name` only repeats its name.
    """
    name, long_name = str(values.name), values.attrs.get("long_name")
    meaning = PARAMETERS[name].meaning if name in PARAMETERS else ""
    return values.dtype.kind in "iuf" and meaning != long_name == name.replace("_", " ")


def upgrade(result: xr.Dataset) -> None:
    """Bring a result of an earlier release up to date, in place.

    It gains the coordinates of its model choices. It may lack `approximation_flags` too, but
    `flags_of` computes those only for the points that are asked for.
    """
    record = Record.of(result)
    for name, value in record.tables.get("model", {}).items():
        is_free = name not in {*result.variables, *result.dims, *record.own_names}
        if is_free and isinstance(value, str) and result.attrs.get(name, value) == value:
            result.coords[name] = choice_coordinate(name, value)


def _is_default(coordinate: xr.DataArray, name: str) -> bool:
    has_its_unit = coordinate.attrs.get("units", "1") == PARAMETERS[name].unit
    return not coordinate.dims and has_its_unit and coordinate.data == PARAMETERS[name].default


def _is_empty(coordinate: xr.DataArray) -> bool:
    """Whether a parameter has no value at all, as in a slice at an empty cell of the cases."""
    return coordinate.dims in ((), ("case",)) and bool(coordinate.isnull().all())


def _with_unit(values: Any, unit: str) -> Any:
    """Give a parameter of the user's its unit, where a reduction left no coordinate to hold it."""
    if isinstance(values, dict):  # a range
        return values | {"start": xr.DataArray(values["start"], attrs={"units": unit})}
    return values if "units" in values.attrs else values.assign_attrs(units=unit)
