"""What a result takes to be ideal, and its warnings with the points that each concerns.

A result does not store its warnings, so they are found again.
"""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import xarray as xr

from .._errors import InputError, SweepWarning
from ..quantities import BUILT_IN, PARAMETERS, Approximation, Status, requirements
from ..quantities.status import APPROXIMATION_WARNINGS
from ..running.options import Options
from ..running.repeating.record import OwnFunctions, written_tables
from ..running.repeating.regime import regime_of
from ..running.report import warn_of_free_optima
from ..running.sources import read_sweep
from ..running.sweeping import run_sweep
from ..spec import Sweep, build_sweep
from ..spec.assumptions import notes_on, taken_as_ideal
from ..spec.choices import variants_of
from ..store.shown import as_given, extent_of
from .sampling import count_of, thinned
from .tables import Table

_MOST_CHECKED, _MOST_CHECKED_EXACTLY = 200_000, 4_000  # points


class Limits(NamedTuple):
    ideal: Table
    notes: list[str]
    warnings: list[str]


def _where(is_there: xr.DataArray) -> str:
    """The part of each axis in which such points lie, unless that is all of it."""
    parts = []
    for dim in is_there.dims:
        is_along = is_there.any([other for other in is_there.dims if other != dim]).values
        labels = [x for x in is_there.coords.values() if x.dims == (dim,) and x.dtype.kind in "OU"]
        axis = (labels[0] if labels else is_there[dim])[is_along]
        if is_along.all():
            continue
        if axis.dtype.kind == "f" and axis.size > 4:
            low, high = (as_given(axis, float(end)) for end in (axis.min(), axis.max()))
            parts.append(f"{axis.name} from {low} to {high}")
        else:
            parts.append(f"{axis.name} = {extent_of(axis)}")
    return f" They lie at {'; '.join(parts)}." if parts else ""


def _counted(is_there: xr.DataArray, words: str) -> str:
    return f"{int(is_there.sum()):,} of {is_there.size:,} points {words}{_where(is_there)}"


def _statuses(result: xr.Dataset) -> Iterator[str]:
    for status in (each for each in Status if each and "status" in result):
        if (is_there := result.status == status).any():
            yield _counted(is_there, f"are inf or NaN, with the status {status.name.lower()}.")


def _built_in_sweep(result: xr.Dataset) -> Sweep:
    """That of its built-in outputs, at its own points. It needs none of the user's functions."""
    parameters, choices = regime_of(result)
    asked = written_tables(result).get("outputs", ())
    needs = OwnFunctions.of(result).built_in_needs(asked)
    outputs = [name for name in needs if BUILT_IN.is_output(name) and name not in parameters]
    return build_sweep({"parameters": parameters, "model": choices, "outputs": outputs})


def _violations(result: xr.Dataset) -> Iterator[str]:
    sweep = _built_in_sweep(result)
    each = [requirements(sweep.outputs, sweep.given, choices).flags for choices in sweep.variants]
    fails: dict[Approximation, xr.DataArray] = {}
    has_value = result.status == Status.OK if "status" in result else xr.DataArray(True)
    for choices, flags in zip(sweep.variants, each, strict=True):
        if not flags:
            continue
        is_chosen = xr.DataArray(True)
        for name in sweep.swept_choices:
            is_chosen = is_chosen & (result[name] == choices[name])
        one = build_sweep(
            {"parameters": regime_of(result)[0], "model": choices, "outputs": sweep.outputs}
        )
        found = run_sweep(replace(one, outputs=tuple(flags)), Options(progress=False))
        for flag in flags:
            kind = BUILT_IN.approximation(flag)
            fails[kind] = has_value & is_chosen & ~found[flag].variable | fails.get(kind, False)
    for kind, is_there in fails.items():
        if is_there.any():
            yield _counted(is_there, APPROXIMATION_WARNINGS[kind])


def _of_its_points(whole: xr.Dataset) -> list[str]:
    outputs = [name for name in map(str, whole) if BUILT_IN.is_output(name)]
    is_costly = requirements(outputs, (), variants_of({})[0]).is_costly
    result = thinned(whole, _MOST_CHECKED_EXACTLY if is_costly else _MOST_CHECKED).compute()
    found = list(_statuses(result))
    if "reduce" in written_tables(result):
        return [*found, "A reduction does not keep where an approximation fails. Its run said so."]
    try:
        found += _violations(result)
    except InputError:
        found.append("The approximations cannot be checked without your own functions.")
    if count_of(result) < count_of(whole):
        found.append(f"Only {count_of(result):,} of the {count_of(whole):,} points were checked.")
    return found


def limits_of(result: xr.Dataset) -> Limits:
    """For a sweep or an optimisation."""
    ideal, notes = [], []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", SweepWarning)
        try:
            is_plain = not OwnFunctions.of(result).needs
            sweep = read_sweep(result) if is_plain else _built_in_sweep(result)
            ideal, notes = taken_as_ideal(sweep), notes_on(sweep)
            warn_of_free_optima(sweep, result)
        except InputError:
            is_plain = False
    said = [str(x.message) for x in caught if is_plain and x.category is SweepWarning]
    rows = [(name, PARAMETERS[name].meaning) for name in ideal]
    table = Table("Not given, and so taken to be ideal", ("Parameter", "Meaning"), rows)
    return Limits(table, notes, [*dict.fromkeys(said), *_of_its_points(result)])
