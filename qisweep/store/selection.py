"""Picks a slice of a result by value."""

import math
from collections.abc import Hashable, Mapping

import numpy as np
import xarray as xr

from .._errors import InputError, Problems, quoted
from .._hints import suggestion
from .._numbers import digits_in
from ..model.choices import CHOICES
from ..quantities import PARAMETERS
from ..spec.numbers import to_number
from ..spec.text import canonical
from .shown import as_given

NOTES = "qisweep_notes"  # in a slice's encoding: notes on values that are only the nearest


def problem(result: xr.Dataset, message: str) -> InputError:
    """An error whose message begins with the result's file, if it came from one."""
    source = result.encoding.get("source")
    return InputError(f"{source}: {message}" if source else message)


def variable_name(result: xr.Dataset, name: str) -> str:
    """The variable that a user means by this name, whatever its capitals."""
    known = [str(each) for each in result.data_vars]
    if name not in known and (name := canonical(name)) not in known:
        raise problem(result, f"has no variable {quoted(name)}. {suggestion(name, known)}")
    return name


def _index(coordinate: xr.DataArray, wanted: object, notes: list[str]) -> int:
    """The index of the value nearest to `wanted`. If they differ, a note is added to `notes`."""
    values = np.atleast_1d(coordinate.values)
    if values.dtype.kind not in "iuf":
        labels = [str(label) for label in values.tolist()]
        if str(wanted) not in labels and coordinate.name in CHOICES:
            wanted = canonical(str(wanted))
        if str(wanted) not in labels:
            raise InputError(
                f"has no label {quoted(wanted)}. {suggestion(str(wanted), labels[:20])}"
            )
        return labels.index(str(wanted))
    name, noted = str(coordinate.name), str(coordinate.attrs.get("units", "1"))
    is_ours = name in PARAMETERS
    unit = PARAMETERS[name].unit if is_ours and "units" not in coordinate.attrs else noted
    number = to_number(wanted, unit, is_spread=is_ours and PARAMETERS[name].is_spread)
    low, high = values.min(), values.max()
    if not low - 0.01 * abs(low) <= number <= high + 0.01 * abs(high):
        asked, least, most = (as_given(coordinate, x, digits_in(x)) for x in (number, low, high))
        if low == high:
            raise InputError(f"is {asked}, but the result has only {least}. Give that value.")
        raise InputError(
            f"is {asked}, but the result runs from {least} to {most}. Give a value in that range."
        )
    index = int(np.abs(values - number).argmin())
    if not math.isclose(values[index], number, rel_tol=1e-4):
        asked, found = (as_given(coordinate, x, digits_in(x)) for x in (number, values[index]))
        notes.append(f"The result has no {name} of {asked}, so this is for its nearest, {found}.")
    return index


def select(result: xr.Dataset, at: Mapping[str, object]) -> xr.Dataset:
    """The slice nearest to these coordinate values. It reads no variable."""
    problems = Problems(result.encoding.get("source", ""))
    indices: dict[Hashable, int] = {}
    notes: list[str] = []
    choices = list(
        dict.fromkeys(
            [*map(str, result.dims), *(str(n) for n, c in result.coords.items() if c.ndim == 1)]
        )
    )
    for written, wanted in at.items():
        name = written if written in (*result.coords, *result.dims) else canonical(written)
        with problems.at(f"at {written}"):
            if name not in choices and (name not in result.coords or result[name].ndim):
                fix = (
                    suggestion(name, choices) if choices else "It is one point, so leave this out."
                )
                raise InputError(f"is not a dimension of the result. {fix}")
            index = _index(result[name], wanted, notes)
            for dim in result[name].dims:
                if indices.setdefault(dim, index) != index:
                    raise InputError(f"fixes {dim} a second time, at another value. Give only one.")
    problems.raise_any()
    found = result.isel(indices)
    found.encoding = result.encoding | {NOTES: notes}
    return found
