"""One detector's times as bare 64-bit integers, as ID Quantique's ID1000 saves them.

The maker's scripts put the index of the last reference event after each time, by default.
"""

from pathlib import Path

import numpy as np

from .source import Chunk, Source, first_records, is_rising, records, sample_of

_TIME = np.dtype("<i8")
_REFERENCED = np.dtype([("time", "<i8"), ("index", "<i8")])


def _is_in_range(head: bytes) -> bool:
    """Whether the words are plausible times. Floats that are read as integers exceed 2^61."""
    words = first_records(head, _TIME)
    return bool(((words >= 0) & (words < 2**61)).all())


def _is_referenced(head: bytes) -> bool:
    """Whether the words are pairs of a time and a reference index that never falls."""
    found = first_records(head, _REFERENCED)
    steps, later = np.diff(found["index"]), np.diff(found["time"]) > 0
    is_in_order = found.size >= 8 and (steps >= 0).all() and np.mean((steps > 0) | later) > 0.9
    return bool(is_in_order) and not is_rising(first_records(head, _TIME))


def recognises(head: bytes) -> bool:
    return _is_in_range(head) and (is_rising(first_records(head, _TIME)) or _is_referenced(head))


def read(path: Path) -> Source:
    is_referenced = _is_referenced(sample_of(path))
    if is_referenced:
        chunks = (Chunk(each["index"], each["time"]) for each in records(path, _REFERENCED))
    else:
        chunks = (Chunk(np.zeros(times.size, np.int8), times) for times in records(path, _TIME))
    return Source("uint64", chunks, has_channels=False, is_referenced=is_referenced)
