"""Phrases that several kinds of sentence share."""

import math

import xarray as xr

from ..plot.reasons import reasons
from ..store.shown import as_given, value_of


def at_place(place: str) -> str:
    """The opening of a sentence about one point, such as "at distance = 3 m, ", or nothing."""
    return f"at {place}, " if place else ""


def verified_place(point: xr.Dataset) -> str:
    """Where one point of `verify`'s dataset lies in the sweep, such as "distance = 3 m"."""
    swept = (x for name, x in point.coords.items() if name != "output" and x.notnull())
    return ", ".join(f"{each.name} = {value_of(each)}" for each in swept)


def with_reason(words: str, point: xr.Dataset) -> str:
    """Words about a value that is inf or NaN, followed by any reason that the status gives."""
    why = reasons(point.get("status", 0))
    return f"{words} ({why})" if why else words


def not_finite(value: float) -> str:
    """What to call inf or NaN after the word "is"."""
    return "unknown" if math.isnan(value) else "infinite" if value > 0 else "minus infinity"


def with_its_unit(array: xr.DataArray, value: float) -> str:
    """A value of this variable as text, in the user's unit, or followed by the word shots."""
    return as_given(array, value) + " shots" * str(array.name).startswith("shots")


def with_interval(point: xr.Dataset, name: str) -> str:
    """A variable's value at a point, with its 68% interval if it has one."""
    if not math.isfinite(value := float(point[name])):
        return with_reason(not_finite(value), point)
    text = with_its_unit(point[name], value)
    if f"{name}_low" not in point or f"{name}_high" not in point:
        return text
    low, high = (with_its_unit(point[name], float(point[f"{name}_{x}"])) for x in ("low", "high"))
    return f"{text} (68% interval {low} to {high})"


def requirement(point: xr.Dataset, output: str) -> str:
    """What counts as a detection for this output, such as "P_D = 0.9 at P_FA = 1e-6"."""

    def stated(name: str) -> str:
        is_fixed = name in point.variables and not point[name].dims
        return value_of(point[name]) if is_fixed else name

    if "to_detect" in output:
        return f"P_D = {stated('p_detect_target')} at P_FA = {stated('p_false_alarm_target')}"
    return f"P_D - P_FA = {stated('phi_target')}"
