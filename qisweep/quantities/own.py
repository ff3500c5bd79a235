"""Declares the user's functions as quantities, and decides what each of their names means.

One rule holds for every name: *what the user defines is the user's, and what the user only uses is
qisweep's, if qisweep has it.*

- A function defines its name, and a default value defines its argument.
- A value that the sweep gives to an argument defines it too.
- A value or a function for one of qisweep's parameters defines nothing. It sets that parameter.

The outcome is a `Catalogue`, in which the user's quantities keep their names.
"""

import inspect
import numbers
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from typing import Any, TypeVar, overload

from .._errors import InputError, Problems
from ..model.choices import CHOICES
from .built_in import OUTPUTS
from .catalogue import BUILT_IN, Catalogue, as_sensitivity
from .graph import Requirements
from .parameters import PARAMETERS
from .records import Output, Parameter, Quantity, Rule
from .status import FLAGS, Status

Function = TypeVar("Function", bound=Callable[..., Any])
Functions = Mapping[str, Callable[..., Any]]
_UNIT = "__qisweep_unit__"  # the attribute in which `output` notes a function's unit
PUBLIC_NAMES = frozenset([*PARAMETERS, *OUTPUTS, *CHOICES])
# Nobody can define these: the argument that holds a whole `Regime`, and every result's variables.
_RESERVED = ("regime", "status", FLAGS)
# `evaluate` takes these as options, so it could not pass them on to a parameter.
_KEYWORDS = (
    *("outputs", "functions", "cases", "reduce", "chunks"),
    *("precision", "device", "scheduler", "progress"),
)
NEEDS_A_FAULTY_FUNCTION = "needs another of your functions, which has a problem. Correct that one."


@overload
def output(function: Function, /) -> Function: ...
@overload
def output(*, unit: str = "1") -> Callable[[Function], Function]: ...
def output(function: Function | None = None, /, *, unit: str = "1") -> Any:
    """Give an output of your own a unit. Use it as a decorator.

    It registers nothing, so a sweep must still list the function among its outputs.

    Args:
        function: A JAX function whose arguments are named after the parameters and outputs that it
            needs, which it receives in SI units. Its docstring becomes the output's `long_name`.
        unit: The unit of the value that it returns, such as "s". "1" means a pure number.

    Returns:
        The function, which computes as before, or a decorator if only `unit` is given.

    Examples:
        >>> import qisweep
        >>> @qisweep.output(unit="J")
        ... def energy(shots_qi, n_signal):
        ...     "Energy sent before a decision"
        ...     return shots_qi * n_signal * 2.45e-19
        >>> ds = qisweep.evaluate(n_signal=0.02, n_background=0.05, xi=0.01, outputs=[energy])
        >>> print(f"{ds.energy.long_name}: {float(ds.energy):.1e} {ds.energy.units}")
        Energy sent before a decision: 9.5e-16 J
    """
    if not isinstance(unit, str) or not (function is None or callable(function)):
        raise InputError('qisweep.output: give the unit by name, as text: output(unit="s").')

    def with_unit(function: Function) -> Function:
        setattr(function, _UNIT, unit)
        return function

    return with_unit(function) if function else with_unit


def _own_parameter(name: str, default: float | None = None) -> Parameter:
    """A parameter of the user's. It may have either sign, and its name serves as its meaning."""
    return Parameter(name, name.replace("_", " "), default=default, sign=0, is_own=True)


class _Builder:
    """Declares the functions that a sweep uses, each after the functions that it takes."""

    def __init__(self, functions: Functions, problems: Problems, defined: Collection[str]) -> None:
        self._functions, self._problems, self._defined = functions, problems, defined
        self._spellings = {name.lower(): name for name in functions}
        self._under_way: list[str] = []
        self.outputs: dict[str, Quantity] = {}
        self.parameters: dict[str, Parameter] = {}

    def reach(self, name: str) -> None:
        """Declare the function that has this name, or whose sensitivity this is, if any."""
        asked = as_sensitivity(name)
        name = asked.output if asked and name not in self._functions else name
        name = self._spellings.get(name.lower(), name)
        if name in self._under_way:
            taken = ", which takes ".join(self._under_way[self._under_way.index(name) :])
            raise InputError(f"needs itself, since it takes {taken}. Remove or rename an argument.")
        if name in self._functions and name not in self.outputs:
            self._under_way.append(name)
            with self._problems.at(f"function {name}"):
                self.outputs[name] = self._declared(name, self._functions[name])
            self._under_way.pop()

    def parameter_given_by(self, function: str) -> Parameter | None:
        """The built-in parameter that the function of this name sets, if it sets one."""
        return None if function.lower() in self._defined else PARAMETERS.get(function.lower())

    def _add_parameter(self, name: str, default: Any) -> None:
        if name.lower() in (*_RESERVED, *_KEYWORDS):
            raise InputError(f"its argument {name} has a name that qisweep uses. Rename it.")
        value = None if default is inspect.Parameter.empty else float(default)
        earlier = self.parameters.get(name)
        if earlier and None not in (earlier.default, value) and earlier.default != value:
            raise InputError(
                f"gives {name} the default {value:g}, but another of your functions gives it "
                f"{earlier.default:g}. Keep one default."
            )
        if earlier is None or value is not None:
            self.parameters[name] = _own_parameter(name, value)

    def _needs(self, name: str, function: Callable[..., Any]) -> tuple[str, ...]:
        """The arguments that the sweep must pass to a function. New parameters are declared."""
        needs = []
        for need, argument in inspect.signature(function).parameters.items():
            has_default = argument.default is not argument.empty
            if argument.kind not in (argument.POSITIONAL_OR_KEYWORD, argument.KEYWORD_ONLY):
                raise InputError(f"takes {argument} without a name. Name each thing that it needs.")
            is_built_in = need in PUBLIC_NAMES or need == "regime"
            if need in self._functions or as_sensitivity(need):
                self.reach(need)
            elif has_default and not _is_number(argument.default):  # such as text, or None
                if is_built_in:
                    self._problems.warn(
                        f"function {name}: its argument {need} always keeps its default. To get "
                        f"qisweep's {need}, remove the default."
                    )
                continue
            elif has_default or need.lower() in self._defined or not is_built_in:
                self._add_parameter(need, argument.default)
            needs.append(need)
        return tuple(needs)

    def _declared(self, name: str, function: Callable[..., Any]) -> Quantity:
        """The function as an output of the user's, or as the rule of the parameter that it sets."""
        if name.lower() in _RESERVED or as_sensitivity(name):
            raise InputError("has a name that qisweep uses. Rename it.")
        needs, parameter = self._needs(name, function), self.parameter_given_by(name)
        if any(need in self._functions and need not in self.outputs for need in needs):
            raise InputError(NEEDS_A_FAULTY_FUNCTION)
        first_line = (inspect.getdoc(function) or "").strip().partition("\n")[0]
        quantity = Output(
            name,
            meaning=(first_line if hasattr(function, "__name__") else "") or name,
            unit=getattr(function, _UNIT, "1"),
            rules=(Rule(function, needs),),
            sign=None,
            is_own=True,
        )
        if parameter is None:
            return quantity
        if quantity.unit not in ("1", parameter.unit):
            raise InputError(
                f"is declared with the unit {quantity.unit}, but it sets qisweep's {name}, whose "
                f"SI unit is {parameter.unit}. Return the value in that unit."
            )
        return replace(parameter, default=None, rules=quantity.rules, if_nan=Status.OUT_OF_DOMAIN)

    def catalogue(self) -> Catalogue:
        declared = self.outputs.values()
        return Catalogue(
            own_outputs=tuple(each for each in declared if isinstance(each, Output)),
            own_parameters=tuple(self.parameters.values()),
            supplied=tuple(each for each in declared if isinstance(each, Parameter)),
        )


def _is_number(value: object) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def catalogue_with(
    functions: Functions, wanted: Collection[str], problems: Problems, defined: Collection[str] = ()
) -> Catalogue:
    """The catalogue with the functions that set a parameter, or that the wanted outputs need.

    The functions are only declared. `with_traces` then makes them ready to compute.

    Args:
        functions: All the functions that the user offered, by name.
        wanted: The outputs that the sweep asks for, optimises or constrains.
        problems: Where to record a function that cannot be used.
        defined: Names, in lower case, that are the user's for a reason that the functions do not
            show, such as that the sweep gives them a value.
    """
    if not functions:
        return BUILT_IN
    builder = _Builder(functions, problems, defined)
    for name in (*wanted, *filter(builder.parameter_given_by, functions)):
        builder.reach(name)
    return builder.catalogue()


def definable_arguments(catalogue: Catalogue) -> list[Parameter]:
    """The parameters that the user's arguments would become, if the sweep gave them values.

    These are the arguments that are named after one of qisweep's outputs or model choices.
    """
    functions = catalogue.own_outputs + catalogue.supplied
    taken = {need for each in functions for need in each.rules[0].needs}
    names = taken & PUBLIC_NAMES - PARAMETERS.keys() - catalogue.own_names
    return [_own_parameter(name) for name in sorted(names)]


def warn_of_own_names(catalogue: Catalogue, problems: Problems) -> None:
    """Warn of each name that the user has defined, and that means something else in the manual."""
    for name in sorted(catalogue.own_names & PUBLIC_NAMES):
        problems.warn(
            f"your own {name} hides qisweep's {name}, and has no effect on the built-in outputs. "
            "To use qisweep's, rename yours, or remove any default that your function gives it."
        )


def check_own_names(needs: Requirements, catalogue: Catalogue, problems: Problems) -> None:
    """Refuse a name of the user's if the outputs need qisweep's parameter or output of that name.

    The sweep could not give that parameter, and the result could not tell the two apart.
    """
    needed = {*needs.evaluated, *needs.defaults, *needs.missing, *needs.flags}
    needed |= {catalogue.built_in_key(name) for each in needs.outputs for name in each.solves_for}
    with problems.stopping():
        for name in sorted(catalogue.own_names & PUBLIC_NAMES):
            if catalogue.built_in_key(name) in needed:
                problems.add(
                    name,
                    f"is a name of your own, but these outputs need qisweep's {name}. Rename "
                    "yours, or remove any default that your function gives it.",
                )
