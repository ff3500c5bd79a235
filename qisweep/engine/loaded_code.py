"""A digest of the Python code and the values that a function can reach, as they are in memory now.

It follows each name in the function's bytecode to what that name stands for, and so on from there.
That takes a small part of the time of tracing. No source file is read, since one may have been
edited after it was imported, and a function may have been replaced.
"""

import dataclasses
import dis
import functools
import hashlib
import importlib
import inspect
import itertools
import marshal
import sys
from collections.abc import Iterable, Iterator, Mapping
from enum import Enum
from types import CodeType, FunctionType, MappingProxyType, MethodType, ModuleType
from typing import Any, NamedTuple

import jax
import numpy as np

_PLAIN = {type(None), bool, int, float, complex, str, bytes}
_EMPTY = ()
_BY_VALUE = 2  # the last format of marshal that does not note which objects are the same
_LIBRARIES = {"jax", "jaxlib", "ml_dtypes", "numpy", "scipy", *sys.stdlib_module_names}
_LIBRARIES.remove("unittest")  # a mock is no library's own work
# What every NamedTuple or dataclass has. It is left out to save time.
_GENERATED = ("_make", "_replace", "_asdict", "__getnewargs__", "__repr__", "__setattr__")
# From Python 3.14 this makes a class's annotations. It holds all of Python's notes on that class.
_ANNOTATIONS = "__annotate_func__"
_CACHE_ITSELF = "qisweep.engine.programs"  # which a kernel's methods name, and no trace calls


class _ForeignCodeError(Exception):
    """Code that is neither ours nor a library's could do anything, such as read a file."""


class _Bytecode(NamedTuple):
    digest: str  # without its file and its line numbers
    names: tuple[str, ...]  # the global names and the attributes that it uses
    imports: tuple[str, ...]  # the relative ones inside it


def _relative_imports(code: CodeType) -> Iterator[str]:
    if dis.opmap["IMPORT_NAME"] not in code.co_code[::2]:
        return
    steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
    for level, step in zip(steps, steps[2:], strict=False):
        if step.opname == "IMPORT_NAME" and level.argval:
            yield "." * level.argval + step.argval


@functools.cache
def _bytecode(code: CodeType) -> _Bytecode:
    """With that of the functions inside it."""
    names, imports = list(code.co_names), list(_relative_imports(code))
    constants = []
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            inner = _bytecode(constant)
            names += inner.names
            imports += inner.imports
            constant = inner.digest
        constants.append(sorted(map(repr, constant)) if type(constant) is frozenset else constant)
    arguments = code.co_argcount, code.co_kwonlyargcount, code.co_flags, code.co_varnames
    whole = code.co_code, code.co_exceptiontable, code.co_names, constants, arguments
    digest = hashlib.sha256(repr(whole).encode()).hexdigest()
    return _Bytecode(digest, tuple(dict.fromkeys(names)), tuple(imports))


def _home(thing: Any) -> str:
    """The module that defines it, or its class. `functools.wraps` does not disguise a function."""
    if isinstance(thing, FunctionType):
        name = thing.__globals__.get("__name__", "")
        return "collections" if name.startswith("namedtuple_") else name
    if isinstance(thing, ModuleType):
        return thing.__name__
    return (thing if isinstance(thing, type) else type(thing)).__module__


def _is_ours(thing: Any) -> bool:
    """If not, it is a library's."""
    home = _home(thing)
    package = home.partition(".")[0]
    if package != "qisweep" and package not in _LIBRARIES:
        raise _ForeignCodeError
    return package == "qisweep" and home != _CACHE_ITSELF


def _is_followed(module: ModuleType, attribute: Any) -> bool:
    """A library's submodule, but for JAX's, is there only if something has imported it."""
    return not isinstance(attribute, ModuleType) or module is jax or _is_ours(module)


def _named_in(namespace: Mapping[str, Any], names: tuple[str, ...]) -> list[Any]:
    """What these names stand for, also as the attributes of the modules among them."""
    found: dict[tuple[str, int], Any] = {}
    waiting = [(name, namespace[name]) for name in names if name in namespace]
    for name, value in waiting:
        if isinstance(value, ModuleType) and (name, id(value)) not in found:
            lazy = getattr(value, "__all__", ()) if _is_ours(value) else ()
            inside = ((n, getattr(value, n)) for n in names if n in vars(value) or n in lazy)
            waiting += [(n, each) for n, each in inside if _is_followed(value, each)]
        found[name, id(value)] = value
    kept = ((name, x) for (name, _), x in found.items() if not isinstance(x, ModuleType))
    return list(itertools.chain.from_iterable(kept))


def _closed_over(function: FunctionType) -> list[Any]:
    return [cell.cell_contents for cell in function.__closure__ or ()]


def _parts_of_function(function: FunctionType) -> Iterator[Any]:
    code = _bytecode(function.__code__)
    yield from (code.digest, function.__defaults__, function.__kwdefaults__)
    yield from _closed_over(function)
    yield from _named_in(function.__globals__, code.names)
    for name in code.imports:
        module = importlib.import_module(name, function.__globals__["__package__"])
        yield from _named_in({name: module}, (name, *code.names))


def _parts_of_class(kind: type) -> Iterator[Any]:
    yield from (kind.__qualname__, kind.__bases__)
    generated = {*_GENERATED, _ANNOTATIONS, *getattr(kind, "_fields", ())}
    for name, value in list(vars(kind).items()):
        is_pythons_note = name[0] == name[-1] == "_" and not callable(value)  # some come and go
        if not (is_pythons_note or name in generated):
            yield from (name, value)


def _parts_of_library_object(thing: Any) -> Iterator[Any]:
    """A library's own function is known by its name. A wrapper, such as `jit`, by what it holds."""
    yield _home(thing)
    inner = inspect.unwrap(thing, stop=_is_ours)
    if isinstance(thing, functools.partial):
        yield from (thing.func, thing.args, thing.keywords)
    elif isinstance(thing, MethodType):
        yield from (thing.__func__, thing.__self__)
    elif isinstance(thing, property):
        yield thing.fget
    elif isinstance(thing, FunctionType) and "<locals>" in thing.__code__.co_qualname:
        yield from _closed_over(thing) if inner is thing or _is_ours(inner) else [inner]
    elif isinstance(inner, type | FunctionType) and not _is_ours(inner):
        yield inner.__qualname__
    elif isinstance(thing, np.dtype | np.generic | range | slice):
        yield repr(thing)
    else:
        yield from (type(thing), getattr(thing, "__name__", None), inner)
        held = getattr(thing, "__dict__", {}).values()
        yield from filter(callable, held) if callable(thing) else held  # such as a rule for slopes


def _parts(thing: Any) -> Iterable[Any]:
    if isinstance(thing, tuple | list):
        return thing if type(thing) is tuple else [type(thing), *thing]
    if isinstance(thing, set | frozenset):
        return sorted(thing, key=repr)
    if isinstance(thing, dict | MappingProxyType):
        return [*thing.keys(), *thing.values()]
    if isinstance(thing, np.ndarray | jax.Array):
        return str(thing.dtype), thing.shape, hashlib.sha256(thing.tobytes()).digest()
    if not _is_ours(thing):
        return _parts_of_library_object(thing)
    if isinstance(thing, FunctionType):
        return _parts_of_function(thing)
    if isinstance(thing, type):
        return _parts_of_class(thing)
    if isinstance(thing, Enum):
        return type(thing), thing.value
    if dataclasses.is_dataclass(thing):  # without what its properties have cached
        return [type(thing), *(getattr(thing, name) for name in thing.__dataclass_fields__)]
    return type(thing), getattr(thing, "__dict__", None)


def digest(*roots: Any) -> str | None:
    """None if they reach code from elsewhere, such as a user's function. Only a trace can tell."""
    things: list[Any] = [roots]  # all that is reached. It grows as it is gone through.
    places: dict[int, int] = {}  # in `things`, by id

    def place(thing: Any) -> list[int]:
        # Whether two equal tuples are one object depends on how their module was loaded.
        if type(thing) in (tuple, frozenset) or id(thing) not in places:
            places[id(thing)] = len(things)
            things.append(thing)
        return [places[id(thing)]]

    try:
        record = [
            [x if type(x) in _PLAIN or x is _EMPTY else place(x) for x in _parts(thing)]
            for thing in things
        ]
    except _ForeignCodeError:
        return None
    return hashlib.sha256(marshal.dumps(record, _BY_VALUE)).hexdigest()
