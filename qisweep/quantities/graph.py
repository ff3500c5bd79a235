"""Follows the declarations: what an output needs, and its value at a point."""

import functools
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from .catalogue import BUILT_IN, STEPS, Catalogue
from .declaration import Curve, Part, Quantity, Rule, Sensitivity
from .parameters import ways_to_give

OWN_LINK = "own_link"  # counts as given if the user's functions shape ξ against the distance
# A setting, with which an exact output is its trend. It maps names to the values to scale those to.
TRENDS = "following trends"


def _follows_distance(name: str, known: Mapping[str, Any], catalogue: Catalogue) -> bool:
    """Whether the user's function for this parameter takes the distance, by any route."""
    return _traced([name], {**known, "distance": None}, catalogue).uses("distance")


def _is_given(name: str, known: Mapping[str, Any], catalogue: Catalogue) -> bool:
    if name == OWN_LINK and catalogue.supplied:
        along = _along(STEPS["xi_against_distance"].curve, known, None, catalogue)
        link = filter(catalogue.is_supplied, _traced(["xi"], along, catalogue).computed)
        return any(_follows_distance(each, along, catalogue) for each in link)
    if name in known or not catalogue.is_supplied(name):
        return name in known
    # A link of the user's own gives no return until there is a distance.
    lacks_distance = name in ways_to_give("xi") and "distance" not in known
    return not (lacks_distance and name != "distance" and _follows_distance(name, known, catalogue))


def _along(
    curve: Curve | None, known: Mapping[str, Any], value: Any, catalogue: Catalogue
) -> dict[str, Any]:
    """What is known at one place on a curve. No other way to give its quantity counts there."""
    assert curve is not None
    ways = ways_to_give(curve.quantity)
    ignored = ways[:1] if catalogue.is_supplied(curve.quantity) else ways
    return {n: x for n, x in known.items() if n not in ignored} | {curve.parameter: value}


def _rule(quantity: Quantity, known: Mapping[str, Any], catalogue: Catalogue) -> Rule | None:
    for rule in quantity.rules:
        is_chosen = rule.if_chosen is None or known[rule.if_chosen.name] == rule.if_chosen.value
        is_given = not rule.if_given or any(_is_given(n, known, catalogue) for n in rule.if_given)
        if is_chosen and is_given and all(_is_given(n, known, catalogue) for n in rule.and_given):
            return rule
    return None


def _is_available(name: str, known: Mapping[str, Any], catalogue: Catalogue) -> bool:
    return name in known or _rule(catalogue[name], known, catalogue) is not None


class Check(NamedTuple):
    """An approximate quantity, and a flag that says where it holds."""

    quantity: str
    flag: str


@dataclass
class Requirements:
    """What some outputs rest on."""

    given: set[str] = field(default_factory=set)  # the given parameters that they use
    defaults: dict[str, float] = field(default_factory=dict)
    computed: dict[str, Quantity] = field(default_factory=dict)
    along_curves: dict[str, Quantity] = field(default_factory=dict)  # computed at other values
    missing: set[str] = field(default_factory=set)
    choices: set[str] = field(default_factory=set)  # the model choices that they depend on
    checks: set[Check] = field(default_factory=set)

    def uses(self, name: str) -> bool:
        return name in self.given or name in self.defaults or name in self.computed

    @property
    def evaluated(self) -> dict[str, Quantity]:
        """All that is computed, at the point or along a curve."""
        return self.computed | self.along_curves

    @property
    def flags(self) -> list[str]:
        """The flags that say where the approximations among them hold."""
        return sorted({check.flag for check in self.checks})

    def __or__(self, other: "Requirements") -> "Requirements":
        return Requirements(
            **{name: ours | getattr(other, name) for name, ours in vars(self).items()}
        )


def _traced(names: Iterable[str], known: Mapping[str, Any], catalogue: Catalogue) -> Requirements:
    found = Requirements()

    def visit(name: str) -> None:
        if name in known:
            (found.choices if isinstance(known[name], str) else found.given).add(name)
        elif name not in found.computed:
            derive(catalogue[name])

    def follow(curve: Curve) -> None:
        inside = _traced([curve.quantity], _along(curve, known, None, catalogue), catalogue)
        found.given |= inside.given - {curve.parameter}
        found.defaults |= inside.defaults
        found.missing |= inside.missing
        found.choices |= inside.choices
        found.along_curves |= inside.computed

    def derive(quantity: Quantity) -> None:
        found.choices.update(rule.if_chosen.name for rule in quantity.rules if rule.if_chosen)
        rule = _rule(quantity, known, catalogue)
        if quantity.curve:
            follow(quantity.curve)
        elif rule or quantity.sensitivity:
            found.computed[quantity.name] = quantity
            flags = (flag for flag in quantity.holds_if if _is_available(flag, known, catalogue))
            found.checks.update(Check(quantity.name, flag) for flag in flags)
            for need in rule.needs if rule else quantity.sensitivity or ():
                if not (rule and need in rule.optional) or _is_available(need, known, catalogue):
                    visit(need)
        elif quantity.default is not None:
            found.defaults[quantity.name] = quantity.default
        else:
            found.missing.add(quantity.name)

    for name in names:
        visit(name)
    return found


def requirements(
    outputs: Iterable[str],
    given: Collection[str],
    choices: Mapping[str, str],
    catalogue: Catalogue = BUILT_IN,
) -> Requirements:
    """Trace outputs back to parameters, computing nothing."""
    return _traced(outputs, dict.fromkeys(given) | catalogue.our_choices(choices), catalogue)


def acting_inputs(
    outputs: Iterable[str], given: Collection[str], choices: Mapping[str, str], catalogue: Catalogue
) -> set[str]:
    """The given parameters and the choices that can change these outputs.

    They are fewer than the requirements where an output takes a whole regime, and reads a part.
    """
    choices = catalogue.our_choices(choices)
    known = dict.fromkeys(given) | choices

    @functools.cache
    def acting(name: str, ignored: tuple[str | Part, ...] = ()) -> frozenset[str]:
        if name in ignored or (name not in choices and catalogue[name].part in ignored):
            return frozenset()
        if name in known:
            return frozenset([name])
        quantity = catalogue[name]
        if quantity.curve:
            inside = _traced([name], known, catalogue)
            return frozenset(inside.given | inside.choices)
        found = {rule.if_chosen.name for rule in quantity.rules if rule.if_chosen}
        rule = _rule(quantity, known, catalogue)
        for need in rule.needs if rule else quantity.sensitivity or ():
            if not (rule and need in rule.optional) or _is_available(need, known, catalogue):
                found |= acting(need, ignored + quantity.ignores)
        return frozenset(found)

    return set().union(*map(acting, outputs))


class Point:
    """Computes quantities on demand, each once, from parameters, model choices and settings."""

    def __init__(self, known: Mapping[str, Any], catalogue: Catalogue = BUILT_IN) -> None:
        self._known, self.catalogue = dict(known), catalogue
        self.values = dict(known)

    def __getitem__(self, name: str) -> Any:
        if name not in self.values:
            self.values[name] = self._compute(self.catalogue[name])
        return self.values[name]

    def can_compute(self, name: str) -> bool:
        """Whether it is given, or one of its rules applies."""
        return _is_available(name, self._known, self.catalogue)

    def _compute(self, quantity: Quantity) -> Any:
        import jax

        if quantity.sensitivity:
            return self._differentiate(quantity.sensitivity)
        if quantity.curve:
            return functools.partial(self._on_curve, quantity.curve)
        if quantity.trend and self._known.get(TRENDS) is not None:
            smooth, exact = self[quantity.trend], self._known[TRENDS].get(quantity.name)
            return smooth if exact is None else exact * (smooth / jax.lax.stop_gradient(smooth))
        assert not quantity.solver, f"{quantity.name} has not been solved for"
        if rule := _rule(quantity, self._known, self.catalogue):
            return self._applied(rule)
        return jax.numpy.asarray(quantity.default, float)

    def _applied(self, rule: Rule) -> Any:
        return rule.function(*(self._argument(rule, need) for need in rule.needs))

    def question(self, name: str) -> Any:
        """What a quantity that has a solver asks of it."""
        return self._applied(self.catalogue[name].rules[0])

    def _on_curve(self, curve: Curve, value: Any) -> Any:
        known = _along(curve, self._known, value, self.catalogue)
        return Point(known, self.catalogue)[curve.quantity]

    def _argument(self, rule: Rule, name: str) -> Any:
        return None if name in rule.optional and not self.can_compute(name) else self[name]

    def _differentiate(self, wanted: Sensitivity) -> Any:
        import jax

        value, exact = self[wanted.output], self._known.get(TRENDS)
        if exact is None:
            trended = (n for n, each in self.catalogue.built_in.items() if each.trend)
            exact = {name: self.values[name] for name in trended if name in self.values}

        def output(parameter: Any) -> Any:
            known = self._known | {wanted.parameter: parameter, TRENDS: exact}
            return Point(known, self.catalogue)[wanted.output]

        parameter = self[wanted.parameter]
        _, change = jax.jvp(output, (parameter,), (parameter,))
        return change / value
