"""Picks a slice of a result by value."""

from collections.abc import Hashable, Mapping

import numpy as np
import xarray as xr

from .._errors import InputError, Problems, quoted
from .._hints import suggestion
from ..model.choices import CHOICES
from ..quantities import PARAMETERS, gives_way
from ..spec.numbers import to_number
from ..spec.text import canonical


def problem(result: xr.Dataset, message: str) -> InputError:
    source = result.encoding.get("source")
    return InputError(f"{source}: {message}" if source else message)


def variable_name(result: xr.Dataset, name: str) -> str:
    known = [str(each) for each in result.data_vars]
    if name not in known and (name := canonical(name)) not in known:
        raise problem(result, f"has no variable {quoted(name)}. {suggestion(name, known)}")
    return name


def _index(coordinate: xr.DataArray, wanted: object) -> int:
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
    is_ours = name in PARAMETERS and not (gives_way(name) and "units" in coordinate.attrs)
    unit, is_spread = (
        (PARAMETERS[name].unit, PARAMETERS[name].is_spread) if is_ours else (noted, False)
    )
    number = to_number(wanted, unit, is_spread=is_spread)
    low, high = values.min(), values.max()
    if not low - 0.01 * abs(low) <= number <= high + 0.01 * abs(high):
        span = f"from {low:g} to {high:g}" if low < high else f"{low:g} only"
        raise InputError(f"{number:g} is outside the result. Give a value {span}.")
    return int(np.abs(values - number).argmin())


def select(result: xr.Dataset, at: Mapping[str, object]) -> xr.Dataset:
    """The slice nearest to these coordinate values. It reads no variable."""
    problems = Problems(result.encoding.get("source", ""))
    indices: dict[Hashable, int] = {}
    choices = list(
        dict.fromkeys(
            [*map(str, result.dims), *(str(n) for n, c in result.coords.items() if c.ndim == 1)]
        )
    )
    for written, wanted in at.items():
        name = written if written in (*result.coords, *result.dims) else canonical(written)
        with problems.at(f"at {written}"):
            if name not in choices and (name not in result.coords or result[name].ndim):
                fix = suggestion(name, choices) if choices else "This result has no dimensions."
                raise InputError(f"is not a dimension of the result. {fix}")
            index = _index(result[name], wanted)
            for dim in result[name].dims:
                if indices.setdefault(dim, index) != index:
                    raise InputError(f"fixes {dim} a second time, at another value. Give one.")
    problems.raise_any()
    return result.isel(indices)
