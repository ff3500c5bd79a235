"""Warns where one name serves both the user's functions and the built-in outputs.

`def dimmed(shots_qi, fading)` may mean a fading of its own, and may have been written before the
model had one. The value that is given for it then changes `shots_qi` too. Nothing in the function
tells that from a use of the model's fading that is meant, so the user is told in both cases.
"""

from collections.abc import Collection
from dataclasses import replace

from .._errors import Problems
from ..quantities import Catalogue, acting_inputs, as_sensitivity
from .needs import requirements_of_all
from .sweep import Sweep


def _apart_from(name: str, names: Collection[str]) -> list[str]:
    """The other names, with each sensitivity replaced by the output that it differentiates."""
    plain = (asked.output if (asked := as_sensitivity(each)) else each for each in names)
    return [each for each in plain if each != name]


def _without_uses_of(name: str, catalogue: Catalogue) -> Catalogue:
    """The catalogue in which no function of the user's takes this parameter, or sets it."""
    catalogue = catalogue.without_functions([name])
    for each in catalogue.own_outputs + catalogue.supplied:
        [rule] = each.rules
        rule = replace(rule, needs=tuple(_apart_from(name, rule.needs)))
        catalogue = catalogue.with_function(replace(each, rules=(rule,)))
    return catalogue


def _is_optional_effect(name: str, sweep: Sweep) -> bool:
    """Whether this parameter changes built-in quantities that could be computed without it.

    If they need it, or else take a default for it, then whoever gives it means qisweep's.
    """
    quantity = sweep.catalogue.parameters.get(name)
    if not quantity or quantity.is_own or quantity.default is not None:
        return False
    catalogue, outputs = _without_uses_of(name, sweep.catalogue), _apart_from(name, sweep.outputs)
    others = [each for each in sweep.given if each != name]
    given = [*others, name]
    with_it = requirements_of_all(outputs, given, sweep.variants, catalogue)
    without = requirements_of_all(outputs, others, sweep.variants, catalogue)
    stand_ins = [value for n, value in without.defaults.items() if n not in with_it.defaults]
    if without.uses(name) or without.missing or any(stand_ins):
        return False
    return any(name in acting_inputs(outputs, given, each, catalogue) for each in sweep.variants)


def warn_of_shared_names(sweep: Sweep, asked_for: Collection[str], problems: Problems) -> None:
    """Warn of each optional effect that a function takes, or that is a function `asked_for`.

    A function that only sets a parameter draws no warning, since it can have no other purpose.
    """
    catalogue, needs = sweep.catalogue, sweep.requirements
    functions = [name for name in catalogue.functions if name in needs.evaluated]
    uses = {name: f"function {name}: is an output of yours" for name in {*functions} & {*asked_for}}
    for function in functions:
        for name in catalogue[function].rules[0].needs:
            uses[name] = f"function {function}: takes {name}"
    for name in (name for name in sorted(uses) if _is_optional_effect(name, sweep)):
        fix = "the function" if name in functions else "the argument, or give it a default"
        problems.warn(
            f"{uses[name]}, and the built-in outputs also use it as qisweep's {name} "
            f"({catalogue[name].meaning}). If you mean that, nothing need change. If you mean "
            f"something of your own, rename {fix}."
        )
