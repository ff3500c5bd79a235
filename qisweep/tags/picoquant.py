"""PicoQuant's PTU files, in T2 and T3 mode, decoded by ptufile."""

from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import InputError, warn
from .source import Chunk, Source, records

SYNC = -1  # the channel given to the sync input in T2 mode, which has no number in the file
_PICOHARP_T2 = 0x00010203  # its records have no flag for the sync input
_PICOSECOND = 1e-12


def recognises(head: bytes) -> bool:
    return head.startswith(b"PQTTTR")


def _decoded(path: Path) -> Iterator[tuple[np.ndarray, Any]]:
    """Raw records, and the same decoded, with times that count on from chunk to chunk."""
    import ptufile

    with ptufile.PtuFile(path) as file:
        # A photon at time zero, put after a chunk, reveals the overflows in that chunk.
        probe = np.uint32(1 << 28 if file.is_t3 and file.record_type == 0x00010303 else 0)
        elapsed, count = 0, 0
        for raw in records(path, np.dtype("<u4"), file.record_offset):
            decoded = file.decode_records(np.append(raw, probe))
            decoded["time"] += np.uint64(elapsed)
            elapsed, count = int(decoded["time"][-1]), count + raw.size
            yield raw, decoded[:-1]
        if count < (promised := file.tags.get("TTResult_NumberOfRecords", 0)):
            warn(f"{path}: is cut short, with {count:,} of its {promised:,} records.")


def _t2_chunks(path: Path, flags_sync: bool) -> Iterator[Chunk]:
    for raw, decoded in _decoded(path):
        is_sync = (raw >> 25 == 64) & flags_sync
        keep = is_sync | (decoded["channel"] >= 0)
        channel = np.where(is_sync, SYNC, decoded["channel"])
        yield Chunk(channel[keep], decoded["time"][keep].astype(np.int64))


def _t3_chunks(path: Path, period: float, resolution: float) -> Iterator[Chunk]:
    """A T3 record has the number of a sync pulse and the time since. The sum is in picoseconds."""
    whole, part = divmod(Fraction(period) / Fraction(_PICOSECOND), 1)
    for _, decoded in _decoded(path):
        photons = decoded[decoded["channel"] >= 0]
        pulses = photons["time"].astype(np.int64)
        pulse_times = pulses * whole + np.round(pulses * float(part)).astype(np.int64)
        since = np.round(photons["dtime"] * (resolution / _PICOSECOND)).astype(np.int64)
        yield Chunk(photons["channel"], pulse_times + since)


def read(path: Path) -> Source:
    import ptufile

    try:
        with ptufile.PtuFile(path) as file:
            tick, is_t3, record_type = file.global_resolution, file.is_t3, file.record_type
            resolution = file.tcspc_resolution if is_t3 else tick
        if not tick > 0 < resolution:
            raise ValueError("no resolution")
    except Exception as error:  # a broken header can fail anywhere in the library
        raise InputError(f"has a damaged PTU header ({error}). Copy it again.") from None
    if is_t3:
        return Source("ptu", _t3_chunks(path, tick, resolution), _PICOSECOND)
    chunks = _t2_chunks(path, flags_sync=record_type != _PICOHARP_T2)
    return Source("ptu", chunks, tick, not_detectors=(SYNC,))
