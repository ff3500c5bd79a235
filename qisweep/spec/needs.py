"""Checks on which outputs are asked for, and which parameters they have to work with."""

import functools
import operator
from collections.abc import Collection, Iterable, Iterator, Mapping

from .._errors import Problems, quoted
from .._hints import suggestion
from ..model.choices import PROTOCOLS
from ..quantities import (
    OUTPUTS,
    PARAMETERS,
    Catalogue,
    Output,
    Requirements,
    requirements,
    ways_to_give,
)
from ..quantities.consistency import Variants
from ..quantities.own import check_own_names
from ..quantities.parameters import sources_of
from .names import unknown_output
from .text import canonical


def requirements_of_all(
    outputs: Collection[str], given: Collection[str], variants: Variants, catalogue: Catalogue
) -> Requirements:
    """What the outputs rest on under any of these model choices."""
    each = (requirements(outputs, given, choices, catalogue) for choices in variants)
    return functools.reduce(operator.or_, each)


def output_names(written: object, problems: Problems) -> list[str]:
    """The names as written, with `*` standing for both qi and ci, and a function for its own."""
    items = [written] if isinstance(written, str) or callable(written) else written
    if not isinstance(items, Iterable) or isinstance(items, Mapping) or not (items := list(items)):
        problems.add(
            "outputs", f'is {quoted(written)}. Give a list of names, such as ["advantage"].'
        )
        return []
    names = (getattr(item, "__name__", "") if callable(item) else str(item) for item in items)
    both = (canonical(name).replace("*", protocol) for name in names for protocol in PROTOCOLS)
    return [name for name in dict.fromkeys(both) if name not in ("", "<lambda>")]


def known_outputs(names: list[str], catalogue: Catalogue, problems: Problems) -> list[str]:
    spelt = [catalogue.spelling(name) for name in names]
    for name in (name for name in spelt if not catalogue.is_output(name)):
        problems.add("outputs", str(unknown_output(name, catalogue)))
    return [name for name in spelt if catalogue.is_output(name)]


def _check_clashes(
    given: Collection[str], variants: Variants, catalogue: Catalogue, key: str, problems: Problems
) -> None:
    given = {*given, *(each.name for each in catalogue.supplied)}
    built_in = given - catalogue.own_names
    for name in (name for name in PARAMETERS if not catalogue.is_supplied(name)):
        ways = [way for way in ways_to_give(name) if way in built_in]
        if name not in ways:
            ways = [way for way in ways if not PARAMETERS[way].adds]
        for function in filter(catalogue.is_supplied, list(ways)):  # it may take another way
            needs = requirements_of_all([function], [*given - {function}], variants, catalogue)
            ways = [way for way in ways if way not in needs.given]
        if len(ways) > 1:
            problems.add(key, f"{' and '.join(ways)} each set {name}. Keep only one of them.")


def _functions_of_unknowns(
    output: Output, given: Collection[str], choices: dict[str, str], catalogue: Catalogue
) -> Iterator[str]:
    """The user's functions that a solver would hold fixed, though it varies what they take."""
    if not (output.solves_for and catalogue.supplied):
        return
    known = [*given, *output.solves_for]
    fixed = requirements([output.name], known, choices, catalogue).computed
    for name in filter(catalogue.is_supplied, fixed):
        if taken := requirements([name], known, choices, catalogue).given & {*output.solves_for}:
            yield f"your {name}, which depends on {min(taken)}"


def _check_functions(
    given: Collection[str], variants: Variants, catalogue: Catalogue, problems: Problems
) -> None:
    for each in catalogue.supplied:
        try:
            needs = requirements_of_all(each.rules[0].needs, given, variants, catalogue)
            is_circular = each.name in needs.evaluated
        except RecursionError:
            is_circular = True
        if is_circular:
            problems.add(f"function {each.name}", "takes what depends on it. Break the circle.")
            problems.raise_any()


def check_smooth(
    names: Iterable[str],
    given: Collection[str],
    variants: Variants,
    catalogue: Catalogue,
    problems: Problems,
) -> None:
    """Record a parameter's function that has no gradient, where these outputs need one."""
    for name in names:
        evaluated = requirements_of_all([name], given, variants, catalogue).evaluated
        for function in filter(catalogue.is_supplied, evaluated):
            if not catalogue[function].differentiable:
                problems.add(
                    f"function {function}",
                    f"has no gradient, which {name} needs. Use only smooth outputs and jax.numpy "
                    "in it.",
                )


def _unmodelled(
    output: str, given: Collection[str], choices: dict[str, str], catalogue: Catalogue
) -> Iterator[str]:
    """The parameters that would matter to an output, and that it has no model of."""
    for node in requirements([output], given, choices, catalogue).computed.values():
        if isinstance(node, Output):
            yield from _functions_of_unknowns(node, given, choices, catalogue)


def _enabling(name: str, catalogue: Catalogue) -> Iterator[str]:
    """The parameters, one of which a step waits for."""
    for rule in catalogue.node(name).rules:
        for each in rule.if_given if not rule.and_given else ():
            yield from [each] if each in catalogue.parameters else _enabling(each, catalogue)


def _report_missing(
    name: str, users: list[str], catalogue: Catalogue, key: str, problems: Problems
) -> None:
    who = ", ".join(users[:3]) + (" and others" if users[3:] else "")
    if name in PARAMETERS and not catalogue[name].is_own:
        fix = ", or ".join(sources_of(name))
        problems.add(key, f"{name} is missing, and is needed for {who}. Give {fix}.")
    elif name in catalogue.parameters:
        own = catalogue.own_outputs + catalogue.supplied
        takers = [each.name for each in own if name in each.rules[0].needs]
        hint = suggestion(name, [*PARAMETERS, *OUTPUTS, "regime"], " ").strip()
        problems.add(
            f"function {takers[0]}",
            f"has the unknown argument {name}. {hint} Give it a value as a parameter, or give a "
            "function of that name too.".replace("  ", " "),
        )
    else:
        needed = (rule.if_chosen for rule in catalogue.node(name).rules if rule.if_chosen)
        choices = " or ".join(f"{choice.name} = {choice.value}" for choice in needed)
        if inputs := " or ".join(dict.fromkeys(_enabling(name, catalogue))):
            choices += f", with {inputs}"
        problems.add("outputs", f"{who}: defined only for {choices}. Set that, or remove it.")


def check_needs(
    outputs: Collection[str],
    given: Collection[str],
    variants: Variants,
    catalogue: Catalogue,
    key: str,
    problems: Problems,
) -> None:
    """Record parameters that contradict each other, and those that an output lacks."""
    _check_functions(given, variants, catalogue, problems)
    check_own_names(requirements_of_all(outputs, given, variants, catalogue), catalogue, problems)
    _check_clashes(given, variants, catalogue, key, problems)
    wanting: dict[str, list[str]] = {}
    for output in outputs:
        for name in sorted(requirements_of_all([output], given, variants, catalogue).missing):
            wanting.setdefault(name, []).append(output)
        refused = {
            what for each in variants for what in _unmodelled(output, given, each, catalogue)
        }
        if refused:
            problems.add(
                "outputs",
                f"{output} is not modelled with {' or '.join(sorted(refused))}. Leave one of them "
                "out. shots_*, p_detect_* and p_false_alarm_* model every effect.",
            )
    for name, users in wanting.items():
        _report_missing(name, users, catalogue, key, problems)
