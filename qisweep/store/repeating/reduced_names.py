"""Finds out whose name an axis had, if it was reduced away and a function of the user's takes it.

A parameter's coordinate says whether it is qisweep's or the user's own, but a reduced axis has no
coordinate. An axis `fading` may then be either, and only the stored values can tell.
"""

import itertools
from collections.abc import Callable
from contextlib import suppress

from ..._errors import InputError, Problems, without_warnings
from ..._hints import listed
from ...quantities import PARAMETERS
from ...spec import Sweep
from ..record import Record
from ..thinning import thinning
from .comparing import Earlier
from .spot_check import Compute

_POINTS = 4  # of the result, which are computed again under each reading of the names


def own_names_of(
    record: Record, build: Callable[[Record, set[str]], Sweep], compute: Compute
) -> set[str]:
    """The names that were the user's own when this result was computed.

    Args:
        record: The result's record.
        build: Builds the sweep that repeats a record, with these names as the user's own.
        compute: Runs such a sweep. It is called only if the names have several valid readings.
    """
    reduced = record.tables.get("reduced", {}).keys() & record.tables["parameters"].keys()
    doubtful = sorted(reduced & record.own.arguments & PARAMETERS.keys() - record.own_names)
    if not doubtful:
        return record.own_names
    points = record.result.isel(thinning(record.result.sizes, _POINTS))
    readings: dict[frozenset[str], Sweep] = {}
    for count in range(len(doubtful) + 1):
        for names in itertools.combinations(doubtful, count):
            with suppress(InputError), without_warnings():
                sweep = build(Record.of(points), record.own_names.union(names))
                readings[sweep.catalogue.own_names] = sweep
    if len(readings) == 1:
        return record.own_names.union(*readings)
    for own_names, sweep in readings.items():
        if Earlier.of(points, sweep, False, compute).is_reproduced_by(compute(sweep)):
            return record.own_names | own_names
    Problems(record.source).warn(
        f"does not show whether your functions mean qisweep's {listed(doubtful)}, so this repeat "
        "assumes that they do. If an argument means something of your own, give it a default."
    )
    return record.own_names
