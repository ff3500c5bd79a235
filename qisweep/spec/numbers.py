"""A user's value, with or without a unit, becomes a number in SI units."""

import math
import numbers
import re

import numpy as np

from .._errors import InputError, quoted
from .._units import measure
from ..quantities import Parameter
from .units import LONGEST_VALUE, conversion

_NUMBER = re.compile(r"([+-]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][+-]?\d+)?)\s*(.*)", re.DOTALL)


def could_be_thousands(text: str, mark: str) -> bool:
    """Whether the mark could be a thousands separator as well as a decimal one, as in 1,000."""
    return re.match(rf"[+-]?[1-9]\d{{0,2}}{re.escape(mark)}\d{{3}}(?![\deE])", text) is not None


def refuse_grouping(text: str) -> None:
    """Raise an error for a number such as 1 200 or 1.000,5, which would be read only in part."""
    if re.match(r"\s*[+-]?\d{1,3}(?:[.,]\d{3}[.,]\d|[\s'’]\d{3})", text):
        raise InputError(f"{quoted(text)} has thousands separators. Remove them.")


def split_number(text: str) -> tuple[str, str] | None:
    """The number that the text starts with and the rest, such as ("2,5", "ns"), or else None.

    This is the one definition of how a number may be written, in sweep files and in tables.
    """
    match = (
        _NUMBER.fullmatch(text.strip().replace("−", "-")) if len(text) <= LONGEST_VALUE else None
    )
    return (match[1], match[2]) if match else None


def unit_of(value: object) -> str:
    """The unit that is written after a number or that a quantity carries, or else ""."""
    parts = split_number(value) if isinstance(value, str) else None
    return parts[1] if parts else measure(value).unit


def has_unit(value: object) -> bool:
    return bool(unit_of(value))


def in_unit(values: np.ndarray, unit: str, target: str, is_spread: bool = False) -> np.ndarray:
    """Numbers that were written in `unit`, converted to the unit `target`.

    Each is rounded to 15 digits, so that "2 ns" is the same float as 2e-9.
    """
    scale, offset = conversion(unit, target, is_spread)
    if (scale, offset) == (1, 0):
        return values
    converted = (float(f"{float(value) * scale + offset:.15g}") for value in values)
    return np.fromiter(converted, float, len(values))


def to_number(value: object, unit: str, bare_unit: str = "", is_spread: bool = False) -> float:
    """A finite number in `unit`, from a number, a quantity, or text such as "2 ns" or "0,5".

    Args:
        value: What the user gave.
        unit: The unit of the result, as the parameters declare it, such as "s" or "m s-1".
        bare_unit: The unit of a value that has none of its own, as a column's heading gives it.
            By default that is `unit`.
        is_spread: Whether the value is a standard deviation, which may be given as a FWHM.
    """
    value, carried = measure(value)
    if getattr(value, "shape", None) == ():
        value = np.asarray(value).item()
    written = bare_unit = carried or bare_unit
    if isinstance(value, str):
        refuse_grouping(value)
    if isinstance(value, str) and (parts := split_number(value)) and parts[1][:1] not in list(".,"):
        if could_be_thousands(parts[0], ","):
            raise InputError(
                f"{quoted(value)} is ambiguous: the comma may mark decimals or thousands. "
                f"Write {parts[0].replace(',', '.')} or {parts[0].replace(',', '')}."
            )
        number, written = float(parts[0].replace(",", ".")), parts[1] or bare_unit
    elif isinstance(value, numbers.Real) and not isinstance(value, bool):
        number = float(value) if not isinstance(value, int) or abs(value) < 1e308 else math.inf
    else:
        example = "" if unit == "1" else f', with a unit in quotes if you like: "1 {unit}"'
        raise InputError(
            f"{quoted(value)} is not a number. Write one such as 0.5 or 1e-3{example}."
        )
    number = float(in_unit(np.array([number]), written, unit, is_spread)[0])
    if not math.isfinite(number):
        raise InputError(f"{number} is not a finite number. Give a finite value.")
    return number


def outside_domain(quantity: Parameter, number: float, where: str = "") -> InputError:
    """The error for a value that the parameter cannot take. `where` places it in an array."""
    if not math.isfinite(number):
        return InputError(f"{number}{where} is not a finite number. Give a finite value.")
    return InputError(f"{number:.15g}{where} is out of range. It must be {quantity.domain}.")


def to_value(value: object, quantity: Parameter, bare_unit: str = "") -> float:
    """`to_number` in the parameter's own unit, checked against the values that it can take."""
    number = to_number(value, quantity.unit, bare_unit, quantity.is_spread)
    if not quantity.domain.contains(number):
        raise outside_domain(quantity, number)
    return number
