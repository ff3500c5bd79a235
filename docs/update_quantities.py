"""Rewrites the tables in quantities.md from the declarations."""

import re
from pathlib import Path

from qisweep.quantities import tables

PAGE = Path(__file__).with_name("quantities.md")


def updated(text: str) -> str:
    for header, *rows in (tables.parameter_rows(), tables.choice_rows(), tables.output_rows()):
        lines = [header, ["---"] * len(header), *((f"`{name}`", *rest) for name, *rest in rows)]
        table = "".join(f"| {' | '.join(line)} |\n" for line in lines)
        text, found = re.subn(rf"(?m)^\| {header[0]} \|.*\n(\|.*\n)*", table, text)
        assert found == 1, f"{PAGE.name} needs one table headed {header[0]}"
    return text


if __name__ == "__main__":
    PAGE.write_text(updated(PAGE.read_text(encoding="utf-8")), encoding="utf-8")
