"""All the quantities that a sweep can name: the built-in ones, and the user's own."""

import functools
import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

from ..model.choices import CHOICES, CHOICES_THAT_GIVE_WAY
from . import causes, checks, exact_outputs, outputs, solved, steps, trends
from .declaration import Curve, Quantity, Sensitivity, declared_in
from .hiding import alias, aliased
from .parameters import PARAMETERS
from .regimes import regimes_of

DEFAULT_OUTPUTS = ("shots_qi", "shots_ci", "advantage", "gaussian_valid_qi", "gaussian_valid_ci")
STEPS = declared_in(steps, solved, trends, checks, causes)
STEPS |= regimes_of([*PARAMETERS.values(), *STEPS.values()])
STEPS["xi_against_distance"] = Quantity("xi_against_distance", curve=Curve("xi", "distance"))
OUTPUTS = declared_in(outputs, exact_outputs) | {n: p for n, p in PARAMETERS.items() if p.rules}
# The names that a user's function or argument may have all the same: see hiding.py. A step that
# needs nothing is a setting, which a kernel gives by name.
GIVING_WAY = {n for n, q in (PARAMETERS | OUTPUTS).items() if q.gives_way} | CHOICES_THAT_GIVE_WAY
PRIVATE = {n for n, q in STEPS.items() if q.rules and q.rules[0].needs} - {"regime"}


def as_sensitivity(name: str) -> Sensitivity | None:
    """What a name such as `dlog_time_qi_dlog_distance` asks for, whether or not that exists."""
    match = re.fullmatch(r"dlog_(\w+?)_dlog_(\w+)", name)
    return Sensitivity(*match.groups()) if match else None


def is_built_in(name: str) -> bool:
    """Whether the name is qisweep's alone."""
    is_ours = any(name in names for names in (PARAMETERS, OUTPUTS, STEPS, CHOICES, ("status",)))
    return is_ours and name not in GIVING_WAY | PRIVATE


def _in_mathtext(quantity: Quantity) -> str:
    return quantity.symbol or r"\mathrm{" + quantity.name.replace("_", r"\_") + "}"


@dataclass(frozen=True)
class Catalogue:
    own_outputs: tuple[Quantity, ...] = ()
    own_parameters: tuple[Quantity, ...] = ()
    labels: frozenset[str] = frozenset()  # parameters' names that a cases table uses for labels
    supplied: tuple[Quantity, ...] = ()  # the built-in parameters that the user's functions give

    @functools.cached_property
    def hidden(self) -> frozenset[str]:
        """The built-in names that the user has for something else."""
        own = {each.name.lower() for each in self.own_outputs + self.own_parameters}
        return frozenset(own & (GIVING_WAY | PRIVATE))

    @functools.cached_property
    def built_in(self) -> dict[str, Quantity]:
        every = PARAMETERS | OUTPUTS | STEPS
        if not self.hidden:
            return every
        return {self.ours(name): aliased(each, self.hidden) for name, each in every.items()}

    def ours(self, name: str) -> str:
        return alias(name, self.hidden)

    def our_choices(self, choices: Mapping[str, str]) -> dict[str, str]:
        return {self.ours(name): value for name, value in choices.items()}

    def _shown(self, names: Collection[str]) -> list[Quantity]:
        return [self.built_in[name] for name in names if name not in self.hidden]

    @functools.cached_property
    def parameters(self) -> dict[str, Quantity]:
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
        return {each.name: each.rules[0].function.__wrapped__ for each in own}  # type: ignore[attr-defined]

    def is_supplied(self, name: str) -> bool:
        return any(each.name == name for each in self.supplied)

    def without_supplied(self, names: Collection[str]) -> "Catalogue":
        return replace(self, supplied=tuple(q for q in self.supplied if q.name not in names))

    def with_parameter(self, changed: Quantity) -> "Catalogue":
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
        return Quantity(
            name,
            meaning=f"sensitivity of {output.name} to {parameter.name}",
            symbol=rf"\partial\,\ln({above})\,/\,\partial\,\ln {below}",
            sensitivity=asked,
            sign=0,
            costly=output.costly,
        )

    def is_output(self, name: str) -> bool:
        return name in self.outputs or self._sensitivity(name) is not None

    def __getitem__(self, name: str) -> Quantity:
        found = self.outputs.get(name) or self.parameters.get(name) or self._sensitivity(name)
        return found or self.built_in[name]

    def spelling(self, name: str) -> str:
        """A name as the user's functions spell it, given in lower case as a sweep's names are."""
        if asked := as_sensitivity(name):
            return f"dlog_{self.spelling(asked.output)}_dlog_{self.spelling(asked.parameter)}"
        own = (each.name for each in self.own_outputs + self.own_parameters)
        return next((each for each in own if each.lower() == name), name)


BUILT_IN = Catalogue()
