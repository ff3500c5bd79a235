"""The kinds of thing that are declared, each with what can be said of it.

Every kind is a `Node`. A `Parameter`, `Output`, `Sensitivity` or `Check` is also a `Quantity`,
which a result can hold. A `Step`, `Curve` or `Cause` is private.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from enum import Flag, auto
from typing import Any, Literal, NamedTuple, Self

import numpy as np

from .status import Approximation, Status

# The fields, of any record here, that name other nodes.
_NAME = ("name", "trend", "ramp", "margin", "only_if")
_NAMES = ("needs", "optional", "if_given", "and_given", "if_used", "holds_if", "limits", "ignores")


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


ONE_MODE, MANY_MODES = Choice("statistics", "thermal"), Choice("statistics", "poisson")
AUTO_COUNTS, EXACT_COUNTS = Choice("counts", "auto"), Choice("counts", "exact")
GAUSSIAN_COUNTS = Choice("counts", "gaussian")


@dataclass(frozen=True)
class Rule:
    """One way to compute a quantity. Of several, the first that applies is used.

    In its conditions, a step counts as given if one of its own rules applies.
    """

    function: Callable[..., Any]
    needs: tuple[str, ...]  # what is passed to the function, in order
    if_given: tuple[str, ...] = ()  # it applies only if one of these parameters is given
    if_chosen: Choice | None = None  # it applies only under this choice
    optional: tuple[str, ...] = ()  # the needs that it can do without
    and_given: tuple[str, ...] = ()  # it applies only if all of these are given too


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


def _renamed_fields(record: "Node | Rule", rename: Callable[[Any], Any]) -> dict[str, Any]:
    held = vars(record)
    single = {key: rename(held[key]) for key in _NAME if key in held}
    several = {key: tuple(map(rename, held[key])) for key in _NAMES if key in held}
    return single | several


@dataclass(frozen=True)
class Node:
    """Anything that a rule can need."""

    name: str
    rules: tuple[Rule, ...] = field(default=(), kw_only=True)

    def renamed(self, rename: Callable[[Any], Any]) -> Self:
        """With its own name changed, and every name that it mentions."""
        rules = []
        for rule in self.rules:
            chosen = rule.if_chosen and Choice(rename(rule.if_chosen.name), rule.if_chosen.value)
            rules.append(replace(rule, if_chosen=chosen, **_renamed_fields(rule, rename)))
        return replace(self, rules=tuple(rules), **_renamed_fields(self, rename))

    @property
    def mentions(self) -> set[Any]:
        """The names of the other nodes, and of the model choices, that it refers to."""
        found: set[Any] = set()
        self.renamed(found.add)
        return found - {self.name}


@dataclass(frozen=True)
class Quantity(Node):
    """A number or a flag at each point, which a result can hold."""

    meaning: str = ""
    symbol: str = ""  # mathtext, without the dollars
    unit: str = "1"  # as UDUNITS writes it
    dtype: Literal["float", "int64", "bool"] = "float"  # "float" is the run's precision
    sign: int | None = 1  # +1 or −1 if the value keeps that sign, 0 if not, None if unknown
    differentiable: bool = True
    is_iterative: bool = False  # using it takes many arrays in between, as a search does
    is_own: bool = False  # the user's
    if_nan: Status | None = None  # why a point fails, if this is computed and is NaN

    @property
    def attributes(self) -> dict[str, Any]:
        return {"long_name": self.meaning, "units": self.unit}


@dataclass(frozen=True)
class Parameter(Quantity):
    """What a user gives. One that has rules can also be computed, and be an output."""

    domain: Domain = Domain()
    default: float | None = None
    typical: Domain = Domain()  # the values of an everyday lidar
    plausible: Domain = Domain()  # a bare number outside this, but for 0, lacks its unit
    keywords: tuple[str, ...] = ()  # what else users call it, for hints
    is_everyday_word: bool = False  # so that a column of labels may well have its name
    note: str = ""  # what a user would not guess from its name
    is_spread: bool = False  # a standard deviation, which may be written as a FWHM
    only_with: Choice | None = None  # the one choice under which it is modelled
    adds: bool = False  # to any other way of giving its quantity, so that it is no rival to those
    part: Part = Part.NONE  # if it is a field of the Regime
    is_imperfection: bool = False  # if it is left out, the apparatus is ideal in that respect
    if_zero: Status | None = None  # why a point fails, if this is 0


@dataclass(frozen=True)
class Output(Quantity):
    """What a user asks for."""

    holds_if: tuple[str, ...] = ()  # the checks that say where it can be trusted
    limits: tuple[str, ...] = ()  # the steps in `limits.py` beyond whose limits it is NaN
    ignores: tuple[str | Part, ...] = ()  # what it is handed in a regime, and does not depend on
    solves_for: tuple[str, ...] = ()  # the parameters that it varies, whatever is given for them
    tabulated_for: str = ""  # the parameter for whose values a table of roots can serve it
    trend: str = ""  # if it is of the true counts: the smooth step whose relative slopes it gets


@dataclass(frozen=True, kw_only=True)
class Sensitivity(Quantity):
    """The derivative of log(output) by log(parameter)."""

    output: str
    parameter: str


@dataclass(frozen=True)
class Check(Quantity):
    """A flag that is true where an approximation holds."""

    dtype: Literal["bool"] = "bool"
    differentiable: bool = False
    approximation: Approximation = field(kw_only=True)
    margin: str = ""  # if it may be a constraint: the step that is at least 1 where it is true


@dataclass(frozen=True)
class Step(Node):
    """A value of any type, between the parameters and the outputs."""

    holds_if: tuple[str, ...] = ()  # as for an output
    limits: tuple[str, ...] = ()  # the same
    part: Part = Part.NONE  # as for a parameter
    regime_field: str = ""  # that it fills, if that has another name
    is_imperfection: bool = False
    if_above_one: Status | None = None  # why a point fails, if this share is over 1
    if_nan: Status | None = None  # why it fails, if this is NaN where it is needed
    solver: Literal["", "direct", "search"] = ""  # if its rule only poses a question: see solved.py
    only_if: str = ""  # a flag. If the sweep has that, this is needed only where it is true.
    trend: str = ""  # as for an output
    has_jumps: bool = False  # about that trend, where a threshold passes a whole count
    ramp: str = ""  # for a staircase: the step that it is the whole part of


@dataclass(frozen=True)
class Curve(Node):
    """A quantity as a function of a parameter, with all else as it is at the point."""

    quantity: str
    parameter: str


@dataclass(frozen=True)
class Cause(Node):
    """A flag that says why a point fails."""

    explains: Status
    if_used: tuple[str, ...]  # it counts only in a sweep that uses all of these
