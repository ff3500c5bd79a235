"""Suggests what was meant by a name that is not a parameter, or not an output."""

from collections.abc import Iterable, Mapping

from .._errors import InputError, quoted
from .._hints import listed, meant, suggestion
from ..quantities import Catalogue, Parameter, Quantity, as_sensitivity

_LOOK_IT_UP = "Run `qisweep list` for the names."


def _described(quantities: Mapping[str, Quantity]) -> dict[str, str]:
    """The words that describe each quantity, so that it can be suggested by its meaning."""
    return {
        name: " ".join((each.meaning, *(each.keywords if isinstance(each, Parameter) else ())))
        for name, each in quantities.items()
    }


def parameter_hint(name: str, catalogue: Catalogue, others: Iterable[str] = ()) -> str:
    """A sentence for an unknown parameter. `others` are further names that could stand there."""
    known = _described(catalogue.parameters) | dict.fromkeys(others, "")
    outputs = [] if meant(name, known) else meant(name, list(catalogue.outputs))
    if outputs := [name] if name in catalogue.outputs else outputs:
        verb = "is an output" if len(outputs) == 1 else "are outputs"
        return f"{listed(outputs)} {verb}, which you ask for under outputs."
    return suggestion(name, known, _LOOK_IT_UP)


def output_hint(name: str, catalogue: Catalogue) -> str:
    """A sentence for an unknown output."""
    if name in catalogue.parameters:
        return "It is a parameter. A result holds those as coordinates, so remove it from outputs."
    own = f"{_LOOK_IT_UP} Give a function of your own with --with (functions= in Python)."
    return suggestion(name, _described(catalogue.outputs), own)


def unknown_output(name: str, catalogue: Catalogue) -> InputError:
    """The error for an unknown output. For a sensitivity, it says which part is at fault."""
    asked = as_sensitivity(name)
    if asked is None:
        fix = output_hint(name, catalogue)
    elif asked.output not in catalogue.outputs:
        fix = f"{quoted(asked.output)} is not an output. {output_hint(asked.output, catalogue)}"
    elif asked.parameter not in catalogue.parameters:
        hint = parameter_hint(asked.parameter, catalogue)
        fix = f"{quoted(asked.parameter)} is not a parameter. {hint}"
    else:
        fix = "Only a smooth output of a continuous parameter has a sensitivity."
    return InputError(f"{quoted(name)} is not an output. {fix}")
