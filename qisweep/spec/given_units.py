"""Remembers the unit that a value was given in, so that a figure can show it that way.

The note is a coordinate's attribute. It is one unit for all values, or JSON pairs of an SI value
and its unit. Either stays true however the coordinate is sliced or joined.
"""

import contextlib
import json
import math
from collections.abc import Iterable, Mapping
from typing import Any

from .._errors import InputError
from ..quantities import Parameter
from .numbers import to_number, unit_of
from .units import conversion, without_fwhm

GIVEN_UNITS_KEY = "given_units"
_MOST_PAIRS = 100


def _unit(value: Any, quantity: Parameter, bare_unit: str) -> str:
    unit = without_fwhm(unit_of(value) or bare_unit)
    return "" if conversion(unit, quantity.unit) == (1, 0) else unit


def noted_units(items: Iterable[Any], quantity: Parameter, bare_unit: str = "") -> dict[str, str]:
    """The attribute for these written values, if any has a unit that is not the SI one."""
    with contextlib.suppress(InputError):
        pairs = [
            (
                to_number(x, quantity.unit, bare_unit, quantity.is_spread),
                _unit(x, quantity, bare_unit),
            )
            for x in items
        ]
        units = {unit for number, unit in pairs if number or unit}  # zero is zero in any unit
        if len(units) == 1 and any(units):
            return {GIVEN_UNITS_KEY: units.pop()}
        if any(units) and len(pairs) <= _MOST_PAIRS:
            return {
                GIVEN_UNITS_KEY: json.dumps([pair for pair in pairs if pair[1]], ensure_ascii=False)
            }
    return {}


def given_unit(attributes: Mapping[Any, Any], value: float | None = None) -> str:
    """Of one value, or of them all. It is "" if that is the SI one, or they have none in common."""
    note = attributes.get(GIVEN_UNITS_KEY, "")
    if not (isinstance(note, str) and note.startswith("[")):
        return note if isinstance(note, str) else ""
    with contextlib.suppress(ValueError, TypeError, RecursionError):
        for number, unit in json.loads(note) if value is not None else ():
            if math.isclose(number, value or 0, rel_tol=1e-12):
                return str(unit)
    return ""
