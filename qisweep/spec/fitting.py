"""The [fit] table and a laboratory's counts become the free parameters and the data of a fit."""

import itertools
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from .._errors import InputError
from ..quantities.measured import BOTH, COUNTERS, DURATION, IDLER, MEASURED, SHOT, SIGNAL
from .grid import Grid
from .optimisation import free_parameters
from .sections import Section, validated
from .sweep import Fitting
from .values import Values

_MOST_NAMED = 20  # the most rows that are named for one kind of problem


class _Fit(Section):
    """The [fit] table."""

    free: Any = None


@contextmanager
def reading_counts(grid: Grid, measured: dict[str, Values]) -> Iterator[None]:
    """While this is open, the grid reads a laboratory's measured columns as parameters.

    So the counts, rates and durations get the same units and checks as any other column. At the end
    they are moved from the grid to `measured`. One that a function of the user's takes stays in the
    grid too.
    """
    own = {each.name for each in grid.catalogue.own_parameters}
    added = tuple(each for each in MEASURED if each.name not in own)
    grid.catalogue = grid.catalogue.with_parameters(added)
    yield
    grid.catalogue = grid.catalogue.without_parameters([each.name for each in added])
    for name in (each.name for each in MEASURED if each.name in grid.named):
        measured[name] = grid.parameters.get(name, Values((), np.array(np.nan)))
        if name not in own:
            grid.named.remove(name)
            grid.parameters.pop(name, None)


def _refuse(grid: Grid, is_bad: np.ndarray, problem: str) -> None:
    """Record this problem for each of the first few rows that have it."""
    for row in itertools.islice(np.flatnonzero(is_bad).tolist(), _MOST_NAMED):
        place = grid.place_of_case(row) if grid.place_of_case else f"row {row + 1}"
        grid.problems.found.append(f"{place}: {problem}")


def _rows(grid: Grid, measured: dict[str, Values]) -> tuple[str, int]:
    """The dimension along which the rows lie, and its length."""
    every = {**grid.parameters, **grid.choices, **measured}
    dims = {
        dim: size for x in every.values() for dim, size in zip(x.dims, x.data.shape, strict=True)
    }
    if len(dims) > 1:
        listed = ", ".join(name for name, x in every.items() if set(x.dims) - {"case"})
        raise InputError(
            f"needs one value of each setting for each row, but {listed} has several. Give it one "
            "value, or make it a column of the cases."
        )
    return next(iter(dims.items()), ("case", 1))


def _counts(grid: Grid, measured: dict[str, Values], rows: int) -> tuple[np.ndarray, np.ndarray]:
    """The duration of each row in seconds, and the counts, of shape (counters, rows).

    A rate is turned into counts by its row's duration. A counter that a row does not give is NaN.
    """

    def column(name: str) -> np.ndarray:
        return np.broadcast_to(measured[name].data if name in measured else np.nan, rows).astype(
            float
        )

    if not any(name in measured for counter in COUNTERS for name in counter[:2]):
        names = ", ".join(counter.counts for counter in COUNTERS)
        raise InputError(f"has no counts. Give a table of cases with any of the columns {names}.")
    if DURATION.name not in measured:
        raise InputError(
            f"has no {DURATION.name}, which sets the counting errors, even of rates. Give "
            "that column, or one value under [parameters]."
        )
    duration, counts = column(DURATION.name), []
    for counter in COUNTERS:
        counted, from_rate = column(counter.counts), column(counter.rate) * duration
        problem = f"has both {counter.counts} and {counter.rate}. Keep one."
        _refuse(grid, ~np.isnan(counted + from_rate), problem)
        counts.append(np.fmin(counted, from_rate))
    _refuse(grid, np.isnan(duration), f"{DURATION.name}: is empty. Give the time that was counted.")
    _refuse(grid, np.isnan(counts).all(axis=0) & (duration > 0), "has no counts. Remove the row.")
    for singles, counter in zip(counts, (IDLER, SIGNAL), strict=False):
        problem = (
            f"has fewer {counter.meaning} than {BOTH.meaning}. Every coincidence is also a single."
        )
        _refuse(grid, singles < counts[-1], f"{problem} Check the columns and their units.")
    return duration, np.array(counts)


def read_fitting(table: object, grid: Grid, measured: dict[str, Values]) -> Fitting | None:
    """The fit, or None after recording what is wrong with it."""
    problems, before = grid.problems, len(grid.problems.found)
    section = validated(_Fit, table, "fit", problems)
    if section is None or not grid.complete:
        return None
    free = free_parameters(section.free, "fit.free", grid.named, grid.catalogue, problems)
    for name in (x.name for x in free if grid.catalogue.parameters[x.name].domain.whole):
        problems.add(
            f"fit.free.{name}",
            "is a whole number, which cannot be fitted. Give its value under [parameters].",
        )
    with problems.at("fit"):
        dim, rows = _rows(grid, measured)
        if not before:  # A cell that could not be read would be reported again.
            duration, counts = _counts(grid, measured, rows)
    return None if problems.found else Fitting(free, dim, duration, counts)


def fitted_outputs(fitting: Fitting) -> list[str]:
    """The outputs from which the fit predicts the counts.

    Each coincidence is also a single in both detectors, so any two counters are correlated. Their
    covariance then needs all three rates.
    """
    is_counted = ~np.isnan(fitting.counts).all(axis=1)
    needed = COUNTERS if is_counted.sum() > 1 else itertools.compress(COUNTERS, is_counted)
    return [*(counter.rate for counter in needed), SHOT]
