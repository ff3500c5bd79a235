"""Tells a file's format by its content, and opens it with the right reader."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from ..._errors import InputError
from ...spec.sections import Tags
from ...spec.text import is_text
from . import arrays, older_picoquant, picoquant, qutools, raw_times, sfifteen, swabian, text
from .source import Source, sample_of


class _Format(NamedTuple):
    """A test of a file's first bytes, and the function that opens a file which passes it."""

    recognises: Callable[[bytes], bool]
    read: Callable[[Path], Source]


# The binary formats, in the order in which they are tried: those with a signature come first, and
# then those that are told only by whether their records make sense.
_FORMATS = {
    "ptu": _Format(picoquant.recognises, picoquant.read),
    "numpy": _Format(arrays.recognises, arrays.read),
    "swabian": _Format(swabian.recognises, swabian.read),
    "qutools": _Format(qutools.recognises, qutools.read),
    "sfifteen": _Format(sfifteen.recognises, sfifteen.read),
    "uint64": _Format(raw_times.recognises, raw_times.read),
}


def _loader(path: Path, head: bytes) -> str | None:
    """For a JSON or MATLAB file, which is not read, the function to suggest for loading it."""
    if path.suffix.lower() == ".json" or (is_text(head) and head.lstrip().startswith(b"{")):
        return "json.load"
    if head.startswith(b"MATLAB") or path.suffix.lower() == ".mat":
        return (
            "h5py.File"
            if head.startswith(b"MATLAB 7.3")
            else "scipy.io.loadmat(..., squeeze_me=True)"
        )
    return None


def _format_of(path: Path) -> str:
    """The name of the file's format. For one that is known but not read, the error has advice."""
    head = sample_of(path)
    if path.suffix.lower() == ".ttbin":
        raise InputError(
            "is in Swabian's closed ttbin format. Read it with their TimeTagger.FileReader, and "
            "save getChannels() and getTimestamps() with numpy.savez as channel and time."
        )
    if load := _loader(path, head):
        raise InputError(
            "is in a format with no standard layout for tags. In Python, load its arrays with "
            f'{load}, and call qisweep.locate({{}}, {{"channel": ..., "time": ...}}), or for a '
            'histogram qisweep.locate({}, {"delay (ps)": ..., "counts": ...}).'
        )
    if older_picoquant.recognises(head) and b"\0" in head[:16]:
        return "older"
    if is_text(head) and not arrays.recognises(head):  # a very short .npy can pass for UTF-16
        return "sfifteen" if sfifteen.is_hexadecimal(head) else "text"
    if path.suffix.lower() == ".spc":
        raise InputError(
            "is in Becker & Hickl's spc format, a stream of photons that qisweep does not read. "
            "Convert it to a decay with their SPCM program, and save that as sdt or as text. Or "
            "read it with phconvert.bhreader.load_spc, and save channel and time with numpy.savez."
        )
    if found := next((name for name, reader in _FORMATS.items() if reader.recognises(head)), None):
        return found
    raise InputError(
        "is a binary file in no format that qisweep can tell. If it is one of "
        f"{', '.join(_FORMATS)}, set tags.format. Otherwise export it as text or NPZ, with "
        "channel and time."
    )


def open_file(path: Path, settings: Tags, is_one_of_two: bool = False) -> Source:
    """Open a file of tags. `is_one_of_two` says that the other detector has a file of its own."""
    if path.exists() and not path.is_file():
        raise InputError("is not a file. Give the path of a file.")
    format = settings.format or _format_of(path)
    if format == "text":
        may_refer = is_one_of_two and settings.idler_channel is settings.signal_channel is None
        return text.read(path, settings.columns or (), settings.time_unit, may_refer)
    return (older_picoquant.read if format == "older" else _FORMATS[format].read)(path)
