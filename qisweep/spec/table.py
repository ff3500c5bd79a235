"""A delimited text file becomes a header and numbered rows, however a spreadsheet saved it."""

import csv
import itertools
import re
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from .._errors import InputError, quoted
from .text import canonical, read_lines

MOST_LINES_ABOVE = 1000
DELIMITERS = (";", "\t", ",", "|", " ")  # with one column the first is taken, so 0,5 stays whole
COMMENT = ("#", "//", "%")
_SPREADSHEET_ERROR = re.compile(r"\s*#(?:[A-Z/0]+[!?]|N/[AD]|NV|#+(?=\s*[,;\t]))")  # is no comment
Row = tuple[int, list[str]]


@dataclass(frozen=True)
class Column:
    written: str
    name: str
    unit: str  # from a heading such as "distance (km)"

    @classmethod
    def of(cls, heading: str) -> "Column":
        heading = heading.strip()
        match = re.fullmatch(r"([^(\[（]*)[(\[（](.*)[)\]）]", heading)
        name, unit = (match[1], match[2]) if match else (heading, "")
        return cls(heading, canonical(name), unit.strip())


@dataclass(frozen=True)
class Table:
    path: Path
    line: int  # of the header
    columns: list[Column]
    delimiter: str
    rows: Iterable[Row]  # each with its line number, and as long as the header


def cells_of(line: str, delimiter: str) -> list[str]:
    try:
        return next(csv.reader([line.strip("\n ")], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return []


def _is_data(line: str) -> bool:
    cells = [cell for cell in re.split(r'[;,|\s"]+', line) if cell]
    return bool(cells) and all(re.fullmatch(r"[-+\d.eE]*\d", cell[:100]) for cell in cells)


def find_header(lines: list[str], known: Collection[str]) -> tuple[int, str, list[Column]] | None:
    """The line and the delimiter that give the most known names, above any row of numbers."""
    best, found = (False, 0), None
    for index, line in enumerate(itertools.takewhile(lambda line: not _is_data(line), lines)):
        bare = line.lstrip("#%/ ")
        for delimiter in DELIMITERS:
            columns = [Column.of(cell) for cell in cells_of(bare, delimiter)]
            names = sum(column.name in known for column in columns)
            if not names or (delimiter == " " and (names < 2 or 2 * names <= len(columns))):
                continue
            # A commented header, as NumPy writes it, counts only where there is no other.
            score = (not line.lstrip().startswith(COMMENT), names)
            if score > best:
                best, found = score, (index, delimiter, columns)
    return found


def split_rows(
    path: Path, lines: Iterator[str], above: int, delimiter: str, width: int, labelled: bool = False
) -> Iterator[Row]:
    """Lines that follow `above` others, as rows of `width` cells, without comments."""

    def without_comments() -> Iterator[str]:
        for line in lines:
            # Where the first column is a label, "#1" may start a row.
            is_comment = line.lstrip().startswith(COMMENT) and not (
                _SPREADSHEET_ERROR.match(line)
                or (labelled and len(cells_of(line, delimiter)) >= width)
            )
            yield "\n" if is_comment else line

    reader = csv.reader(without_comments(), delimiter=delimiter, skipinitialspace=True)
    done = 0
    try:
        for cells in reader:
            if reader.line_num > done + 1 and delimiter in "".join(cells):
                raise csv.Error("a quote is not closed")
            line, done = above + done + 1, reader.line_num
            cells = [cell.strip().strip("\x1a\u200b") for cell in cells]
            if not any(cells):
                continue
            if len(cells) != width and (len(cells) < width - 1 or any(cells[width:])):
                comma = " A decimal comma needs quotes or semicolons." if delimiter == "," else ""
                raise InputError(
                    f"{path}: line {line}: has {len(cells)} values under {width} headings. "
                    f"Give one value in each column.{comma}"
                )
            yield line, cells if len(cells) == width else [*cells, ""][:width]
    except csv.Error as error:
        raise InputError(f"{path}: line {above + done + 1}: {error}. Check its quotes.") from None


def read_table(
    path: Path, known: Collection[str], most_bytes: int | None = None, or_else: Collection[str] = ()
) -> Table:
    """Open a table whose header names at least one of the `known` columns, `or_else` of those.

    Rows are streamed.
    """
    lines = read_lines(path, most_bytes)
    head = list(itertools.islice(lines, MOST_LINES_ABOVE))
    if (header := find_header(head, known) or find_header(head, or_else)) is None:
        first = next((quoted(line.strip()) for line in head if line.strip()), "nothing")
        raise InputError(
            f"{path}: has no header row; it starts with {first}. Name the columns above the data, "
            f"such as {','.join(list(known)[:2])}."
        )
    index, delimiter, columns = header
    while not columns[-1].written:
        columns.pop()
    names = [column.name for column in columns if column.name]
    if repeated := next((name for name in names if names.count(name) > 1), None):
        raise InputError(f"{path}: line {index + 1}: has two columns named {repeated}. Remove one.")
    body = itertools.chain(head[index + 1 :], lines)
    rows = split_rows(path, body, index + 1, delimiter, len(columns), columns[0].name not in known)
    return Table(path, index + 1, columns, delimiter, rows)
