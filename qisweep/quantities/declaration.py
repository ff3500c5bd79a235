"""What a declaration of a quantity holds."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..model.choices import PROTOCOLS
from .status import Status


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


@dataclass(frozen=True)
class Rule:
    """One way to compute a quantity: `function` of the space-separated names in `needs`.

    The first rule that applies is used. With `given` it applies only if one of those parameters
    is given, and with `when` only under that model choice.
    """

    needs: str
    function: Callable[..., Any]
    given: str = ""
    when: tuple[str, str] | None = None


@dataclass(frozen=True)
class Quantity:
    """A parameter, an output, or a step between them."""

    name: str
    meaning: str = ""
    rules: tuple[Rule, ...] = ()
    symbol: str = ""  # mathtext, without the dollars
    unit: str = "1"  # as UDUNITS writes it
    domain: Domain = Domain()
    default: float | None = None
    dtype: str = "float"  # "float" is the run's precision
    differentiable: bool = True
    sign: int = 1  # +1 or −1 if the value keeps that sign, otherwise 0
    if_nan: Status | None = None  # for a solver: what a NaN from it means
    gaussian: str = ""  # for a Gaussian approximation: the flag that says where it holds
    keywords: tuple[str, ...] = ()  # what else users call it, for hints
    costly: bool = False  # takes about a millisecond a point, not nanoseconds

    @property
    def attributes(self) -> dict[str, Any]:
        return {"long_name": self.meaning, "units": self.unit}


def declare(
    name: str, meaning: str, needs: str, function: Callable[..., Any], **details: Any
) -> Quantity:
    """A quantity with one rule."""
    return Quantity(name, meaning, (Rule(needs, function),), **details)


def by_name(*quantities: Quantity) -> dict[str, Quantity]:
    """Index declarations. One with `*` in its name stands for its QI and its CI version."""
    return {each.name: each for quantity in quantities for each in _versions(quantity)}


def _versions(quantity: Quantity) -> Iterator[Quantity]:
    """In a `*` declaration, functions get the protocol as their first argument."""
    if "*" not in quantity.name:
        yield quantity
        return
    for protocol in PROTOCOLS:
        yield replace(
            quantity,
            name=quantity.name.replace("*", protocol),
            meaning=quantity.meaning.replace("*", protocol.upper()),
            symbol=quantity.symbol.replace("*", rf"\mathrm{{{protocol.upper()}}}"),
            gaussian=quantity.gaussian.replace("*", protocol),
            rules=tuple(
                replace(
                    rule,
                    needs=rule.needs.replace("*", protocol),
                    function=partial(rule.function, protocol),
                )
                for rule in quantity.rules
            ),
        )
