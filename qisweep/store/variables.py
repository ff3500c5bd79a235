"""The variables that a sweep's result has."""

from typing import Any, NamedTuple

import numpy as np

from ..model.limits import Limit
from ..quantities import FLAGS, STATUS_ATTRIBUTES
from ..quantities.flags import flag_masks, type_for
from ..quantities.status import EDGE
from ..spec import Sweep
from ..spec.uncertainty import ENDS


class Variable(NamedTuple):
    """The type and the attributes of a variable, before it has any values."""

    dtype: str
    attributes: dict[str, Any]


def flag_attributes(meaning: str, meanings: str = "false true", first: int = 0) -> dict[str, Any]:
    """CF attributes for integers that count up from `first`, one for each word of `meanings`."""
    values = np.arange(first, first + len(meanings.split()), dtype=np.int8)
    return {"long_name": meaning, "units": "1", "flag_values": values, "flag_meanings": meanings}


def point_variables(sweep: Sweep, precision: str) -> dict[str, Variable]:
    """The variables at each point of a sweep, before any reduction.

    An output that is also a given parameter is left out, because the result has it as a coordinate.
    """
    problem = sweep.optimisation
    variables = {}
    for name in (*(limits.name for limits in (problem.free if problem else ())), *sweep.outputs):
        quantity = sweep.catalogue[name]
        if quantity.dtype == "bool":
            variables[name] = Variable("bool", flag_attributes(quantity.meaning))
        elif name not in sweep.parameters:
            dtype = precision if quantity.dtype == "float" else quantity.dtype
            variables[name] = Variable(dtype, quantity.attributes)
        for end, share in ENDS.items() if name in sweep.uncertain_outputs else ():
            words = {"long_name": f"{quantity.meaning}, percentile {100 * share:.1f}"}
            variables[f"{name}_{end}"] = Variable(dtype, quantity.attributes | words)
    if problem:
        variables["converged"] = Variable("bool", flag_attributes("an optimum was found"))
        variables["feasible"] = Variable("bool", flag_attributes("the constraints can be met"))
        for name in problem.limited:
            attributes = flag_attributes(f"limit on {name} that is reached", "lower none upper", -1)
            variables[f"active_{name}"] = Variable("int8", attributes)
        meanings = " ".join(["none", *Limit])
        variables[EDGE] = Variable(
            "int8", flag_attributes("limit of the model that is reached", meanings)
        )
        for name in (each.name for each in problem.constraints):
            meaning = f"{name} where it comes nearest to constraints that cannot be met"
            about = {"long_name": meaning, "units": sweep.catalogue[name].unit}
            variables[f"nearest_{name}"] = Variable("float64", about)
    return variables | diagnoses(sweep)


def diagnoses(sweep: Sweep) -> dict[str, Variable]:
    """The status, and also the flags if the outputs use any approximation that can fail."""
    found = {"status": Variable("int8", STATUS_ATTRIBUTES)}
    if bits := sweep.possible_flags:
        found[FLAGS] = Variable(type_for(bits).name, flag_masks(bits))
    return found
