"""Checks the values that are given against the model of each case."""

import itertools
from collections.abc import Collection

import numpy as np

from ..quantities import Catalogue, requirements
from .choices import variants_of
from .grid import Grid
from .sections import subkey

_MOST_NAMED = 50


def _cases_with(grid: Grid, choices: dict[str, str]) -> np.ndarray:
    """Which cases can have these choices. It is one truth value if they all have the same."""
    own = (
        each.data == choices[name] for name, each in grid.choices.items() if each.dims == ("case",)
    )
    return np.asarray(np.prod(list(own), axis=0), bool)


def check_rows(
    grid: Grid, outputs: Collection[str], given: Collection[str], catalogue: Catalogue
) -> None:
    """A case must have a value for what its model uses, and none for what it cannot model."""
    is_empty = {
        name: np.isnan(x.data) for name, x in grid.parameters.items() if x.dims == ("case",)
    }
    lacking = {name: np.zeros_like(empty) for name, empty in is_empty.items() if empty.any()}
    unmodelled = {}
    for choices in variants_of(grid.choices):
        cases = _cases_with(grid, choices)
        for name in (
            lacking and lacking.keys() & requirements(outputs, given, choices, catalogue).given
        ):
            lacking[name] |= cases & is_empty[name]
        for name in (*given, *(each.name for each in catalogue.supplied)):
            only = catalogue.parameters[name].only_with if name in catalogue.parameters else None
            if (
                only
                and choices[only.name] != only.value
                and np.any(cases & ~is_empty.get(name, np.False_))
            ):
                unmodelled[name] = f'{only.name} = "{only.value}"'
    for name, choice in unmodelled.items():
        grid.problems.add(
            grid.key, f"{name} is modelled only with {choice}. Set that, or remove it."
        )
    for name, is_lacking in lacking.items():
        fix = "is empty, or nan. That case's model uses it, so give a value, or remove the row."
        for row in itertools.islice(np.flatnonzero(is_lacking).tolist(), _MOST_NAMED):
            if grid.place_of_case:
                grid.problems.found.append(f"{grid.place_of_case(row)}: {name}: {fix}")
            else:
                grid.problems.add(subkey(grid.key, name), f"value {row + 1} {fix}")
