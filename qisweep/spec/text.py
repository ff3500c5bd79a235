"""The one place where a user's text file is decoded: sweep files, cases tables and time tags."""

import codecs
import re
import unicodedata
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from .._errors import InputError, quoted, warn

LONGEST_LINE = 4_000_000
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_UNDECODED = re.compile("[\udc80-\udcff]")


@contextmanager
def readable(path: Path) -> Iterator[None]:
    """Turn a failure to read the file into an error that names it."""
    try:
        yield
    except OSError as error:
        reason = (error.strerror or str(error)).lower()
        raise InputError(f"{path}: cannot be read ({reason}). Check the path.") from None


def _encoding(head: bytes) -> str:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    for zeros, encoding in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
        if zeros.count(0) > 0.7 * len(zeros) > 0:
            return encoding
    return "utf-8"


def is_text(head: bytes) -> bool:
    """Whether a file that starts with these bytes is text, in any encoding."""
    text = head.decode(_encoding(head[:4096]), "ignore")
    return len(re.findall("[\0-\x08\x0e-\x19\x1c-\x1f]", text)) <= len(text) / 1000


@contextmanager
def open_text(path: Path, most_bytes: int | None = None) -> Iterator[TextIO]:
    """The file as text, whatever its encoding and line ends. Pass its lines through `cleaned`."""
    with readable(path):
        if path.exists() and not path.is_file():
            raise InputError(f"{path}: is not a file. Give the path of a file.")
        if most_bytes and path.stat().st_size > most_bytes:
            raise InputError(f"{path}: is over the limit of {most_bytes / 1e6:g} MB. Split it.")
        with path.open("rb") as raw:
            encoding = _encoding(raw.read(4096))
        with path.open(encoding=encoding, errors="surrogateescape") as file:
            try:
                yield file
            except UnicodeError:
                raise InputError(f"{path}: is broken {encoding} text. Save it as UTF-8.") from None


def read_lines(path: Path, most_bytes: int | None = None) -> Iterator[str]:
    """The file's lines, each ending in a plain newline."""
    with open_text(path, most_bytes) as file:
        yield from cleaned(path, iter(lambda: file.readline(LONGEST_LINE + 1), ""))


def cleaned(path: Path, lines: Iterable[str], first: int = 1) -> Iterator[str]:
    """Lines without a byte-order mark, and with any that are not UTF-8 decoded."""
    warned = False
    for number, line in enumerate(lines, first):
        if "\0" in line or len(line) > LONGEST_LINE:
            raise InputError(f"{path}: line {number}: is not plain text. Save it as UTF-8 text.")
        if not line.isascii():
            if _UNDECODED.search(line):
                line = line.encode(errors="surrogateescape").decode("cp1252", "replace")
                if not warned:
                    warn(
                        f"{path}: line {number}: is not UTF-8, and was read as Windows-1252: "
                        f"{quoted(line.strip())}. If that looks wrong, save the file as UTF-8."
                    )
                warned = True
            line = line.lstrip("\ufeff")
        yield line


def canonical(name: str) -> str:
    """A name or a choice as qisweep spells it: in lower case, joined by underscores, with -ise."""
    name = unicodedata.normalize("NFKC", name).replace("\u200b", "").strip().lower()
    return re.sub("(?<=[tnx]im)ize$", "ise", re.sub(r"[\s-]+", "_", name))
