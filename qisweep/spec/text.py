"""Opens a user's text file, whichever program saved it: sweep files, tables and time tags."""

import re
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from charset_normalizer import CharsetMatch, from_bytes

from .._errors import InputError, quoted, warn

SAMPLE_BYTES = 1 << 16  # from the start of a file, by which its encoding and format are told

# The encodings that are read. Where several fit the bytes, the lowest rank is taken. The library's
# own ranking needs more words than a table has, and takes some short ones for Chinese in UTF-16.
_RANKS = {"utf_8": 0, "cp1252": 1, "utf_16": 2, "utf_16_le": 2, "utf_16_be": 2}
# The library scores how garbled a decoding is. Its default limit, 0.2, refuses a line of Greek
# symbols. UTF-16 that is decoded a byte at a time scores 4.
_MOST_GARBLED = 3.0


@contextmanager
def readable(path: Path) -> Iterator[None]:
    """Turn a failure to read the file into an error that names it."""
    try:
        yield
    except OSError as error:
        reason = (error.strerror or str(error)).lower()
        raise InputError(f"{path}: cannot be read ({reason}). Check the path.") from None


@contextmanager
def naming(name: str) -> Iterator[None]:
    """Start each problem that is raised inside with this name, unless it has it already."""
    try:
        yield
    except InputError as error:
        named = (p if p.startswith(f"{name}: ") else f"{name}: {p}" for p in error.problems)
        raise InputError(*named) from None


def _decoded(data: bytes) -> CharsetMatch | None:
    """The text and the encoding of a whole file or of its sample, or None if no encoding fits."""
    if len(data) == SAMPLE_BYTES:  # a sample must not end in the middle of a character
        data = data[: next((n for n in range(len(data), 0, -2) if data[n - 1] < 128), None)]
    matches = from_bytes(
        data,
        cp_isolation=list(_RANKS),
        threshold=_MOST_GARBLED,
        preemptive_behaviour=False,
        enable_fallback=False,
    )
    fitting = (each for match in matches for each in (match, *match.submatch))
    return min(fitting, key=lambda match: _RANKS[match.encoding], default=None)


def is_text(sample: bytes) -> bool:
    """Whether a file that starts with these bytes is text, as opposed to binary."""
    if (match := _decoded(sample)) is None:
        return False
    text = str(match)
    controls = re.findall("[\0-\x08\x0e-\x19\x1c-\x1f]", text)
    has_ascii = len(text.encode("ascii", "ignore")) >= len(text) / 4
    return has_ascii and len(controls) <= len(text) / 1000


def _encoding_of(path: Path, data: bytes) -> str:
    """The name by which to open the file. Windows-1252 is only a guess, so it draws a warning."""
    if (match := _decoded(data)) is None or "\0" in str(match):
        raise InputError(f"{path}: is not plain text. Save it as UTF-8 text, or a table as CSV.")
    if match.encoding == "cp1252":
        lines = enumerate(str(match).splitlines(), 1)
        number, line = next(((n, line) for n, line in lines if not line.isascii()), (1, ""))
        warn(
            f"{path}: line {number}: is not UTF-8, so the file was read as Windows-1252: "
            f"{quoted(line.strip())}. If that looks wrong, save the file as UTF-8."
        )
    return "utf_8_sig" if match.encoding == "utf_8" else match.encoding


@contextmanager
def open_text(path: Path, most_bytes: int | None = None) -> Iterator[TextIO]:
    """The file as text, with plain newlines and no byte-order mark.

    Args:
        path: The file.
        most_bytes: The largest size that is accepted. With a limit, the encoding is told from
            the whole file. With none, the file may be larger than memory, so it is told from the
            start, and any later byte that does not fit it becomes the character U+FFFD.
    """
    with readable(path):
        if path.exists() and not path.is_file():
            raise InputError(f"{path}: is not a file. Give the path of a file.")
        if most_bytes and path.stat().st_size > most_bytes:
            raise InputError(f"{path}: is over the limit of {most_bytes / 1e6:g} MB. Split it.")
        with path.open("rb") as raw:
            encoding = _encoding_of(path, raw.read(None if most_bytes else SAMPLE_BYTES))
        with path.open(encoding=encoding, errors="replace") as file:
            yield file


def canonical(name: str) -> str:
    """A name or a choice as qisweep spells it: in lower case, joined by underscores, with -ise."""
    name = unicodedata.normalize("NFKC", name).replace("\u200b", "").strip().lower()
    return re.sub("(?<=[tnx]im)ize$", "ise", re.sub(r"[\s-]+", "_", name))
