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

_MOST_NAMED = 20  # rows with one kind of problem


class _Fit(Section):
    free: Any = None


@contextmanager
def reading_counts(grid: Grid, measured: dict[str, Values]) -> Iterator[None]:
    """Lets the grid read the measured columns as parameters, and then moves them to `measured`."""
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
            f"has one value of each setting in a row, but {listed} has several. Give one."
        )
    return next(iter(dims.items()), ("case", 1))


def _counts(grid: Grid, measured: dict[str, Values], rows: int) -> tuple[np.ndarray, np.ndarray]:
    """Each row's duration, and a row for each counter with its counts, or NaN where it has none."""

    def column(name: str) -> np.ndarray:
        return np.broadcast_to(measured[name].data if name in measured else np.nan, rows).astype(
            float
        )

    if not any(name in measured for counter in COUNTERS for name in counter[:2]):
        names = ", ".join(counter.counts for counter in COUNTERS)
        raise InputError(f"has no counts. Give a table of cases with any of the columns {names}.")
    if DURATION.name not in measured:
        raise InputError(
            f"has no {DURATION.name}, which even rates need for their errors. Give that column, or "
            "one value under [parameters]."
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
        problem = f"has fewer {counter.meaning} than {BOTH.meaning}, which those include."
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
        problems.add(f"fit.free.{name}", "is a whole number. Give its value under [parameters].")
    with problems.at("fit"):
        dim, rows = _rows(grid, measured)
        if not before:  # a cell that could not be read would be reported again
            duration, counts = _counts(grid, measured, rows)
    return None if problems.found else Fitting(free, dim, duration, counts)


def fitted_outputs(fitting: Fitting) -> list[str]:
    """The rates that its counts need. Two singles are correlated through the coincidences."""
    is_counted = ~np.isnan(fitting.counts).all(axis=1)
    needed = COUNTERS if is_counted.sum() > 1 else itertools.compress(COUNTERS, is_counted)
    return [*(counter.rate for counter in needed), SHOT]
