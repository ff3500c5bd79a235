"""Finds the parameters and choices on which the variables in a figure depend."""

import itertools
import re
from collections.abc import Iterable, Iterator

import xarray as xr

from .._errors import InputError
from ..model.choices import CHOICES
from ..quantities import BUILT_IN, PARAMETERS, acting_inputs, requirements
from ..quantities.ranging import RANGING_NEEDS
from ..running.repeating.inputs import Inputs, free_bounds
from ..running.repeating.record import OwnFunctions, written_tables
from ..store.computed import is_as_computed

_OF_AN_OUTPUT = re.compile(r"(?:\w+_at_)?(\w+)_(?:min|max|mean|skipped|low|high)")


def _outputs(result: xr.Dataset, names: Iterable[str]) -> list[str] | None:
    """Those that these variables are made from. None if one of them is of unknown origin."""
    tables = written_tables(result) if "sweep" in result.attrs else {}
    if "ranging" in tables:
        return list(RANGING_NEEDS)
    own, found = OwnFunctions.of(result), []
    for name in names:
        statistic = _OF_AN_OUTPUT.fullmatch(name)
        candidates = [name, *(statistic.groups() if statistic else ())]
        known = [x for x in candidates if BUILT_IN.is_output(x) or x in own.needs]
        if known and (name not in result or is_as_computed(result[name])):
            found.append(known[0])
        elif "optimise" not in tables:
            return None
    if problem := tables.get("optimise"):  # the optimum moves with all that these depend on
        found += [problem.get("maximise") or problem["minimise"], *problem["constraints"]]
    return found


def _given(result: xr.Dataset) -> set[str]:
    if "sweep" not in result.attrs:  # so a default can only be told by its value
        ours = (c for name, c in result.coords.items() if name in PARAMETERS)
        return {str(c.name) for c in ours if c.dims or c != PARAMETERS[str(c.name)].default}
    inputs = Inputs.of(result)
    inspected = ["distance"] * ("ranging" in inputs.written)
    given = {*inputs.parameters, *free_bounds(inputs.written), *inspected, *inputs.own.needs}
    return given & PARAMETERS.keys() - inputs.own.hidden


def _variants(result: xr.Dataset) -> Iterator[dict[str, str]]:
    """A choice that the result does not fix may have any of its values."""

    def values(name: str) -> tuple[str, ...]:
        fixed = result[name].values if name in result.coords else result.attrs.get(name)
        return (str(fixed),) if str(fixed) in CHOICES[name] else CHOICES[name]

    return (dict(zip(CHOICES, x, strict=True)) for x in itertools.product(*map(values, CHOICES)))


def idle_inputs(result: xr.Dataset, names: Iterable[str]) -> set[str]:
    """The parameters and choices that are known to have no effect on these variables."""
    try:
        outputs, given = _outputs(result, names), _given(result)
    except InputError:  # the result has been edited beyond recognition
        return set()
    if not outputs:
        return set()
    own = OwnFunctions.of(result)
    needs = own.built_in_needs([*outputs, *own.needs.keys() & given])
    acting = set(own.hidden)
    for choices in _variants(result):
        defaults = requirements(needs, given, choices).defaults
        acting |= acting_inputs(needs, [*given, *defaults], choices, BUILT_IN)
    return {*PARAMETERS, *CHOICES} - acting
