"""The declarations as tables, header first, for `qisweep list` and the manual."""

from ..model.choices import CHOICES
from .outputs import OUTPUTS
from .parameters import PARAMETERS

Rows = list[tuple[str, ...]]


def parameter_rows() -> Rows:
    rows: Rows = [("parameter", "unit", "meaning", "domain", "default", "or give")]
    for p in PARAMETERS.values():
        default = "" if p.default is None else f"{p.default:g}"
        others = ", ".join(rule.given for rule in p.rules)
        rows.append((p.name, p.unit, p.meaning, str(p.domain), default, others))
    return rows


def choice_rows() -> Rows:
    rows = [(name, first, ", ".join(rest)) for name, (first, *rest) in CHOICES.items()]
    return [("model choice", "default", "or"), *rows]


def output_rows() -> Rows:
    return [
        ("output", "unit", "meaning", "smooth"),
        *(
            (o.name, o.unit, o.meaning, "yes" if o.differentiable else "no")
            for o in OUTPUTS.values()
        ),
        ("dlog_<output>_dlog_<parameter>", "1", "sensitivity of a smooth output", "yes"),
    ]
