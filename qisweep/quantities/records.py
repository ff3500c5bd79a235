"""The records that describe parameters, outputs and the private steps between them.

They are the nodes of a graph, so each is a `Node`. A `Parameter`, `Output`, `Sensitivity` or
`Check` is also a `Quantity`, which a result can hold. A `Step`, `Curve` or `Cause` is private.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from enum import Flag, StrEnum, auto
from typing import Any, Literal, NamedTuple, Self

import numpy as np

from .status import Approximation, Status

# The fields of the records here that hold one name of a node, and those that hold several.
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
        """Whether each of these numbers is in the interval."""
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
    """One way to compute a quantity. If it has several, the first whose conditions hold is used.

    In those conditions, a step counts as given if one of its own rules applies.
    """

    function: Callable[..., Any]
    needs: tuple[str, ...]  # the quantities that are passed to the function, in order
    if_given: tuple[str, ...] = ()  # it applies only if at least one of these is given
    if_chosen: Choice | None = None  # it applies only under this model choice
    optional: tuple[str, ...] = ()  # the needs for which it gets None, if they cannot be had
    and_given: tuple[str, ...] = ()  # it applies only if all of these are given too


class Group(StrEnum):
    """The headings under which `qisweep list` and the manual show the parameters, in order."""

    FIRST = "Start with these"
    LIGHT = "Other ways to give the source and the background"
    LINK = "The link: target, telescope and air"
    DETECTORS = "Real detectors"
    DECISION = "The decision"
    RIVAL = "A classical rival that pulses"
    UNSTEADY = "Fading and drift"
    OBSERVER = "An observer"
    MOTION = "Motion"
    SPECTRA = "Spectra"
    OWN = "Your own parameters"


class Part(Flag):
    """Where in the apparatus a field of the `Regime` acts, and so which outputs it can change.

    `regimes.py` gathers each partial regime from the parts that matter to it.
    """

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
    """Those of the record's fields that hold names, with each name passed through `rename`."""
    held = vars(record)
    single = {key: rename(held[key]) for key in _NAME if key in held}
    several = {key: tuple(map(rename, held[key])) for key in _NAMES if key in held}
    return single | several


@dataclass(frozen=True)
class Node:
    """Anything with a name that a rule can need, together with the rules for computing it."""

    name: str
    rules: tuple[Rule, ...] = field(default=(), kw_only=True)

    def renamed(self, rename: Callable[[Any], Any]) -> Self:
        """A copy with its own name, and every name that it mentions, passed through `rename`."""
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
    """A number or a flag at each point of a sweep, which a result can hold.

    The `meaning` is stored in results and identifies their variables, so it never changes once it
    is released. The `description` can be reworded freely.
    """

    meaning: str = ""  # a few words that label it, in a figure and as its netCDF `long_name`
    description: str = ""  # what `qisweep list` and the manual say of it, if not just that
    symbol: str = ""  # in Matplotlib's mathtext, without the dollar signs
    unit: str = "1"  # as UDUNITS writes it
    dtype: Literal["float", "int64", "bool"] = "float"  # "float" is the run's precision
    sign: int | None = 1  # +1 or −1 if the value keeps that sign, 0 if not, None if unknown
    differentiable: bool = True
    is_iterative: bool = False  # whether using it takes a search, and so memory for its steps
    is_own: bool = False  # whether the user declared it
    if_nan: Status | None = None  # the status of a point at which this is computed, and is NaN

    @property
    def attributes(self) -> dict[str, Any]:
        """The attributes of its variable in a result."""
        return {"long_name": self.meaning, "units": self.unit}


@dataclass(frozen=True)
class Parameter(Quantity):
    """A number that a user gives. One that has rules can also be computed, and be an output."""

    group: Group = Group.OWN
    domain: Domain = Domain()  # the values that are allowed
    default: float | None = None
    typical: Domain = Domain()  # the values of an everyday lidar, for the explorer and the tests
    plausible: Domain = Domain()  # a bare number outside this, except 0, probably lacks its unit
    keywords: tuple[str, ...] = ()  # other words that users have for it, for "did you mean"
    is_everyday_word: bool = False  # whether a table's column of labels may well have its name
    note: str = ""  # what a user would not guess from its name, as the rest of a sentence
    is_spread: bool = False  # whether it is a standard deviation, which may be written as a FWHM
    only_with: Choice | None = None  # the one model choice under which it is modelled
    adds: bool = False  # whether it adds to the other ways to give its quantity, and excludes none
    part: Part = Part.NONE  # where it acts, if it is a field of the `Regime`
    is_imperfection: bool = False  # whether leaving it out makes the apparatus ideal in that way
    if_zero: Status | None = None  # the status of a failed point at which this is 0


@dataclass(frozen=True)
class Output(Quantity):
    """A quantity that a user can ask for."""

    holds_if: tuple[str, ...] = ()  # the checks that say where it can be trusted
    limits: tuple[str, ...] = ()  # the steps that give its loads. It is NaN where one is over 1.
    ignores: tuple[str | Part, ...] = ()  # the inputs that reach it in a regime, and have no effect
    solves_for: tuple[str, ...] = ()  # the parameters that it varies, whatever is given for them
    tabulated_for: str = ""  # the parameter for whose values a table of roots can be prepared
    # An output under the true counts has ripples, so its own derivative would mislead. This names
    # a smooth approximation to it, whose logarithmic derivatives it is given instead.
    trend: str = ""


@dataclass(frozen=True, kw_only=True)
class Sensitivity(Quantity):
    """The derivative of log(output) with respect to log(parameter)."""

    output: str
    parameter: str


@dataclass(frozen=True)
class Check(Quantity):
    """A flag that is true where an approximation holds."""

    dtype: Literal["bool"] = "bool"
    differentiable: bool = False
    approximation: Approximation = field(kw_only=True)
    margin: str = ""  # for use as a constraint: a smooth step that is at least 1 where it holds


@dataclass(frozen=True)
class Step(Node):
    """A private value of any type, which is computed on the way from parameters to outputs."""

    holds_if: tuple[str, ...] = ()  # as for an output
    limits: tuple[str, ...] = ()  # as for an output
    part: Part = Part.NONE  # as for a parameter
    regime_field: str = ""  # the field of the `Regime` that it fills, if that has another name
    if_above_one: Status | None = None  # the status of a failed point at which this is over 1
    if_nan: Status | None = None  # the status of a failed point at which this is needed and NaN
    # With a solver, the rule only poses a question for `counting`. If "direct", the step's value is
    # the answer. If "search", it is the least `trial_strength` at which the answer reaches zero.
    solver: Literal["", "direct", "search"] = ""
    only_if: str = ""  # a flag. If the sweep has it, the step is needed only where it is true.
    trend: str = ""  # as for an output
    ramp: str = ""  # if the step is rounded to a whole number: the step that it is rounded from

    @property
    def has_jumps(self) -> bool:
        """A step with a trend is of a test at a fixed threshold, so it jumps at whole counts."""
        return bool(self.trend)


@dataclass(frozen=True)
class Curve(Node):
    """A quantity as a function of a parameter, with all else as it is at the point."""

    quantity: str
    parameter: str


@dataclass(frozen=True)
class Cause(Node):
    """A flag that is true where a point fails for one particular reason."""

    explains: Status
    if_used: tuple[str, ...]  # it is considered only in a sweep that uses all of these
