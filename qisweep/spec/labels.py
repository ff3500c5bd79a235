"""Tells a column of labels from one that was meant to set something, and says which it took."""

import difflib
import re
from collections.abc import Collection, Mapping
from dataclasses import replace

from .._errors import InputError, warn
from .._hints import misspelt
from ..model.choices import CHOICES
from ..quantities import PARAMETERS, Catalogue, Parameter, gives_way, rivals_of
from ..quantities.measured import MEASURED
from .cells import Cells
from .choices import is_meant_as_choice, nearest_choice
from .measured_columns import HINT, reads_counts
from .names import parameter_hint
from .numbers import has_unit, split_number
from .table import Column
from .units import fits, is_nearly_unit_of

_LABELS = ("case", "label", "name", "id", "index")  # these may hold anything


def _units(cells: Cells) -> set[str]:
    """Of the cells that are a number, with or without a word after it."""
    after = (parts[1] for parts in map(split_number, cells.sample()) if parts)
    return {unit for unit in after if not re.match(r"[-+.,:\d]|/\d", unit)}


def _may_give(cells: Cells, quantity: Parameter) -> bool:
    return any(is_nearly_unit_of(unit, quantity.unit) for unit in _units(cells))


def is_everyday_word(name: str) -> bool:
    return name in PARAMETERS and (PARAMETERS[name].is_everyday_word or gives_way(name))


def sparing_labels(
    catalogue: Catalogue, columns: Mapping[str, Cells], others: Collection[str]
) -> Catalogue:
    """A few parameters are everyday words, which may just as well head a column of labels.

    Such a column is one if it has nothing like a value of that parameter, or if its cells have
    units and what it would set is given another way, as with a pump's power beside n_signal.
    """
    labels = set()
    for name in filter(is_everyday_word, columns.keys() - catalogue.hidden):
        rivals = rivals_of(name) & set(others)
        if rivals and all(map(has_unit, columns[name].sample())):
            reason = f"{min(rivals)} is given"
        elif not _may_give(columns[name], PARAMETERS[name]):
            reason = f"it holds no {PARAMETERS[name].meaning}"
        else:
            continue
        warn(f"the cases' column {name} is only a label, since {reason}. Rename it if it is one.")
        labels.add(name)
    return replace(catalogue, labels=frozenset(labels))


def _check_not_a_choice(name: str, cells: Cells, others: Collection[str]) -> None:
    for choice in (choice for choice in CHOICES if choice not in others and name not in CHOICES):
        if misspelt(name, [choice]) and is_meant_as_choice(choice, cells.sample()):
            raise InputError(f"is no model choice. Did you mean {choice}? Or name it label.")
        if cells.sample() and all(nearest_choice(choice, cell) for cell in cells.sample()):
            warn(
                f"the cases' column {name} holds values of the model choice {choice}, but is only "
                f"a label. To make that choice, name it {choice}."
            )
            return


def _check_not_a_parameter(name: str, cells: Cells, unit: str, catalogue: Catalogue) -> None:
    units = {each or unit for each in _units(cells)}
    alike = difflib.get_close_matches(name, catalogue.parameters, cutoff=0.7)
    is_near = any(is_nearly_unit_of(u, catalogue[each].unit) for each in alike for u in units)
    if is_near or all((parts := split_number(cell)) and not parts[1] for cell in cells):
        fix = parameter_hint(name, catalogue)
        if misspelt(name, [each.name for each in MEASURED]):
            fix = HINT
        elif reads_counts(catalogue):
            fix += f" {HINT}"
        raise InputError(f"is not a parameter. {fix} If it is a label, name it label.")
    known = {each.unit for each in catalogue.parameters.values()}
    values = [
        cell
        for cell in cells.sample()
        if (parts := split_number(cell))
        and parts[1] in units | {""}
        and (alike or any(fits(parts[1], target) for target in known))
    ]
    if values and 2 * len(values) >= len(cells.sample()):
        warn(
            f"the cases' column {name} has {'values with units' if any(units) else 'numbers'}, but "
            f"is no parameter, so it is only a label. {parameter_hint(name, catalogue)}"
        )


def label_name(column: Column, cells: Cells, catalogue: Catalogue, others: Collection[str]) -> str:
    """The coordinate's name, once it is sure that the column is nothing misspelt.

    `others` are the names of the other columns.
    """
    name = re.sub(r"\W+", "_", column.name).strip("_")[:64] or "index"
    is_free = gives_way(name) and name not in catalogue.hidden
    if (catalogue.is_output(name) and not is_free) or name == "status":
        raise InputError("is the name of an output. Rename the column.")
    if name not in (*_LABELS, *catalogue.labels):
        _check_not_a_parameter(name, cells, column.unit, catalogue)
        _check_not_a_choice(name, cells, others)
    return name
