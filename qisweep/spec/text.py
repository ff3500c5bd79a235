"""Opens a user's text file, whichever program saved it: sweep files, tables and time tags."""

import re
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

import chardet

from .._errors import InputError, quoted, warn

SAMPLE_BYTES = 1 << 16  # from the start of a file, by which its encoding and format are told

_ENCODINGS = ("ascii", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252")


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


def _encoding_of(data: bytes) -> str | None:
    """The encoding of a whole file or of its sample, or None if it is not text."""
    encoding = chardet.detect(
        data, include_encodings=_ENCODINGS, max_bytes=len(data) or 1, compat_names=False
    )["encoding"]
    # Binary times can pass for UTF-16, but then they decode to NULs, which no text has.
    return encoding if encoding and "\0" not in data.decode(encoding, "replace") else None


def is_text(sample: bytes) -> bool:
    """Whether a file that starts with these bytes is text, as opposed to binary."""
    return _encoding_of(sample) is not None


def _warn_of_code_page(path: Path, text: str) -> None:
    """Windows-1252 is only a guess, so show the first line that depends on it."""
    lines = enumerate(text.splitlines(), 1)
    if found := next(((n, line) for n, line in lines if not line.isascii()), None):
        warn(
            f"{path}: line {found[0]}: is not UTF-8, so the file was read as Windows-1252: "
            f"{quoted(found[1].strip())}. If that looks wrong, save the file as UTF-8."
        )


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
            data = raw.read(None if most_bytes else SAMPLE_BYTES)
        if (encoding := _encoding_of(data)) is None:
            raise InputError(
                f"{path}: is not plain text. Save it as UTF-8 text, or a table as CSV."
            )
        if encoding == "cp1252":
            _warn_of_code_page(path, data.decode(encoding, "replace"))
        del data  # which may be as large as the file
        # A file that starts as ASCII may go on as UTF-8.
        with path.open(encoding=encoding.replace("ascii", "utf-8"), errors="replace") as file:
            yield file


def canonical(name: str) -> str:
    """A name or a choice as qisweep spells it: in lower case, joined by underscores, with -ise."""
    name = unicodedata.normalize("NFKC", name).replace("\u200b", "").strip().lower()
    return re.sub("(?<=[tnx]im)ize$", "ise", re.sub(r"[\s-]+", "_", name))
