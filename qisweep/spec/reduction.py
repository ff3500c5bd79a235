"""Reads the [reduce] table: the axes that are reduced away, and the statistics that are kept."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from .._errors import Problems, quoted
from .._hints import listed, suggestion
from .sections import Reduce, validated
from .text import canonical
from .values import Values

WAYS = ("min", "max", "argmin", "argmax", "mean")


class Partial(NamedTuple):
    """A running statistic of one output, over the points of a group that one tile holds.

    The partials of several tiles combine into the statistic of the whole group. A mean, for
    example, comes from the `sum` and from the count of the points that were `skipped`.
    """

    output: str
    kind: str  # min, max, argmin, argmax, sum or skipped

    @property
    def name(self) -> str:
        return f"{self.output}_{self.kind}"

    @property
    def dtype(self) -> str:
        return "float64" if self.kind in ("min", "max", "sum") else "int64"


@dataclass(frozen=True)
class Reduction:
    """A validated [reduce] table."""

    over: tuple[str, ...]  # the dimensions that are reduced away
    by: tuple[str, ...]  # the statistics that are kept, from `WAYS`
    lengths: tuple[int, ...]  # of the axes in `over`

    @property
    def group(self) -> int:
        """The number of points that are reduced to each value of the result."""
        return math.prod(self.lengths)

    def partials(self, output: str) -> Iterator[Partial]:
        """The running statistics that this output needs. An argmax needs the max too."""
        kinds = ["skipped", *(way.removeprefix("arg") for way in self.by), *self.by]
        return (Partial(output, kind.replace("mean", "sum")) for kind in dict.fromkeys(kinds))


def _dimension(written: str, sizes: Mapping[str, int], problems: Problems) -> str:
    name = written if written in sizes else canonical(written)
    if name not in sizes:
        fix = suggestion(name, sizes) if sizes else "Give a parameter a list or a range."
        problems.add("reduce.over", f"{quoted(written)} is not a dimension of the sweep. {fix}")
    return name


def read_reduction(table: object, sizes: Mapping[str, int], problems: Problems) -> Reduction | None:
    """The reduction, or None after recording what is wrong with it."""
    section, before = validated(Reduce, table, "reduce", problems), len(problems.found)
    if section is None:
        return None
    over = tuple(dict.fromkeys(_dimension(name, sizes, problems) for name in section.over))
    by = tuple(dict.fromkeys(map(canonical, section.by)))
    for way in (way for way in by if way not in WAYS):
        problems.add("reduce.by", f"is {quoted(way)}. Use {listed(WAYS, 'or')}.")
    if not (over and by):
        problems.add("reduce", 'needs axes and statistics, such as over = ["xi"] and by = ["max"].')
    if len(problems.found) > before:
        return None
    return Reduction(over, by, tuple(sizes[dim] for dim in over))


def is_reduced(values: Values, reduction: Reduction | None) -> bool:
    """Whether an input varies along an axis that is reduced away."""
    return reduction is not None and any(dim in reduction.over for dim in values.dims)
