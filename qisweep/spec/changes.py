"""Applies changes to a sweep's tables, such as those of `--set` or of `run(outputs=...)`."""

import itertools
import re
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from .._errors import InputError, Problems, quoted
from ..model.choices import CHOICES
from ..quantities import BUILT_IN, PARAMETERS
from ..quantities.ranging import TRACK_SPEED
from .document import DECIMAL_COMMAS, list_with_decimal_commas
from .joint import KEY as JOINT
from .joint import as_table
from .needs import excluded_by
from .numbers import could_be_thousands, split_number, to_value
from .sections import Constraint, Ranging, Tags, as_limit, entries_of, keyed
from .text import canonical

_TOP_LEVEL = ("title", "outputs", "cases")
_LISTS = ("outputs", *CHOICES)
_SETTINGS = {*_TOP_LEVEL, *Ranging.model_fields, *Tags.model_fields}
_CONSTRAINTS = ["optimise", "constraints"]
_SETTINGS_WITH_LISTS = ("distances", TRACK_SPEED.name, "idler_channel", "signal_channel")


class _Change(NamedTuple):
    """One new value, and where it goes."""

    name: str  # as it was written
    place: list[str]  # the tables that it is in, and then its own key
    value: Any


def _could_be_list(name: str, items: list[str]) -> bool:
    """Whether these items are numbers that the key of this name could take as a list."""
    *tables, key = name.split(".")
    is_parameter = tables == ["parameters"] or not (tables or key in _SETTINGS)
    is_limit = tables[:2] == _CONSTRAINTS and key in Constraint.model_fields
    if not (is_parameter or is_limit or key in _SETTINGS_WITH_LISTS):
        return False
    if any(re.match(r"0\d", item) or not split_number(item) for item in items):
        return False
    try:
        for item in items if key in PARAMETERS else ():
            to_value(item, PARAMETERS[key])
    except InputError:
        return False
    return True


def _refuse_unclear_commas(name: str, text: str) -> None:
    """Refuse a value whose commas could either separate numbers or mark decimals.

    `distance=1,5` may mean 1.5 m or two distances. `n_signal=0,05` can only be one number, and
    `receiver=full,tracking` can only be a list, so those pass.
    """
    if text.startswith(("[", "{")):
        if values := list_with_decimal_commas(text):
            raise InputError(f"--set {name}: {quoted(values[0])} {DECIMAL_COMMAS}")
        return
    items = [item.strip() for item in text.split(",")]
    if last := split_number(items[-1]):  # the unit in 50,60 % would be for both
        items = [f"{x} {last[1]}".strip() if split_number(x) == (x, "") else x for x in items]
    if len(items) == 1 or not _could_be_list(name, items):
        return
    as_list = f"[{', '.join(items)}]"
    if not re.fullmatch(r"[-+]?\d+,\d+[^.,]*", text):
        raise InputError(f'--set {name}: put several values in brackets: "{name}={as_list}".')
    ones = [text.replace(",", "."), *[text.replace(",", "")] * could_be_thousands(text, ",")]
    raise InputError(
        f"--set {name}: {quoted(text)} is ambiguous. Write {' or '.join(ones)} for one value, or "
        f"{as_list} for two."
    )


def _value(name: str, text: str) -> Any:
    """The text after the =, read as TOML if it looks like that. Empty text gives None."""
    if text.startswith(("[", "{", '"', "'")) or text in ("true", "false"):
        try:
            return tomllib.loads(f"x = {text}")["x"]
        except (ValueError, RecursionError):
            if not (text.startswith("[") and text.endswith("]")):
                raise InputError(
                    f"--set {name}: {quoted(text)} is not written as in a sweep file. Check its "
                    "brackets and quotes."
                ) from None
            return [item.strip() for item in text[1:-1].split(",")]
    if name in _LISTS and "," in text:
        return [item.strip() for item in text.split(",")]
    return text or None


def read_changes(written: Iterable[str]) -> dict[str, Any]:
    """The changes that `--set NAME=VALUE` options ask for, by name."""
    changes = {}
    for item in written:
        key, equals, text = item.partition("=")
        name = ".".join(map(canonical, key.split(".")))
        if not (equals and name):
            raise InputError(f'--set {quoted(item)}: write NAME=VALUE, such as distance="2 km".')
        if name in changes:
            raise InputError(f"--set {name}: is given twice. For several values, write [1, 2].")
        _refuse_unclear_commas(name, text.strip())
        changes[name] = value = _value(name, text.strip())
        if name == "uncertainty" and isinstance(value, str):  # a path from here, not from the file
            changes[name] = Path(value).expanduser().absolute()
    return changes


def _place_of_limit(name: str, document: Mapping[str, Any]) -> list[str] | None:
    """Where a name such as `max_range_qi_min` goes, if it is that of a constraint's limit."""
    if "optimise" not in document or not (limit := as_limit(name)):
        return None
    output, key = limit
    problem = entries_of(document["optimise"])
    is_constrained = output in entries_of(problem.get("constraints"))
    return [*_CONSTRAINTS, output, key] if is_constrained or BUILT_IN.is_output(output) else None


def _place(name: str, document: Mapping[str, Any]) -> list[str]:
    """The path to a name in the sweep: the tables that it is in, and then its own key.

    A name with dots is such a path already. Any other is looked up in each table in turn.
    """
    if "." in name or name in (*_TOP_LEVEL, "uncertainty"):
        return name.split(".")
    is_link = "parameters" in document and name not in entries_of(document.get("ranging"))
    homes: dict[str, Any] = {
        "parameters": entries_of(document.get("parameters")),
        "model": CHOICES,
        "ranging": Ranging.model_fields.keys() - (PARAMETERS.keys() if is_link else set()),
        "tags": Tags.model_fields,
    }
    if home := next((home for home, keys in homes.items() if name in keys), None):
        return [home, name]
    return _place_of_limit(name, document) or ["parameters", name]


def replace_rivals(
    name: str, table: dict[str, Any], kept: Iterable[str], problems: Problems
) -> None:
    """Remove the parameters that set the same quantity as `name`, as `xi` does for `distance`.

    Those in `kept` stay, so that giving both at once is reported as a clash.
    """
    for rival in sorted(excluded_by(name) & table.keys() - set(kept)):
        del table[rival]
        problems.warn(f"{name} takes the place of {rival}, since both set the same quantity.")


def _undoes(later: _Change, earlier: _Change) -> bool:
    """Whether the later change overwrites or removes a value that the earlier one gave."""
    depth = min(len(later.place), len(earlier.place))
    if later.place[:depth] != earlier.place[:depth]:
        return False
    lost = earlier.value
    for key in later.place[depth:]:  # a key in the earlier one's table, which may lack it
        lost = entries_of(lost).get(key)
        if lost is None:
            return False
    return len(earlier.place) > depth or lost != later.value


def changed(written: Mapping[str, Any], changes: Mapping[str, Any], source: str) -> dict[str, Any]:
    """A copy of the tables with these changes made. A value of None removes its key."""
    problems = Problems(source)
    document = keyed(written, "", problems)
    placed = [_Change(name, _place(name, document), value) for name, value in changes.items()]
    if "uncertainty" in document:
        document["uncertainty"] = as_table(document["uncertainty"])
    # A fit joins the sweep's other uncertain inputs, and does not replace them.
    placed = [
        each._replace(place=["uncertainty", JOINT])
        if each.name == "uncertainty" and as_table(each.value) is not each.value
        else each
        for each in placed
    ]
    for earlier, later in itertools.combinations(placed, 2):
        if _undoes(later, earlier):
            problems.add(f"--set {later.name}", f"undoes --set {earlier.name}. Give one of them.")
    problems.raise_any()
    parameters = [each.place[1] for each in placed if each.place[0] == "parameters"]
    for name, (*tables, key), value in placed:
        table = document
        for each in tables:
            table[each] = keyed(table.get(each, {}), each, problems)
            table = table[each]
        if value is None and key not in table:
            problems.add(name, "is not given, so it cannot be removed. Give a value after the =.")
        elif value is None:
            del table[key]
            if tables[:-1] == _CONSTRAINTS and not table:  # so the output is no longer constrained
                del document["optimise"]["constraints"][tables[-1]]
        else:
            table[key] = value
            if tables == ["parameters"]:
                replace_rivals(key, table, parameters, problems)
    problems.raise_any()
    return document
