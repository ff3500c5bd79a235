"""The built-in parameters and the choices at a result's points, for computing more about them."""

import xarray as xr

from ...quantities import PARAMETERS, Requirements, rivals_of
from ...store.selection import problem
from .inputs import Given, Inputs, built_in_requirements, free_bounds
from .record import OwnFunctions


def computed_parameters(result: xr.Dataset, inputs: Inputs) -> dict[str, float]:
    """Those that are variables, each with a value that can stand in for a NaN."""
    free = {name: low for name, (low, _) in free_bounds(inputs.written).items()}
    supplied = {name: PARAMETERS[name].typical.low for name in inputs.own.supplied}
    return {name: value for name, value in (free | supplied).items() if name in result}


def _built_in_parameters(result: xr.Dataset, inputs: Inputs) -> Given:
    parameters = inputs.parameters | {n: result[n] for n in computed_parameters(result, inputs)}
    if "ranging" in inputs.written and "distance" in result.coords:
        parameters["distance"] = result.coords["distance"]
    ours = PARAMETERS.keys() - inputs.own.hidden
    for name in (name for name in inputs.own.supplied if name in result):
        # Its values stand in for what it was given.
        needs = set(inputs.own.needs[name])
        ours -= rivals_of(name) if PARAMETERS[name].rules else rivals_of(name) & needs
    return {name: values for name, values in parameters.items() if name in ours}


def lacking_parameters(result: xr.Dataset) -> list[str]:
    """Those that the user's functions gave, and whose values the result does not hold."""
    return [name for name in OwnFunctions.of(result).supplied if name not in result]


def regime_of(result: xr.Dataset) -> tuple[Given, Given]:
    """A result's built-in parameters, also those optimised or inspected, and its choices."""
    inputs = Inputs.of(result)
    if lacking := lacking_parameters(result):
        raise problem(result, f"this needs the variable {lacking[0]}, which your function gave.")
    parameters = _built_in_parameters(result, inputs)
    for name, stand_in in computed_parameters(result, inputs).items():
        if name in parameters:
            parameters[name] = parameters[name].fillna(stand_in)
    return parameters, inputs.choices


def needs_of(result: xr.Dataset, outputs: list[str]) -> Requirements:
    """What these built-in outputs rest on at a result's points."""
    inputs = Inputs.of(result)
    return built_in_requirements(outputs, _built_in_parameters(result, inputs), inputs.choices)
