"""What a quantity is, and how a plain function declares one.

A function's name is the quantity's name, the first line of its docstring is its meaning, and its
arguments name what it needs. A function whose name ends in `_p` stands for two quantities, one for
each protocol. In its name and its arguments that ending becomes `_qi` or `_ci`, and an argument
named `protocol` is "qi" or "ci". An argument whose default is None gets None if the sweep does
not give it.
"""

import inspect
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from enum import Flag, auto
from types import ModuleType
from typing import Any, Literal, NamedTuple, TypeVar

import numpy as np

from ..model.choices import PROTOCOLS
from .status import Approximation, Status

Function = TypeVar("Function", bound=Callable[..., Any])
_DECLARATION = "__qisweep_declaration__"


@dataclass(frozen=True)
class Domain:
    """An interval of finite numbers."""

    low: float = -math.inf
    high: float = math.inf
    open: bool = False  # whether the ends are left out
    whole: bool = False

    def contains(self, x: Any) -> Any:
        above, below = (np.greater, np.less) if self.open else (np.greater_equal, np.less_equal)
        inside = np.isfinite(x) & above(x, self.low) & below(x, self.high)
        return inside & (np.floor(x) == x) if self.whole else inside

    def __str__(self) -> str:
        if self.high < math.inf:
            ends = "above {:g} and below {:g}" if self.open else "from {:,.16g} to {:,.16g}"
            text = ends.format(self.low, self.high)
        elif self.low > -math.inf:
            text = f"above {self.low:g}" if self.open else f"{self.low:g} or more"
        else:
            text = "a finite number"
        return f"a whole number, {text}" if self.whole else text


class Choice(NamedTuple):
    """One value of one model choice."""

    name: str
    value: str


@dataclass(frozen=True)
class Rule:
    """One way to compute a quantity. Of several, the first that applies is used."""

    function: Callable[..., Any]
    needs: tuple[str, ...]  # what is passed to the function, in order
    if_given: tuple[str, ...] = ()  # it applies only if one of these parameters is given
    if_chosen: Choice | None = None  # it applies only under this choice
    optional: tuple[str, ...] = ()  # the needs that it can do without
    and_given: tuple[str, ...] = ()  # it applies only if all of these are given too


class Sensitivity(NamedTuple):
    """The derivative of log(output) by log(parameter)."""

    output: str
    parameter: str


class Curve(NamedTuple):
    """A quantity as a function of a parameter, with all else as it is at the point."""

    quantity: str
    parameter: str


class Part(Flag):
    """Where in the apparatus a field of the `Regime` acts, and so which outputs it can change."""

    NONE = 0
    SOURCE = auto()
    RETURN = auto()  # on the signal photons, until they are detected
    BACKGROUND = auto()  # on the signal detector's clicks in a live shot with no object
    IDLER = auto()  # on the idler detector's clicks in a live shot
    PAIRING = auto()  # on whether two twins fall in the same shot
    SIGNAL_OVER_TIME = auto()  # on the signal detector from shot to shot
    IDLER_OVER_TIME = auto()
    RETURN_OVER_TIME = auto()  # on the return from sample to sample
    CLASSICAL_SOURCE = auto()
    RECEIVER = auto()  # on what is made of the clicks


@dataclass(frozen=True)
class Quantity:
    """A parameter, an output, or a step between them."""

    name: str
    meaning: str = ""
    symbol: str = ""  # mathtext, without the dollars
    unit: str = "1"  # as UDUNITS writes it
    dtype: Literal["float", "int64", "bool"] = "float"  # "float" is the run's precision
    sign: int | None = 1  # +1 or −1 if the value keeps that sign, 0 if not, None if unknown

    # As a user gives it.
    domain: Domain = Domain()
    default: float | None = None
    typical: Domain = Domain()  # the values of an everyday lidar
    plausible: Domain = Domain()  # a bare number outside this, but for 0, lacks its unit
    keywords: tuple[str, ...] = ()  # what else users call it, for hints
    is_everyday_word: bool = False  # so that a column of labels may well have its name
    gives_way: bool = False  # to a user's function or argument of its name, which came first
    is_own: bool = False  # the user's
    only_with: Choice | None = None  # the one choice under which it is modelled
    adds: bool = False  # to any other way of giving its quantity, so that it is no rival to those

    # In the model.
    part: Part = Part.NONE  # if it is a field of the Regime
    is_imperfection: bool = False  # if it is left out, the apparatus is ideal in that respect
    is_approximate: bool = False  # so that giving it turns on the checks of the apparatus

    # How it is computed.
    rules: tuple[Rule, ...] = ()
    sensitivity: Sensitivity | None = None  # for one that is computed by differentiation
    solver: Literal["", "direct", "search"] = ""  # if its rule only poses a question: see solved.py
    curve: Curve | None = None  # for a step whose value is a function
    ignores: tuple[str | Part, ...] = ()  # what it is handed in a regime, and does not depend on
    refuses: tuple[str, ...] = ()  # the parameters that it does not model
    solves_for: tuple[str, ...] = ()  # the parameters that it varies, whatever is given for them
    tabulated_for: str = ""  # the parameter for whose values a table of roots can serve it
    is_iterative: bool = False  # using it takes a search, with many arrays in between
    costly: bool = False  # takes microseconds a point, not nanoseconds

    # For the optimiser.
    differentiable: bool = True
    trend: str = ""  # for an exact output: the smooth step whose relative slopes it is given
    has_jumps: bool = False  # about that trend, where a threshold passes a whole count
    ramp: str = ""  # for a staircase: what it is the whole part of
    margin: str = ""  # for a flag that may be a constraint: what is at least 1 where it is true

    # Why a point that uses it fails.
    if_zero: Status | None = None
    if_above_one: Status | None = None
    if_nan: Status | None = None
    explains: Status | None = None  # for a flag: the cause that it shows ...
    if_used: tuple[str, ...] = ()  # ... in a sweep that uses all of these

    # Where it can be trusted.
    holds_if: tuple[str, ...] = ()  # the flags that say so
    approximation: Approximation | None = None  # for such a flag: which one it tests

    def tolerance(self, precision: str) -> float:
        """By how much, relatively, two ways of computing it may differ."""
        return 3e-3 if self.costly else 1e-3 if precision == "float32" else 1e-8

    @property
    def attributes(self) -> dict[str, Any]:
        return {"long_name": self.meaning, "units": self.unit}


def first_line(function: Callable[..., Any]) -> str:
    return (inspect.getdoc(function) or "").strip().partition("\n")[0]


def declare(
    *,
    gives: str | None = None,
    if_given: tuple[str, ...] = (),
    and_given: tuple[str, ...] = (),
    if_chosen: Choice | None = None,
    holds_if: tuple[Callable[..., Any], ...] = (),
    **fields: Any,
) -> Callable[[Function], Function]:
    """Say of a function what its signature cannot. See `Quantity` and `Rule` for the fields.

    `gives` names the quantity, where the function is one of several ways to it. The first of them
    has its fields.
    """

    def note(function: Function) -> Function:
        arguments = inspect.signature(function).parameters
        optional = tuple(name for name, each in arguments.items() if each.default is None)
        quantity = Quantity(
            name=gives or function.__name__,
            meaning=first_line(function),
            rules=(Rule(function, tuple(arguments), if_given, if_chosen, optional, and_given),),
            holds_if=tuple(flag.__name__ for flag in holds_if),
            **fields,
        )
        if quantity.dtype != "float":
            quantity = replace(quantity, differentiable=False)
        setattr(function, _DECLARATION, quantity)
        return function

    return note


def declaration_of(function: Callable[..., Any]) -> Quantity | None:
    return getattr(function, _DECLARATION, None)


def _for_protocol(quantity: Quantity, protocol: str) -> Quantity:
    def own(name: str) -> str:
        return f"{name[:-2]}_{protocol}" if name.endswith("_p") else name

    [rule] = quantity.rules
    needs = tuple(
        f"protocol_{protocol}" if name == "protocol" else own(name) for name in rule.needs
    )
    return replace(
        quantity,
        name=own(quantity.name),
        meaning=f"{protocol.upper()} {quantity.meaning}",
        symbol=quantity.symbol and rf"{quantity.symbol}^\mathrm{{{protocol.upper()}}}",
        rules=(replace(rule, needs=needs, optional=tuple(map(own, rule.optional))),),
        holds_if=tuple(map(own, quantity.holds_if)),
        trend=own(quantity.trend),
        margin=own(quantity.margin),
        if_used=tuple(map(own, quantity.if_used)),
    )


def _versions(quantity: Quantity) -> Iterator[Quantity]:
    if quantity.name.endswith("_p"):
        yield from (_for_protocol(quantity, protocol) for protocol in PROTOCOLS)
    else:
        yield quantity


def declared_in(*modules: ModuleType) -> dict[str, Quantity]:
    """The quantities that the modules' public functions give, in the order written."""
    found: dict[str, Quantity] = {}
    for module in modules:
        for name, function in vars(module).items():
            if name.startswith("_") or getattr(function, "__module__", "") != module.__name__:
                continue
            plain = declaration_of(function) or declaration_of(declare()(function))
            assert plain is not None
            for quantity in _versions(plain):
                if earlier := found.get(quantity.name):
                    quantity = replace(earlier, rules=earlier.rules + quantity.rules)
                found[quantity.name] = quantity
    return found
