"""The declarations as tables, header first, for `qisweep list` and the manual."""

from ..model.choices import CHOICE_NOTES, CHOICES
from .catalogue import BUILT_IN, Catalogue
from .parameters import sources_of

Rows = list[tuple[str, ...]]
_TIMES = (
    "time_qi is the paper's measure: the time until P_D - P_FA reaches phi_target. "
    "time_to_detect_qi is a design's: the time to p_detect_target at p_false_alarm_target. It is "
    "usually several times longer."
)


def parameter_rows(catalogue: Catalogue = BUILT_IN) -> Rows:
    rows: Rows = [("parameter", "unit", "meaning", "domain", "default", "or give")]
    for p in catalogue.parameters.values():
        default = "" if p.default is None else f"{p.default:g}"
        others = ", ".join(sources_of(p.name)[1:] if p.rules else ())
        rows.append((p.name, p.unit, p.meaning, str(p.domain), default, others))
    return rows


def choice_rows() -> Rows:
    rows = [(name, first, ", ".join(rest)) for name, (first, *rest) in CHOICES.items()]
    return [("model choice", "default", "or"), *rows]


def output_rows(catalogue: Catalogue = BUILT_IN) -> Rows:
    return [
        ("output", "unit", "meaning", "smooth"),
        *(
            (o.name, o.unit, o.meaning, "yes" if o.differentiable else "no")
            for o in catalogue.outputs.values()
        ),
        ("dlog_<output>_dlog_<parameter>", "1", "sensitivity of a smooth output", "yes"),
    ]


def notes() -> list[str]:
    """On the names that may not mean what a user thinks."""
    of_choices = (f'{name} = "{value}" {note}.' for (name, value), note in CHOICE_NOTES.items())
    return [
        _TIMES,
        *(f"{p.name} {p.note}." for p in BUILT_IN.parameters.values() if p.note),
        *of_choices,
    ]
