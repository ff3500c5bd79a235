"""All the quantities that a sweep can name: the built-in ones, and the user's own.

`own.py` decides which names are the user's. The catalogue then answers every later question about
a name, so that the rest of qisweep need not know whose it is.
"""

import functools
import re
from collections.abc import Callable, Collection
from dataclasses import dataclass, fields, replace
from typing import Any

from ..model.choices import CHOICES
from .built_in import OUTPUTS, STEPS
from .parameters import PARAMETERS
from .records import Check, Node, Parameter, Quantity, Sensitivity
from .status import Approximation

DEFAULT_OUTPUTS = ("shots_qi", "shots_ci", "advantage", "gaussian_valid_qi", "gaussian_valid_ci")
_BUILT_IN_SUFFIX = " (built in)"  # No argument or function can have a space in its name.


def name_of_key(key: str) -> str:
    """The inverse of `Catalogue.built_in_key`."""
    return key.removesuffix(_BUILT_IN_SUFFIX)


def as_sensitivity(name: str) -> Sensitivity | None:
    """The output and the parameter in a name like `dlog_time_qi_dlog_xi`, if it has that form.

    This does not check that they exist.
    """
    match = re.fullmatch(r"dlog_(\w+?)_dlog_(\w+)", name)
    return Sensitivity(name, output=match[1], parameter=match[2]) if match else None


def _in_mathtext(quantity: Quantity) -> str:
    return quantity.symbol or r"\mathrm{" + quantity.name.replace("_", r"\_") + "}"


@dataclass(frozen=True)
class Catalogue:
    """The quantities of one sweep, by name.

    The user's quantities always keep their names. If a built-in quantity has the same name, it is
    filed under another key, and the built-in rules that need it refer to that key. So the built-in
    quantities never see a quantity of the user's by accident.
    """

    own_outputs: tuple[Quantity, ...] = ()
    own_parameters: tuple[Parameter, ...] = ()
    labels: frozenset[str] = frozenset()  # parameters' names that a cases table uses for labels
    supplied: tuple[Parameter, ...] = ()  # the built-in parameters that the user's functions give

    @functools.cached_property
    def own_names(self) -> frozenset[str]:
        """The names of the user's outputs and parameters, in lower case."""
        return frozenset(each.name.lower() for each in self.own_outputs + self.own_parameters)

    def built_in_key(self, name: str) -> str:
        """The key under which to find the built-in quantity, step or model choice of this name."""
        return name + _BUILT_IN_SUFFIX if name in self.own_names else name

    @functools.cached_property
    def built_in(self) -> dict[str, Node]:
        """Every built-in parameter, output and step, by its key."""
        every, key = {**PARAMETERS, **OUTPUTS, **STEPS}, self.built_in_key
        if self.own_names.isdisjoint([*every, *CHOICES]):
            return every
        return {key(name): each.renamed(key) for name, each in every.items()}

    @functools.cached_property
    def parameters(self) -> dict[str, Parameter]:
        """The parameters that the sweep may give."""
        built_in = (each for name, each in PARAMETERS.items() if name not in self.own_names)
        every = (*built_in, *self.own_parameters)
        return {each.name: each for each in every if each.name not in self.labels}

    @functools.cached_property
    def outputs(self) -> dict[str, Quantity]:
        """The outputs that the sweep may ask for, apart from sensitivities."""
        built_in = (each for name, each in OUTPUTS.items() if name not in self.own_names)
        return {each.name: each for each in (*built_in, *self.own_outputs, *self.supplied)}

    @functools.cached_property
    def _nodes(self) -> dict[str, Node]:
        own = self.own_parameters + self.own_outputs + self.supplied
        return self.built_in | {each.name: each for each in own}

    @property
    def functions(self) -> dict[str, Callable[..., Any]]:
        """The user's functions by name, as they were given."""
        own = self.own_outputs + self.supplied
        functions = {each.name: each.rules[0].function for each in own}
        return {name: getattr(each, "as_given", each) for name, each in functions.items()}

    def is_supplied(self, name: str) -> bool:
        """Whether a function of the user's sets this built-in parameter."""
        return any(each.name == name for each in self.supplied)

    def without_functions(self, names: Collection[str]) -> "Catalogue":
        """A copy without the user's functions of these names."""
        return replace(
            self,
            own_outputs=tuple(each for each in self.own_outputs if each.name not in names),
            supplied=tuple(each for each in self.supplied if each.name not in names),
        )

    def with_function(self, changed: Quantity) -> "Catalogue":
        """A copy in which this replaces the quantity that the user's function of its name gives."""

        def swapped(quantities: tuple[Any, ...]) -> tuple[Any, ...]:
            return tuple(changed if each.name == changed.name else each for each in quantities)

        return replace(self, own_outputs=swapped(self.own_outputs), supplied=swapped(self.supplied))

    def with_parameter(self, changed: Parameter) -> "Catalogue":
        """A copy in which this replaces the user's parameter of its name, if there is one."""
        own = (changed if each.name == changed.name else each for each in self.own_parameters)
        return replace(self, own_parameters=tuple(own))

    def with_parameters(self, added: Collection[Parameter]) -> "Catalogue":
        """A copy in which these are parameters of the user's too."""
        return replace(self, own_parameters=(*self.own_parameters, *added))

    def without_parameters(self, names: Collection[str]) -> "Catalogue":
        """A copy without the user's parameters of these names."""
        kept = (each for each in self.own_parameters if each.name not in names)
        return replace(self, own_parameters=tuple(kept))

    def __getstate__(self) -> dict[str, object]:
        """Only the fields are pickled for a Dask worker, which can rebuild the cached tables."""
        return {each.name: getattr(self, each.name) for each in fields(self)}

    def _sensitivity(self, name: str) -> Quantity | None:
        """The sensitivity of this name, if both its output and its parameter are differentiable."""
        asked = as_sensitivity(name)
        if not asked or asked.output not in self.outputs or asked.parameter not in self.parameters:
            return None
        output, parameter = self.outputs[asked.output], self.parameters[asked.parameter]
        if not (output.differentiable and parameter.differentiable):
            return None
        above, below = _in_mathtext(output), _in_mathtext(parameter)
        return replace(
            asked,
            meaning=f"sensitivity of {output.name} to {parameter.name}",
            symbol=rf"\partial\,\ln({above})\,/\,\partial\,\ln {below}",
            sign=0,
            is_iterative=True,
        )

    def is_output(self, name: str) -> bool:
        return name in self.outputs or self._sensitivity(name) is not None

    def node(self, name: str) -> Node:
        """The declaration of any quantity or step. It raises KeyError if there is none."""
        return self._nodes.get(name) or self._sensitivity(name) or self._nodes[name]

    def __getitem__(self, name: str) -> Quantity:
        """The parameter, output, sensitivity or check of this name."""
        found = self.node(name)
        assert isinstance(found, Quantity), f"{name} is private"
        return found

    def approximation(self, check: str) -> Approximation:
        """The approximation whose validity this check tests."""
        found = self.node(check)
        assert isinstance(found, Check), f"{check} is no check"
        return found.approximation

    def margin(self, name: str) -> str:
        """The smooth step that the optimiser constrains in the place of this check, or ""."""
        found = self.node(name)
        return found.margin if isinstance(found, Check) else ""

    def spelling(self, name: str) -> str:
        """A name with the capitals that the user's functions give it.

        A sweep's keys are read in lower case, but a function may have an argument such as `T0`.
        """
        if asked := as_sensitivity(name):
            return f"dlog_{self.spelling(asked.output)}_dlog_{self.spelling(asked.parameter)}"
        own = (each.name for each in self.own_outputs + self.own_parameters)
        return next((each for each in own if each.lower() == name), name)


BUILT_IN = Catalogue()
