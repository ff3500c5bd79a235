"""The [uncertainty] table: how well each of some inputs is known."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from .._errors import InputError, Problems, quoted
from .._units import measure
from ..quantities import Catalogue, Domain, Parameter, Requirements, ways_to_give
from .joint import KEY, Joint
from .names import parameter_hint
from .numbers import split_number, to_number, to_value
from .sections import Relative, keyed, subkey, validated
from .units import conversion
from .values import Values

ENDS = {"low": 0.158655, "high": 0.841345}  # one standard deviation either side of a normal's mean
_RELATIVE = Parameter("", domain=Domain(0, 3))


class Spread(NamedTuple):
    name: str
    deviation: float  # standard, of the input in SI units, or else of its logarithm
    is_relative: bool

    @property
    def names(self) -> tuple[str, ...]:
        return (self.name,)

    @property
    def written(self) -> Any:
        return {"relative": self.deviation} if self.is_relative else self.deviation


def _spread(quantity: Parameter, written: Any) -> Spread:
    if isinstance(written, Mapping):
        problems = Problems()
        table = validated(Relative, written, "", problems)
        problems.raise_any()
        assert table is not None
        return Spread(quantity.name, to_value(table.relative, _RELATIVE), is_relative=True)
    parts = split_number(written) if isinstance(written, str) else None
    unit = parts[1] if parts else measure(written).unit
    if unit in ("%", "percent") and quantity.domain.high != 1:
        raise InputError(
            f"is {quoted(written)}. For a share of the value, write {{ relative = ... }}."
        )
    # A difference of temperatures has no offset.
    offset = conversion(unit, quantity.unit, is_spread=True)[1]
    deviation = to_number(written, quantity.unit, is_spread=True) - offset
    if deviation < 0:
        raise InputError(f"is {quoted(written)}. Give a standard deviation, which is 0 or more.")
    return Spread(quantity.name, deviation, is_relative=False)


def _require_input(name: str, given: list[str], needs: Requirements, catalogue: Catalogue) -> None:
    if name not in catalogue.parameters:
        raise InputError(f"is not a parameter. {parameter_hint(name, catalogue)}")
    if catalogue.parameters[name].domain.whole:
        raise InputError("is a whole number. Sweep it under [parameters] instead.")
    if catalogue.is_supplied(name):
        raise InputError("comes from your function. Give the uncertainty of an argument of that.")
    if name in needs.computed:
        sources = " or ".join(way for way in ways_to_give(name) if way in given)
        raise InputError(f"is computed. Give the uncertainty of {sources or 'what it comes from'}.")
    if name not in given and catalogue.parameters[name].default is None:
        raise InputError("has no value to vary about. Give it one under [parameters].")


def read_uncertainty(
    table: object,
    values: Mapping[str, Values],
    given: list[str],
    needs: Requirements,
    catalogue: Catalogue,
    problems: Problems,
    joint: Joint | None,
) -> tuple[Spread | Joint, ...]:
    """In the order of their names, so that the draws do not depend on how they were written."""
    found: list[Spread | Joint] = [joint] if joint and joint.names else []
    for written, value in sorted(keyed(table, "uncertainty", problems).items()):
        name = catalogue.spelling(written)
        if name == KEY and name not in catalogue.parameters:
            continue
        with problems.at(key := subkey("uncertainty", name)):
            if joint and name in joint.names:
                raise InputError("has its error from the fit. Remove it here.")
            _require_input(name, given, needs, catalogue)
            found.append(spread := _spread(catalogue.parameters[name], value))
            size = np.abs(values[name].data).max() if name in values else needs.defaults.get(name)
            if spread.is_relative and size == 0:
                problems.warn(f"{key}: has no effect, since it is a share of 0.")
            elif not spread.is_relative and size and spread.deviation > size:
                problems.warn(
                    f"{key}: {spread.deviation:g} is more than the value itself. Give its unit, or "
                    "write { relative = ... } for a share of the value."
                )
    return tuple(found)
