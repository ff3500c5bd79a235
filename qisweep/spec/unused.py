"""Names each input that would have no effect on the result, so that none is silently ignored."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from .._errors import Problems
from .._hints import misspelt
from ..model.choices import CHOICES
from ..quantities import PARAMETERS, acting_inputs
from ..quantities.ranging import shaping_tags
from ..quantities.records import Choice
from .functions import Functions, is_set, with_helpers
from .sections import subkey
from .sweep import Sweep
from .uncertainty import Spread


def _acting(sweep: Sweep, outputs: Collection[str], *also_given: str) -> set[str]:
    """The inputs that can change these outputs, under any of the sweep's model choices."""
    given = [*sweep.given, *also_given]
    each = (acting_inputs(outputs, given, choices, sweep.catalogue) for choices in sweep.variants)
    return set().union(*each)


def _refuse_idle_free(sweep: Sweep, problems: Problems) -> None:
    """Refuse a free parameter that changes nothing, since any value of it would be the best."""
    problem = sweep.optimisation
    moved = _acting(sweep, problem.outputs if problem else sweep.outputs) if sweep.free else ()
    what = "the objective or the constraints" if problem else "these counts"
    for name in (limits.name for limits in sweep.free if limits.name not in moved):
        key = subkey("optimise.free" if problem else "fit.free", name)
        problems.add(
            key, f"has no effect on {what}. Remove it, or give it a value under [parameters]."
        )


def _report_coordinates(sweep: Sweep, carried: Mapping[str, Any], problems: Problems) -> None:
    """Report an array's coordinate that is named after a parameter or a model choice.

    Such a coordinate only labels the array. The user may well expect it to set that input.
    """
    defaults = sweep.requirements.defaults
    for name in (name for name in defaults if name in sweep.labels):
        problems.add(
            name,
            "is a coordinate of an array, but is not given, so its default would be used. Give "
            "that coordinate as the parameter, or rename it.",
        )
    numeric = [name for name, label in sweep.labels.items() if label.data.dtype.kind in "iufm"]
    for name in dict.fromkeys([*numeric, *carried]):
        if name in CHOICES:
            is_ignored = name not in sweep.model and str(carried.get(name)) in CHOICES[name][1:]
        elif name in defaults:
            is_ignored = name in carried and not np.array_equal(carried[name], defaults[name])
        else:
            is_ignored = name in PARAMETERS and not is_set(name, sweep.given)
        if is_ignored and name in _acting(sweep, sweep.outputs, name):
            problems.warn(f"{name} is only a coordinate of an array. To use it, give it by name.")


def _report_functions(sweep: Sweep, functions: Functions, problems: Problems) -> None:
    """Warn of each function that no output needs, and that no other function calls."""
    evaluated = sweep.requirements.evaluated.keys() & sweep.catalogue.functions.keys()
    used = [name for name in functions if {name, name.lower()} & evaluated]
    helpers = with_helpers(used, functions)
    for name in (name for name in functions if name not in used):
        if name.lower() in PARAMETERS and is_set(name.lower(), sweep.given):
            problems.warn(f"the function {name} is not used, since a value is given in its place.")
        elif name.lower() in PARAMETERS:
            problems.warn(f"the function {name} has no effect on the outputs asked for.")
        elif name not in helpers:
            meant = misspelt(name, PARAMETERS)
            fix = f"To give {meant[0]}, name it so." if meant else "List it under outputs."
            problems.warn(f"the function {name} is not used. {fix}")


def report_unused(
    sweep: Sweep,
    carried: Mapping[str, Any],
    functions: Functions,
    problems: Problems,
    implied_choices: Collection[Choice] = (),
) -> None:
    """Warn of each input that has no effect, or refuse it if the result would mislead.

    `carried` are the scalar coordinates of the arrays that were given. `implied_choices` are
    not the user's inputs, and neither are the defaults of the choices.
    """
    _refuse_idle_free(sweep, problems)
    _report_coordinates(sweep, carried, problems)
    problems.raise_any()
    _report_functions(sweep, functions, problems)
    chosen = [
        name
        for name, values in sweep.model.items()
        if any((name, x) not in implied_choices for x in {*values.data.flat} - {CHOICES[name][0]})
    ]
    acting = _acting(sweep, sweep.outputs)
    if sweep.kind == "simulate":
        acting |= shaping_tags(sweep.parameters)
    idle = [name for name in (*sweep.parameters, *chosen) if name not in acting]
    if sweep.outputs and idle:
        verb = "has" if len(idle) == 1 else "have"
        problems.warn(f"{', '.join(idle)} {verb} no effect on the outputs asked for.")
    elif sweep.kind == "locate" and idle and not sweep.parameters:
        problems.warn(f"without [parameters], locate makes no use of {', '.join(idle)}.")
    uncertain = [spread.name for spread in sweep.uncertainty if isinstance(spread, Spread)]
    moving = _acting(sweep, sweep.uncertain_outputs, *uncertain)
    for name in (name for name in uncertain if name not in moving):
        problems.warn(f"{subkey('uncertainty', name)} has no effect on the numeric outputs.")
