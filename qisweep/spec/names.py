"""What to say of a name that is no parameter or no output."""

from collections.abc import Iterable, Mapping

from .._errors import InputError, quoted
from .._hints import meant, suggestion
from ..quantities import Catalogue, Parameter, Quantity, as_sensitivity

_LOOK_IT_UP = "Run `qisweep list` for the names."


def _described(quantities: Mapping[str, Quantity]) -> dict[str, str]:
    return {
        name: " ".join((each.meaning, *(each.keywords if isinstance(each, Parameter) else ())))
        for name, each in quantities.items()
    }


def parameter_hint(name: str, catalogue: Catalogue, others: Iterable[str] = ()) -> str:
    """`others` are further names that are allowed in the same place."""
    known = _described(catalogue.parameters) | dict.fromkeys(others, "")
    outputs = [] if meant(name, known) else meant(name, list(catalogue.outputs))
    if outputs := [name] if name in catalogue.outputs else outputs:
        verb = "is an output" if len(outputs) == 1 else "are outputs"
        return f"{' and '.join(outputs)} {verb}, to list under outputs."
    return suggestion(name, known, _LOOK_IT_UP)


def output_hint(name: str, catalogue: Catalogue) -> str:
    if name in catalogue.parameters:
        return "It is a parameter, which a result has as a coordinate."
    own = f"{_LOOK_IT_UP} Give a function of your own with --with (functions= in Python)."
    return suggestion(name, _described(catalogue.outputs), own)


def unknown_output(name: str, catalogue: Catalogue) -> InputError:
    asked = as_sensitivity(name)
    if asked is None:
        fix = output_hint(name, catalogue)
    elif asked.output not in catalogue.outputs:
        fix = f"{quoted(asked.output)} is no output. {output_hint(asked.output, catalogue)}"
    elif asked.parameter not in catalogue.parameters:
        hint = parameter_hint(asked.parameter, catalogue)
        fix = f"{quoted(asked.parameter)} is no parameter. {hint}"
    else:
        fix = "Only a smooth output of a continuous parameter has a sensitivity."
    return InputError(f"{quoted(name)} is not an output. {fix}")
