"""Lets a user's function or argument keep a name that qisweep has too.

A program must keep its meaning when a release adds a name. So the user's name comes first, and the
built-in quantity gets an alias that no argument can have. Nothing can then give it.
"""

from collections.abc import Collection
from dataclasses import replace

from .declaration import Choice, Quantity, Rule


def alias(name: str, hidden: Collection[str]) -> str:
    """What the built-in quantity of this name is called."""
    return f"{name} (built in)" if name in hidden else name


def aliased(quantity: Quantity, hidden: Collection[str]) -> Quantity:
    """A built-in quantity, with aliases for all the hidden names that it mentions."""

    def each(names: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(alias(name, hidden) for name in names)

    def of_rule(rule: Rule) -> Rule:
        chosen = rule.if_chosen
        return replace(
            rule,
            needs=each(rule.needs),
            optional=each(rule.optional),
            if_given=each(rule.if_given),
            and_given=each(rule.and_given),
            if_chosen=chosen and Choice(alias(chosen.name, hidden), chosen.value),
        )

    return replace(
        quantity,
        name=alias(quantity.name, hidden),
        rules=tuple(map(of_rule, quantity.rules)),
        refuses=each(quantity.refuses),
        holds_if=each(quantity.holds_if),
        if_used=each(quantity.if_used),
        trend=alias(quantity.trend, hidden),
        ramp=alias(quantity.ramp, hidden),
        margin=alias(quantity.margin, hidden),
    )
