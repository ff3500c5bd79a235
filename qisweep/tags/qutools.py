"""The binary files of qutools' quTAG and quTAU, and of the ID800."""

from pathlib import Path

import numpy as np

from .source import Chunk, Source, first_records, is_rising, records

_HEADER_BYTES = 40
_RECORD = np.dtype([("time", "<i8"), ("channel", "<u2")])
_QUTAG_MARK = bytes.fromhex("87b391fa")


def _fits(body: bytes) -> bool:
    found = first_records(body, _RECORD)
    return is_rising(found["time"]) and bool((found["channel"] < 256).all())


def recognises(head: bytes) -> bool:
    return head.startswith(_QUTAG_MARK) or _fits(head[_HEADER_BYTES:])


def read(path: Path) -> Source:
    """Only a quTAG's header says what a tick is. The oldest files have no header."""
    with path.open("rb") as file:
        head = file.read(_HEADER_BYTES + 16 * _RECORD.itemsize)
    is_qutag, first = head.startswith(_QUTAG_MARK), first_records(head, _RECORD)
    is_bare = _fits(head) and (np.diff(first["time"][:5]) > 0).all() and not is_qutag
    found = records(path, _RECORD, 0 if is_bare else _HEADER_BYTES)
    chunks = (Chunk(each["channel"], each["time"]) for each in found)
    return Source("qutools", chunks, 1e-12 if is_qutag else None)
