"""How a plain function declares a quantity or a step.

A function's name is the quantity's name, the first line of its docstring is its meaning, and its
arguments name what it needs. A function whose name ends in `_p` stands for two quantities, one for
each protocol. In its name and its arguments that ending becomes `_qi` or `_ci`, and an argument
named `protocol` is "qi" or "ci". An argument whose default is None gets None if the sweep does
not give it.

A function that is declared `by_counts` takes a Gaussian value, a value under the true counts and a
flag, in that order, and then anything else. It is given None for those that `counts` leaves out.
"""

import inspect
from collections.abc import Callable, Iterator
from dataclasses import replace
from types import ModuleType
from typing import Any, NamedTuple, TypeVar

from ..model.choices import PROTOCOLS
from .records import EXACT_COUNTS, GAUSSIAN_COUNTS, Choice, Node, Quantity, Rule

Function = TypeVar("Function", bound=Callable[..., Any])
_DECLARATION = "__qisweep_declaration__"
NOTHING = "nothing at all"  # the name of a step whose value is None


class Declaration(NamedTuple):
    name: str
    rules: tuple[Rule, ...]
    kind: type[Node] | None
    fields: dict[str, Any]


def first_line(function: Callable[..., Any]) -> str:
    return (inspect.getdoc(function) or "").strip().partition("\n")[0]


def _without_a_form(rule: Rule) -> Iterator[Rule]:
    """The rules of a `by_counts` function for the two choices that take one form everywhere."""
    gaussian, true, _, *others = rule.needs
    yield replace(rule, if_chosen=GAUSSIAN_COUNTS, needs=(gaussian, NOTHING, NOTHING, *others))
    yield replace(rule, if_chosen=EXACT_COUNTS, needs=(NOTHING, true, NOTHING, *others))


def declare(
    *,
    kind: type[Node] | None = None,
    gives: str | None = None,
    if_given: tuple[str, ...] = (),
    and_given: tuple[str, ...] = (),
    if_chosen: Choice | None = None,
    by_counts: bool = False,
    **fields: Any,
) -> Callable[[Function], Function]:
    """Say of a function what its signature cannot: the fields of its `Rule` and of its record.

    `kind` is the record, if it is not the usual one of its module. `gives` is the name, where the
    function is one of several ways to a value. The first of them has the fields.
    """
    for key in fields.keys() & {"holds_if", "limits"}:
        fields[key] = tuple(function.__name__ for function in fields[key])
    if fields.get("dtype", "float") != "float":
        fields["differentiable"] = False

    def note(function: Function) -> Function:
        arguments = inspect.signature(function).parameters
        optional = tuple(name for name, each in arguments.items() if each.default is None)
        rule = Rule(function, tuple(arguments), if_given, if_chosen, optional, and_given)
        rules = (*_without_a_form(rule), rule) if by_counts else (rule,)
        setattr(
            function, _DECLARATION, Declaration(gives or function.__name__, rules, kind, fields)
        )
        return function

    return note


def declaration_of(function: Callable[..., Any]) -> Declaration | None:
    return getattr(function, _DECLARATION, None)


def _for_protocol(node: Node, protocol: str) -> Node:
    def own(name: Any) -> Any:
        if name == "protocol":
            return f"protocol_{protocol}"
        return f"{name[:-2]}_{protocol}" if str(name).endswith("_p") else name

    if isinstance(node, Quantity):
        symbol = node.symbol and rf"{node.symbol}^\mathrm{{{protocol.upper()}}}"
        node = replace(node, meaning=f"{protocol.upper()} {node.meaning}", symbol=symbol)
    return node.renamed(own)


def _nodes(function: Callable[..., Any], usual: type[Node]) -> Iterator[Node]:
    declared = declaration_of(function) or declaration_of(declare()(function))
    assert declared is not None
    node = (declared.kind or usual)(declared.name, rules=declared.rules, **declared.fields)
    if isinstance(node, Quantity):
        node = replace(node, meaning=first_line(function))
    if node.name.endswith("_p"):
        yield from (_for_protocol(node, protocol) for protocol in PROTOCOLS)
    else:
        yield node


def declared_in(*modules: ModuleType, kind: type[Node]) -> dict[str, Any]:
    """The records that the modules' public functions give, in the order written."""
    found: dict[str, Node] = {}
    for module in modules:
        for name, function in vars(module).items():
            if name.startswith("_") or getattr(function, "__module__", "") != module.__name__:
                continue
            for node in _nodes(function, kind):
                if earlier := found.get(node.name):
                    node = replace(earlier, rules=earlier.rules + node.rules)
                found[node.name] = node
    return found
