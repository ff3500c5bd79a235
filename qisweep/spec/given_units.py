"""Remembers the unit that a value was given in, so that a figure can show it that way.

The note is an attribute of the result's coordinate. It is one unit if all the values share it.
Otherwise it is a JSON list of pairs, each an SI value and its unit. Neither form depends on the
values' positions, so it stays true when the coordinate is sliced or joined.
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
    """The unit that a value was written in, or "" if that is the SI one."""
    unit = without_fwhm(unit_of(value) or bare_unit)
    return "" if conversion(unit, quantity.unit) == (1, 0) else unit


def noted_units(items: Iterable[Any], quantity: Parameter, bare_unit: str = "") -> dict[str, str]:
    """The attribute that notes these values' units. It is empty if they are all in SI units.

    `bare_unit` is that of a value with none of its own, as a column's heading gives it.
    """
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
    """The unit that a coordinate was given in, or that one `value` of it was.

    It is "" if that is the SI unit, or if the values have no unit in common.
    """
    note = attributes.get(GIVEN_UNITS_KEY, "")
    if not (isinstance(note, str) and note.startswith("[")):
        return note if isinstance(note, str) else ""
    with contextlib.suppress(ValueError, TypeError, RecursionError):
        for number, unit in json.loads(note) if value is not None else ():
            if math.isclose(number, value or 0, rel_tol=1e-12):
                return str(unit)
    return ""
