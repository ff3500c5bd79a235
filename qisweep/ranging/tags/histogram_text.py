"""Reads a histogram's delays and counts from delimited text, saved as columns or as rows."""

import itertools
from collections.abc import Iterable, Sequence
from pathlib import Path

from ..._errors import InputError, Problems
from ...spec.decimals import DecimalMarks
from ...spec.summary_rows import is_total
from ...spec.table import MOST_LINES_ABOVE, cells_of, head_of, is_filled
from ...spec.text import open_text
from .histogram_bins import FEWEST_BINS, MOST_BYTES
from .histogram_columns import COUNTS, NumericColumn, looks_like_histogram
from .numeric_table import (
    NumericTable,
    delimiter_of,
    find_numbers,
    is_number,
    numbers_in,
    numeric_cells,
)

_SNIFFED = 200  # lines, by which a histogram is told from time tags


def _transposed(head: Sequence[str]) -> list[str]:
    """If the file is a few long rows of numbers, its columns as lines. Otherwise nothing."""
    lines = list(filter(is_filled, head))
    if not 0 < len(lines) < FEWEST_BINS:
        return []
    delimiter = delimiter_of(max(lines, key=len))
    rows = [cells_of(line.rstrip().rstrip(delimiter), delimiter) for line in lines]
    rows = [row for row in rows if sum(map(is_number, row)) >= FEWEST_BINS]
    if len(set(map(len, rows))) > 1:
        raise InputError(
            f"has rows of {' and '.join(f'{len(row):,}' for row in rows)} values. Make them as "
            "long as each other, with one delay for each count."
        )
    return ["\t".join(column) + "\n" for column in zip(*rows, strict=True)]


def _series(
    found: NumericTable, lines: Iterable[str], problems: Problems, row_word: str
) -> list[NumericColumn]:
    """The columns of numbers in these lines, which follow the header."""
    table = found.table
    rows = table.read(lines)
    totals = [n for n, label in rows[0].items() if is_total([label], f"{row_word} {n}", problems)]
    columns = numbers_in(
        table, rows.drop(totals)[found.numeric], DecimalMarks(table.delimiter), row_word
    )
    return [
        NumericColumn(table.columns[index], values, index + 1)
        for index, values in zip(found.numeric, columns, strict=True)
    ]


def read_columns(path: Path, is_asked: bool) -> tuple[list[NumericColumn], int] | None:
    """A text file's columns of numbers, and how many columns it has in all.

    It gives None if the file looks like time tags, unless `is_asked` says that it is a histogram.
    """
    head = head_of(path)
    transposed = _transposed(head)
    head, row_word = (transposed[:MOST_LINES_ABOVE], "column") if transposed else (head, "line")
    if (found := find_numbers(head)) is None:
        return None
    problems, (above, delimiter, columns) = Problems(str(path)), found.table
    sample = [x for x in head[above:][:_SNIFFED] if numeric_cells(x, delimiter) == found.numeric]
    try:
        is_histogram = is_asked or looks_like_histogram(_series(found, sample, problems, row_word))
    except InputError:  # whichever reader takes the whole file says what is wrong
        is_histogram = any(each.name == "delay" or COUNTS.search(each.name) for each in columns)
    if not is_histogram:
        return None
    found.warn_of_doubt(path)
    with open_text(path, MOST_BYTES) as file:
        lines = itertools.islice(transposed or file, above, None)
        return _series(found, lines, problems, row_word), len(columns)
