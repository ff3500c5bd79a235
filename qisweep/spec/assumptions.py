"""Tells the user what a sweep takes for granted.

That is the effects which it takes to be ideal, the costs which it therefore leaves out, and the
names that may not mean what the user thinks.
"""

import functools
import itertools
from collections.abc import Collection

from .._errors import Problems
from ..model.choices import CHOICE_NOTES
from ..quantities import OUTPUTS, PARAMETERS, Catalogue, acting_inputs, ways_to_give
from ..quantities.costs import IDEAL_IF_ABSENT, ONLY_BESIDE, Cost, uncharged
from ..quantities.ideals import in_sentences
from .functions import is_set
from .needs import requirements_of_all
from .sweep import Sweep


@functools.lru_cache(256)
def _would_act(
    name: str,
    outputs: tuple[str, ...],
    given: tuple[str, ...],
    choices: tuple[tuple[str, str], ...],
    catalogue: Catalogue,
) -> bool:
    """Whether a parameter that is not given would change these outputs if it were."""
    given = (*given, name, ONLY_BESIDE.get(name, name))
    return name in acting_inputs(outputs, given, dict(choices), catalogue)


def taken_as_ideal(sweep: Sweep) -> list[str]:
    """The imperfections that would change the outputs, but that the sweep does not give."""
    given = [*sweep.given, *(each.name for each in sweep.catalogue.supplied)]
    absent = (n for n in IDEAL_IF_ABSENT if not (is_set(n, given) or {*ways_to_give(n)} & {*given}))
    variants = [(tuple(each.items()), sweep.catalogue) for each in sweep.variants]
    return [
        n for n in absent if any(_would_act(n, sweep.outputs, sweep.given, *x) for x in variants)
    ]


def assumptions(sweep: Sweep) -> list[str]:
    """What the sweep takes for granted, as sentences for a result or a report."""
    return in_sentences(taken_as_ideal(sweep), sweep.requirements.defaults)


def notes_on(sweep: Sweep) -> list[str]:
    """Notes on those of the sweep's parameters and choices whose names are easy to misread."""
    needs = sweep.requirements
    found = [f"{n} {x.note}." for n, x in PARAMETERS.items() if x.note and n in needs.given]
    for (name, value), note in CHOICE_NOTES.items():
        if name in needs.choices and any(each.get(name) == value for each in sweep.variants):
            found.append(f'{name} = "{value}" {note}.')
    return found


def free_gains(sweep: Sweep, parameter: str) -> list[Cost]:
    """The physical costs of changing this parameter that the sweep leaves out.

    A narrower filter, for example, cuts the background at no cost unless the sweep gives the
    source's bandwidth. If a function of the user's takes the parameter, we assume that it charges
    the cost.
    """
    needs, catalogue = sweep.requirements, sweep.catalogue
    own = (x for x in catalogue.own_outputs + catalogue.supplied if x.name in needs.evaluated)
    if any(parameter in x.rules[0].needs for x in own):
        return []
    costs = uncharged(parameter, lambda name: name in sweep.given)
    return [each for each in costs if needs.uses("source_qi") or not each.is_only_for_pairs]


def warn_of_free_gains(sweep: Sweep, problems: Problems) -> None:
    """Warn if a swept or optimised parameter has a missing cost that moves its best value."""
    free = [each.name for each in sweep.optimisation.free] if sweep.optimisation else []
    swept = [name for name in sweep.requirements.given if sweep.sizes.get(name, 1) > 1]
    for name in (*sorted(swept), *free):
        for cost in (each for each in free_gains(sweep, name) if each.shifts_the_optimum):
            problems.warn(f"as {name} varies, the run {cost}")


def _is_optional_effect(name: str, outputs: Collection[str], sweep: Sweep) -> bool:
    """Whether a built-in parameter adds an effect to these outputs, which they could do without."""
    quantity = sweep.catalogue.parameters.get(name)
    if not quantity or quantity.is_own or quantity.default is not None:
        return False
    others = [each for each in sweep.given if each != name]
    catalogue = sweep.catalogue.without_functions([name])
    with_it = sweep.needs(outputs)
    without = requirements_of_all(outputs, others, sweep.variants, catalogue)
    stand_ins = [value for n, value in without.defaults.items() if n not in with_it.defaults]
    is_left_out = not (without.uses(name) or without.missing or any(stand_ins))
    return with_it.uses(name) and is_left_out


def warn_of_shared_effects(sweep: Sweep, listed: Collection[str], problems: Problems) -> None:
    """Warn where a function seems to mean its own thing by the name of one of the model's effects.

    A function that takes both `fading` and `shots_qi` may well apply the fading a second time. A
    function `visibility` that is `listed` as an output may well not be meant to dim the beam.
    """
    catalogue = sweep.catalogue

    def built_in(names: Collection[str]) -> list[str]:
        found = (n for n in names if n == "regime" or n in OUTPUTS)
        return [name for name in found if name not in catalogue.functions]

    for function in catalogue.functions:
        needs = catalogue[function].rules[0].needs
        for effect, output in itertools.permutations(needs, 2):
            if built_in([output]) and _is_optional_effect(effect, [output], sweep):
                problems.warn(
                    f"function {function}: takes {effect}, and also {output}, which already "
                    f"includes it. If you do not mean qisweep's {effect} "
                    f"({catalogue[effect].meaning}), rename that argument or give it a default."
                )
        if function in listed and _is_optional_effect(function, built_in(sweep.outputs), sweep):
            problems.warn(
                f"function {function}: is listed as an output, but also sets qisweep's {function} "
                f"({catalogue[function].meaning}). If you mean that, remove it from outputs. If "
                "not, rename it."
            )
