"""Tells the user what a sweep takes for granted.

That is the effects which it takes to be ideal, the costs which it therefore leaves out, and the
meanings of the parameters whose names are easy to misread.
"""

import functools

from .._errors import Problems
from ..model.choices import CHOICE_NOTES
from ..quantities import PARAMETERS, Catalogue, acting_inputs, ways_to_give
from ..quantities.costs import IDEAL_IF_ABSENT, ONLY_BESIDE, Cost, uncharged
from ..quantities.ideals import in_sentences
from .functions import is_set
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
