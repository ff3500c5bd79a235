"""What a result assumes, and its warnings, with the points that each one concerns."""

import contextlib
from collections.abc import Iterator
from typing import NamedTuple

import xarray as xr

from .._errors import InputError
from .._version import __version__
from ..plot.notes import warnings_as_notes
from ..plot.reasons import reasons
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
from .tables import TextTable

_MOST_READ = 4_000_000  # points whose stored flags are read
_MOST_COMPUTED = 4_000  # points whose flags are computed, for an older result that has none


class Caveats(NamedTuple):
    """What a reader should know before relying on a result."""

    assumptions: list[str]
    ideal: TextTable  # the imperfections that were not given
    notes: list[str]
    warnings: list[str]


def _where(is_there: xr.DataArray) -> str:
    """A sentence that gives the part of each axis in which these points lie, unless it is all."""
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
    return f" Those points all have {', and '.join(parts)}." if parts else ""


def _counted(is_there: xr.DataArray, words: str) -> str:
    """A warning that says how many points the `words` apply to, and where they lie."""
    return f"{int(is_there.sum()):,} of {is_there.size:,} points {words}{_where(is_there)}"


def _statuses(result: xr.Dataset) -> Iterator[str]:
    """A warning for each reason for which some points are inf or NaN."""
    for status in (each for each in Status if each and "status" in result):
        if (is_there := result.status == status).any():
            why = f"{reasons(status)} (status {status.name.lower()})"
            yield _counted(is_there, f"have a value that is inf or NaN: {why}.")


def _violations(record: Record) -> Iterator[str]:
    """A warning for each approximation that fails at some points."""
    flags = flags_of(record, record.outputs, quietly).variable
    for approximation, mask in MASKS.items():
        if (fails := flags & mask != 0).any():
            coordinates = {
                n: x for n, x in record.result.coords.items() if {*x.dims} <= {*fails.dims}
            }
            is_there = xr.DataArray(fails, coordinates)
            words = "were reduced from points that " * record.is_reduced
            yield _counted(is_there, words + FLAG_WARNINGS[approximation])


def _of_its_points(record: Record) -> list[str]:
    """The warnings about a result's points. Of a large result, only some are checked."""
    whole = record.result
    can_tell = FLAGS in whole or record.has_regimes
    is_stored = FLAGS in whole or not (can_tell and bits_of(record.needs(record.outputs)))
    result = thinned(whole, _MOST_READ if is_stored else _MOST_COMPUTED)
    if is_stored:
        result = result.drop_vars(result.data_vars.keys() - {"status", FLAGS})
    found = [*_statuses(result := result.compute()), *_violations(Record.of(result))]
    if not can_tell and (record.version != __version__ or FLAGS in record.original_names):
        found.append(
            "This result does not record where an approximation fails. Repeat the calculation "
            "to find out."
        )
    if result.data_vars and count_of(result) < count_of(whole):
        found.append(
            f"The result is large, so only {count_of(result):,} of its {count_of(whole):,} points "
            "were checked for such warnings."
        )
    return found


def caveats_of(record: Record) -> Caveats:
    """The assumptions and the warnings of a sweep or an optimisation."""
    assumed, ideal, notes = [], [], []
    with warnings_as_notes() as said, contextlib.suppress(InputError):
        result = record.result
        sweep = record.built_in_sweep(record.outputs) if record.own.needs else read_sweep(result)
        assumed, ideal, notes = assumptions(sweep), taken_as_ideal(sweep), notes_on(sweep)
        warn_of_free_optima(sweep, result)
        warn_of_the_edge(result)
    rows = [(name, PARAMETERS[name].meaning) for name in ideal]
    table = TextTable("Not given, and so taken to be ideal", ("Parameter", "Meaning"), rows)
    return Caveats(assumed, table, notes, [*said, *_of_its_points(record)])
