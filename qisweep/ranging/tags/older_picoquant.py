"""PicoQuant's ht3 and pt3 files, from before PTU. phconvert reads them into memory whole."""

from pathlib import Path

import numpy as np

from ..._errors import InputError
from .libraries import library
from .source import Source, warn_if_short
from .t3 import T3, T3Photons

_MARKS = (b"HydraHarp", b"PicoHarp", b"TimeHarp")
_CONVERT = "Convert it to PTU with PicoQuant's converter."


def recognises(head: bytes) -> bool:
    return head.startswith(_MARKS)


def _pt3_photons(records: np.ndarray) -> T3Photons:
    """Decode a PicoHarp's records: 4 bits of channel, 12 of time since the pulse, 16 of pulse.

    Channel 15 is a marker or, with no marker's bit set, an overflow of the count of pulses.
    """
    channel, since = records >> 28, records >> 16 & 0xFFF
    overflows = np.cumsum((channel == 15) & (since & 0xF == 0))
    pulse, is_photon = (overflows << 16) + (records & 0xFFFF), channel < 15
    return T3Photons(channel[is_photon], pulse[is_photon], since[is_photon])


def _ht3_photons(records: np.ndarray) -> T3Photons:
    """Decode a HydraHarp's records: 7 bits of channel, 15 of time since the pulse, 10 of pulse.

    Channels from 64 up are markers, and 127 is an overflow of the count of pulses.
    """
    channel, since = records >> 25, records >> 10 & 0x7FFF
    pulse, is_photon = (np.cumsum(channel == 127) << 10) + (records & 0x3FF), channel < 64
    return T3Photons(channel[is_photon], pulse[is_photon], since[is_photon])


_DECODERS = {"ht3": _ht3_photons, "pt3": _pt3_photons}


def read(path: Path) -> Source:
    kind = path.suffix.lower().removeprefix(".")
    what = f"in PicoQuant's {kind or 'older'} format"
    if kind in ("phd", "hhd", "thd"):
        raise InputError(f"is {what}, a histogram. Export it as text, or convert it to PHU.")
    if kind not in _DECODERS:
        raise InputError(f"is {what}. Of the older ones, only ht3 and pt3 are read. {_CONVERT}")
    with library("phconvert.pqreader", what, "picoquant", _CONVERT) as reader:
        records, period, resolution, stated = getattr(reader, f"{kind}_reader")(str(path))
        if not (0 < period < 1e3 and resolution > 0):
            raise ValueError("it has no resolution")
    warn_if_short(path, records.size, stated["ttmode"]["nRecords"][0], "records")
    photons, offset = _DECODERS[kind](records), 1e-9 * int(stated["header"]["Offset"][0])
    return T3(str(path), lambda: [photons], float(period), float(resolution), offset).source(kind)
