"""Gathers the user's own functions by name.

A Python file is run only if the caller names it. A sweep file or a result never causes code to run.
"""

import inspect
import runpy
import sys
import traceback
from collections.abc import Callable, Collection, Iterable, Mapping
from os import PathLike
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

from .._errors import InputError, Problems, quoted
from ..quantities import PARAMETERS, Catalogue, ways_to_give
from .text import readable

Functions = dict[str, Callable[..., Any]]
_MODULE_NAME = "qisweep_own_functions"


def _defined_in(namespace: Mapping[str, Any], module: str) -> Functions:
    """The public functions that a module defines itself, without those that it imports."""
    return {
        name: value
        for name, value in namespace.items()
        if not name.startswith("_")
        and inspect.isfunction(inspect.unwrap(value) if callable(value) else None)
        and getattr(value, "__module__", None) == module
    }


def _from_file(path: Path) -> Functions:
    """The functions of a Python file. It is run like a script, so it can import its neighbours."""
    with readable(path):
        path.open("rb").close()
    sys.path.insert(0, folder := str(path.resolve().parent))
    try:
        namespace = runpy.run_path(str(path), run_name=_MODULE_NAME)
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if frame.filename == str(path)]
        where = f"line {lines[-1]}: " if lines else ""
        raise InputError(
            f"{path}: {where}{type(error).__name__}: {error}. Correct that file."
        ) from None
    finally:
        sys.path.remove(folder)
    return _defined_in(namespace, _MODULE_NAME)


def name_of(function: Callable[..., Any]) -> str:
    """The name of a function. A lambda or a partial has none, and is refused."""
    name = getattr(function, "__name__", "")
    if not name.isidentifier():
        raise InputError(
            f"{quoted(function)} has no name. Write it with def, or give functions={{name: it}} "
            "and list the name under outputs."
        )
    return name


def _gathered(given: Any) -> Iterable[tuple[str, Callable[..., Any]]]:
    """The names and functions in a file, a module, a dict, a function, or a list of those."""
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
    raise InputError(
        f"{quoted(given)} is not a function. Give functions, a module or a Python file."
    )


def read_functions(given: Any, outputs: object, problems: Problems) -> Functions:
    """All the user's functions by name: those given as `functions`, and those in `outputs`."""
    items = outputs if isinstance(outputs, list | tuple | set) else [outputs]
    listed = [each for each in items if callable(each)]
    found: Functions = {}
    for key, source in (("functions", given or ()), ("outputs", listed)):
        with problems.at(key):
            for name, function in _gathered(source):
                if found.setdefault(name, function) is not function:
                    raise InputError(f"has two functions named {name}. Rename one.")
    return found


def is_set(name: str, given: Collection[str]) -> bool:
    """Whether the given names settle this parameter, or the quantity that it is a way to give.

    A value for `xi` settles both `xi` and `distance`, for example.
    """
    return any(each in given for each in PARAMETERS if name in ways_to_give(each) or name == each)


def without_overruled(catalogue: Catalogue, given: Collection[str]) -> Catalogue:
    """The catalogue without the functions whose parameters these given names set instead."""
    built_in = {*given} - catalogue.own_names
    return catalogue.without_functions(
        [x.name for x in catalogue.supplied if is_set(x.name, built_in)]
    )


def _names_in(code: CodeType) -> set[str]:
    """The global and enclosing names that some code mentions, in its inner functions too."""
    inner = (_names_in(each) for each in code.co_consts if isinstance(each, CodeType))
    return {*code.co_names, *code.co_freevars}.union(*inner)


def with_helpers(names: Collection[str], functions: Functions) -> set[str]:
    """These functions' names, and every name that they or their helpers mention.

    A function that another one calls is in use, although the sweep never calls it directly.
    """
    found, waiting, seen = set(names), [functions[name] for name in names], set()
    while waiting:
        function = inspect.unwrap(waiting.pop())
        if id(function) not in seen and inspect.isfunction(function):
            seen.add(id(function))
            mentioned = _names_in(function.__code__)
            found |= mentioned
            scope = function.__globals__ | functions
            near = (scope[name] for name in mentioned if callable(scope.get(name)))
            waiting += [f for f in near if getattr(f, "__module__", "") == function.__module__]
    return found


def files_named(given: Any) -> list[Path]:
    """The Python files among what was given as `functions`."""
    if isinstance(given, list | tuple):
        return [file for each in given for file in files_named(each)]
    return [Path(given).expanduser()] if isinstance(given, str | PathLike) else []
