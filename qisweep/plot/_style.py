"""Labels, scales and colours that all the figures share."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from ..quantities import BUILT_IN, PARAMETERS

COLOURS = {"qi": "#0072B2", "ci": "#D55E00"}  # these stay apart for colour-blind readers
PRESENT, ABSENT = COLOURS["qi"], "#CC3311"
HATCH: dict[str, Any] = {"hatch": "///", "facecolor": "none", "edgecolor": "0.78", "linewidth": 0}
_UNITS = {"m2": "m$^2$", "m-1": "m$^{-1}$", "s-1": "s$^{-1}$"}


def axes(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(figsize=(6, 4.2), layout="constrained")[1]


def literal(text: object) -> str:
    """A user's text, so that matplotlib draws it as typed."""
    return str(text).replace("$", r"\$")


def _is_declared(name: Hashable) -> bool:
    return name in PARAMETERS or BUILT_IN.is_output(str(name))


def symbol(name: Hashable) -> str:
    declared = _is_declared(name) and BUILT_IN[str(name)].symbol
    return f"${declared}$" if declared else literal(name)


def unit(array: xr.DataArray) -> str:
    written = str(array.attrs.get("units", "1"))
    return "" if written == "1" else _UNITS.get(written, literal(written))


def with_unit(text: str, array: xr.DataArray) -> str:
    return text[:1].upper() + text[1:] + (f" ({unit(array)})" if unit(array) else "")


def label(array: xr.DataArray) -> str:
    """Words, symbol and unit."""
    words = literal(array.attrs.get("long_name", array.name)).removesuffix(".")
    has_symbol = _is_declared(array.name) and BUILT_IN[str(array.name)].symbol
    return with_unit(f"{words} {symbol(array.name)}" if has_symbol else words, array)


def number(value: float) -> str:
    """Three digits, as mathtext."""
    digits, _, power = f"{value:.3g}".partition("e")
    if not power:
        return f"${digits}$"
    return "$" + ("" if digits == "1" else rf"{digits}\times") + f"10^{{{int(power)}}}$"


def value_label(coordinate: xr.DataArray) -> str:
    """`symbol = value unit` for a scalar coordinate."""
    value = coordinate.values.item()
    text = number(value) if coordinate.dtype.kind in "iuf" else literal(value)
    return f"{symbol(coordinate.name)} = {text} {unit(coordinate)}".strip()


def axis_scale(values: np.ndarray) -> str:
    """Logarithmic if that spaces these sorted values more evenly."""
    if values.size < 2 or values[0] <= 0:
        return "linear"
    if values.size == 2:
        return "log" if values[1] > 20 * values[0] else "linear"
    linear, log = (np.diff(x).max() / np.ptp(x) for x in (values, np.log(values)))
    return "log" if log < linear and values[-1] > 3 * values[0] else "linear"


def spans_decades(values: np.ndarray, ratio: float) -> bool:
    finite = values[np.isfinite(values)]
    return bool(finite.size and finite.min() > 0 and finite.max() > ratio * finite.min())


def hatch_key() -> Patch:
    return Patch(label="Approximation fails", **HATCH)
