"""All the quantities that a sweep can name: the built-in ones, and the user's own."""

import functools
import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

from .built_in import OUTPUTS, STEPS
from .hiding import hidden_by
from .parameters import PARAMETERS
from .records import Check, Node, Parameter, Quantity, Sensitivity
from .status import Approximation

DEFAULT_OUTPUTS = ("shots_qi", "shots_ci", "advantage", "gaussian_valid_qi", "gaussian_valid_ci")


def as_sensitivity(name: str) -> Sensitivity | None:
    """What a name such as `dlog_time_qi_dlog_distance` asks for, whether or not that exists."""
    match = re.fullmatch(r"dlog_(\w+?)_dlog_(\w+)", name)
    return Sensitivity(name, output=match[1], parameter=match[2]) if match else None


def _in_mathtext(quantity: Quantity) -> str:
    return quantity.symbol or r"\mathrm{" + quantity.name.replace("_", r"\_") + "}"


@dataclass(frozen=True)
class Catalogue:
    own_outputs: tuple[Quantity, ...] = ()
    own_parameters: tuple[Parameter, ...] = ()
    labels: frozenset[str] = frozenset()  # parameters' names that a cases table uses for labels
    supplied: tuple[Parameter, ...] = ()  # the built-in parameters that the user's functions give

    @functools.cached_property
    def hidden(self) -> frozenset[str]:
        """The built-in names that the user has for something else."""
        return hidden_by(each.name.lower() for each in self.own_outputs + self.own_parameters)

    def ours(self, name: str) -> str:
        """What the built-in quantity of this name is called."""
        return f"{name} (built in)" if name in self.hidden else name

    @functools.cached_property
    def built_in(self) -> dict[str, Node]:
        every = {**PARAMETERS, **OUTPUTS, **STEPS}
        if not self.hidden:
            return every
        return {self.ours(name): each.renamed(self.ours) for name, each in every.items()}

    def our_choices(self, choices: Mapping[str, str]) -> dict[str, str]:
        return {self.ours(name): value for name, value in choices.items()}

    def _shown(self, names: Collection[str]) -> list[Any]:
        return [self.built_in[name] for name in names if name not in self.hidden]

    @functools.cached_property
    def parameters(self) -> dict[str, Parameter]:
        every = (*self._shown(PARAMETERS), *self.own_parameters)
        return {each.name: each for each in every if each.name not in self.labels}

    @functools.cached_property
    def outputs(self) -> dict[str, Quantity]:
        every = (*self._shown(OUTPUTS), *self.own_outputs, *self.supplied)
        return {each.name: each for each in every}

    @property
    def functions(self) -> dict[str, Callable[..., Any]]:
        """The user's functions, as they were given."""
        own = self.own_outputs + self.supplied
        functions = {each.name: each.rules[0].function for each in own}
        return {name: getattr(each, "as_given", each) for name, each in functions.items()}

    def is_supplied(self, name: str) -> bool:
        return any(each.name == name for each in self.supplied)

    def without_functions(self, names: Collection[str]) -> "Catalogue":
        """Without the user's functions of these names."""
        return replace(
            self,
            own_outputs=tuple(each for each in self.own_outputs if each.name not in names),
            supplied=tuple(each for each in self.supplied if each.name not in names),
        )

    def with_function(self, changed: Quantity) -> "Catalogue":
        """With this in the place of what the user's function of that name gives."""

        def swapped(quantities: tuple[Any, ...]) -> tuple[Any, ...]:
            return tuple(changed if each.name == changed.name else each for each in quantities)

        return replace(self, own_outputs=swapped(self.own_outputs), supplied=swapped(self.supplied))

    def with_parameter(self, changed: Parameter) -> "Catalogue":
        """With this in the place of the user's own parameter of that name, if there is one."""
        own = (changed if each.name == changed.name else each for each in self.own_parameters)
        return replace(self, own_parameters=tuple(own))

    def __getstate__(self) -> dict[str, object]:
        return {each.name: getattr(self, each.name) for each in fields(self)}

    def _sensitivity(self, name: str) -> Quantity | None:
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
        found = self.outputs.get(name) or self.parameters.get(name) or self._sensitivity(name)
        return found or self.built_in[name]

    def __getitem__(self, name: str) -> Quantity:
        found = self.node(name)
        assert isinstance(found, Quantity), f"{name} is private"
        return found

    def approximation(self, check: str) -> Approximation:
        """The one that a check tests."""
        found = self.node(check)
        assert isinstance(found, Check), f"{check} is no check"
        return found.approximation

    def margin(self, name: str) -> str:
        """The step that stands for a check as a constraint, if it has one."""
        found = self.node(name)
        return found.margin if isinstance(found, Check) else ""

    def spelling(self, name: str) -> str:
        """A name as the user's functions spell it, given in lower case as a sweep's names are."""
        if asked := as_sensitivity(name):
            return f"dlog_{self.spelling(asked.output)}_dlog_{self.spelling(asked.parameter)}"
        own = (each.name for each in self.own_outputs + self.own_parameters)
        return next((each for each in own if each.lower() == name), name)


BUILT_IN = Catalogue()
