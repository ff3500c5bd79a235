"""Follows the declarations: what an output needs, and its value at a point.

Among a rule's needs, `y'x` stands for the derivative dy/dlog(x).
"""

import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from .declaration import Quantity, Rule
from .outputs import OUTPUTS, sensitivity
from .parameters import PARAMETERS
from .steps import STEPS

_DECLARED = PARAMETERS | STEPS | OUTPUTS
_SETTINGS = {
    "precision": "float64",
    "root_table": None,
    "xi_ceiling": 1.0,
}  # a kernel may set these


def _as_sensitivity(name: str) -> Quantity | None:
    match = re.fullmatch(r"dlog_(\w+?)_dlog_(\w+)", name)
    if match and match[1] in OUTPUTS and match[2] in PARAMETERS:
        output, parameter = OUTPUTS[match[1]], PARAMETERS[match[2]]
        if output.differentiable and parameter.differentiable:
            return sensitivity(output, parameter)
    return None


def is_output(name: str) -> bool:
    return name in OUTPUTS or _as_sensitivity(name) is not None


def lookup(name: str) -> Quantity:
    return _as_sensitivity(name) or _DECLARED[name]


def ways_to_give(name: str) -> list[str]:
    """The parameters that each settle this one, itself first."""
    return [name, *(rule.given for rule in PARAMETERS[name].rules)]


def _rule(name: str, known: Mapping[str, Any]) -> Rule | None:
    for rule in lookup(name).rules:
        chosen = rule.when is None or known[rule.when[0]] == rule.when[1]
        if chosen and (not rule.given or any(each in known for each in rule.given.split())):
            return rule
    return None


@dataclass
class Requirements:
    """What some outputs rest on."""

    given: set[str] = field(default_factory=set)  # the given parameters that they use
    defaults: dict[str, float] = field(default_factory=dict)
    computed: dict[str, Quantity] = field(default_factory=dict)
    missing: set[str] = field(default_factory=set)
    choices: set[str] = field(default_factory=set)  # the model choices that they depend on

    def uses(self, name: str) -> bool:
        return name in self.given or name in self.defaults or name in self.computed


def requirements(
    outputs: Iterable[str], given: Collection[str], choices: Mapping[str, str]
) -> Requirements:
    """Trace outputs back to parameters, computing nothing."""
    known = dict.fromkeys([*given, *_SETTINGS]) | dict(choices)
    found = Requirements()

    def visit(name: str) -> None:
        if name in given:
            found.given.add(name)
        elif name in choices:
            found.choices.add(name)
        elif name in known or name in found.computed:
            pass
        elif rule := _rule(name, known):
            found.computed[name] = lookup(name)
            found.choices.update(each.when[0] for each in lookup(name).rules if each.when)
            for need in rule.needs.replace("'", " ").split():
                visit(need)
        elif (default := lookup(name).default) is not None:
            found.defaults[name] = default
        else:
            found.missing.add(name)

    for output in outputs:
        visit(output)
    return found


class Point:
    """Computes quantities on demand, each once, from parameters, model choices and settings."""

    def __init__(self, known: Mapping[str, Any]) -> None:
        self._known = {**_SETTINGS, **known}
        self.values = dict(self._known)

    def __getitem__(self, name: str) -> Any:
        if name not in self.values:
            self.values[name] = self._compute(name)
        return self.values[name]

    def _compute(self, name: str) -> Any:
        import jax

        if "'" in name:
            output, parameter = name.split("'")
            x = self[parameter]
            return jax.jvp(lambda x: Point(self._known | {parameter: x})[output], (x,), (x,))[1]
        if rule := _rule(name, self._known):
            return rule.function(*(self[need] for need in rule.needs.split()))
        return jax.numpy.asarray(lookup(name).default, float)
