"""What a report's template is given."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

_PAGE_WIDTH = 90  # in characters


class Table(NamedTuple):
    caption: str
    headings: Sequence[str]
    rows: Sequence[Sequence[str]]
    notes: Sequence[str] = ()  # that go under it


def in_parts(table: Table, repeated: int) -> Iterator[Table]:
    """As several, if it is wider than a printed page. Each begins with the first few columns."""
    widths = [len(heading) + 2 for heading in table.headings]
    parts: list[list[int]] = []
    for column in range(repeated, len(widths)):
        if not parts or sum(widths[each] for each in (*parts[-1], column)) > _PAGE_WIDTH:
            parts.append(list(range(repeated)))
        parts[-1].append(column)
    for part in parts:
        headings, *rows = ([row[each] for each in part] for row in (table.headings, *table.rows))
        yield Table(table.caption + ", continued" * (part is not parts[0]), headings, rows)
