"""Changes to a sweep that are given beside it, as with --set."""

import tomllib
from collections.abc import Iterable, Mapping
from typing import Any

from .._errors import InputError, Problems, quoted
from ..model.choices import CHOICES
from ..quantities import PARAMETERS, rivals_of
from .sections import Ranging, Tags, keyed
from .text import canonical

_TOP_LEVEL = ("title", "outputs", "cases")
_LISTS = ("outputs", *CHOICES)


def _value(name: str, text: str) -> Any:
    """As a sweep file would have it, or else the text. Nothing at all is None."""
    if text.startswith(("[", "{", '"', "'")) or text in ("true", "false"):
        try:
            return tomllib.loads(f"x = {text}")["x"]
        except (ValueError, RecursionError):
            if not (text.startswith("[") and text.endswith("]")):
                raise InputError(
                    f"--set {name}: {quoted(text)} is not written as in a sweep file."
                ) from None
            return [item.strip() for item in text[1:-1].split(",")]
    if name in _LISTS and "," in text:
        return [item.strip() for item in text.split(",")]
    return text or None


def read_changes(written: Iterable[str]) -> dict[str, Any]:
    changes = {}
    for item in written:
        key, equals, text = item.partition("=")
        name = ".".join(map(canonical, key.split(".")))
        if not (equals and name):
            raise InputError(f'--set {quoted(item)}: write NAME=VALUE, such as distance="2 km".')
        if name in changes:
            raise InputError(f"--set {name}: is given twice. For several values, write [1, 2].")
        changes[name] = _value(name, text.strip())
    return changes


def _place(name: str, document: Mapping[str, Any]) -> list[str]:
    """The tables that a name is in, and then its own key."""
    if "." in name or name in _TOP_LEVEL:
        return name.split(".")
    homes: dict[str, Any] = {
        "parameters": keyed(document.get("parameters", {}), "", Problems()),
        "model": CHOICES,
        "ranging": Ranging.model_fields,
        "tags": Tags.model_fields,
    }
    return [next((home for home, keys in homes.items() if name in keys), "parameters"), name]


def _replace_rivals(
    name: str, table: dict[str, Any], kept: Iterable[str], problems: Problems
) -> None:
    """Those that give the same quantity in another way."""
    for rival in sorted(rivals_of(name) & table.keys() - set(kept)):
        both = PARAMETERS[name], PARAMETERS[rival]
        if not any(each.adds for each in both) or any(each.rules for each in both):
            del table[rival]
            problems.warn(f"{name} takes the place of {rival}.")


def changed(written: Mapping[str, Any], changes: Mapping[str, Any], source: str) -> dict[str, Any]:
    """The tables with these values. A value of None removes its key."""
    problems = Problems(source)
    document = keyed(written, "", problems)
    for name, value in changes.items():
        *tables, key = _place(name, document)
        table = document
        for each in tables:
            table[each] = keyed(table.get(each, {}), each, problems)
            table = table[each]
        if value is None and key not in table:
            problems.add(name, "is not given, so it cannot be removed. Give a value after the =.")
        elif value is None:
            del table[key]
        else:
            table[key] = value
            if tables == ["parameters"]:
                _replace_rivals(key, table, changes, problems)
    problems.raise_any()
    return document
