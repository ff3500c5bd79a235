"""Computes a few of a result's points again, so that a report never vouches for stale numbers."""

from collections.abc import Iterator
from typing import NamedTuple

import xarray as xr

from .._errors import InputError
from .._hints import capital, listed
from .._version import __version__
from ..quantities import BUILT_IN
from ..running.sweeping import quietly
from ..store.record import Record
from ..store.repeating.spot_check import SpotCheck, diagonal
from ..store.shown import as_given
from .sampling import named_rivals, place_of, reference_index

# By how much a value may differ: the digits that a report shows, what a change of method may move
# between releases, and the step between the formula and the true counts, which an optimum avoids.
_SHOWN, _BETWEEN_RELEASES, _AT_AN_OPTIMUM = 1e-3, 0.01, 0.035


class Check(NamedTuple):
    faults: list[str]  # for the top of the report
    note: str = ""  # on what was checked, if nothing differs


def _outputs(record: Record) -> list[str]:
    """The stored ones that the model gives with none of the user's functions."""
    names = (name for name in record.outputs if name in record.result.data_vars)
    ours = (
        n
        for n in names
        if BUILT_IN.is_output(n) and n not in {*record.own_names, *record.own.supplied}
    )
    # A sensitivity takes long to compile, and a range follows a function of the user's.
    found = [n for n in ours if BUILT_IN[n].dtype == "float" and not n.startswith("dlog_")]
    return [n for n in found if not (record.own.supplied and "range" in n)]


def _differences(
    result: xr.Dataset, sample: SpotCheck, tolerance: float
) -> Iterator[tuple[str, str]]:
    """Each output that differs, and an example."""
    for name, values in sample.differing(tolerance).items():
        for number, now in [(i, x) for i, x in enumerate(values) if x is not None][:1]:
            point = sample.points.isel(sampled=number)
            place = place_of(point, result[name].dims, result)
            then, now = (as_given(result[name], x, 4) for x in (float(point[name]), now))
            yield (
                name,
                f"{f'at {place}, ' * bool(place)}it has {name} = {then}, where {now} is right",
            )


def checked(record: Record) -> Check:
    """At the points that the answer quotes, and at a few from corner to corner."""
    result, names = record.result, _outputs(record)
    unchecked = Check([], "Its values were not computed again, which takes qisweep run here.")
    if not (record.has_regimes and names):
        return unchecked
    quoted, first = reference_index(result), dict.fromkeys(result[names[0]].dims, 0)
    indices = [first | quoted | rival for rival in named_rivals(result.isel(quoted)).values()]
    indices += diagonal(result[names[0]].sizes)
    indices = list({tuple(each[dim] for dim in first): each for each in indices}.values())
    tolerance = _SHOWN if record.version == __version__ else _BETWEEN_RELEASES
    try:
        sample = SpotCheck.of(SpotCheck.points_at(result, names[0], indices), {}, names, quietly)
        found = dict(_differences(result, sample, _AT_AN_OPTIMUM if record.free else tolerance))
    except InputError as error:
        return Check([f"This release cannot compute these values again: {error.problems[0]}"])
    if not found:
        count = "Its point was" if len(indices) == 1 else f"{len(indices)} of its points were"
        return Check([], f"{count} computed again for this report, with the same values.")
    cause = "The result was edited, or joined to an unlike one"
    if record.version != __version__:
        cause = f"The result is from qisweep {record.version}, and was corrected or edited since"
    return Check(
        [
            f"Do not rely on this report. With these inputs, qisweep {__version__} gives other "
            f"values of {listed(list(found))}. {capital(next(iter(found.values())))}.",
            f"{cause}. Run it again, with qisweep run.",
        ]
    )
