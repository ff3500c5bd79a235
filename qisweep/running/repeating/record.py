"""What a result's attributes say of how it was first run."""

import json
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import xarray as xr

from ..._errors import InputError
from ...model.choices import CHOICES
from ...quantities import BUILT_IN, OUTPUTS, PARAMETERS, as_sensitivity, gives_way
from ...quantities.records import GAUSSIAN_COUNTS
from ...store.definition import FUNCTIONS_KEY

_DAMAGED = (KeyError, TypeError, ValueError, AttributeError, RecursionError)


def source_of(result: xr.Dataset) -> str:
    return str(result.encoding.get("source", "the dataset"))


def written_tables(result: xr.Dataset) -> dict[str, Any]:
    """The sweep as it was first run."""
    try:
        tables = json.loads(result.attrs["sweep"])
        known = {*result.coords, *tables.get("reduced", ())}
        whole = all(name in known for name in tables["parameters"])
        # An older release did not have these choices, and took the counts to be Gaussian.
        tables["model"].setdefault(*GAUSSIAN_COUNTS)
        for name in filter(gives_way, CHOICES):
            tables["model"].setdefault(name, CHOICES[name][0])
        whole &= all(name in tables["model"] for name in CHOICES)
    except _DAMAGED:
        whole = False
    if not whole:
        raise InputError(
            f"{source_of(result)}: has lost its sweep attribute or a parameter's coordinate. Use "
            "the result as qisweep wrote it, or a slice made with sel."
        )
    return tables


@dataclass(frozen=True)
class OwnFunctions:
    """The user's functions that a result was computed with."""

    needs: dict[str, list[str]]  # the arguments of each
    supplied: list[str]  # the built-in parameters that they gave
    hidden: set[str]  # the built-in names that mean something of the user's

    @classmethod
    def of(cls, result: xr.Dataset) -> "OwnFunctions":
        try:
            record = json.loads(result.attrs.get(FUNCTIONS_KEY, "{}"))
            needs = {name: list(map(str, each["needs"])) for name, each in record.items()}
        except _DAMAGED:
            needs = {}
        named = (name for name in needs if name in PARAMETERS)
        supplied = [n for n in named if record[n].get("is_parameter") or not gives_way(n)]
        arguments = set().union(*needs.values())
        given = {name for name in arguments if name not in OUTPUTS or name in result.coords}
        hidden = set(filter(gives_way, needs.keys() | given)) - set(supplied)
        return cls(needs, supplied, hidden)

    @property
    def arguments(self) -> set[str]:
        return set().union(*self.needs.values())

    def built_in_needs(self, names: Iterable[str]) -> list[str]:
        """These names, with each of the user's outputs replaced by the built-in ones it needs."""
        unvisited, waiting, found = dict(self.needs), list(names), []
        while waiting:
            name = waiting.pop(0)
            if (asked := as_sensitivity(name)) and not BUILT_IN.is_output(name):
                waiting.append(asked.output)
            elif BUILT_IN.is_output(name) or name in PARAMETERS or name == "regime":
                found.append(name)
            waiting += unvisited.pop(name, [])
        return [name for name in dict.fromkeys(found) if name not in self.hidden]
