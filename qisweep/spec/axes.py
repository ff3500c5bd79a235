"""Reads one parameter's value, list, range or array, and gives checked values in SI units."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from .._errors import InputError, Problems, quoted
from .._units import is_labelled, measure
from ..quantities import Parameter
from .given_units import GIVEN_UNITS_KEY, noted_units
from .numbers import outside_domain, to_value
from .sections import Range, validated
from .units import conversion
from .values import Values
from .written import items_of

_MOST_COPIED = 1_000_000


def checked_array(data: Any, quantity: Parameter, bare_unit: str = "") -> np.ndarray:
    """The data as a float64 array in SI units, once every value is inside the parameter's domain.

    `bare_unit` is the unit of data that carry none. A large array is not copied unless it must be
    converted.
    """
    magnitude, carried = measure(data)
    if np.ma.is_masked(magnitude):
        raise InputError("has masked values. Fill or remove them.")
    array, unit = np.asarray(magnitude), carried or bare_unit
    if array.size == 0:
        raise InputError("is empty. Give at least one value.")
    if array.dtype.kind not in "fiu" or array.ndim == 0:
        items = [to_value(item, quantity, unit) for item in array.ravel().tolist()]
        return np.reshape(items, array.shape)
    array = array.astype(np.float64, copy=array.size <= _MOST_COPIED)
    scale, offset = conversion(unit, quantity.unit, quantity.is_spread)
    if (scale, offset) != (1, 0):
        array = array * scale + offset
    probe = array if quantity.domain.whole else np.array([array.min(), array.max()])
    if not quantity.domain.contains(probe).all():
        bad = np.flatnonzero(~quantity.domain.contains(array))
        where = f" (value {bad[0] + 1} of {array.size})"
        raise outside_domain(quantity, array.flat[bad[0]], where)
    return array


def checked_column(column: Any, quantity: Parameter, bare_unit: str = "") -> np.ndarray:
    """As `checked_array`, for a column with a value for each case. An empty cell becomes NaN."""
    is_empty = np.asarray(column.isnull())
    if not is_empty.any():
        return checked_array(column, quantity, bare_unit)
    values = np.full(is_empty.shape, np.nan)
    if not is_empty.all():
        values[~is_empty] = checked_array(column[~is_empty], quantity, bare_unit)
    return values


def _listed(items: list[Any] | tuple[Any, ...], quantity: Parameter) -> np.ndarray:
    """The values of a list, in which each item may have a unit of its own."""
    if all(type(item) is float for item in items):
        return checked_array(items, quantity)
    problems, values = Problems(), []
    for item in items:
        with problems.at(""):
            values.append(to_value(item, quantity))
    problems.raise_any()
    return checked_array(values, quantity)


def _ranged(table: Mapping[str, Any], quantity: Parameter) -> Values:
    """The values of a table with `start`, `stop`, `num` and `scale`."""
    problems, ends = Problems(), {}
    written = validated(Range, table, "", problems)
    for end in ("start", "stop") if written else ():
        with problems.at(end):
            ends[end] = to_value(getattr(written, end), quantity)
    problems.raise_any()
    assert written is not None
    start, stop = ends.values()
    if written.scale == "log" and min(start, stop) <= 0:
        raise InputError(
            'a log range needs both ends above 0. Raise them, or use scale = "linear".'
        )
    if (start == stop) != (written.num == 1):
        raise InputError(
            f"num = {written.num} does not fit a range from {start:g} to {stop:g}. "
            "Give different ends and at least two points, or a single value."
        )
    spaced = np.geomspace if written.scale == "log" else np.linspace
    with np.errstate(all="ignore"):
        data = spaced(start, stop, written.num)
    np.clip(data, min(start, stop), max(start, stop), out=data)
    if quantity.domain.whole:
        data = np.where(np.isclose(data, np.round(data), rtol=1e-12, atol=0), np.round(data), data)
    return Values((quantity.name,), checked_array(data, quantity), written.model_dump() | ends)


def _values(value: Any, quantity: Parameter) -> Values:
    """The values in SI units. A list or a range lies along a dimension of the parameter's name."""
    if is_labelled(value):
        checked = checked_column if value.dims == ("case",) else checked_array
        return Values(tuple(map(str, value.dims)), checked(value, quantity))
    if isinstance(value, Mapping):
        return _ranged(value, quantity)
    if isinstance(value, list | tuple):
        data = _listed(value, quantity)
    elif hasattr(value, "__array__") or isinstance(value, range):
        data = checked_array(value, quantity)
    else:
        data = np.asarray(to_value(value, quantity))
    if data.ndim > 1:
        raise InputError(
            f"has shape {quoted(data.shape)}. Give a list, or a DataArray with named dimensions."
        )
    return Values((quantity.name,)[: data.ndim], data)


def read_values(value: Any, quantity: Parameter) -> Values:
    """A parameter's values in SI units, with a note of the units in which they were written.

    Figures and reports use that note to show the values as the user gave them.
    """
    values = _values(value, quantity)
    if is_labelled(value) and GIVEN_UNITS_KEY in value.attrs:  # from a result
        return replace(values, attributes={GIVEN_UNITS_KEY: value.attrs[GIVEN_UNITS_KEY]})
    if isinstance(value, Mapping):
        return replace(values, attributes=noted_units(items_of(value), quantity))
    if isinstance(value, list | tuple):
        is_plain = all(type(item) is float for item in value)
        return values if is_plain else replace(values, attributes=noted_units(value, quantity))
    if isinstance(value, str):
        return replace(values, attributes=noted_units([value], quantity))
    return replace(values, attributes=noted_units([1], quantity, measure(value).unit))
