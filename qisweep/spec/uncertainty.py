"""Reads the [uncertainty] table, which gives the standard deviations of some of the inputs."""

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

# The quantiles at an interval's ends. They are Φ(−1) and Φ(1), so that for a normal distribution
# they lie one standard deviation either side of the mean.
ENDS = {"low": 0.158655, "high": 0.841345}
_RELATIVE = Parameter("", domain=Domain(0, 3))


class Spread(NamedTuple):
    """The uncertainty of one input, which is drawn independently of the others."""

    name: str
    deviation: float  # the standard deviation of the input in SI units, or else of its logarithm
    is_relative: bool  # whether `deviation` is that of the logarithm

    @property
    def names(self) -> tuple[str, ...]:
        return (self.name,)

    @property
    def written(self) -> Any:
        """The entry that a sweep file would have for it, in SI units."""
        return {"relative": self.deviation} if self.is_relative else self.deviation


def _spread(quantity: Parameter, written: Any) -> Spread:
    """One entry of the table: a standard deviation, or `{ relative = ... }`.

    A bare percentage is allowed only for a parameter that is itself a fraction, where it is
    absolute.
    """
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
    # A spread of 2 °C is one of 2 K, so the offset between such units is taken out again.
    offset = conversion(unit, quantity.unit, is_spread=True)[1]
    deviation = to_number(written, quantity.unit, is_spread=True) - offset
    if deviation < 0:
        raise InputError(f"is {quoted(written)}. Give a standard deviation, which is 0 or more.")
    return Spread(quantity.name, deviation, is_relative=False)


def _require_input(name: str, given: list[str], needs: Requirements, catalogue: Catalogue) -> None:
    """Refuse an uncertainty on anything but a continuous parameter with a value or a default."""
    if name not in catalogue.parameters:
        raise InputError(f"is not a parameter. {parameter_hint(name, catalogue)}")
    if catalogue.parameters[name].domain.whole:
        raise InputError("is a whole number, so it has no spread. Sweep it under [parameters].")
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
    """The uncertain inputs: first the fit, if there is one, and then the others by name.

    The order decides which random numbers each gets, so it must not depend on how they were
    written.
    """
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
                problems.warn(
                    f"{key}: has no effect, since it is a share of 0. Give an absolute spread."
                )
            elif not spread.is_relative and size and spread.deviation > size:
                problems.warn(
                    f"{key}: {spread.deviation:g} is more than the value itself. Give its unit, or "
                    "write { relative = ... } for a share of the value."
                )
    return tuple(found)
