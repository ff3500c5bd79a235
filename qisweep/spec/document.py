"""A sweep file becomes nested dictionaries."""

import re
import tomllib
from pathlib import Path
from typing import Any

from .._errors import InputError, quoted
from .text import open_text

MOST_BYTES = 4_000_000
DEEPEST = 16  # levels of brackets, or of dots in a key
DECIMAL_COMMAS = (
    "may hold decimal commas. Write decimals with a point, and a space after every comma."
)

_STRING_OR_COMMENT = re.compile(
    r'"""[\s\S]*?"""' r"|'''[\s\S]*?'''" r'|"(?:[^"\\\n]|\\.)*+"?' r"|'[^'\n]*+'?|#.*"
)
# Text that is pasted from a document brings these, and TOML refuses them outside a string.
_ODD_SPACES = str.maketrans(dict.fromkeys("\u00a0\u202f\u2009\u3000\u200b", " ") | {"−": "-"})
_HINTS = (  # a pattern in a line that TOML refuses, and the likely fix
    (r"[“”‘’„]", 'Use straight quotes (").'),
    (r'"[^"]*\\', "Put text that has a backslash in single quotes."),
    (r"=\s*[-+]?\d+,\d|\d\s*;", "Write decimals with a point, and separate values with commas."),
    (r"=\s*[-+]?[\d.]+(e[-+]?\d+)?\s+[^\s#,}]", 'Put a value with a unit in quotes: "3 m".'),
    (r"[=\[,]\s*[-+]?\.\d|\d\.(?!\d)", "Put a digit on both sides of the point: 0.5 or 1.0."),
    (r"=\s*[^\W\d]", 'Put text in quotes: receiver = "full".'),
)


def _line_at(text: str, position: int) -> int:
    return text.count("\n", 0, position) + 1


def list_with_decimal_commas(text: str) -> re.Match[str] | None:
    """The first list that seems to have decimal commas, such as [0,5, 1,5] or [0,05].

    That is valid TOML, and would silently be read as twice as many numbers.
    """
    for values in re.finditer(r"\[[^\[\].]*+\]", text):
        code = _STRING_OR_COMMENT.sub("_", values[0])
        tight, spaced = re.search(r"\d,\d", code), re.search(r",\s+[-+\d]", code)
        if tight and (spaced or re.search(r",0\d", code)):
            return values
    return None


def _check_structure(path: Path, code: str) -> None:
    """Refuse deep nesting, which the parser is slow on, and lists with decimal commas.

    `code` is the file's text without its strings and comments.
    """
    depth = 0
    for bracket in re.finditer(r"[\[\]{}]", code):
        depth = depth + 1 if bracket[0] in "[{" else max(depth - 1, 0)
        if depth > DEEPEST:
            line = _line_at(code, bracket.start())
            raise InputError(
                f"{path}: line {line}: a value nests over {DEEPEST} deep. Remove some brackets."
            )
    if dots := re.search(rf"(?:\.[^.,=\n]*+){{{DEEPEST}}}", code):
        line = _line_at(code, dots.start())
        raise InputError(
            f"{path}: line {line}: a key nests over {DEEPEST} deep. Remove some of its dots."
        )
    if values := list_with_decimal_commas(code):
        line = _line_at(code, values.start())
        raise InputError(f"{path}: line {line}: {quoted(values[0])} {DECIMAL_COMMAS}")


def _syntax_error(path: Path, text: str, error: Exception) -> InputError:
    """The parser's error, with the line that it is about and the most likely fix."""
    cause, _, place = str(error).partition(" (at ")
    lines = text.split("\n")
    found = re.match(r"line (\d+)", place)
    number = int(found[1]) if found else len(text.rstrip().split("\n"))
    line = lines[number - 1].strip()
    hints = (hint for pattern, hint in _HINTS if re.search(pattern, line[:500]))
    fix = next(hints, "A sweep file is TOML: write name = value, and close each bracket and quote.")
    if "overwrite" in cause or "twice" in cause:
        fix = "Give each name once."
    return InputError(f"{path}: line {number}: {cause[:100]} in {quoted(line)}. {fix}")


def read_document(path: Path) -> dict[str, Any]:
    """The tables of a TOML sweep file. Their keys and values are not yet checked."""
    with open_text(path, MOST_BYTES) as file:
        text = file.read()
    # `pieces` is the text to parse. `code` is the same with _ for each string and comment.
    pieces, code, end = [], [], 0
    for kept in _STRING_OR_COMMENT.finditer(text):
        between = text[end : kept.start()].translate(_ODD_SPACES)
        pieces += [between, kept[0]]
        code += [between, "_" + "\n" * kept[0].count("\n")]
        end = kept.end()
    rest = text[end:].translate(_ODD_SPACES).rstrip("\x1a")
    _check_structure(path, "".join([*code, rest]))
    try:
        return tomllib.loads("".join([*pieces, rest]))
    except ValueError as error:
        raise _syntax_error(path, text, error) from None
