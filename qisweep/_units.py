"""Finds the unit that a value from another library carries, so that it is never dropped."""

import datetime
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ._errors import InputError, quoted

_SECONDS_IN = {"W": 604_800, "D": 86_400, "h": 3600, "m": 60, "s": 1}
_IN_A_SECOND = {"ms": 1e3, "us": 1e6, "ns": 1e9, "ps": 1e12, "fs": 1e15, "as": 1e18}
_NO_UNIT = ("", "1", "dimensionless")


class Measure(NamedTuple):
    """A number or an array, and its unit as text. A plain number has the unit ""."""

    magnitude: Any
    unit: str = ""


def is_labelled(value: object) -> bool:
    """Whether this is an xarray DataArray, without importing xarray."""
    return all(hasattr(type(value), name) for name in ("dims", "coords", "attrs", "values"))


def _seconds(durations: np.ndarray) -> Measure:
    """Converts NumPy timedeltas to seconds. NaT becomes NaN."""
    unit, multiple = np.datetime_data(durations.dtype)
    if unit not in _SECONDS_IN | _IN_A_SECOND:
        raise InputError(f'is {durations.dtype}, which has no fixed length. Use a unit like "ns".')
    ticks = np.where(np.isnat(durations), np.nan, durations.astype(np.int64)) * multiple
    return Measure(ticks * _SECONDS_IN.get(unit, 1) / _IN_A_SECOND.get(unit, 1), "s")


def _from_astropy(value: Any) -> Measure:
    """Converts to SI base units, because some of astropy's symbols mean something else to pint."""
    try:
        reduced = value.unit.decompose()
        powers = {base.name: p for base, p in zip(reduced.bases, reduced.powers, strict=True)}
        scale = reduced.scale
    except (AttributeError, TypeError, ValueError):
        raise InputError(
            f"has the unit {quoted(str(value.unit))}, which cannot be converted. Use an SI unit."
        ) from None
    decibels = ""
    if powers.get("dex") == 1:
        del powers["dex"]
        decibels, scale = "dB", 10 * scale
    factors = [
        ("*" if power > 0 else "/") + name.replace("deg_C", "degC") + f"^{abs(power)}"
        for name, power in powers.items()
        if name not in ("ct", "ph")  # counts and photons are pure numbers
    ]
    unit = (decibels + "".join(factors)).removeprefix("*").replace("^1", "")
    if not unit and scale != 1:
        unit, scale = "%", 100 * scale
    return Measure(np.asarray(value.value) * scale, unit)


def _noted_unit(value: Any) -> str:
    """The unit in the attributes of an xarray, pandas or h5py array."""
    notes = [note for key, note in value.attrs.items() if str(key).lower() in ("units", "unit")]
    unit = notes[0] if notes else ""
    return unit.decode(errors="replace") if isinstance(unit, bytes) else str(unit)


def _unwrapped(value: Any) -> Measure:
    if isinstance(value, datetime.timedelta):
        exact = getattr(value, "asm8", value)  # pandas keeps nanoseconds there
        return _seconds(np.asarray(np.timedelta64(exact)))
    kind = getattr(getattr(value, "dtype", None), "kind", None)
    if kind == "M" or isinstance(value, datetime.date):
        raise InputError(
            'is a date or a time of day. Give a number, or a length of time such as "2 ns".'
        )
    if kind == "m":
        return _seconds(np.asarray(value))
    if hasattr(type(value), "data_vars"):
        raise InputError('is a whole Dataset. Give one of its variables, as in dataset["name"].')
    if isinstance(getattr(value, "attrs", None), Mapping):
        if hasattr(type(value), "data"):
            inner = value.data
        else:  # a column of pint-pandas keeps its unit in its array
            inner = getattr(getattr(value, "array", None), "quantity", None)
        held = measure(np.asarray(value) if inner is None else inner)
        return held if held.unit else Measure(held.magnitude, _noted_unit(value))
    if hasattr(value, "_REGISTRY") and hasattr(value, "magnitude"):
        return Measure(value.magnitude, f"{value.units:~C}")
    if hasattr(getattr(value, "unit", None), "decompose"):
        return _from_astropy(value)
    unit = getattr(value, "units", getattr(value, "unit", None))
    if unit is not None and hasattr(value, "__array__"):
        return Measure(np.asarray(value), str(unit))
    if unit is not None:
        raise InputError(
            f"carries the unit {quoted(str(unit))} in a form that qisweep cannot read. Give the "
            'value as text, such as "2 ns".'
        )
    return Measure(value)


def measure(value: Any) -> Measure:
    """Splits a value into its magnitude and its unit.

    It takes timedeltas, pint and astropy quantities, and arrays with a `units` attribute. Any other
    value is returned with no unit.

    Raises:
        InputError: The value is a date, has a unit that cannot be read, or has masked entries.
    """
    if np.ma.is_masked(value):
        raise InputError("has masked values. Fill or remove them.")
    magnitude, unit = _unwrapped(value)
    return Measure(magnitude, "" if unit.strip() in _NO_UNIT else unit.strip())
