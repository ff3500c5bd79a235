"""The headings that a laboratory gives to its columns of counts."""

from dataclasses import replace

from ..quantities import Catalogue
from ..quantities.measured import COUNTERS, DURATION, DURATION_HEADINGS, MEASURED
from .table import Column

_COUNT_WORDS = {"count", "counts", "singles", "single", "clicks", "rate"}
_COUNT_UNITS = ("", "counts", "count", "cts", "clicks", "#")
HINT = f"With a [fit] table, qisweep fit reads the columns {', '.join(x.name for x in MEASURED)}."


def reads_counts(catalogue: Catalogue) -> bool:
    """Whether the sweep is a fit, whose cases have columns of measured counts."""
    return all(each.name in catalogue.parameters for each in MEASURED)


def as_measured(column: Column, catalogue: Catalogue) -> Column:
    """In a fit, give a column such as "Idler singles (kHz)" the name of what it holds.

    Its unit, or the word rate in its heading, says whether it holds counts or rates.
    """
    is_other = column.name in catalogue.parameters.keys() - {each.name for each in MEASURED}
    if is_other or not reads_counts(catalogue):
        return column
    if column.name in DURATION_HEADINGS:
        return replace(column, name=DURATION.name)
    words = set(column.name.split("_"))
    for counter in (each for each in COUNTERS if len(words - _COUNT_WORDS) == 1):
        if words - _COUNT_WORDS <= set(counter.words):
            if "rate" in words or column.unit.lower() not in _COUNT_UNITS:
                return replace(column, name=counter.rate)
            return replace(column, name=counter.counts, unit="")
    return column
