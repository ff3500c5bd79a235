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
    if re.match(r"\s*[+-]?\d{1,3}(?:[.,]\d{3}[.,]\d|[\s'’]\d{3})", text):
        raise InputError(f"{quoted(text)} has thousands separators. Remove them.")


def split_number(text: str) -> tuple[str, str] | None:
    """The number that the text starts with, and the rest."""
    match = (
        _NUMBER.fullmatch(text.strip().replace("−", "-")) if len(text) <= LONGEST_VALUE else None
    )
    return (match[1], match[2]) if match else None


def to_number(value: object, unit: str, bare_unit: str = "", is_spread: bool = False) -> float:
    """A finite number in `unit`, from a number, a quantity, or text such as "2 ns" or "0,5"."""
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
    scale, offset = conversion(written, unit, is_spread)
    if (scale, offset) != (1, 0):
        number = float(f"{number * scale + offset:.15g}")  # so that "2 ns" is exactly 2e-9
    if not math.isfinite(number):
        raise InputError(f"{number} is not a finite number. Give a finite value.")
    return number


def has_unit(value: object) -> bool:
    parts = split_number(value) if isinstance(value, str) else None
    return bool(parts[1] if parts else measure(value).unit)


def outside_domain(quantity: Parameter, number: float, where: str = "") -> InputError:
    if not math.isfinite(number):
        return InputError(f"{number}{where} is not a finite number. Give a finite value.")
    return InputError(f"{number:.15g}{where} is out of range. It must be {quantity.domain}.")


def to_value(value: object, quantity: Parameter, bare_unit: str = "") -> float:
    """`to_number`, checked against the quantity's domain."""
    number = to_number(value, quantity.unit, bare_unit, quantity.is_spread)
    if not quantity.domain.contains(number):
        raise outside_domain(quantity, number)
    return number
