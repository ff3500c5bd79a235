"""What a result assumes, and its warnings with the points that each concerns."""

import contextlib
import warnings
from collections.abc import Iterator
from typing import NamedTuple

import xarray as xr

from .._errors import InputError, SweepWarning
from .._version import __version__
from ..quantities import FLAGS, PARAMETERS, Status
from ..quantities.flags import MASKS, bits_of
from ..quantities.status import FLAG_WARNINGS
from ..running.report import warn_of_free_optima, warn_of_the_edge
from ..running.sources import read_sweep
from ..running.sweeping import quietly
from ..spec.assumptions import assumptions, notes_on, taken_as_ideal
from ..store.flagged import flags_of
from ..store.record import Record
from ..store.shown import as_given, extent_of, naming
from .sampling import count_of, thinned
from .tables import Table

_MOST_READ, _MOST_COMPUTED = 4_000_000, 4_000  # points, with stored flags and with none


class Limits(NamedTuple):
    assumptions: list[str]
    ideal: Table
    notes: list[str]
    warnings: list[str]


def _where(is_there: xr.DataArray) -> str:
    """The part of each axis in which such points lie, unless that is all of it."""
    parts = []
    for dim in is_there.dims:
        is_along = is_there.any([other for other in is_there.dims if other != dim]).values
        axis = naming(is_there.coords.to_dataset(), dim)[-1][is_along]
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


def _violations(record: Record) -> Iterator[str]:
    flags = flags_of(record, record.outputs, quietly).variable
    for approximation, mask in MASKS.items():
        if (fails := flags & mask != 0).any():
            coordinates = {
                n: x for n, x in record.result.coords.items() if {*x.dims} <= {*fails.dims}
            }
            is_there = xr.DataArray(fails, coordinates)
            words = "hold points, before the reduction, that " * record.is_reduced
            yield _counted(is_there, words + FLAG_WARNINGS[approximation])


def _of_its_points(record: Record) -> list[str]:
    whole = record.result
    can_tell = FLAGS in whole or record.has_regimes
    is_stored = FLAGS in whole or not (can_tell and bits_of(record.needs(record.outputs)))
    result = thinned(whole, _MOST_READ if is_stored else _MOST_COMPUTED)
    if is_stored:
        result = result.drop_vars(result.data_vars.keys() - {"status", FLAGS})
    found = [*_statuses(result := result.compute()), *_violations(Record.of(result))]
    if not can_tell and (record.version != __version__ or FLAGS in record.original_names):
        found.append("This result does not say where an approximation fails. Its run said so.")
    if result.data_vars and count_of(result) < count_of(whole):
        found.append(f"Only {count_of(result):,} of the {count_of(whole):,} points were checked.")
    return found


def limits_of(record: Record) -> Limits:
    """For a sweep or an optimisation."""
    assumed, ideal, notes = [], [], []
    with warnings.catch_warnings(record=True) as caught, contextlib.suppress(InputError):
        warnings.simplefilter("always", SweepWarning)
        result = record.result
        sweep = record.built_in_sweep(record.outputs) if record.own.needs else read_sweep(result)
        assumed, ideal, notes = assumptions(sweep), taken_as_ideal(sweep), notes_on(sweep)
        warn_of_free_optima(sweep, result)
        warn_of_the_edge(result)
    said = [str(x.message) for x in caught if x.category is SweepWarning]
    rows = [(name, PARAMETERS[name].meaning) for name in ideal]
    table = Table("Not given, and so taken to be ideal", ("Parameter", "Meaning"), rows)
    return Limits(assumed, table, notes, [*dict.fromkeys(said), *_of_its_points(record)])
