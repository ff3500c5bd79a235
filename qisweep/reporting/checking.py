"""Computes a few of a result's points again, to catch numbers that are no longer right.

A result may have been edited, or come from a release whose model has since been corrected.
"""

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
from .phrases import at_place
from .sampling import named_rivals, place_of, reference_index

# The relative differences that are allowed.
_SHOWN = 1e-3  # a report shows three digits
_BETWEEN_RELEASES = 0.01  # a better method may move a value this much
_AT_AN_OPTIMUM = 0.035  # the Gaussian formula and the true counts may differ by this much


class Recomputation(NamedTuple):
    """What came of computing some points again."""

    faults: list[str]  # for the top of the report
    note: str = ""  # says what was checked, if nothing differs


def _outputs(record: Record) -> list[str]:
    """The stored outputs that can be computed again quickly, without the user's functions."""
    names = (name for name in record.outputs if name in record.result.data_vars)
    ours = (
        n
        for n in names
        if BUILT_IN.is_output(n) and n not in {*record.own_names, *record.own.supplied}
    )
    # A sensitivity takes long to compile. A range would need the user's functions at other
    # distances, and the result holds only their values at its own.
    found = [n for n in ours if BUILT_IN[n].dtype == "float" and not n.startswith("dlog_")]
    return [n for n in found if not (record.own.supplied and "range" in n)]


def _differences(
    result: xr.Dataset, sample: SpotCheck, tolerance: float
) -> Iterator[tuple[str, str]]:
    """The name of each output that differs, with a clause that gives an example."""
    for name, values in sample.differing(tolerance).items():
        for number, now in [(i, x) for i, x in enumerate(values) if x is not None][:1]:
            point = sample.points.isel(sampled=number)
            place = place_of(point, result[name].dims, result)
            then, now = (as_given(result[name], x, 4) for x in (float(point[name]), now))
            yield name, f"{at_place(place)}the stored {name} is {then}, but it should be {now}"


def _agreement(record: Record, points: int, names: list[str], tolerance: float) -> str:
    """Say how many points came out the same, how closely, and which outputs were left out."""
    result = record.result
    count = "One point was" if points == 1 else f"{points} points were"
    closely = f" to within {100 * tolerance:g}%" if tolerance > _SHOWN else ""
    numeric = (name for name in record.outputs if name in result and result[name].dtype.kind == "f")
    others = [name for name in numeric if name not in names]
    left_out = f" That check leaves out {listed(others)}." if others else ""
    return f"{count} computed again for this report, with the same values{closely}.{left_out}"


def checked(record: Record) -> Recomputation:
    """Compute again the points that the answer quotes, and a few along the grid's diagonal."""
    result, names = record.result, _outputs(record)
    if not (record.has_regimes and names):
        note = (
            "A report cannot compute values of this kind again, so it has not checked them. To "
            "check them, repeat the calculation."
        )
        return Recomputation([], note)
    quoted, first = reference_index(result), dict.fromkeys(result[names[0]].dims, 0)
    indices = [first | quoted | rival for rival in named_rivals(result.isel(quoted)).values()]
    indices += diagonal(result[names[0]].sizes)
    indices = list({tuple(each[dim] for dim in first): each for each in indices}.values())
    tolerance = _SHOWN if record.version == __version__ else _BETWEEN_RELEASES
    tolerance = _AT_AN_OPTIMUM if record.free else tolerance
    try:
        sample = SpotCheck.of(SpotCheck.points_at(result, names[0], indices), {}, names, quietly)
        found = dict(_differences(result, sample, tolerance))
    except InputError as error:
        return Recomputation(
            [f"This release cannot compute these values again: {error.problems[0]}"]
        )
    if not found:
        return Recomputation([], _agreement(record, len(indices), names, tolerance))
    cause = "The result was edited, or was joined to one with other inputs"
    if record.version != __version__:
        cause = (
            f"The result is from qisweep {record.version}. Either the model has been corrected "
            "since, or the result was edited"
        )
    return Recomputation(
        [
            f"Do not rely on this report. With these inputs, qisweep {__version__} gives other "
            f"values of {listed(list(found))}. {capital(next(iter(found.values())))}.",
            f"{cause}. Repeat the calculation, as the end of this page describes.",
        ]
    )
