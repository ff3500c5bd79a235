"""PicoQuant's PTU files, in T2 and T3 mode, decoded by ptufile."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ..._errors import InputError
from .libraries import library
from .source import SYNC, Chunk, Source, records, warn_if_short
from .t3 import T3, T3Photons

_WHAT = "a PTU file"
_PICOHARP_T2 = 0x00010203  # its records have no flag for the sync input


def recognises(head: bytes) -> bool:
    return head.startswith(b"PQTTTR")


def _decoded(path: Path) -> Iterator[tuple[np.ndarray, Any]]:
    """Each chunk of raw records and the same decoded, with times that run on between chunks."""
    with library("ptufile", _WHAT) as ptufile:
        file = ptufile.PtuFile(path)
    with file:
        # ptufile counts overflows from zero in each chunk. So a made-up photon at time zero is
        # put after the chunk, and its decoded time is what the chunk's overflows add up to.
        probe = np.uint32(1 << 28 if file.is_t3 and file.record_type == 0x00010303 else 0)
        elapsed, count = 0, 0
        for raw in records(path, np.dtype("<u4"), file.record_offset):
            decoded = file.decode_records(np.append(raw, probe))
            decoded["time"] += np.uint64(elapsed)
            elapsed, count = int(decoded["time"][-1]), count + raw.size
            yield raw, decoded[:-1]
        warn_if_short(path, count, file.tags.get("TTResult_NumberOfRecords", 0), "records")


def _t2_chunks(path: Path, flags_sync: bool) -> Iterator[Chunk]:
    """In T2 mode every record has its own time. `flags_sync` says if sync records are marked."""
    for raw, decoded in _decoded(path):
        is_sync = (raw >> 25 == 64) & flags_sync
        keep = is_sync | (decoded["channel"] >= 0)
        channel = np.where(is_sync, SYNC, decoded["channel"])
        yield Chunk(channel[keep], decoded["time"][keep].astype(np.int64))


def _t3_photons(path: Path) -> Iterator[T3Photons]:
    for _, decoded in _decoded(path):
        photons = decoded[decoded["channel"] >= 0]
        yield T3Photons(photons["channel"], photons["time"], photons["dtime"])


def read(path: Path) -> Source:
    with library("ptufile", _WHAT) as ptufile, ptufile.PtuFile(path) as file:
        tick, is_t3, record_type = file.global_resolution, file.is_t3, file.record_type
        resolution = file.tcspc_resolution if is_t3 else tick
        offset = 1e-9 * file.tags.get("MeasDesc_Offset", 0)  # T2 mode does not apply it
        if not tick > 0 < resolution:
            raise ValueError("it has no resolution")
    if (mode := record_type >> 8 & 0xF) != 2 + is_t3:
        raise InputError(
            f"has a damaged PTU header: its records are of T{mode} mode, but it says that it is "
            f"{'' if is_t3 else 'not '}T3. Copy it again."
        )
    if is_t3:
        return T3(str(path), lambda: _t3_photons(path), tick, resolution, offset).source("ptu")
    chunks = _t2_chunks(path, flags_sync=record_type != _PICOHARP_T2)
    return Source("ptu", chunks, tick, not_detectors=(SYNC,))
