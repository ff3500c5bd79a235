"""The one reader of delimited text: tables of cases, time tags and histograms.

A table is read in two steps. First its `TableLayout` is found from the top of the file: by
`find_header` where the names of its columns are known, or else from its first rows of numbers, in
`ranging/tags/numeric_table.py`. Then pandas splits the lines below into cells. The cells stay
text, because pandas would round long times and take 1,250 for a decimal; `decimals.py` turns them
into numbers.
"""

import csv
import io
import itertools
import re
from array import array
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._errors import InputError, quoted
from .text import canonical, open_text

if TYPE_CHECKING:
    import pandas as pd

MOST_LINES_ABOVE = 1000  # lines of title and comments that may come before the first row
_LONGEST_LINE = 4_000_000  # characters
_MOST_SPARE_CELLS = 1000  # empty ones, that a spreadsheet may leave at the end of a row
# Where delimiters fit equally the first is taken, so that 0,5 stays whole in a table of one column.
_DELIMITERS = (";", "\t", ",", "|", " ")
_COMMENT = ("#", "//", "%")
_SPREADSHEET_ERROR = re.compile(r"\s*#(?:[A-Z/0]+[!?]|N/[AD]|NV|#+(?=\s*[,;\t]))")  # as #DIV/0!
_BLANK = " \t\n\x0b\x0c\x1a\u00a0\u2009\u200b\u202f\u3000\ufeff"
_WITH_UNIT = re.compile(r"([^(\[（]*)[(\[（]((?:[^()\[\]]|\([^()]*\))*)[)\]）]")


@dataclass(frozen=True)
class Column:
    """A column's heading as it was written, and the name and the unit that it gives."""

    written: str
    name: str
    unit: str

    @classmethod
    def of(cls, heading: str) -> "Column":
        """The heading "Dead time (ns)" gives the name dead_time and the unit ns."""
        heading = heading.strip()
        match = _WITH_UNIT.fullmatch(heading)
        name, unit = (match[1], match[2]) if match else (heading, "")
        return cls(heading, canonical(name), unit.strip())


def is_comment(line: str) -> bool:
    """A spreadsheet's error value starts with # too, but it stands for a number that is missing."""
    return line.lstrip().startswith(_COMMENT) and not _SPREADSHEET_ERROR.match(line)


def is_filled(line: str) -> bool:
    """Whether a line holds a value, and so is no comment and no row of empty cells."""
    return bool(line.strip(_BLANK + ",;|")) and not is_comment(line)


def cells_of(line: str, delimiter: str) -> list[str]:
    """The cells of one line. The delimiter " " stands for any run of spaces and tabs."""
    line = line.replace("\t", " ") if delimiter == " " else line
    try:
        cells = next(csv.reader([line.strip("\n ")], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return []
    return [cell.strip(_BLANK) for cell in cells]


def headings_of(line: str, delimiter: str) -> list[str]:
    """The cells of a header, which may be a comment as NumPy writes it, up to the last heading."""
    line = line.lstrip("#%/ ") if is_comment(line) else line
    if delimiter == " ":  # a unit in brackets belongs to the word before it
        line = re.sub(r"(?<=\w)\s+(?=[(\[])", "", line)
    cells = cells_of(line, delimiter)
    while cells and not cells[-1]:
        cells.pop()
    return cells


def best_delimiter(line: str, is_expected: Callable[[str], bool]) -> str:
    """The delimiter that gives the most cells of the expected kind, and then the fewest others."""

    def score(delimiter: str) -> tuple[int, int]:
        cells = [cell for cell in headings_of(line, delimiter) if cell]
        expected = sum(map(is_expected, cells))
        return expected, expected - len(cells)

    return max(_DELIMITERS, key=score)


class TableLayout(NamedTuple):
    """Where a file's rows start, and how they are split into columns."""

    lines_above: int  # the lines before the first row: any title, the header and comments
    delimiter: str
    columns: list[Column]  # one with no heading has an empty name

    def parse(self, data: bytes, **options: Any) -> "pd.DataFrame":
        """Split lines of UTF-8, unchecked. The options are those of `pandas.read_csv`."""
        import pandas as pd  # only now, so that a sweep with no table starts quickly

        return pd.read_csv(
            io.BytesIO(data),
            sep=r"\s+" if self.delimiter == " " else self.delimiter,
            header=None,
            na_filter=False,
            skipinitialspace=b" " in data,
            **options,
        )

    def _wrong_length(self, line: int, values: int) -> InputError:
        comma = " A decimal comma needs quotes or semicolons." if self.delimiter == "," else ""
        found = f"{values} values" if values > 1 else "one value"
        wanted = f"{len(self.columns)} headings" if len(self.columns) > 1 else "one heading"
        return InputError(
            f"line {line}: has {found} under {wanted}. Give one value in each column.{comma}"
        )

    def _split(
        self, lines: Iterable[str], first: int, labelled: bool
    ) -> tuple[list[np.ndarray], np.ndarray, np.ndarray]:
        """The columns of the lines that hold values, with each line's number and its length.

        pandas keeps no line numbers and pads a short row, so both are noted on the way in. A
        length is a count of cells, which is too high if a cell in quotes holds the delimiter.
        """
        from pandas.errors import ParserError

        width, is_spaced = len(self.columns), self.delimiter == " "
        data, numbers, lengths = io.BytesIO(), array("q"), array("i")
        for number, line in enumerate(lines, first):
            if "\0" in line:  # pandas would end the cell there
                raise InputError(f"line {number}: is not plain text. Export the file again.")
            may_be_label = labelled and line.lstrip().startswith(_COMMENT)
            if is_filled(line) or (may_be_label and len(cells_of(line, self.delimiter)) >= width):
                data.write(line.encode())
                numbers.append(number)
                lengths.append(len(line.split()) if is_spaced else line.count(self.delimiter) + 1)
        if (most := max(width, max(lengths, default=0))) > width + _MOST_SPARE_CELLS:
            raise self._wrong_length(numbers[lengths.index(most)], most)
        try:
            frame = self.parse(data.getvalue(), names=range(most), index_col=False, dtype=object)
        except ParserError:
            kept = zip(numbers, data.getvalue().split(b"\n"), strict=False)
            unpaired = (number for number, line in kept if line.count(b'"') % 2)
            raise _open_quote(next(unpaired, numbers[-1])) from None
        data.close()
        columns = [frame.pop(index).to_numpy() for index in range(most)]
        return columns, np.asarray(numbers), np.asarray(lengths)

    def _first_lines(self, columns: list[np.ndarray], numbers: np.ndarray) -> np.ndarray:
        """For each row, the index of its first line, where cells in quotes run over several."""
        texts = ["".join(row) for row in zip(*columns, strict=True)]
        starts = np.cumsum([0] + [text.count("\n") + 1 for text in texts[:-1]])
        for start, text in zip(starts, texts, strict=True):
            if "\n" in text and self.delimiter in text:  # it has taken in the rows below it
                raise _open_quote(numbers[start])
        return starts

    def read(self, lines: Iterable[str], first: int = 0, labelled: bool = False) -> "pd.DataFrame":
        """The rows in these lines, as text, with their line numbers as the index.

        Comments and empty rows are left out. A row may lack its last cell, as some programs save
        an empty one, but any other row of the wrong length is an error.

        Args:
            lines: Lines of the file, each with its newline.
            first: The number of the first of them. By default they follow the header.
            labelled: Whether the first column holds labels, so that a full row may start with #.
        """
        import pandas as pd

        width = len(self.columns)
        columns, numbers, lengths = self._split(lines, first or self.lines_above + 1, labelled)
        if 0 < len(columns[0]) < len(numbers):
            starts = self._first_lines(columns, numbers)
            numbers, lengths = numbers[starts], np.add.reduceat(lengths, starts)
        columns = [np.frompyfunc(str.strip, 2, 1)(cells, _BLANK) for cells in columns]
        is_given = np.array([cells.astype(bool) for cells in columns])
        is_row = is_given.any(axis=0)
        is_misfit = is_given[width:].any(axis=0) | (lengths < width - 1)
        for row in np.flatnonzero(is_row & is_misfit):
            raise self._wrong_length(numbers[row], lengths[row])
        frame = pd.DataFrame(dict(enumerate(columns[:width])), numbers, dtype=object, copy=False)
        return frame if is_row.all() else frame[is_row]


def _open_quote(line: int) -> InputError:
    return InputError(f"line {line}: a quote is not closed. Close it, or remove it.")


def head_of(path: Path, count: int = MOST_LINES_ABOVE) -> list[str]:
    """The first lines of a file, from which its layout is found."""
    with open_text(path) as file:
        head = list(itertools.islice(iter(lambda: file.readline(_LONGEST_LINE + 1), ""), count))
    if max(map(len, head), default=0) > _LONGEST_LINE:
        raise InputError(
            f"{path}: has a line of over {_LONGEST_LINE:,} characters. Save it in columns."
        )
    return head


def opening_of(head: Sequence[str]) -> str:
    """What a file starts with, for a message that says that it is not what was expected."""
    return next((f"it starts with {quoted(x.strip())}" for x in head if x.strip()), "it is empty")


def _is_only_numbers(line: str) -> bool:
    cells = [cell for cell in re.split(r'[;,|\s"]+', line) if cell]
    return bool(cells) and all(re.fullmatch(r"[-+\d.eE]*\d", cell[:100]) for cell in cells)


def find_header(head: Sequence[str], is_known: Callable[[str], bool]) -> TableLayout | None:
    """The table whose header is the line with the most known names, above any row of numbers.

    A line that is a comment is the header only if no other line has a known name.
    """

    def has_known_name(heading: str) -> bool:
        return is_known(Column.of(heading).name)

    best, found = (False, 0), None
    for index, line in enumerate(itertools.takewhile(lambda x: not _is_only_numbers(x), head)):
        delimiter = best_delimiter(line, has_known_name)
        headings = headings_of(line, delimiter)
        known = sum(map(has_known_name, headings))
        is_sentence = delimiter == " " and (known < 2 or 2 * known <= len(headings))
        if known and not is_sentence and (score := (not is_comment(line), known)) > best:
            best, found = score, TableLayout(index + 1, delimiter, [Column.of(x) for x in headings])
    return found
