"""Decides whether a column of the cases is a label, or was meant to set something.

A label only names its rows. Taking a misspelt parameter for one would silently drop an input, so a
doubtful column draws an error or a warning.
"""

import difflib
import re
from collections.abc import Collection, Mapping
from dataclasses import replace

from .._errors import InputError, warn
from .._hints import misspelt
from ..model.choices import CHOICES
from ..quantities import PARAMETERS, Catalogue, Parameter, rivals_of
from ..quantities.measured import MEASURED
from .cells import Cells
from .choices import is_meant_as_choice, nearest_choice
from .measured_columns import HINT, reads_counts
from .names import parameter_hint
from .numbers import has_unit, split_number
from .table import Column
from .units import fits, is_nearly_unit_of

_LABELS = ("case", "label", "name", "id", "index")  # A column of such a name may hold anything.


def _units(cells: Cells) -> set[str]:
    """The units that follow the numbers in these cells, with "" for a bare number."""
    after = (parts[1] for parts in map(split_number, cells.sample()) if parts)
    return {unit for unit in after if not re.match(r"[-+.,:\d]|/\d", unit)}


def _may_give(cells: Cells, quantity: Parameter) -> bool:
    """Whether any cell is a number with a unit that fits this parameter, or nearly does."""
    return any(is_nearly_unit_of(unit, quantity.unit) for unit in _units(cells))


def may_hold_labels(name: str) -> bool:
    """Whether a column of this name may hold labels, although a parameter may have the name too."""
    return name in CHOICES or (name in PARAMETERS and PARAMETERS[name].default is None)


def _why_label(quantity: Parameter, cells: Cells, others: Collection[str]) -> str:
    """Why a column that is named after this parameter holds labels, or "" if it holds values."""
    if not quantity.is_everyday_word:
        is_text = cells.sample() and not any(map(split_number, cells.sample()))
        return "it holds no numbers" if is_text else ""
    rivals = rivals_of(quantity.name) & set(others)
    if rivals and all(map(has_unit, cells.sample())):
        return f"{min(rivals)} is given already"
    return "" if _may_give(cells, quantity) else f"no cell has a unit that fits {quantity.name}"


def sparing_labels(
    catalogue: Catalogue, columns: Mapping[str, Cells], others: Collection[str]
) -> Catalogue:
    """The catalogue without the parameters whose names these columns use for labels.

    A column of text is a label. A few parameters are such everyday words that even a column of
    numbers may mean something else. That column is a label if its units do not fit the parameter,
    or if its cells have units and the same quantity is given in another way, as with a pump's
    `power` beside `n_signal`. `others` are the names of the other columns and parameters.
    """
    labels = set()
    for name in (name for name in columns if name in catalogue.parameters):
        if reason := _why_label(catalogue.parameters[name], columns[name], others):
            labels.add(name)
            if name not in CHOICES:  # `Grid.adopt_choices` turns such labels into the choice.
                warn(
                    f"the cases' column {name} is only a label, since {reason}. Rename the column "
                    "if it is meant as a label, and otherwise correct it."
                )
    return replace(catalogue, labels=frozenset(labels))


def _check_not_a_choice(name: str, cells: Cells, others: Collection[str]) -> None:
    """Refuse a misspelt model choice, and warn of a label that holds only a choice's values."""
    for choice in (choice for choice in CHOICES if choice not in others and name not in CHOICES):
        if misspelt(name, [choice]) and is_meant_as_choice(choice, cells.sample()):
            raise InputError(
                f"is not a model choice. Did you mean {choice}? If it is a label, name it label."
            )
        if cells.sample() and all(nearest_choice(choice, cell) for cell in cells.sample()):
            warn(
                f"the cases' column {name} holds values of the model choice {choice}, but is only "
                f"a label. To make that choice, name it {choice}."
            )
            return


def _check_not_a_parameter(name: str, cells: Cells, unit: str, catalogue: Catalogue) -> None:
    """Refuse a column that looks like a misspelt parameter, and warn of one that may be.

    It is refused if it has only bare numbers, or if its name and its unit are both close to a
    parameter's.
    """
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
    """The name of the coordinate for a column of labels, once it is sure that it is one.

    `others` are the names of the other columns.
    """
    name = re.sub(r"\W+", "_", column.name).strip("_")[:64] or "index"
    if name in (*catalogue.functions, "status"):
        raise InputError("is the name of an output. Rename the column.")
    if name not in (*_LABELS, *catalogue.labels):
        _check_not_a_parameter(name, cells, column.unit, catalogue)
        _check_not_a_choice(name, cells, others)
    return name
