"""Checks the values that are given against the model of each case."""

import itertools
from collections.abc import Collection

import numpy as np

from ..quantities import Catalogue, requirements
from .choices import variants_of
from .grid import Grid
from .sections import subkey

_MOST_NAMED = 50  # empty cells that are reported in one column


def _cases_with(grid: Grid, choices: dict[str, str]) -> np.ndarray:
    """A mask of the cases that have these model choices. It is one True if no choice is by case."""
    own = (
        each.data == choices[name] for name, each in grid.choices.items() if each.dims == ("case",)
    )
    return np.asarray(np.prod(list(own), axis=0), bool)


def check_rows(
    grid: Grid, outputs: Collection[str], given: Collection[str], catalogue: Catalogue
) -> None:
    """Check each case against its own model choices, and add any problem to the grid's.

    A case needs a value for every parameter that its model uses for these outputs. It must not have
    one for a parameter that is modelled only with another choice, as jitter is only with Poisson
    statistics.
    """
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
