"""Reads the name of a unit, and finds the conversion to the unit that a parameter declares.

Throughout, `unit` is what the user wrote, and `target` is the declared SI unit in the UDUNITS
spelling that results use, such as "m s-1", or "1" for a pure number. pint does the conversions.
"""

import difflib
import functools
import itertools
import math
import re
from typing import Any

from .._errors import InputError, quoted
from ..quantities import Parameter

LONGEST_VALUE = 100  # characters
# What a unit may look like: up to four factors, each a name with an optional one-digit power.
_NAME = r"[^\W\d]+|%"
_FACTOR = rf"°?(?:{_NAME}|°)(?:(?:\^|\*\*)-?\d)?"
# Only names and one-digit powers reach pint, whose parser would evaluate arithmetic.
_UNIT = re.compile(rf"(?:1?\s*/\s*)?{_FACTOR}(?:(?:\s*[*/·]\s*|\s+){_FACTOR}){{0,3}}")
_SUPERSCRIPTS = str.maketrans("⁻¹²³−", "-123-")
_FWHM_OVER_SIGMA = math.sqrt(8 * math.log(2))  # of a Gaussian
_RATIOS = {"%": 1e-2, "percent": 1e-2, "ppm": 1e-6}
_EXAMPLES = {  # a handy unit to suggest for each declared one
    "m": "km",
    "m2": "cm^2",
    "m-1": "1/km",
    "s": "ns",
    "s-1": "kcps",
    "m s-1": "km/h",
    "Hz": "MHz",
    "W": "pW",
    "W m-3 sr-1": "W/m^2/sr/nm",
}
_NAMED_SI_UNITS = ("m", "s", "Hz", "W", "J", "K", "rad", "m2", "m-1", "V", "A", "Pa", "kg")


@functools.cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()


@functools.cache
def _common_units() -> dict[tuple[str, str], float]:
    """The scale of each everyday unit, keyed by the unit and its target.

    These are the spellings that hints offer and that a unit in capitals is matched with. They are
    also converted without pint, whose start would double the time of `qisweep check`.
    """
    prefixes = {"f": -15, "p": -12, "n": -9, "u": -6, "µ": -6, "m": -3, "c": -2, "": 0}
    prefixes |= {"k": 3, "M": 6, "G": 9}
    found = {("W/m^2/sr/nm", "W m-3 sr-1"): 1e9, ("m/s", "m s-1"): 1.0}
    for prefix, power in prefixes.items():
        for unit in ("s", "m", "W", "rad"):
            found[prefix + unit, unit] = 10.0**power
        for unit, target in itertools.product(("Hz", "cps"), ("Hz", "s-1")):
            found[prefix + unit, target] = 10.0**power
        found[f"{prefix}m^2", "m2"] = 10.0 ** (2 * power)
        found[f"/{prefix}m", "m-1"] = 10.0**-power
    return found


def _with_carets(unit: str) -> str:
    """m2 and m² become m^2."""
    return re.sub(r"(?<=[^\W\d])(-?\d)", r"^\1", unit.translate(_SUPERSCRIPTS))


def _without_brackets(unit: str) -> str:
    """W/(m^2 sr) becomes W/m^2/sr."""
    match = re.fullmatch(r"([^()]*)/\s*\(([^()/]*)\)", unit)
    below = re.split(r"[\s·]+|(?<!\*)\*(?!\*)", match[2]) if match else []
    return "/".join([match[1], *filter(None, below)]) if match else unit


def _for_pint(unit: str) -> str | None:
    """The unit as pint spells it, or None if it is not a plain product of powers of names."""
    written = _with_carets(_without_brackets(unit))
    is_plain = len(unit) <= LONGEST_VALUE and _UNIT.fullmatch(written)
    return re.sub("^/", "1/", written) if is_plain else None


def _radians_in(quantity: Any) -> float:
    """The power of the radian in a unit.

    pint takes an angle for a pure number, so without this check rad/s would pass for Hz.
    """
    return dict(quantity.to_root_units().unit_items()).get("radian", 0)


@functools.lru_cache(256)
def _as_written(unit: str, target: str) -> tuple[float, float]:
    """The scale and offset from `unit` to `target`, taking its letters in the case they have."""
    if unit in ("", target) or unit.lower() == target.lower() == "db":
        return 1.0, 0.0
    if target == "1" and unit in _RATIOS:
        return _RATIOS[unit], 0.0
    if target in ("1", "dB"):
        wanted = "a plain number" + (" or a percentage" if target == "1" else " of dB")
        raise InputError(f"{quoted(unit)} is not a unit of this quantity. Give {wanted}.")
    if target == "W" and unit.lower() == "dbm":
        raise InputError('dBm is not converted. Give watts, such as "10 pW" for -80 dBm.')
    if target == "m-1" and re.match(r"(?i)dB\s*/", unit):
        # An attenuation of A dB per length is the extinction coefficient A ln(10) / 10.
        return conversion(unit[2:].strip(), target)[0] * math.log(10) / 10, 0.0
    if scale := _common_units().get((_with_carets(unit), target)):
        return scale, 0.0
    fix = f'Use a unit such as "{_EXAMPLES.get(target, target)}", or a bare number in {target}.'
    if (written := _for_pint(unit)) is None:
        raise InputError(f"{quoted(unit)} cannot be read as a unit. {fix}")
    registry = _registry()
    try:
        zero, one = (registry.Quantity(x, written) for x in (0.0, 1.0))
        angles_match = _radians_in(one) == _radians_in(registry.Quantity(1, _with_carets(target)))
        offset, value = (x.to(_with_carets(target)).magnitude for x in (zero, one))
    except Exception as error:  # pint raises many unrelated types for a bad unit
        cause = "is not a known unit" if isinstance(error, AttributeError) else None
        raise InputError(f"{quoted(unit)} {cause or 'has the wrong dimension'}. {fix}") from None
    if not angles_match or (offset and target != "K"):
        raise InputError(f"{quoted(unit)} has the wrong dimension. {fix}")
    return value - offset, offset


def _fits_as_written(unit: str, target: str) -> bool:
    try:
        return bool(_as_written(unit, target))
    except InputError:
        return False


def _readings(unit: str, target: str) -> list[str]:
    """The different units of the target's dimension that this one could stand for.

    There can be several only if it is all in capitals: MM may be mm or Mm.
    """
    if not unit.isupper():
        return [unit]
    written = _with_carets(unit).casefold()
    common = [each for each, to in _common_units() if to == target and each.casefold() == written]
    others = unit, unit.lower(), re.sub("(?i)deg([CF])", r"deg\1", unit)
    fitting = (each for each in (*common, *others) if _fits_as_written(each, target))
    return list({_as_written(each, target): each for each in fitting}.values()) or [unit]


def require_one_reading(unit: str, target: str) -> str:
    """The usual spelling of a unit in capitals, such as ns for NS. An ambiguous one is an error."""
    if len(readings := _readings(unit, target)) > 1:
        raise InputError(
            f"{quoted(unit)} is in capitals, so it may be {' or '.join(readings)}. Write the one "
            "that you mean, and if it is in a heading, do not write all of that in capitals."
        )
    return readings[0]


def without_fwhm(unit: str) -> str:
    """The unit without a last word FWHM, so that "ps FWHM" and "ps (FWHM)" become "ps"."""
    return re.sub(r"(?i)[\s,(]*(?<![^\W\d])FWHM\)?$", "", unit)


@functools.lru_cache(256)
def conversion(unit: str, target: str, is_spread: bool = False) -> tuple[float, float]:
    """The scale and offset for which a value in `target` is scale × (value in `unit`) + offset.

    If `is_spread`, the value is a standard deviation σ. Its unit may then end in FWHM, for the full
    width at half maximum of a Gaussian, which is √(8 ln 2) σ.
    """
    if (plain := without_fwhm(unit)) != unit:
        if not is_spread:
            raise InputError("FWHM is only for a standard deviation, such as jitter. Remove it.")
        return conversion(plain, target)[0] / _FWHM_OVER_SIGMA, 0.0
    if not unit.isupper() or _fits_as_written(unit, target):
        return _as_written(unit, target)
    return _as_written(require_one_reading(unit, target), target)


def fits(unit: str, target: str) -> bool:
    """Whether the unit can be converted to the target."""
    try:
        return bool(conversion(without_fwhm(unit), target))
    except InputError:
        return False


def is_nearly_unit_of(unit: str, target: str) -> bool:
    """Whether the unit fits the target, or looks like a misspelling of one that does.

    dBm counts for a power, although it is not converted.
    """
    known = [each.lower() for each, to in _common_units() if to == target and len(each) > 1]
    is_slip = bool(difflib.get_close_matches(unit.lower(), known, cutoff=0.75))
    return fits(unit, target) or is_slip or (target, unit.lower()) == ("W", "dbm")


def example_unit(quantity: Parameter) -> str:
    """A unit to suggest, in which the parameter's typical values are handy numbers."""
    scales = {
        u: x for (u, to), x in _common_units().items() if to == quantity.unit and "c" not in u
    }
    fitting = [unit for unit, scale in scales.items() if scale <= quantity.typical.low * 10]
    return max(fitting, key=scales.__getitem__, default=quantity.unit)


def si_unit(unit: str) -> str:
    """The SI unit of the same dimension, as UDUNITS writes it."""
    for target in ("1", "dB", *_NAMED_SI_UNITS):
        if _fits_as_written(unit, target):
            return target
    try:
        if (written := _for_pint(unit)) is None:
            raise ValueError(unit)
        registry = _registry()
        base = registry.Quantity(1.0, written)
        if registry.Quantity(0.0, base.units).to_base_units().magnitude:  # a logarithmic unit
            raise ValueError(unit)
        powers = [(registry.get_symbol(name), n) for name, n in base.to_base_units().unit_items()]
    except Exception:  # pint raises many unrelated types for a bad unit
        raise InputError(f"{quoted(unit)} cannot be read as a unit. Use an SI unit.") from None
    return " ".join(symbol if n == 1 else f"{symbol}{n:g}" for symbol, n in powers) or "1"
