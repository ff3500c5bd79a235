"""Follows the declarations: what an output needs, and its value at a point."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from .catalogue import BUILT_IN, Catalogue
from .declaration import Quantity, Rule, Sensitivity


def _rule(quantity: Quantity, known: Mapping[str, Any]) -> Rule | None:
    for rule in quantity.rules:
        is_chosen = rule.if_chosen is None or known[rule.if_chosen.name] == rule.if_chosen.value
        is_given = not rule.if_given or any(name in known for name in rule.if_given)
        if is_chosen and is_given:
            return rule
    return None


def _is_available(name: str, known: Mapping[str, Any], catalogue: Catalogue) -> bool:
    return name in known or _rule(catalogue[name], known) is not None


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
    missing: set[str] = field(default_factory=set)
    choices: set[str] = field(default_factory=set)  # the model choices that they depend on
    checks: set[Check] = field(default_factory=set)

    def uses(self, name: str) -> bool:
        return name in self.given or name in self.defaults or name in self.computed

    @property
    def flags(self) -> list[str]:
        """The flags that say where the approximations among them hold."""
        return sorted({check.flag for check in self.checks})

    def __or__(self, other: "Requirements") -> "Requirements":
        return Requirements(
            **{name: ours | getattr(other, name) for name, ours in vars(self).items()}
        )


def requirements(
    outputs: Iterable[str],
    given: Collection[str],
    choices: Mapping[str, str],
    catalogue: Catalogue = BUILT_IN,
) -> Requirements:
    """Trace outputs back to parameters, computing nothing."""
    known = dict.fromkeys(given) | dict(choices)
    found = Requirements()

    def visit(name: str) -> None:
        if name in given:
            found.given.add(name)
        elif name in choices:
            found.choices.add(name)
        elif name not in found.computed:
            derive(catalogue[name])

    def derive(quantity: Quantity) -> None:
        found.choices.update(rule.if_chosen.name for rule in quantity.rules if rule.if_chosen)
        rule = _rule(quantity, known)
        if rule or quantity.sensitivity:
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

    for output in outputs:
        visit(output)
    return found


class Point:
    """Computes quantities on demand, each once, from parameters, model choices and settings."""

    def __init__(self, known: Mapping[str, Any], catalogue: Catalogue = BUILT_IN) -> None:
        self._known, self._catalogue = dict(known), catalogue
        self.values = dict(known)

    def __getitem__(self, name: str) -> Any:
        if name not in self.values:
            self.values[name] = self._compute(self._catalogue[name])
        return self.values[name]

    def _compute(self, quantity: Quantity) -> Any:
        import jax

        if quantity.sensitivity:
            return self._differentiate(quantity.sensitivity)
        if rule := _rule(quantity, self._known):
            return rule.function(*(self._argument(rule, need) for need in rule.needs))
        return jax.numpy.asarray(quantity.default, float)

    def _argument(self, rule: Rule, name: str) -> Any:
        is_left_out = name in rule.optional and not _is_available(
            name, self._known, self._catalogue
        )
        return None if is_left_out else self[name]

    def _differentiate(self, wanted: Sensitivity) -> Any:
        import jax

        def output(parameter: Any) -> Any:
            known = self._known | {wanted.parameter: parameter}
            return Point(known, self._catalogue)[wanted.output]

        parameter = self[wanted.parameter]
        _, change = jax.jvp(output, (parameter,), (parameter,))
        return change / self[wanted.output]
