"""Reads the [model] table. Each model choice is either fixed, or swept like a parameter."""

import difflib
import itertools
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from .._errors import InputError, Problems, quoted
from .._hints import listed, suggestion
from .._units import is_labelled
from ..model.choices import CHOICES
from .sections import keyed, subkey
from .text import canonical
from .values import Values

_MOST_COMPARED = 10_000  # different values whose spelling is compared with a choice's


def nearest_choice(name: str, value: object) -> str | None:
    """The value of this model choice that the text spells, begins or misspells, if any."""
    written = canonical(str(value))[:100]
    begun = [each for each in CHOICES[name] if len(written) >= 4 and each.startswith(written)]
    return next(iter(begun + difflib.get_close_matches(written, CHOICES[name], cutoff=0.75)), None)


def is_meant_as_choice(name: str, values: Iterable[Any]) -> bool:
    """Whether these values are meant to make a model choice, and are not mere labels.

    They are if any of them is one of the choice's values, or nearly so. A column `target` that
    holds "matte" is a misspelt choice, but one that holds "wall" and "car" is a label.
    """
    distinct = list(dict.fromkeys(map(str, values)))
    is_exact = any(value.strip().lower() in CHOICES[name] for value in distinct)
    return is_exact or any(nearest_choice(name, value) for value in distinct[:_MOST_COMPARED])


def bad_choice(name: str, value: object) -> str:
    """The message for a value that this model choice cannot have, or "" if it can."""
    if canonical(str(value)) in CHOICES[name]:
        return ""
    return f"is {quoted(value)}. Use {listed([*map(repr, CHOICES[name])], 'or')}."


def as_choices(values: np.ndarray) -> np.ndarray:
    """An array of valid values of a choice, in their canonical spelling."""
    spelt = {value: canonical(str(value)) for value in set(np.ravel(values).tolist())}
    return np.array([spelt[value] for value in np.ravel(values).tolist()], object).reshape(
        values.shape
    )


def read_choice(name: str, written: Any) -> Values:
    """The values of one model choice, from one value, a list, or a DataArray."""
    array = np.asarray(written.values if is_labelled(written) else written, object)
    dims = tuple(map(str, written.dims)) if is_labelled(written) else (name,)[: array.ndim]
    if not array.size or array.ndim > len(dims):
        raise InputError(f"is {quoted(written)}. Give one choice, or a list of them.")
    for value in array.flat:
        if problem := bad_choice(name, value):
            raise InputError(problem)
    return Values(dims, as_choices(array))


def read_choices(table: object, problems: Problems) -> dict[str, Values]:
    """The model choices that a table makes, in the order in which it has them."""
    choices = {}
    for name, written in keyed(table, "model", problems).items():
        with problems.at(subkey("model", name)):
            if name not in CHOICES:
                raise InputError(f"is not a known key. {suggestion(name, CHOICES)}")
            choices[name] = read_choice(name, written)
    return choices


def variants_of(choices: Mapping[str, Values]) -> list[dict[str, str]]:
    """Every combination of the values of the model choices. Each is compiled separately.

    A choice that the sweep does not make takes its default, which is its first value.
    """
    taken = [
        dict.fromkeys(choices[name].data.flat) if name in choices else allowed[:1]
        for name, allowed in CHOICES.items()
    ]
    return [dict(zip(CHOICES, values, strict=True)) for values in itertools.product(*taken)]
