"""One detector's times as bare 64-bit integers, as ID Quantique's ID1000 saves them."""

from pathlib import Path

import numpy as np

from .source import Chunk, Source, first_records, is_rising, records

_TIME = np.dtype("<i8")


def recognises(head: bytes) -> bool:
    times = first_records(head, _TIME)
    # Rising doubles are rising integers too, but of more than 2^61.
    return is_rising(times) and bool(((times >= 0) & (times < 2**61)).all())


def read(path: Path) -> Source:
    chunks = (Chunk(np.zeros(times.size, np.int8), times) for times in records(path, _TIME))
    return Source("uint64", chunks, has_channels=False)
