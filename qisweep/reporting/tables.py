"""The tables that a report's template is given."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

_PAGE_WIDTH = 90  # in characters


class TextTable(NamedTuple):
    """A table whose cells are already text."""

    caption: str
    headings: Sequence[str]
    rows: Sequence[Sequence[str]]
    notes: Sequence[str] = ()  # that go under it


def in_parts(table: TextTable, repeated: int) -> Iterator[TextTable]:
    """Split a table that is too wide to print. Each part has the `repeated` first columns."""
    widths = [len(heading) + 2 for heading in table.headings]
    parts: list[list[int]] = []
    for column in range(repeated, len(widths)):
        if not parts or sum(widths[each] for each in (*parts[-1], column)) > _PAGE_WIDTH:
            parts.append(list(range(repeated)))
        parts[-1].append(column)
    for part in parts:
        headings, *rows = ([row[each] for each in part] for row in (table.headings, *table.rows))
        yield TextTable(table.caption + ", continued" * (part is not parts[0]), headings, rows)
