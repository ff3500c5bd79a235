"""Checks that the outputs exist, and that the given parameters suffice to compute them."""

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
    rivals_of,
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
    """All that the outputs need, under any of these combinations of the model choices."""
    each = (requirements(outputs, given, choices, catalogue) for choices in variants)
    return functools.reduce(operator.or_, each)


def output_names(written: object, problems: Problems) -> list[str]:
    """The names of the outputs as written. A `*` gives both qi and ci, and a function its name."""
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
    """Those of the names that are outputs. Each of the others is recorded as a problem."""
    spelt = [catalogue.spelling(name) for name in names]
    for name in (name for name in spelt if not catalogue.is_output(name)):
        problems.add("outputs", str(unknown_output(name, catalogue)))
    return [name for name in spelt if catalogue.is_output(name)]


def excluded_by(name: str) -> set[str]:
    """The parameters that cannot be given beside this one, since they set the same quantity.

    A parameter that `adds`, such as a dark rate, may stand beside any other contribution to its
    quantity. It is excluded only by that quantity itself, which is the one that has rules.
    """

    def may_join(*pair: str) -> bool:
        both = [PARAMETERS[each] for each in pair]
        return any(each.adds for each in both) and not any(each.rules for each in both)

    return {rival for rival in rivals_of(name) if not may_join(name, rival)}


def _check_clashes(
    given: Collection[str], variants: Variants, catalogue: Catalogue, key: str, problems: Problems
) -> None:
    """Record parameters that set the same quantity twice, such as `xi` and `distance`.

    A function of the user's may take one way of giving its quantity as an argument. That is no
    clash.
    """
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


def _functions_held_fixed(
    name: str, given: Collection[str], choices: dict[str, str], catalogue: Catalogue
) -> Iterator[str]:
    """Describe each of the user's functions that this output's solver would wrongly hold fixed.

    A range is found by varying the distance in the link alone. A function that makes anything
    else depend on the distance, such as an efficiency, would keep its value at the given distance.
    """
    if not catalogue.supplied:
        return
    for output in requirements([name], given, choices, catalogue).computed.values():
        if isinstance(output, Output) and (varied := {*output.solves_for}):
            known = [*given, *varied]
            fixed = requirements([output.name], known, choices, catalogue).computed
            for function in filter(catalogue.is_supplied, fixed):
                if taken := requirements([function], known, choices, catalogue).given & varied:
                    yield f"your {function}, which depends on {min(taken)}"


def _check_functions(
    given: Collection[str], variants: Variants, catalogue: Catalogue, problems: Problems
) -> None:
    """Refuse a parameter's function that takes an output which depends on that parameter."""
    for each in catalogue.supplied:
        try:
            needs = requirements_of_all(each.rules[0].needs, given, variants, catalogue)
            is_circular = each.name in needs.evaluated
        except RecursionError:
            is_circular = True
        if is_circular:
            problems.add(
                f"function {each.name}",
                f"takes what depends on {each.name} itself, so neither can be computed first. "
                f"Remove that argument. If you do not mean qisweep's {each.name}, rename the "
                "function.",
            )
            problems.raise_any()


def check_smooth(
    names: Iterable[str],
    given: Collection[str],
    variants: Variants,
    catalogue: Catalogue,
    problems: Problems,
) -> None:
    """Record each parameter's function that has no gradient, if these outputs need one from it."""
    for name in names:
        evaluated = requirements_of_all([name], given, variants, catalogue).evaluated
        for function in filter(catalogue.is_supplied, evaluated):
            if not catalogue[function].differentiable:
                problems.add(
                    f"function {function}",
                    f"has no gradient, which {name} needs. Use only smooth outputs and jax.numpy "
                    "in it.",
                )


def _enabling(name: str, catalogue: Catalogue) -> Iterator[str]:
    """The parameters, any one of which would make one of this step's rules apply."""
    for rule in catalogue.node(name).rules:
        for each in rule.if_given if not rule.and_given else ():
            yield from [each] if each in catalogue.parameters else _enabling(each, catalogue)


def _report_missing(
    name: str, users: list[str], catalogue: Catalogue, key: str, problems: Problems
) -> None:
    """Say what to give for a missing parameter or step. `users` are the outputs that need it."""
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
            f"has the unknown argument {name}. {hint}".strip()
            + " Give it a value as a parameter, or give a function of that name too.",
        )
    else:
        needed = (rule.if_chosen for rule in catalogue.node(name).rules if rule.if_chosen)
        choices = " or ".join(f"{choice.name} = {choice.value}" for choice in needed)
        if inputs := " or ".join(dict.fromkeys(_enabling(name, catalogue))):
            choices += f", with {inputs}"
        problems.add(
            "outputs", f"{who} can be computed only for {choices}. Set that, or do not ask for it."
        )


def check_needs(
    outputs: Collection[str],
    given: Collection[str],
    variants: Variants,
    catalogue: Catalogue,
    key: str,
    problems: Problems,
) -> None:
    """Record the parameters that contradict each other, and those that an output lacks.

    `key` is what messages call the table of parameters.
    """
    _check_functions(given, variants, catalogue, problems)
    check_own_names(requirements_of_all(outputs, given, variants, catalogue), catalogue, problems)
    _check_clashes(given, variants, catalogue, key, problems)
    wanting: dict[str, list[str]] = {}
    for output in outputs:
        for name in sorted(requirements_of_all([output], given, variants, catalogue).missing):
            wanting.setdefault(name, []).append(output)
        refused = {
            what
            for each in variants
            for what in _functions_held_fixed(output, given, each, catalogue)
        }
        if refused:
            problems.add(
                "outputs",
                f"{output} is not modelled with {' or '.join(sorted(refused))}. Only the link may "
                "change along a range. Give a value in the place of that function, or sweep the "
                "distance and ask for shots_* or time_*.",
            )
    for name, users in wanting.items():
        _report_missing(name, users, catalogue, key, problems)
