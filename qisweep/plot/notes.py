"""Collects warnings, so that the explorer or a report can show them beside a figure."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from .._errors import SweepWarning


@contextmanager
def warnings_as_notes() -> Iterator[list[str]]:
    """Hold back the warnings inside. The list has each of qisweep's once, when the block ends."""
    notes: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", SweepWarning)
        yield notes
    notes += dict.fromkeys(str(each.message) for each in caught if each.category is SweepWarning)
