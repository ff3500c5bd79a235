"""Writes a sweep's tables as the text of a sweep file."""

import json
import re
from collections.abc import Mapping
from typing import Any


def _key(name: str) -> str:
    return name if re.fullmatch(r"[\w-]+", name, re.ASCII) else _value(name)


def _value(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{_key(key)} = {_value(x)}" for key, x in value.items()) + " }"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_value, value)) + "]"
    return json.dumps(value, ensure_ascii=False)  # for text, flags and finite numbers, JSON is TOML


def sweep_text(tables: Mapping[str, Any]) -> str:
    """The TOML text of these tables, without any that is empty. Plain keys come first."""
    plain = {key: x for key, x in tables.items() if x and not isinstance(x, Mapping)}
    lines = [f"{key} = {_value(value)}" for key, value in plain.items()]
    for key, table in tables.items():
        if table and key not in plain:
            lines += ["", f"[{key}]", *(f"{_key(n)} = {_value(x)}" for n, x in table.items())]
    return "\n".join(lines).lstrip() + "\n"
