"""Parses the attributes in which a result describes the sweep that made it.

They are `sweep`, which has its tables as JSON, `qisweep_functions` and `qisweep_variables`.
`skeleton.py` writes them, and nothing but this module parses them.
"""

import functools
import json
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from ..model.choices import CHOICES, PROTOCOLS
from ..quantities import BUILT_IN, PARAMETERS, as_sensitivity
from ..quantities.ranging import UNLISTED_VARIABLES
from ..quantities.records import GAUSSIAN_COUNTS, Choice
from ..spec.sections import limit_name
from ..spec.sweep import Constrained, Limits, Optimisation

FORMAT_VERSION = 1
FORMAT_KEY = "qisweep_format_version"
FUNCTIONS_KEY = "qisweep_functions"
CONTENTS_KEY = "qisweep_variables"
_DAMAGED = (KeyError, TypeError, ValueError, AttributeError, RecursionError)
# A result from before a model choice existed was computed with this value of it.
_BEFORE_THE_CHOICE = {name: values[0] for name, values in CHOICES.items()} | dict([GAUSSIAN_COUNTS])

Table = Mapping[str, Any]


def listing(names: Iterable[object]) -> dict[str, str]:
    """The attribute that records which variables and coordinates a result was made with."""
    return {CONTENTS_KEY: json.dumps(sorted(map(str, names)), ensure_ascii=False)}


@dataclass(frozen=True)
class OwnFunctions:
    """The user's functions that a result was computed with."""

    needs: Mapping[str, list[str]] = field(default_factory=dict)  # the arguments of each
    supplied: tuple[str, ...] = ()  # the built-in parameters that they gave
    stored: Mapping[str, Table] = field(default_factory=dict)  # each one's record and fingerprints

    @classmethod
    def of(cls, stored: Mapping[str, Table]) -> "OwnFunctions":
        needs = {name: list(map(str, each["needs"])) for name, each in stored.items()}
        supplied = (n for n in needs if n in PARAMETERS and stored[n].get("is_parameter"))
        return cls(needs, tuple(supplied), stored)

    @property
    def arguments(self) -> set[str]:
        """The names that any of the functions takes."""
        return set().union(*self.needs.values())

    def built_in_needs(self, names: Iterable[str]) -> list[str]:
        """These names, with each function of the user's replaced by its built-in arguments."""
        unvisited, waiting, found = dict(self.needs), list(names), []
        while waiting:
            name = waiting.pop(0)
            if (asked := as_sensitivity(name)) and not BUILT_IN.is_output(name):
                waiting.append(asked.output)
            elif BUILT_IN.is_output(name) or name in PARAMETERS or name == "regime":
                found.append(name)
            waiting += unvisited.pop(name, [])
        return list(dict.fromkeys(found))


def _constrained(name: str, table: Table) -> Constrained:
    """One stored constraint. A limit that is not a number was swept, and is a coordinate."""
    ends = {
        {"min": "low", "max": "high"}[key]: limit_name(name, key)
        if isinstance(x, list | dict)
        else x
        for key, x in table.items()
    }
    return Constrained(name, **ends)


def _optimisation(table: Table) -> Optimisation:
    constraints = (_constrained(name, limits) for name, limits in table["constraints"].items())
    free = (Limits(name, *bounds) for name, bounds in table["free"].items())
    objective = table.get("maximise") or table["minimise"]
    return Optimisation(objective, "maximise" in table, tuple(free), tuple(constraints))


def _uncertain(table: Table) -> Iterator[str]:
    """The inputs that a stored [uncertainty] table draws. A fit's entry stands for several."""
    for name, written in table.items():
        yield from written["only"] if isinstance(written, dict) and "only" in written else [name]


@dataclass(frozen=True, eq=False)
class Definition:
    """The sweep as it was first run. It is empty if the attributes are lost or damaged."""

    tables: Table = field(default_factory=dict)  # as a sweep file would give them, in SI units
    outputs: tuple[str, ...] = ()
    optimisation: Optimisation | None = None
    uncertain: tuple[str, ...] = ()  # the inputs that were drawn
    fitted: tuple[Limits, ...] = ()  # the free parameters of a fit
    ranging: Table | None = None
    tags: Table | None = None
    is_reduced: bool = False
    own: OwnFunctions = OwnFunctions()
    listed_names: frozenset[str] = frozenset()  # The first releases listed no variables.

    @staticmethod
    def parsed(attributes: Mapping[Any, Any]) -> "Definition":
        return _parsed(
            *(str(attributes.get(x, "")) for x in ("sweep", FUNCTIONS_KEY, CONTENTS_KEY))
        )

    @property
    def free(self) -> tuple[Limits, ...]:
        return self.optimisation.free if self.optimisation else self.fitted

    @property
    def implied_choices(self) -> list[Choice]:
        """Its model choices that the user need never have made, since older results imply them."""
        model = self.tables.get("model", {})
        return [Choice(n, x) for n, x in _BEFORE_THE_CHOICE.items() if model.get(n) == x]

    @property
    def swept_limits(self) -> list[str]:
        """The coordinates that hold a constraint's `min` or `max`."""
        return self.optimisation.swept if self.optimisation else []

    def implied_names(self) -> set[str]:
        """The variables that a result must have had, if it is too old to list them."""
        if self.ranging is not None:
            endings = ("", *(f"_{protocol}" for protocol in PROTOCOLS))
            return {name + ending for name in UNLISTED_VARIABLES for ending in endings}
        names = {*self.outputs, "status", *(each.name for each in self.free)}
        if problem := self.optimisation:
            limited = (f"active_{name}" for name in problem.limited)
            names |= {"converged", "feasible", *limited}
        return names


@functools.lru_cache(64)
def _parsed(sweep: str, functions: str, contents: str) -> Definition:
    try:
        tables = json.loads(sweep)
        tables["model"] |= {n: x for n, x in _BEFORE_THE_CHOICE.items() if n not in tables["model"]}
        if not isinstance(tables["parameters"], dict):
            return Definition()
        return Definition(
            tables=tables,
            outputs=tuple(map(str, tables.get("outputs", ()))),
            optimisation=_optimisation(tables["optimise"]) if "optimise" in tables else None,
            uncertain=tuple(_uncertain(tables.get("uncertainty", {}))),
            fitted=tuple(Limits(n, *x) for n, x in tables.get("fit", {}).get("free", {}).items()),
            ranging=tables.get("ranging"),
            tags=tables.get("tags"),
            is_reduced="reduce" in tables,
            own=OwnFunctions.of(json.loads(functions or "{}")),
            listed_names=frozenset(json.loads(contents or "[]")),
        )
    except _DAMAGED:
        return Definition()
