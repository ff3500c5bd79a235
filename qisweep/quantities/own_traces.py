"""Tries the user's functions on the kinds of value that a sweep will pass to them.

That shows whether JAX can compile each one, what type it returns, and whether it has a gradient. It
is done after the parameters are read, because those decide which fields a `regime` has.
"""

import functools
import graphlib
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
    """A `Regime` of ones, with None in each field whose effect the sweep leaves out.

    A parameter that is missing is taken as given here. `check_needs` reports it later.
    """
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
    """The highest order of derivative that the sweep may take of a function.

    An optimiser or a fit takes one order, and a sensitivity among the outputs takes another. So
    does each function that takes a sensitivity as an argument, of which at most two are counted.
    """
    own = catalogue.own_outputs + catalogue.supplied
    takers = sum(any(map(as_sensitivity, each.rules[0].needs)) for each in own)
    return is_differentiated + any(map(as_sensitivity, wanted)) + min(takers, 2)


class _Tracer:
    """Replaces each function in a catalogue with its traced form, one after another."""

    def __init__(
        self, catalogue: Catalogue, given: Collection[str], variants: Variants, orders: int
    ) -> None:
        self.catalogue, self._variants, self._orders = catalogue, variants, orders
        self._regime = functools.partial(_example_regime, catalogue, given)

    def _traced(self, quantity: Quantity) -> Quantity:
        """The quantity with a function that works on whole tiles, and with its type settled."""
        from .tracing import traced

        [rule], catalogue = quantity.rules, self.catalogue
        if unknown := [n for n in rule.needs if as_sensitivity(n) and not catalogue.is_output(n)]:
            raise InputError(
                f"its argument {unknown[0]} is not a sensitivity that can be computed. That needs "
                "a smooth output and a continuous parameter, as in dlog_shots_qi_dlog_xi."
            )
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


def _functions_taken(catalogue: Catalogue) -> dict[str, list[str]]:
    """For each of the user's functions, the others whose values or sensitivities it takes."""
    own = {each.name: each.rules[0].needs for each in catalogue.own_outputs + catalogue.supplied}

    def source(need: str) -> str:
        return asked.output if (asked := as_sensitivity(need)) else need

    return {name: [x for x in map(source, needs) if x in own] for name, needs in own.items()}


def with_traces(
    catalogue: Catalogue,
    wanted: Collection[str],
    given: Collection[str],
    variants: Variants,
    problems: Problems,
    is_differentiated: bool = False,
) -> Catalogue:
    """The catalogue with its functions ready to compute. One that has a problem is left out.

    Args:
        catalogue: With the functions as `catalogue_with` declared them.
        wanted: The outputs that the sweep asks for.
        given: The parameters that have values.
        variants: Every combination of the sweep's model choices.
        problems: Where to record a function that cannot be compiled.
        is_differentiated: Whether an optimiser, a fit or the caller will take gradients.
    """
    tracer = _Tracer(catalogue, given, variants, _orders(catalogue, wanted, is_differentiated))
    sound: set[str] = set()
    taken = _functions_taken(catalogue)
    for name in graphlib.TopologicalSorter(taken).static_order():
        with problems.at(f"function {name}"):
            if not sound.issuperset(taken[name]):
                raise InputError(NEEDS_A_FAULTY_FUNCTION)
            tracer.trace(name)
            sound.add(name)
    return tracer.catalogue.without_functions(catalogue.functions.keys() - sound)
