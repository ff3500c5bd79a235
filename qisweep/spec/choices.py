"""The [model] table: each choice is fixed, or is swept like a parameter."""

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._errors import InputError, Problems, quoted
from .._hints import suggestion
from .._units import is_labelled
from ..model.choices import CHOICES
from .sections import keyed, subkey
from .text import canonical
from .values import Values


def is_choice(name: str, values: np.ndarray) -> bool:
    return all(canonical(str(value)) in CHOICES[name] for value in set(np.ravel(values).tolist()))


def as_choices(values: np.ndarray) -> np.ndarray:
    spelt = {value: canonical(str(value)) for value in set(np.ravel(values).tolist())}
    return np.array([spelt[value] for value in np.ravel(values).tolist()], object).reshape(
        values.shape
    )


def read_choice(name: str, written: Any) -> Values:
    """A choice, a list of them, or a DataArray of them."""
    array = np.asarray(written.values if is_labelled(written) else written, object)
    dims = tuple(map(str, written.dims)) if is_labelled(written) else (name,)[: array.ndim]
    if not array.size or array.ndim > len(dims):
        raise InputError(f"is {quoted(written)}. Give one choice, or a list of them.")
    for value in (value for value in array.flat if canonical(str(value)) not in CHOICES[name]):
        *others, last = map(repr, CHOICES[name])
        raise InputError(f"is {quoted(value)}. Use {', '.join(others)} or {last}.")
    return Values(dims, as_choices(array))


def read_choices(table: object, problems: Problems) -> dict[str, Values]:
    """The choices that are written, in their order."""
    choices = {}
    for name, written in keyed(table, "model", problems).items():
        with problems.at(subkey("model", name)):
            if name not in CHOICES:
                raise InputError(f"is not a known key. {suggestion(name, CHOICES)}")
            choices[name] = read_choice(name, written)
    return choices


def variants_of(choices: Mapping[str, Values]) -> list[dict[str, str]]:
    """Every combination of the values that the choices take, with the defaults of the rest."""
    taken = [
        dict.fromkeys(choices[name].data.flat) if name in choices else allowed[:1]
        for name, allowed in CHOICES.items()
    ]
    return [dict(zip(CHOICES, values, strict=True)) for values in itertools.product(*taken)]
