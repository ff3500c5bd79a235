"""Refuses arguments of the public functions that would lose their meaning as bare arrays."""

from typing import Any

import jax

from .._errors import InputError, Problems
from .._units import measure


def _refuse_units(value: Any) -> None:
    """Raise an error for a quantity with a unit, which JAX would silently drop."""
    if isinstance(value, list | tuple):
        for item in value:
            _refuse_units(item)
    elif not isinstance(value, float | jax.Array) and (unit := measure(value).unit):
        raise InputError(f"has the unit {unit}. Give plain numbers, or use qisweep.evaluate.")


def _refuse_misaligned(value: Any, name: str, other: Any) -> None:
    """Raise an error if two DataArrays would pair the wrong points once their labels are dropped.

    Bare arrays broadcast from their last axis, so the trailing dimensions must have the same names
    and coordinates.
    """
    if any(a != b for a, b in zip(reversed(value.dims), reversed(other.dims), strict=False)):
        raise InputError(
            f"is on {value.dims} and {name} on {other.dims}, but they would be matched by "
            "position. Use xarray.broadcast on them first, or qisweep.evaluate."
        )
    theirs = getattr(other, "indexes", {})
    for dim, index in getattr(value, "indexes", {}).items():
        if dim in theirs and not index.equals(theirs[dim]):
            raise InputError(f"differs from {name} in its coordinate {dim}. Align them first.")


def require_plain(**arguments: Any) -> None:
    """Raise an `InputError` if an argument has a unit, or named dimensions that do not line up."""
    problems = Problems()
    named: dict[str, Any] = {}
    for name, value in arguments.items():
        with problems.at(name):
            _refuse_units(value)
            if isinstance(getattr(value, "dims", None), tuple):
                for earlier in named.items():
                    _refuse_misaligned(value, *earlier)
                named[name] = value
    problems.raise_any()
