"""Derives the `*_exact_*` outputs, which are the plain ones as they are under counts = "exact".

One sweep may ask for both kinds. So every declaration that depends on the choice `counts` is copied
under another name, with that choice already made.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ..model.choices import PROTOCOLS
from .records import AUTO_COUNTS, EXACT_COUNTS, Check, Node, Output, Step
from .status import OF_GAUSSIAN_COUNTS

_SYMBOLS = {
    "phi": r"\phi_\mathrm{exact}",
    "shots": r"N_\mathrm{exact}",
    "p_detect": r"P_{D,\mathrm{exact}}",
    "p_false_alarm": r"P_{FA,\mathrm{exact}}",
}
# The name and the symbol of each plain output's copy.
_PUBLIC = {
    f"{stem}_{protocol}": (f"{stem}_exact_{protocol}", rf"{symbol}^\mathrm{{{protocol.upper()}}}")
    for stem, symbol in _SYMBOLS.items()
    for protocol in PROTOCOLS
}
_PUBLIC["advantage"] = (
    "advantage_exact",
    r"N_\mathrm{exact}^\mathrm{CI}/N_\mathrm{exact}^\mathrm{QI}",
)


def _dependent(nodes: Mapping[str, Node]) -> set[str]:
    """The names of the nodes that depend on the choice `counts`, directly or through others."""
    mentions = {name: node.mentions for name, node in nodes.items()}
    found = {EXACT_COUNTS.name}
    while more := {name for name, others in mentions.items() if others & found} - found:
        found |= more
    return found - {EXACT_COUNTS.name}


def _with_choice_made(node: Node, nodes: Mapping[str, Node]) -> Node:
    """The node with only the rules and the checks that apply under counts = "exact"."""
    chosen = [replace(x, if_chosen=None) for x in node.rules if x.if_chosen == EXACT_COUNTS]
    changes: dict[str, Any] = {
        "rules": tuple(chosen or (x for x in node.rules if x.if_chosen != AUTO_COUNTS))
    }
    if isinstance(node, Output | Step):
        checks = (each for each in map(nodes.get, node.holds_if) if isinstance(each, Check))
        changes["holds_if"] = tuple(
            x.name for x in checks if x.approximation not in OF_GAUSSIAN_COUNTS
        )
    if isinstance(node, Output) and node.name in _PUBLIC:
        protocol, _, meaning = node.meaning.partition(" ")
        is_of_one = protocol.lower() in PROTOCOLS
        changes["meaning"] = f"{protocol} exact {meaning}" if is_of_one else f"exact {node.meaning}"
        changes["description"] = f"{node.name}, with the true counts at every point"
        changes["symbol"] = _PUBLIC[node.name][1]
    return replace(node, **changes)


def under_exact_counts(nodes: Mapping[str, Node]) -> tuple[dict[str, Any], dict[str, Node]]:
    """The public `*_exact_*` outputs, and the private copies of the steps that they need."""
    dependent = _dependent(nodes)
    names = {name: f"{name} (exact)" for name in nodes if name in dependent}
    names |= {plain: name for plain, (name, _) in _PUBLIC.items()}
    private = {
        name: _with_choice_made(nodes[plain], nodes).renamed(lambda x: names.get(x, x))
        for plain, name in names.items()
    }
    return {name: private.pop(name) for name, _ in _PUBLIC.values()}, private
