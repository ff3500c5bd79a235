"""Checks a call of `qisweep.function`, whose keywords take the place of a sweep's own values."""

from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np

from .._errors import Problems
from ..model.choices import CHOICES
from ..quantities import as_sensitivity
from ..quantities.consistency import check_consistency
from ..quantities.own_traces import with_traces
from .changes import replace_rivals
from .choices import read_choices, variants_of
from .functions import without_overruled
from .grid import Grid
from .names import parameter_hint
from .needs import check_needs, check_smooth, known_outputs
from .rows import check_rows
from .shared_names import warn_of_shared_names
from .sweep import Sweep
from .unused import report_unused
from .values import Values

_NOT_YET_KNOWN = Values((), np.array(np.nan))


def as_called(sweep: Sweep, names: Collection[str], choices: Mapping[str, str]) -> Sweep:
    """The sweep as one call sees it, after all the checks that a run would make.

    `names` are the parameters that the call gives. JAX may be tracing their values, so the sweep
    holds NaN for them. `choices` are the model choices that the call makes.
    """
    problems, parameters = Problems(sweep.source), dict(sweep.parameters)
    for name in (name for name in names if name not in sweep.catalogue.parameters):
        problems.add(name, f"is not a parameter. {parameter_hint(name, sweep.catalogue, CHOICES)}")
    model = dict(sweep.model) | read_choices(choices, problems)
    problems.raise_any()
    for name in names:
        replace_rivals(name, parameters, names, problems)
    fixed = {name: each.data for name, each in parameters.items() if name not in names}
    parameters |= dict.fromkeys(names, _NOT_YET_KNOWN)

    given, variants = list(parameters), variants_of(model)
    catalogue = without_overruled(sweep.catalogue, names)
    catalogue = with_traces(
        catalogue, sweep.outputs, given, variants, problems, is_differentiated=True
    )
    problems.raise_any()
    outputs = known_outputs(list(sweep.outputs), catalogue, problems)
    check_needs(outputs, given, variants, catalogue, "", problems)
    check_rows(Grid(problems, "", catalogue, model, parameters), outputs, given, catalogue)
    check_smooth(filter(as_sensitivity, outputs), given, variants, catalogue, problems)
    problems.raise_any()

    called = replace(sweep, model=model, parameters=parameters, catalogue=catalogue)
    check_consistency(fixed, variants, called.requirements, problems)
    report_unused(called, {}, dict(sweep.offered), problems)
    warn_of_shared_names(called, outputs, problems)
    return called
