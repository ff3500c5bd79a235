"""The colours that all figures share, and their labels and numbers as matplotlib's mathtext."""

import re
from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.patches import Patch

from .. import _numbers
from .._errors import InputError
from .._hints import capital
from ..quantities import BUILT_IN, PARAMETERS
from ..spec.given_units import given_unit
from ..spec.numbers import conversion
from ..store.record import is_own_parameter
from ..store.shown import prefixed
from ._names import has_stale_unit

COLOURS = {"qi": "#0072B2", "ci": "#D55E00"}  # these stay apart for colour-blind readers
GREEN = "#009E73"
# With the object there, and without it.
PRESENT, ABSENT = COLOURS["qi"], "#CC3311"
# Where an approximation fails, behind curves.
HATCH: dict[str, Any] = {"hatch": "///", "facecolor": "none", "edgecolor": "0.78", "linewidth": 0}
# The same on a map, in a colour and a pattern that neither the contours nor the fill have.
DOTS: dict[str, Any] = {"hatch": "..", "facecolor": "none", "edgecolor": "#FF5533", "linewidth": 0}
FAILS = "Approximation fails"


def literal(text: object) -> str:
    """Escape a user's text, so that matplotlib takes no dollar sign for the start of a formula."""
    return str(text).replace("$", r"\$")


def _is_declared(name: Hashable) -> bool:
    return name in PARAMETERS or BUILT_IN.is_output(str(name))


def symbol(name: Hashable) -> str:
    """A quantity's symbol, or its name if it has none."""
    declared = _is_declared(name) and BUILT_IN[str(name)].symbol
    return f"${declared}$" if declared else literal(name)


def unit(array: xr.DataArray) -> str:
    return _unit_text(str(array.attrs.get("units", "1")))


def _unit_text(written: str) -> str:
    """Typeset a stored unit: "m s-1" becomes m/s, "us" becomes µs, and powers are raised."""
    if written == "1":
        return ""
    written = re.sub(r"\bu(?=(s|m|W|rad)\b)", "µ", literal(written)).replace("degC", "°C")
    written = written.replace("m s-1", "m/s")
    written = re.sub(r"^/(\w+)$", r"\1-1", written)
    return re.sub(r"(?<=[a-zA-Z])\^?(-?\d)\b", r"$^{\1}$", written)


def with_unit(text: str, array: xr.DataArray) -> str:
    return capital(text) + (f" ({unit(array)})" if unit(array) else "")


def label(array: xr.DataArray) -> str:
    """An axis's label: the meaning, the symbol and the unit, as in "Distance $D$ (m)"."""
    words = literal(array.attrs.get("long_name", array.name)).removesuffix(".")
    declared = BUILT_IN[str(array.name)] if _is_declared(array.name) else None
    has_symbol = declared and declared.symbol and array.attrs.get("long_name") == declared.meaning
    return with_unit(f"{words} {symbol(array.name)}" if has_symbol else words, array)


def number(value: float, precision: int = 3) -> str:
    """A number to so many significant digits, with a power of ten if it is large or small."""
    digits, _, power = _numbers.number(value, precision, longest=1e4).partition("e")
    if not power:
        return f"${digits}$"
    return "$" + ("" if digits == "1" else rf"{digits}\times") + f"10^{{{int(power)}}}$"


def amount(value: float, unit: str, precision: int = 3) -> str:
    """A value in the stored `unit`, with an SI prefix if that unit takes one, as in 752 ps."""
    value, unit = prefixed(value, unit, precision)
    return f"{number(value, precision)} {_unit_text(unit)}".strip()


def exact_number(value: float) -> str:
    """A number with all its digits if it has up to six, as one that was typed does."""
    return number(value, _numbers.digits_in(value))


def exact_amount(value: float, unit: str) -> str:
    return amount(value, unit, _numbers.digits_in(value))


def converted(array: xr.DataArray, unit: str) -> xr.DataArray:
    """An array in another unit. It is unchanged if that is "", or is of another dimension."""
    if not unit:
        return array
    try:
        scale, offset = conversion(unit, str(array.attrs.get("units", "1")))
    except InputError:
        return array
    values = (array.values - offset) / scale
    return xr.DataArray(
        values, dims=array.dims, name=array.name, attrs=array.attrs | {"units": unit}
    )


def as_given(coordinate: xr.DataArray) -> xr.DataArray:
    """A coordinate in the unit that the user gave it in, or with none if they have rescaled it."""
    if has_stale_unit(coordinate):
        return coordinate.drop_attrs(deep=False).assign_attrs(long_name=coordinate.long_name)
    value = None if coordinate.dims else float(coordinate)
    return converted(coordinate, given_unit(coordinate.attrs, value))


def value_text(coordinate: xr.DataArray) -> str:
    """A scalar coordinate's value, with its unit."""
    if coordinate.dtype.kind not in "iuf":
        return literal(coordinate.expand_dims("one").to_index()[0])
    given = as_given(coordinate)
    if given is coordinate:  # it was given in no unit of its own
        return exact_amount(float(given), str(given.attrs.get("units", "1")))
    return f"{exact_number(float(given))} {unit(given)}".strip()


def value_label(coordinate: xr.DataArray) -> str:
    """A scalar coordinate's symbol and value, as in "$D$ = $3$ m"."""
    name = str(coordinate.name)
    is_users = is_own_parameter(coordinate)
    return f"{literal(name) if is_users else symbol(name)} = {value_text(coordinate)}"


def drawn_length(text: str) -> int:
    """About how many characters wide a text with mathtext is."""
    return len(re.sub(r"\\mathrm|\\bar|[${}^_]|(?<=\\[a-zA-Z])[a-z]+|\\", "", text))


def flag_meanings(array: xr.DataArray) -> dict[int, str]:
    """Each code's meaning, if the variable is a flag."""
    words = literal(array.attrs.get("flag_meanings", "")).split()
    return dict(zip(np.ravel(array.attrs.get("flag_values", ())).tolist(), words, strict=False))


def hatch_key(style: dict[str, Any]) -> Patch:
    return Patch(label=FAILS, **style)
