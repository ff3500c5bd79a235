"""PicoQuant's files from before PTU. phconvert reads some of them, whole."""

from pathlib import Path

from .._errors import InputError
from .source import Source
from .t3 import Photons, t3_source

_MARKS = (b"HydraHarp", b"PicoHarp", b"TimeHarp", b"PQHISTO")
_FIRST_MARKER = {"ht3": 64, "pt3": 15}  # channel
_CONVERT = "Convert it to PTU with PicoQuant's converter."


def recognises(head: bytes) -> bool:
    return head.startswith(_MARKS)


def read(path: Path) -> Source:
    kind = path.suffix.lower().removeprefix(".")
    what = f"is in PicoQuant's {kind or 'older'} format"
    if kind in ("phd", "hhd", "thd", "phu"):
        raise InputError(f"{what}, a histogram. Export it as text, with delay and counts.")
    if kind not in _FIRST_MARKER:
        raise InputError(f"{what}. Of the older ones, only ht3 and pt3 are read. {_CONVERT}")
    try:
        from phconvert import pqreader
    except ImportError:
        raise InputError(
            f"{what}, which needs the extra qisweep[picoquant]. Or: {_CONVERT}"
        ) from None
    try:
        pulses, channels, since, about, *_ = getattr(pqreader, f"load_{kind}")(str(path))
        period, resolution = float(about["timestamps_unit"]), float(about["nanotimes_unit"])
        if not (0 < period < 1e3 and resolution > 0):
            raise ValueError("it has no resolution")
    except Exception as error:  # a broken header can fail anywhere in the library
        raise InputError(f"{what}, and phconvert cannot read it ({error}). {_CONVERT}") from None
    is_photon = channels < _FIRST_MARKER[kind]
    photons = Photons(channels[is_photon], pulses[is_photon], since[is_photon])
    return t3_source(str(path), kind, lambda: [photons], period, resolution)
