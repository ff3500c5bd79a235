"""Declares the steps that gather parameters and other steps into a `Regime`, by their `Part`.

Each regime gets only the parts that matter to it. So a sweep of CI alone need not give anything of
the idler, and is warned if it does. A field that the sweep does not give stays None.
"""

from collections.abc import Iterable
from typing import NamedTuple

from .declaration import ModelFunction
from .records import Node, Parameter, Part, Rule, Step


class _Contents(NamedTuple):
    """What one of the regimes is gathered from."""

    parts: Part
    choices: dict[str, str]  # what gives each of the regime's model choices


_STATISTICS = {"statistics": "statistics"}
_OF_PAIRS = Part.IDLER | Part.PAIRING | Part.IDLER_OVER_TIME
_CLASSICAL_CHOICES = {"classical": "classical_light", "receiver": "classical_receiver"}
# None of these has a return yet: its ξ is 0.
_REGIMES = {
    "source_qi": _Contents(~Part.CLASSICAL_SOURCE, _STATISTICS | {"receiver": "receiver"}),
    "source_ci": _Contents(~_OF_PAIRS, _STATISTICS | _CLASSICAL_CHOICES),
    "idler_alone": _Contents(Part.SOURCE | Part.IDLER, _STATISTICS),
    "idler_in_time": _Contents(Part.SOURCE | Part.IDLER | Part.IDLER_OVER_TIME, _STATISTICS),
    "background_in_time": _Contents(Part.BACKGROUND | Part.SIGNAL_OVER_TIME, _STATISTICS),
    "background_alone": _Contents(Part.BACKGROUND, _STATISTICS),
}


def _field_of(node: Parameter | Step) -> str:
    return node.regime_field if isinstance(node, Step) and node.regime_field else node.name


def regimes_of(nodes: Iterable[Node]) -> dict[str, Step]:
    """One step for each regime, which needs those of these nodes that act in its parts."""
    every = [each for each in nodes if isinstance(each, Parameter | Step)]
    found = {}
    for name, (parts, choices) in _REGIMES.items():
        inside = [each for each in every if each.part & parts]
        needs = {_field_of(each): each.name for each in inside} | choices
        optional = tuple(x.name for x in inside if isinstance(x, Step) or x.is_imperfection)
        rule = Rule(
            ModelFunction("regime", "gathered", tuple(needs)),
            tuple(needs.values()),
            optional=optional,
        )
        found[name] = Step(name, rules=(rule,))
    return found
