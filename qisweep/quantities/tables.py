"""The parameters, model choices and outputs as tables, for `qisweep list` and the manual.

Each table is a list of rows, of which the first is the header.
"""

from ..model.choices import CHOICE_NOTES, CHOICES
from .catalogue import BUILT_IN, Catalogue
from .parameters import sources_of
from .records import Group

Rows = list[tuple[str, ...]]
_TIMES = (
    "time_qi is the paper's measure: the time until P_D - P_FA reaches phi_target. To design a "
    "lidar, use time_to_detect_qi: the time to reach p_detect_target at p_false_alarm_target. It "
    "is usually several times longer."
)


def parameter_tables(catalogue: Catalogue = BUILT_IN) -> dict[Group, Rows]:
    """A table for each group that has parameters, in the order of the groups."""
    header = "parameter", "unit", "meaning", "domain", "default", "or give"
    tables: dict[Group, Rows] = {group: [header] for group in Group}
    for p in catalogue.parameters.values():
        default = "" if p.default is None else f"{p.default:g}"
        others = ", ".join(sources_of(p.name)[1:] if p.rules else ())
        meaning = p.description or p.meaning
        tables[p.group].append((p.name, p.unit, meaning, str(p.domain), default, others))
    return {group: rows for group, rows in tables.items() if len(rows) > 1}


def choice_rows() -> Rows:
    """The table of the model choices, each with its default and its other values."""
    rows = [(name, first, ", ".join(rest)) for name, (first, *rest) in CHOICES.items()]
    return [("model choice", "default", "or"), *rows]


def output_rows(catalogue: Catalogue = BUILT_IN) -> Rows:
    """The table of the outputs. A smooth one has derivatives, and so can be optimised."""
    return [
        ("output", "unit", "meaning", "smooth"),
        *(
            (o.name, o.unit, o.description or o.meaning, "yes" if o.differentiable else "no")
            for o in catalogue.outputs.values()
        ),
        ("dlog_<output>_dlog_<parameter>", "1", "sensitivity of a smooth output", "yes"),
    ]


def notes() -> list[str]:
    """Sentences on the names that may not mean what a user would think."""
    of_choices = (f'{name} = "{value}" {note}.' for (name, value), note in CHOICE_NOTES.items())
    return [
        _TIMES,
        *(f"{p.name} {p.note}." for p in BUILT_IN.parameters.values() if p.note),
        *of_choices,
    ]
