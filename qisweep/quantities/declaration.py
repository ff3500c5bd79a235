"""Reads the `@gives` decorators of `model/`, and makes a record of each quantity that they declare.

`model/declaring.py` explains the decorator. The model's modules import JAX, which takes longer than
all else that `qisweep check` does. So the decorators and the signatures are read from the source
text, and a module is imported only when one of its functions is first called.
"""

import ast
import importlib
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeVar

from .. import model
from ..model.choices import PROTOCOLS
from .records import (
    EXACT_COUNTS,
    GAUSSIAN_COUNTS,
    Cause,
    Check,
    Choice,
    Node,
    Part,
    Quantity,
    Rule,
    Step,
)
from .status import Approximation, Status

Record = TypeVar("Record", bound=Node)
# A declared function's decorators and signature. Parsing the bodies too would take thrice as long.
_HEADER = re.compile(r"^@gives\(.*?^def .*?:(?: +#[^\n]*)?$", re.MULTILINE | re.DOTALL)
# The keywords of `gives` whose value is the name of a member of an enumeration.
_ENUMERATIONS: dict[str, Any] = {
    "part": Part,
    "approximation": Approximation,
    "explains": Status,
    "if_above_one": Status,
    "if_nan": Status,
}


@dataclass(frozen=True)
class ModelFunction:
    """A function of `model/`, which is called with the values of a rule's needs, in their order."""

    module: str
    name: str
    arguments: tuple[str, ...]  # the argument that receives each need
    constants: tuple[tuple[str, Any], ...] = ()  # the other arguments, each with its value

    @property
    def imported(self) -> Callable[..., Any]:
        return getattr(importlib.import_module(f"{model.__name__}.{self.module}"), self.name)

    def __call__(self, *values: Any) -> Any:
        given = dict(zip(self.arguments, values, strict=True))
        return self.imported(**given, **dict(self.constants))


def _protocols_of(name: str) -> tuple[str, ...]:
    """Both protocols for a name that ends in `_p`. Any other name has only its own ending."""
    return PROTOCOLS if name.endswith("_p") else (name.rpartition("_")[2],)


def _for_protocol(node: Record, protocol: str) -> Record:
    """The record with this protocol in place of the `_p` at the end of any name in it."""
    return node.renamed(lambda name: name[:-1] + protocol if str(name).endswith("_p") else name)


def _rules(
    module: str, function: ast.FunctionDef, protocol: str, keywords: dict[str, Any]
) -> tuple[Rule, ...]:
    """The rules of one decorator. The keywords that they use are removed from `keywords`."""
    names = [each.arg for each in function.args.args]
    defaults = dict(zip(names[::-1], map(ast.literal_eval, function.args.defaults[::-1])))  # noqa: B905
    # What each argument receives: a text is the name of a quantity, and all else is a constant.
    sources = {
        name: keywords.pop(name, name if defaults.get(name) is None else defaults[name])
        for name in names
    }
    chosen = keywords.pop("if_chosen", None)
    conditions = {key: keywords.pop(key, ()) for key in ("if_given", "and_given")}

    def rule(if_chosen: Choice | None, **fixed: Any) -> Rule:
        if given := sources.get("protocol"):
            fixed["protocol"] = protocol if given == "protocol" else given
        needs = {x: need for x, need in sources.items() if isinstance(need, str) and x not in fixed}
        constants = {x: value for x, value in (sources | fixed).items() if x not in needs}
        return Rule(
            ModelFunction(module, function.name, tuple(needs), tuple(constants.items())),
            tuple(needs.values()),
            if_chosen=if_chosen,
            optional=tuple(need for x, need in needs.items() if x in defaults),
            **conditions,
        )

    if keywords.pop("by_counts", False):
        only_gaussian = rule(GAUSSIAN_COUNTS, true=None, is_in_doubt=None)
        return only_gaussian, rule(EXACT_COUNTS, gaussian=None, is_in_doubt=None), rule(None)
    return (rule(chosen and Choice(*chosen)),)


def _records(module: str, function: ast.FunctionDef, decorator: ast.Call) -> Iterator[Node]:
    """What one decorator declares: one record, or one for each protocol."""
    name = ast.literal_eval(decorator.args[0])
    for protocol in _protocols_of(name):
        fields = {str(each.arg): ast.literal_eval(each.value) for each in decorator.keywords}
        rules = _rules(module, function, protocol, fields)
        for key in fields.keys() & _ENUMERATIONS.keys():
            fields[key] = _ENUMERATIONS[key][fields[key].upper()]
        kind = Check if "approximation" in fields else Cause if "explains" in fields else Step
        yield _for_protocol(kind(name, rules=rules, **fields), protocol)


def _decorators() -> Iterator[tuple[str, ast.FunctionDef, ast.Call]]:
    """Each `@gives` in the model, with its module and its function, in the order written."""
    for path in sorted(Path(model.__file__).parent.glob("*.py")):
        for header in _HEADER.findall(path.read_text("utf-8")):
            function: Any = ast.parse(f"{header}\n    pass", path).body[0]
            yield from ((path.stem, function, each) for each in function.decorator_list)


def _declared_in_model() -> dict[str, Node]:
    """Where several decorators give one name, the first makes the record and each adds a rule."""
    found: dict[str, Node] = {}
    for module, function, decorator in _decorators():
        for node in _records(module, function, decorator):
            earlier = found.get(node.name)
            found[node.name] = (
                replace(earlier, rules=earlier.rules + node.rules) if earlier else node
            )
    return found


DECLARED = _declared_in_model()


def with_rules(quantities: Iterable[Quantity]) -> dict[str, Any]:
    """These parameters or outputs by name, each with the model's rules for computing it.

    One whose name ends in `_p` becomes two, whose meanings and symbols say which protocol is meant.
    """
    found = {}
    for quantity in quantities:
        for protocol in _protocols_of(quantity.name):
            own, label = _for_protocol(quantity, protocol), protocol.upper()
            if own.name != quantity.name:
                symbol = own.symbol and rf"{own.symbol}^\mathrm{{{label}}}"
                description = f"{label}: {own.description or own.meaning}"
                own = replace(
                    own, meaning=f"{label} {own.meaning}", description=description, symbol=symbol
                )
            found[own.name] = replace(own, rules=DECLARED.get(own.name, own).rules)
    return found
