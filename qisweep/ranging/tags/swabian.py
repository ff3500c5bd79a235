"""The files that a Swabian Time Tagger's Dump writes."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ..._errors import warn
from .source import PICOSECOND, Chunk, Source, first_records, is_rising, records

_RECORD = np.dtype(
    [("type", "u1"), ("reserved", "u1"), ("missed", "<u2"), ("channel", "<i4"), ("time", "<i8")]
)
_TAG, _LAST_TYPE = 0, 4  # of record. Types 1 to 4 mark errors and overflows.


def recognises(head: bytes) -> bool:
    """The file has no signature, so this asks whether its first records make sense."""
    found = first_records(head, _RECORD)
    tags = found[found["type"] == _TAG]
    plausible = (found["type"] <= _LAST_TYPE).all() and (np.abs(tags["channel"]) < 10_000).all()
    return bool(plausible and not tags["missed"].any()) and is_rising(tags["time"])


def _chunks(path: Path) -> Iterator[Chunk]:
    others = 0
    for found in records(path, _RECORD):
        tags = found[found["type"] == _TAG]
        others += found.size - tags.size
        yield Chunk(tags["channel"], tags["time"])
    if others:
        warn(
            f"{path}: has {others:,} records that mark an overflow or an error. Tags were lost "
            "there, so the rates come out too low. Record at a lower rate to avoid that."
        )


def read(path: Path) -> Source:
    return Source("swabian", _chunks(path), PICOSECOND)
