"""What to say of a name that is no parameter or no output."""

import re
from collections.abc import Iterable, Mapping

from .._errors import InputError, quoted
from .._hints import meant, suggestion
from ..quantities import OUTPUTS, PARAMETERS, Quantity

_LOOK_IT_UP = "Run `qisweep list` for the names."


def _described(quantities: Mapping[str, Quantity]) -> dict[str, str]:
    return {name: " ".join((q.meaning, *q.keywords)) for name, q in quantities.items()}


def parameter_hint(name: str, others: Iterable[str] = ()) -> str:
    """`others` are further names that are allowed in the same place."""
    known = _described(PARAMETERS) | dict.fromkeys(others, "")
    outputs = [name] if name in OUTPUTS else [] if meant(name, known) else meant(name, OUTPUTS)
    if outputs:
        verb = "is an output" if len(outputs) == 1 else "are outputs"
        return f"{' and '.join(outputs)} {verb}, to list under outputs."
    return suggestion(name, known, _LOOK_IT_UP)


def output_hint(name: str) -> str:
    if name in PARAMETERS:
        return "It is a parameter, which a result has as a coordinate."
    return suggestion(name, _described(OUTPUTS), _LOOK_IT_UP)


def unknown_output(name: str) -> InputError:
    match = re.fullmatch(r"dlog_(.+?)_dlog_(.+)", name)
    if match is None:
        fix = output_hint(name)
    elif match[1] not in OUTPUTS:
        fix = f"{quoted(match[1])} is no output. {output_hint(match[1])}"
    elif match[2] not in PARAMETERS:
        fix = f"{quoted(match[2])} is no parameter. {parameter_hint(match[2])}"
    else:
        fix = "Only a smooth output of a continuous parameter has a sensitivity."
    return InputError(f"{quoted(name)} is not an output. {fix}")
