"""Users' own functions become quantities, on a level with the built-in ones."""

import inspect
import numbers
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from typing import Any, TypeVar, overload

from .._errors import InputError, Problems
from .built_in import OUTPUTS
from .catalogue import BUILT_IN, Catalogue, as_sensitivity
from .hiding import RELEASED, RESERVED, gives_way
from .parameters import PARAMETERS
from .records import Output, Parameter, Quantity, Rule
from .status import Status

Function = TypeVar("Function", bound=Callable[..., Any])
Functions = Mapping[str, Callable[..., Any]]
_UNIT = "__qisweep_unit__"  # the attribute in which `output` notes a function's unit
_KEYWORDS = ("outputs", "functions", "cases", "device", "scheduler", "progress", "reduce", "chunks")
_SHARED = RELEASED | {"regime"}  # which an argument asks for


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


class _Builder:
    """Declares the functions that are reached, each after those that it needs."""

    def __init__(self, functions: Functions, problems: Problems, given: Collection[str]) -> None:
        self._functions, self._problems, self._given = functions, problems, given
        self._spellings = {name.lower(): name for name in functions}
        self._under_way: list[str] = []
        self.outputs: dict[str, Quantity] = {}
        self.parameters: dict[str, Parameter] = {}

    def reach(self, name: str, only_by_name: bool = False) -> None:
        """A function whose name gives way is the parameter only if nothing else leads to it."""
        asked = as_sensitivity(name)
        name = asked.output if asked and name not in self._functions else name
        name = self._spellings.get(name.lower(), name)
        if name in self._under_way:
            raise InputError(
                f"needs itself, by way of {' and '.join(self._under_way)}. Break the circle."
            )
        if name in self._functions and name not in self.outputs:
            self._under_way.append(name)
            with self._problems.at(f"function {name}"):
                gives = only_by_name or not gives_way(name.lower())
                parameter = PARAMETERS.get(name.lower()) if gives else None
                self.outputs[name] = self._declared(name, self._functions[name], parameter)
            self._under_way.pop()

    def _add_parameter(self, name: str, default: Any) -> None:
        if name.lower() in RESERVED or name.lower() in _KEYWORDS:
            raise InputError(f"its argument {name} has a name that qisweep uses. Rename it.")
        value = None if default is inspect.Parameter.empty else float(default)
        earlier = self.parameters.get(name)
        if earlier and None not in (earlier.default, value) and earlier.default != value:
            raise InputError(f"gives {name} another default than an earlier function. Keep one.")
        if earlier is None or value is not None:
            meaning = name.replace("_", " ")
            self.parameters[name] = Parameter(name, meaning, default=value, sign=0, is_own=True)

    def _needs(self, function: Callable[..., Any]) -> tuple[str, ...]:
        needs = []
        for name, argument in inspect.signature(function).parameters.items():
            has_default = argument.default is not argument.empty
            if argument.kind not in (argument.POSITIONAL_OR_KEYWORD, argument.KEYWORD_ONLY):
                raise InputError(f"takes {argument} without a name. Name each thing that it needs.")
            is_users = has_default or name in self._functions or name in self._given
            if name in _SHARED or (name in OUTPUTS and not is_users):
                if has_default:
                    raise InputError(
                        f"gives {name} a default, which would be ignored. Remove it, and give "
                        f"{name} in the sweep."
                    )
                self.reach(name)
            elif name in self._functions or as_sensitivity(name):
                self.reach(name)
            elif has_default and not _is_number(argument.default):
                continue  # an option of the function's own
            else:
                self._add_parameter(name, argument.default)
            needs.append(name)
        return tuple(needs)

    def _declared(
        self, name: str, function: Callable[..., Any], parameter: Parameter | None
    ) -> Quantity:
        if not parameter and (name.lower() in RESERVED or as_sensitivity(name)):
            raise InputError("has the name of a built-in quantity. Rename it.")
        needs = self._needs(function)
        if any(need in self._functions and need not in self.outputs for need in needs):
            raise InputError("needs a function that has a problem. Correct that one.")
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
            raise InputError(f"has the unit {quantity.unit}. Return {name} in {parameter.unit}.")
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
    functions: Functions, wanted: Collection[str], problems: Problems, given: Collection[str] = ()
) -> Catalogue:
    """The catalogue with the functions that give a parameter, or that the wanted names lead to.

    They are only declared. `with_traces` then makes them ready to compute.
    """
    if not functions:
        return BUILT_IN
    builder = _Builder(functions, problems, given)
    for name in wanted:
        builder.reach(name)
    named = [name for name in functions if name.lower() in PARAMETERS]
    for name in sorted(named, key=lambda name: gives_way(name.lower())):
        builder.reach(name, only_by_name=True)
    catalogue = builder.catalogue()
    for name in sorted(filter(gives_way, catalogue.hidden)):
        problems.warn(
            f"your own {name} hides qisweep's {name}, so the built-in outputs take no account of "
            "it. To use qisweep's, rename yours."
        )
    return catalogue
