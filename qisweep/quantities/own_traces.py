"""Tries users' functions on what a sweep will hand them, and notes what they return.

This comes after the parameters are read, since those decide which fields a `regime` has.
"""

import functools
from collections.abc import Collection
from dataclasses import replace
from typing import Any

from .._errors import InputError, Problems
from .catalogue import Catalogue, as_sensitivity
from .consistency import Variants
from .graph import Point, requirements
from .own import NEEDS_A_FAULTY_FUNCTION
from .records import Output, Parameter, Quantity


def _example_regime(catalogue: Catalogue, given: Collection[str], choices: dict[str, str]) -> Any:
    """It is None in each field that the sweep leaves out. What is missing is reported elsewhere."""
    import jax
    import numpy as np

    known = {*given, *(each.name for each in catalogue.supplied)}
    known |= requirements(["regime"], known, choices, catalogue).missing
    shapes = jax.eval_shape(
        lambda values: Point(values, catalogue, choices)["regime"],
        dict.fromkeys(known, np.ones(())),
    )
    return jax.tree.map(lambda x: np.ones((), x.dtype), shapes)


def _orders(catalogue: Catalogue, wanted: Collection[str], is_differentiated: bool) -> int:
    """How many times over the sweep may differentiate a function."""
    own = catalogue.own_outputs + catalogue.supplied
    takers = sum(any(map(as_sensitivity, each.rules[0].needs)) for each in own)
    return is_differentiated + any(map(as_sensitivity, wanted)) + min(takers, 2)


class _Tracer:
    def __init__(
        self, catalogue: Catalogue, given: Collection[str], variants: Variants, orders: int
    ) -> None:
        self.catalogue, self._variants, self._orders = catalogue, variants, orders
        self._regime = functools.partial(_example_regime, catalogue, given)

    def _traced(self, quantity: Quantity) -> Quantity:
        from .tracing import traced

        [rule], catalogue = quantity.rules, self.catalogue
        if unknown := [n for n in rule.needs if as_sensitivity(n) and not catalogue.is_output(n)]:
            raise InputError(f"its argument {unknown[0]} is no sensitivity of a smooth output.")
        numeric = (n for n in rule.needs if n in catalogue.parameters or catalogue.is_output(n))
        inputs = [catalogue[name] for name in numeric]  # The others are model choices, or `regime`.
        dtypes = {each.name: each.dtype for each in inputs}
        pointwise = traced(
            rule.function, rule.needs, dtypes, self._regime, self._variants, self._orders
        )
        is_smooth = pointwise.has_derivatives and all(
            each.differentiable for each in inputs if each.rules and each.dtype == "float"
        )
        if isinstance(quantity, Parameter):
            pointwise = replace(pointwise, dtype="float", domain=quantity.domain)
        return replace(
            quantity,
            rules=(replace(rule, function=pointwise),),
            dtype=pointwise.dtype if isinstance(quantity, Output) else quantity.dtype,
            differentiable=is_smooth and pointwise.dtype == "float",
        )

    def trace(self, name: str) -> None:
        found = self._traced(self.catalogue[name])
        self.catalogue = self.catalogue.with_function(found)


def _in_order(catalogue: Catalogue) -> dict[str, set[str]]:
    """Each function and the others that it takes, which come before it."""
    own = {each.name: each.rules[0].needs for each in catalogue.own_outputs + catalogue.supplied}
    found: dict[str, set[str]] = {}

    def add(name: str) -> None:
        if name not in found:
            taken = (asked.output if (asked := as_sensitivity(n)) else n for n in own[name])
            others = [each for each in taken if each in own]
            for other in others:
                add(other)
            found[name] = set(others)

    for name in own:
        add(name)
    return found


def with_traces(
    catalogue: Catalogue,
    wanted: Collection[str],
    given: Collection[str],
    variants: Variants,
    problems: Problems,
    is_differentiated: bool = False,
) -> Catalogue:
    """The catalogue with its functions ready to compute. One that has a problem is left out."""
    tracer = _Tracer(catalogue, given, variants, _orders(catalogue, wanted, is_differentiated))
    sound: set[str] = set()
    for name, others in _in_order(catalogue).items():
        with problems.at(f"function {name}"):
            if not others <= sound:
                raise InputError(NEEDS_A_FAULTY_FUNCTION)
            tracer.trace(name)
            sound.add(name)
    return tracer.catalogue.without_functions(catalogue.functions.keys() - sound)
