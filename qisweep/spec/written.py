"""Looks at how a value was written: which unit it has, or whether it seems to have lost one."""

import contextlib
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from .._errors import InputError, Problems
from .._units import measure
from ..quantities import Domain, Parameter
from .numbers import to_number, unit_of
from .text import canonical
from .units import example_unit, si_unit


def items_of(written: Any) -> list[Any]:
    """The parts of a value that may each have a unit: a range's ends, a list's items, or itself."""
    if isinstance(written, Mapping):
        return [x for key, x in written.items() if canonical(str(key)) in ("start", "stop")]
    if isinstance(written, list | tuple):
        is_plain = all(type(item) in (float, int) for item in written)
        return [np.array(written)] if is_plain else list(written)
    if getattr(getattr(written, "dtype", None), "kind", "") in ("O", "U"):
        return [written] if measure(written).unit else np.ravel(written).tolist()
    return [written]


def with_unit_of(quantity: Parameter, items: Iterable[Any], heading_unit: str = "") -> Parameter:
    """The parameter with its unit settled.

    One that a user's function introduces declares no unit. It takes the SI form of its heading's
    unit, or else of the first unit among its values.
    """
    if not quantity.is_own:
        return quantity
    unit = heading_unit or next(filter(None, map(unit_of, items)), "")
    return replace(quantity, unit=si_unit(unit)) if unit else quantity


def is_implausible(numbers: Any, quantity: Parameter) -> Any:
    """Which numbers no laboratory could mean in SI units. Zero and an empty cell (NaN) pass."""
    return (numbers != 0) & ~np.isnan(numbers) & ~quantity.plausible.contains(numbers)


def warn_of_bare_numbers(
    items: Iterable[Any], quantity: Parameter, key: str, problems: Problems
) -> None:
    """Warn of the first number with no unit that is implausible, as a wavelength of 1550 is."""
    if quantity.plausible == Domain():
        return
    for item in (item for item in items if not unit_of(item)):
        with contextlib.suppress(InputError, TypeError, ValueError):
            numbers = to_number(item, quantity.unit) if isinstance(item, str) else item
            numbers = np.ravel(np.asarray(numbers, float))
            if (odd := numbers[is_implausible(numbers, quantity)]).size:
                problems.warn(
                    f"{key}: {odd[0]:g} has no unit, so it is taken as {odd[0]:g} {quantity.unit}, "
                    "which is unlikely to be what you mean. Write the number and its unit in "
                    f'quotes, as in "1 {example_unit(quantity)}".'
                )
                return
