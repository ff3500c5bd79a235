"""The binary files of qutools' quTAG and quTAU, and of the ID800 and ID801."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from .source import Chunk, Source, first_records, is_rising, records, sample_of

_HEADER_BYTES = 40
_RECORD = np.dtype([("time", "<i8"), ("channel", "<u2")])
_COMPRESSED = np.dtype([("low", "<u4"), ("high", "u1")])
_TIME_BITS = 37  # in the compressed form
_MOST_DISORDER = 1 << 24  # ticks by which a tag may come before the one that it follows
_FIRST_MARKER = 100  # channels from here up are markers, and not detectors
_MILLISECOND = 104  # the channel of a mark that the tagger writes every millisecond
_SNIFFED = 1 << 20  # records in which to look for millisecond marks
_SIGNATURE = bytes.fromhex("87b391fa")  # of every model's header
_OPTIONS = slice(12, 16)  # of the header: a bit for each option that the instrument has
_QUTAG_OPTIONS = 0x3F8  # more inputs, markers, filters, other clocks, and lower jitter
_QUTAG_TICK, _QUTAU_TICK = 1e-12, 80.955e-12


def _fits(body: bytes) -> bool:
    """Whether these bytes make sense as plain records: rising times, and small channels."""
    found = first_records(body, _RECORD)
    return is_rising(found["time"]) and bool((found["channel"] < 256).all())


def _unpacked(found: np.ndarray) -> Chunk:
    """The compressed form: 37 bits of time, and then 3 of the channel."""
    word = found["low"].astype(np.int64) | found["high"].astype(np.int64) << 32
    return Chunk(word >> _TIME_BITS, word & (1 << _TIME_BITS) - 1)


def _is_compressed(body: bytes) -> bool:
    is_plain = (first_records(body, _RECORD)["channel"] < 256).all()
    return not is_plain and is_rising(_unpacked(first_records(body, _COMPRESSED)).time)


def recognises(head: bytes) -> bool:
    body = head[_HEADER_BYTES:]
    return head.startswith(_SIGNATURE) or _fits(body) or _is_compressed(body)


def _compressed_chunks(path: Path) -> Iterator[Chunk]:
    """The compressed records, unwrapped. Their time rolls over at 2^37 ticks: 0.14 s on a quTAG."""
    last, rollovers = 0, 0
    for chunk in map(_unpacked, records(path, _COMPRESSED, _HEADER_BYTES)):
        if chunk.time.size:
            passed = rollovers + np.cumsum(np.diff(chunk.time, prepend=last) < -_MOST_DISORDER)
            last, rollovers = int(chunk.time[-1]), int(passed[-1])
            yield chunk._replace(time=chunk.time + (passed << _TIME_BITS))


def _plain_chunks(path: Path, start: int) -> Iterator[Chunk]:
    for found in records(path, _RECORD, start):
        clicks = found[found["channel"] < _FIRST_MARKER]
        yield Chunk(clicks["channel"], clicks["time"])


def _marked_tick(path: Path, start: int) -> float | None:
    """The tick, in seconds, that makes the marks a millisecond apart, or None if there is none.

    The marks are not precise, so they only choose between the ticks of the two models.
    """
    found = np.fromfile(path, _RECORD, _SNIFFED, offset=start)
    gaps = np.diff(found["time"][found["channel"] == _MILLISECOND])
    gap = np.median(gaps) if gaps.size else 0
    return next((x for x in (_QUTAG_TICK, _QUTAU_TICK) if abs(gap * x / 1e-3 - 1) < 0.01), None)


def read(path: Path) -> Source:
    """Open a qutools file. No header states the model or the tick, and the oldest have no header.

    The tick is known only if the file has millisecond marks, or its header lists an option that
    only a quTAG can have.
    """
    head = sample_of(path)[: _HEADER_BYTES + 64 * _RECORD.itemsize]
    is_signed, first = head.startswith(_SIGNATURE), first_records(head, _RECORD)
    is_bare = _fits(head) and (np.diff(first["time"][:5]) > 0).all() and not is_signed
    is_qutag = is_signed and int.from_bytes(head[_OPTIONS], "little") & _QUTAG_OPTIONS
    tick, start = _QUTAG_TICK if is_qutag else None, 0 if is_bare else _HEADER_BYTES
    if not is_bare and _is_compressed(head[_HEADER_BYTES:]):
        return Source("qutools", _compressed_chunks(path), tick)
    return Source("qutools", _plain_chunks(path, start), _marked_tick(path, start) or tick)
