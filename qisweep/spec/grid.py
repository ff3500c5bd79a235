"""Gathers a sweep's parameters and labels from all their sources, and finds its dimensions.

Values broadcast by the names of their dimensions, as in xarray. A list or a range makes a dimension
of its own, and the columns of the cases share the dimension `case`.
"""

import itertools
import math
import sys
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import InputError, Problems, quoted
from .._units import is_labelled
from ..model.choices import CHOICES
from ..quantities import FLAGS, Catalogue
from .axes import read_values
from .cases import read_cases
from .choices import as_choices, bad_choice, is_meant_as_choice
from .names import parameter_hint
from .sections import LONGEST_RANGE, Range, as_limit, entries_of, subkey, validated
from .values import Values
from .written import items_of, warn_of_bare_numbers, with_unit_of

MOST_POINTS = 10**12
_MOST_BAD_VALUES = 50


@dataclass
class Grid:
    """The inputs of a sweep while they are being read. Each method records its problems."""

    problems: Problems
    key: str  # the parameters' table, as messages name it
    catalogue: Catalogue
    choices: dict[str, Values]
    parameters: dict[str, Values] = field(default_factory=dict)
    labels: dict[str, Values] = field(default_factory=dict)
    swept_limits: dict[str, Values] = field(default_factory=dict)  # a constraint's min or max
    carried: dict[str, Any] = field(default_factory=dict)  # the arrays' scalar coordinates
    named: list[str] = field(default_factory=list)  # the parameters given, even with bad values
    cases: Path | None = None  # the file of cases, if there is one
    fit: Path | None = None  # the result that gives fitted values
    place_of_case: Callable[[int], str] | None = None  # names a row, for a message
    complete: bool = True  # False if the cases cannot be read, so that what is missing is unknown

    def add_cases(self, source: Any, others: Collection[str]) -> None:
        """Add the rows of a file or of a DataFrame. `others` are the parameters given besides."""
        self.complete = False
        with self.problems.at("cases"):
            self.cases = source if isinstance(source, Path) else None
            try:
                cases = read_cases(source, self.catalogue, others, self.problems)
            except MemoryError:
                raise InputError("is too large for the memory that is free. Split it.") from None
            self.parameters, self.labels = cases.parameters, cases.labels
            self.catalogue, self.place_of_case = cases.catalogue, cases.place
            self.named, self.complete = list(self.parameters), True

    def _add_parameter(self, name: str, value: Any) -> None:
        """Read one parameter's values. One of the user's own takes its unit from them."""
        items = items_of(value)
        if "jax" in sys.modules and any(
            isinstance(x, sys.modules["jax"].core.Tracer) for x in items
        ):
            raise InputError(
                "is being traced by jax.jit, vmap or grad. Make f = qisweep.function(...) with the "
                "fixed values, and give this one to f."
            )
        quantity = with_unit_of(self.catalogue.parameters[name], items)
        self.parameters[name] = read_values(value, quantity)
        self.catalogue = self.catalogue.with_parameter(quantity)
        warn_of_bare_numbers(items, quantity, subkey(self.key, name), self.problems)

    def add_parameters(self, table: Mapping[str, Any]) -> None:
        """Add a table of parameters, and the coordinates of any labelled arrays among them."""
        table = {self.catalogue.spelling(name): value for name, value in table.items()}
        too_large = self._refuse_if_too_large(table)
        for name, value in table.items():
            with self.problems.at(subkey(self.key, name)):
                if name not in self.catalogue.parameters:
                    raise InputError(f"is not a parameter. {self._hint(name)}")
                if name in self.named:
                    raise InputError("is also a column of the cases table. Remove one.")
                self.named.append(name)
                if not too_large:
                    self._add_parameter(name, value)
        for name, value in table.items():
            if name in self.parameters and is_labelled(value):
                with self.problems.at(subkey(self.key, name)):
                    self._add_labels(name, value)

    def add_limit(self, name: str, values: Values, written: Any) -> None:
        """Add a constraint's `min` or `max` that is swept, with the labels of its array."""
        for dim, size in zip(values.dims, values.data.shape, strict=True):
            for other, its in (self.choices | self.parameters | self.swept_limits).items():
                if dim in its.dims and (length := its.data.shape[its.dims.index(dim)]) != size:
                    raise InputError(
                        f"has {size} values along {dim}, where {other} has {length}. Make them "
                        "equal, or rename the dimension."
                    )
        self.swept_limits[name] = values
        if not is_labelled(written):
            return
        chosen = [n for n in CHOICES if n in written.coords and written[n].dims]
        chosen = [n for n in chosen if is_meant_as_choice(n, written[n].values.flat)]
        for choice in chosen:
            made = self.choices[choice].data if choice in self.choices else None
            if made is None or not np.array_equal(made, as_choices(written[choice].values)):
                raise InputError(
                    f"its coordinate {choice} differs from that model choice. Give the same "
                    "values under [model]."
                )
        self._add_labels(name, written.drop_vars([name, *chosen], errors="ignore"))

    def _holds_only_choices(self, name: str, label: Values) -> bool:
        """Whether every label is a value of this model choice. Any other is a problem."""
        values, place = label.data.ravel().tolist(), self.place_of_case
        problems = {value: bad_choice(name, value) for value in set(values)}
        bad = ((at, problems[value]) for at, value in enumerate(values) if problems[value])
        for at, problem in itertools.islice(bad, _MOST_BAD_VALUES):
            where = place(at) if place and label.dims == ("case",) else f"value {at + 1}"
            self.problems.found.append(f"{where}: {name}: {problem}")
        return not any(problems.values())

    def adopt_choices(self) -> None:
        """Turn a label that is named after a model choice into that choice, if it is one."""
        for name in (name for name in CHOICES if name in self.labels):
            label = self.labels[name]
            if not is_meant_as_choice(name, label.data.flat):
                self.problems.warn(
                    f"{name} is only a label, since it holds none of that model choice's values "
                    f"({', '.join(CHOICES[name])}). Use those to make the choice, or rename it."
                )
                continue
            del self.labels[name]
            if not self._holds_only_choices(name, label):
                continue
            values = Values(label.dims, as_choices(label.data))
            written = self.choices.setdefault(name, values)
            comparable = written.dims == () or (written.dims, written.data.shape) == (
                values.dims,
                values.data.shape,
            )
            if not (comparable and (written.data == values.data).all()):
                self.problems.add(
                    subkey("model", name),
                    "differs from the cases' column or a coordinate of that name. Remove one.",
                )

    def limit_hint(self, name: str) -> str:
        """For a name such as `max_range_qi_min`, a sentence on where it belongs. Otherwise ""."""
        output, key = as_limit(name) or ("", "")
        if not self.catalogue.is_output(output):
            return ""
        return f"For that limit, write {output} = {{ {key} = ... }} under [optimise.constraints]."

    def _hint(self, name: str) -> str:
        """What to do about a name that is not a parameter."""
        if hint := self.limit_hint(name):
            return hint
        if self.key and name in CHOICES:
            return "Move it under [model]."
        if self.key and name in ("title", "outputs", "cases", "reduce"):
            return "Move it to the top of the file, above the first [table]."
        return parameter_hint(
            name, self.catalogue, () if self.key else (*CHOICES, "outputs", "cases")
        )

    def _refuse_if_too_large(self, table: Mapping[str, Any]) -> bool:
        """Whether the ranges make too many points. This is checked before any is allocated."""
        tables = [entries_of(v) for v in table.values() if isinstance(v, Mapping)]
        ranges = [validated(Range, each, "", Problems()) for each in tables]
        return self._too_large(math.prod(each.num for each in ranges if each))

    def _too_large(self, points: int) -> bool:
        if points > MOST_POINTS:
            self.problems.add(
                self.key,
                f"the grid has {points:.3g} points, over the limit of {MOST_POINTS:.0e} (and "
                f"{LONGEST_RANGE:,} in one range). Use fewer points, or split the sweep.",
            )
        return points > MOST_POINTS

    def _require_same(self, name: str, coordinate: Any) -> None:
        """Refuse an array whose coordinate disagrees with the parameter of that name."""
        given, own = self.parameters[name], read_values(coordinate, self.catalogue.parameters[name])
        comparable = given.dims == own.dims and given.data.shape == own.data.shape
        if comparable and not np.allclose(given.data, own.data, rtol=1e-6, atol=0):
            raise InputError(
                f"its coordinate {name} differs from the values given for {name}. "
                "Align the arrays first."
            )

    def _add_labels(self, parameter: str, array: Any) -> None:
        """Keep an array's coordinates as labels, apart from those that are parameters."""
        for name, coordinate in array.coords.items():
            if name in self.parameters and name in array.dims and name != parameter:
                self._require_same(name, coordinate)
            if name in self.named:
                continue
            if not coordinate.dims:
                self.carried[str(name)] = coordinate.values
                continue
            label = Values(coordinate.dims, coordinate.values, attributes=coordinate.attrs)
            if not np.array_equal(self.labels.setdefault(str(name), label).data, label.data):
                raise InputError(
                    f"its coordinate {quoted(name)} differs from another parameter's. "
                    "Align the arrays first."
                )

    def sizes(self, outputs: Collection[str]) -> dict[str, int]:
        """The length of each dimension, in the order in which the dimensions first appear.

        This also makes sure that no two variables of the result would have the same name.
        """
        sizes: dict[str, int] = {}
        # A choice's own dimension comes first, so that most tiles have only one of its values.
        leading = {name: v for name, v in self.choices.items() if v.dims == (name,)}
        inputs = self.parameters | self.swept_limits
        for name, values in (*leading.items(), *inputs.items(), *self.choices.items()):
            for dim, size in zip(values.dims, values.data.shape, strict=True):
                if sizes.setdefault(dim, size) != size:
                    self.problems.add(
                        subkey(self.key, name),
                        f"has {size} values along {dim}, where another parameter has "
                        f"{sizes[dim]}. Make them equal, or rename the dimension.",
                    )
        for dim in sizes:
            # A dimension may share its name only with an input that varies along it alone.
            owner = inputs.get(dim)
            if owner.dims != (dim,) if owner else dim in (*outputs, "status", FLAGS):
                self.problems.add(
                    dim, "names both a dimension and a quantity. Rename the dimension."
                )
        for name in self.labels.keys() & self.swept_limits.keys():
            if np.array_equal(self.labels[name].data, self.swept_limits[name].data):
                del self.labels[name]  # another array has the limit as a coordinate
        taken = {*outputs, "status", FLAGS, *inputs}
        taken |= {name for name, values in self.choices.items() if values.dims}
        for name in sorted(self.labels.keys() & taken):
            self.labels[f"{name}_label"] = self.labels.pop(name)
            self.problems.warn(
                f"the label {name} has the name of another variable of the result, so it is kept "
                f"as {name}_label."
            )
        self._too_large(math.prod(sizes.values()))
        return sizes
