"""Parts of the sentences that say what a result found."""

import math

import xarray as xr

from ..quantities import Status
from ..store.shown import as_given, value_of


def reason(point: xr.Dataset) -> str:
    """Why it is inf or NaN, in words, or nothing if its status does not say."""
    code = float(point.get("status", 0))
    return Status(int(code)).name.lower().replace("_", " ") if code > 0 else ""


def with_its_unit(array: xr.DataArray, value: float) -> str:
    return as_given(array, value) + " shots" * str(array.name).startswith("shots")


def with_interval(point: xr.Dataset, name: str) -> str:
    if not math.isfinite(value := float(point[name])):
        word = "for ever" if value > 0 else "no value"
        return f"{word} ({reason(point)})" if reason(point) else word
    text = with_its_unit(point[name], value)
    if f"{name}_low" not in point or f"{name}_high" not in point:
        return text
    low, high = (with_its_unit(point[name], float(point[f"{name}_{x}"])) for x in ("low", "high"))
    return f"{text} (68% interval {low} to {high})"


def requirement(point: xr.Dataset, output: str) -> str:
    """What counts as a detection for this output."""

    def stated(name: str) -> str:
        is_fixed = name in point.variables and not point[name].dims
        return value_of(point[name]) if is_fixed else "its target"

    if "to_detect" in output:
        return f"P_D = {stated('p_detect_target')} at P_FA = {stated('p_false_alarm_target')}"
    return f"P_D - P_FA = {stated('phi_target')}"
