"""Gathers the user's own functions by name. Only what the caller names is ever imported."""

import inspect
import runpy
import sys
import traceback
from collections.abc import Callable, Iterable, Mapping
from os import PathLike
from pathlib import Path
from types import ModuleType
from typing import Any

from .._errors import InputError, Problems, quoted
from .text import readable

Functions = dict[str, Callable[..., Any]]
_MODULE_NAME = "qisweep_own_functions"


def _defined_in(namespace: Mapping[str, Any], module: str) -> Functions:
    return {
        name: value
        for name, value in namespace.items()
        if not name.startswith("_")
        and inspect.isfunction(inspect.unwrap(value) if callable(value) else None)
        and getattr(value, "__module__", None) == module
    }


def _from_file(path: Path) -> Functions:
    """As Python runs a script, so that it can import the modules beside it."""
    with readable(path):
        path.open("rb").close()
    sys.path.insert(0, folder := str(path.resolve().parent))
    try:
        namespace = runpy.run_path(str(path), run_name=_MODULE_NAME)
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if frame.filename == str(path)]
        where = f"line {lines[-1]}: " if lines else ""
        raise InputError(f"{path}: {where}{type(error).__name__}: {error}. Correct it.") from None
    finally:
        sys.path.remove(folder)
    return _defined_in(namespace, _MODULE_NAME)


def name_of(function: Callable[..., Any]) -> str:
    name = getattr(function, "__name__", "")
    if not name.isidentifier():
        raise InputError(
            f"{quoted(function)} has no name. Write it with def, or give functions={{name: it}} "
            "and list the name under outputs."
        )
    return name


def _gathered(given: Any) -> Iterable[tuple[str, Callable[..., Any]]]:
    if isinstance(given, str | PathLike):
        return _from_file(Path(given).expanduser()).items()
    if isinstance(given, ModuleType):
        return _defined_in(vars(given), given.__name__).items()
    if isinstance(given, Mapping):
        if all(str(name).isidentifier() and callable(value) for name, value in given.items()):
            return given.items()
    elif callable(given):
        return [(name_of(given), given)]
    elif isinstance(given, Iterable):
        return [pair for each in given for pair in _gathered(each)]
    raise InputError(f"{quoted(given)} is no function. Give functions, a module or a Python file.")


def read_functions(given: Any, outputs: object, problems: Problems) -> Functions:
    """Those given as `functions`, and those that stand among the outputs."""
    items = outputs if isinstance(outputs, list | tuple | set) else [outputs]
    listed = [each for each in items if callable(each)]
    found: Functions = {}
    for key, source in (("functions", given or ()), ("outputs", listed)):
        with problems.at(key):
            for name, function in _gathered(source):
                if found.setdefault(name, function) is not function:
                    raise InputError(f"has two functions named {name}. Rename one.")
    return found
