"""Finds which parameters and choices affect a figure, so that its caption omits the others."""

import itertools
import re
from collections.abc import Iterable, Iterator

import xarray as xr

from .._errors import InputError
from ..model.choices import CHOICES
from ..quantities import BUILT_IN, PARAMETERS, acting_inputs, requirements
from ..quantities.ranging import RANGING_NEEDS
from ..store.computed import is_as_computed
from ..store.record import Record

_OF_AN_OUTPUT = re.compile(r"(?:\w+_at_)?(\w+)_(?:min|max|mean|skipped|low|high)")


def _outputs(record: Record, names: Iterable[str]) -> list[str] | None:
    """The outputs from which these variables were made, or None if that is unknown for one.

    A statistic such as `shots_qi_min` or `shots_qi_low` is traced to its output by its name.
    """
    if record.ranging is not None:
        return list(RANGING_NEEDS)
    result, found = record.result, []
    for name in names:
        statistic = _OF_AN_OUTPUT.fullmatch(name)
        candidates = [name, *(statistic.groups() if statistic else ())]
        known = [x for x in candidates if BUILT_IN.is_output(x) or x in record.own.needs]
        if known and (name not in result or is_as_computed(result[name])):
            found.append(known[0])
        elif not record.optimisation:
            return None
    # The optimum moves with all that its problem depends on.
    return found + (record.optimisation.outputs if record.optimisation else [])


def _given(record: Record) -> set[str]:
    """The parameters that the sweep gave, as against those that took their default."""
    if not record.tables:  # so a default can only be told by its value
        ours = (c for name, c in record.result.coords.items() if name in PARAMETERS)
        return {str(c.name) for c in ours if c.dims or c != PARAMETERS[str(c.name)].default}
    inspected = ["distance"] * (record.ranging is not None)
    given = {*record.parameters, *(x.name for x in record.free), *inspected, *record.own.needs}
    return given & PARAMETERS.keys() - record.own_names


def _variants(record: Record) -> Iterator[dict[str, str]]:
    """Every combination of model choices that the result's points may have."""
    fixed = record.fixed_choices
    values = ((fixed[name],) if fixed.get(name) in x else x for name, x in CHOICES.items())
    return (dict(zip(CHOICES, x, strict=True)) for x in itertools.product(*values))


def idle_inputs(result: xr.Dataset, names: Iterable[str]) -> set[str]:
    """The parameters and choices that are known to have no effect on these variables.

    When in doubt an input counts as having an effect, so that a caption never leaves one out.
    """
    record = Record.of(result)
    try:
        outputs, given = _outputs(record, names), _given(record)
    except InputError:  # the result has been edited beyond recognition
        return set()
    if not outputs:
        return set()
    needs = record.built_in_needs([*outputs, *record.own.needs.keys() & given])
    acting = set(record.own_names)
    for choices in _variants(record):
        defaults = requirements(needs, given, choices).defaults
        acting |= acting_inputs(needs, [*given, *defaults], choices, BUILT_IN)
    return {*PARAMETERS, *CHOICES} - acting
