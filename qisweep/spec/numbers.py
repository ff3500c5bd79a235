"""A user's value, with or without a unit, becomes a number in SI units."""

import functools
import itertools
import math
import numbers
import re
from typing import Any

import numpy as np

from .._errors import InputError, quoted
from .._units import measure
from ..quantities import Quantity

LONGEST_VALUE = 100
_NUMBER = re.compile(r"([+-]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][+-]?\d+)?)\s*(.*)", re.DOTALL)
_NAME = r"[^\W\d]+|%"
_FACTOR = rf"°?(?:{_NAME}|°)(?:(?:\^|\*\*)-?\d)?"
# Only names and one-digit powers reach pint, whose parser would evaluate arithmetic.
_UNIT = re.compile(rf"(?:1?\s*/\s*)?{_FACTOR}(?:(?:\s*[*/·]\s*|\s+){_FACTOR}){{0,3}}")
_SUPERSCRIPTS = str.maketrans("⁻¹²³−", "-123-")
_RATIOS = {"%": 1e-2, "percent": 1e-2, "ppm": 1e-6}
_EXAMPLES = {
    "m": "km",
    "m2": "cm^2",
    "m-1": "1/km",
    "s": "ns",
    "s-1": "kcps",
    "Hz": "MHz",
    "W": "pW",
    "W m-3 sr-1": "W/m^2/sr/nm",
}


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


@functools.cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()


@functools.cache
def _common_units() -> dict[tuple[str, str], float]:
    """The scale from a unit to a target, for those that need not wait for pint to start."""
    prefixes = {"f": -15, "p": -12, "n": -9, "u": -6, "µ": -6, "m": -3, "c": -2, "": 0}
    prefixes |= {"k": 3, "M": 6, "G": 9}
    found = {("W/m^2/sr/nm", "W m-3 sr-1"): 1e9}
    for prefix, power in prefixes.items():
        for unit in ("s", "m", "W", "rad"):
            found[prefix + unit, unit] = 10.0**power
        for unit, target in itertools.product(("Hz", "cps"), ("Hz", "s-1")):
            found[prefix + unit, target] = 10.0**power
        found[f"{prefix}m^2", "m2"] = 10.0 ** (2 * power)
        found[f"/{prefix}m", "m-1"] = 10.0**-power
    return found


def _with_carets(unit: str) -> str:
    return re.sub(r"(?<=[^\W\d])(-?\d)", r"^\1", unit.translate(_SUPERSCRIPTS))


def _without_brackets(unit: str) -> str:
    """W/(m^2 sr) becomes W/m^2/sr."""
    match = re.fullmatch(r"([^()]*)/\s*\(([^()/]*)\)", unit)
    below = re.split(r"[\s·]+|(?<!\*)\*(?!\*)", match[2]) if match else []
    return "/".join([match[1], *filter(None, below)]) if match else unit


def _radians_in(quantity: Any) -> float:
    """To pint an angle is a pure number, which would let rad/s pass for Hz."""
    return dict(quantity.to_root_units().unit_items()).get("radian", 0)


@functools.lru_cache(256)
def conversion(unit: str, target: str) -> tuple[float, float]:
    """The scale and offset that take a number in `unit` to the declared unit `target`."""
    if unit in ("", target) or unit.lower() == target.lower() == "db":
        return 1.0, 0.0
    if target == "1" and unit in _RATIOS:
        return _RATIOS[unit], 0.0
    if target in ("1", "dB"):
        wanted = "a plain number" + (" or a percentage" if target == "1" else " of dB")
        raise InputError(f"{quoted(unit)} is not a unit of this quantity. Give {wanted}.")
    if target == "W" and unit.lower() == "dbm":
        raise InputError('dBm is not converted. Give watts, such as "10 pW" for -80 dBm.')
    if target == "m-1" and re.match(r"dB\s*/", unit):
        return conversion(unit[2:].strip(), target)[0] * math.log(10) / 10, 0.0
    if scale := _common_units().get((_with_carets(unit), target)):
        return scale, 0.0
    fix = f'Use a unit such as "{_EXAMPLES.get(target, target)}", or a bare number in {target}.'
    written = _with_carets(_without_brackets(unit))
    if len(unit) > LONGEST_VALUE or not _UNIT.fullmatch(written):
        raise InputError(f"{quoted(unit)} cannot be read as a unit. {fix}")
    registry = _registry()
    try:
        zero, one = (registry.Quantity(x, re.sub("^/", "1/", written)) for x in (0.0, 1.0))
        has_angles = _radians_in(one) == _radians_in(registry.Quantity(1, _with_carets(target)))
        offset, value = (x.to(_with_carets(target)).magnitude for x in (zero, one))
    except Exception as error:  # pint raises many unrelated types for a bad unit
        cause = "is not a known unit" if isinstance(error, AttributeError) else None
        raise InputError(f"{quoted(unit)} {cause or 'has the wrong dimension'}. {fix}") from None
    if not has_angles or (offset and target != "K"):
        raise InputError(f"{quoted(unit)} has the wrong dimension. {fix}")
    return value - offset, offset


def to_number(value: object, unit: str, bare_unit: str = "") -> float:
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
    scale, offset = conversion(written, unit)
    if (scale, offset) != (1, 0):
        number = float(f"{number * scale + offset:.15g}")  # so that "2 ns" is exactly 2e-9
    if not math.isfinite(number):
        raise InputError(f"{number} is not a finite number. Give a finite value.")
    return number


def has_unit(value: object) -> bool:
    parts = split_number(value) if isinstance(value, str) else None
    return bool(parts[1] if parts else measure(value).unit)


def outside_domain(quantity: Quantity, number: float, where: str = "") -> InputError:
    if not math.isfinite(number):
        return InputError(f"{number}{where} is not a finite number. Give a finite value.")
    return InputError(f"{number:.15g}{where} is out of range. It must be {quantity.domain}.")


def to_value(value: object, quantity: Quantity, bare_unit: str = "") -> float:
    """`to_number`, checked against the quantity's domain."""
    number = to_number(value, quantity.unit, bare_unit)
    if not quantity.domain.contains(number):
        raise outside_domain(quantity, number)
    return number
