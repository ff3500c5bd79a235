"""Checks on which outputs are asked for, and which parameters they have to work with."""

from collections.abc import Collection, Iterable, Mapping

from .._errors import Problems, quoted
from ..model.choices import PROTOCOLS
from ..quantities import PARAMETERS, is_output, lookup, requirements, ways_to_give
from .names import unknown_output
from .text import canonical


def read_outputs(written: object, problems: Problems) -> list[str]:
    """The outputs' names, with `*` standing for both qi and ci."""
    items = [written] if isinstance(written, str) else written
    if not isinstance(items, Iterable) or isinstance(items, Mapping) or not (items := list(items)):
        problems.add(
            "outputs", f'is {quoted(written)}. Give a list of names, such as ["advantage"].'
        )
        return []
    names = (canonical(str(item)).replace("*", p) for item in items for p in PROTOCOLS)
    outputs = []
    for name in dict.fromkeys(names):
        if is_output(name):
            outputs.append(name)
        else:
            problems.add("outputs", str(unknown_output(name)))
    return outputs


def check_needs(
    outputs: Collection[str],
    given: Collection[str],
    choices: Mapping[str, str],
    key: str,
    problems: Problems,
) -> None:
    """Record parameters that contradict each other, and those that an output lacks."""
    for name in PARAMETERS:
        if len(ways := [way for way in ways_to_give(name) if way in given]) > 1:
            problems.add(key, f"{' and '.join(ways)} each set {name}. Keep only one of them.")
    if "jitter" in given and choices["statistics"] != "poisson":
        problems.add(
            key, 'jitter is modelled only with statistics = "poisson". Set that, or remove it.'
        )
    wanting: dict[str, list[str]] = {}
    for output in outputs:
        for name in sorted(requirements([output], given, choices).missing):
            wanting.setdefault(name, []).append(output)
    for name, users in wanting.items():
        who = ", ".join(users[:3]) + (" and others" if users[3:] else "")
        if name in PARAMETERS:
            fix = ", or ".join(ways_to_give(name))
            fix = fix.replace("or temperature", "or wavelength with temperature")
            problems.add(key, f"{name} is missing, and is needed for {who}. Give {fix}.")
        else:
            choice = " = ".join(map(str, lookup(name).rules[0].when or ()))
            problems.add("outputs", f"{who}: defined only for {choice}. Set that, or remove it.")
