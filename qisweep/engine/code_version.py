"""Names the version of the code behind a program, without tracing the program.

The name is a hash of a pickle of the program, in which:

- qisweep's own code is pickled by value, with everything that its modules define or import;
- a known library is pickled by its name and version, and is refused if it has been patched;
- any other code, such as a user's function, is refused, so the program has no name.

A hash of the source files would be simpler, but a process does not always run what they hold. A
file may be edited after its import, and a function or a constant may be replaced in memory. A
needless change of name, as from an edited docstring, costs only a trace (see `programs.py`).
"""

import dataclasses
import functools
import hashlib
import importlib
import io
import pickle
import pkgutil
import sys
import sysconfig
from types import CodeType, FunctionType, MappingProxyType, ModuleType
from typing import Any

import jax

_KNOWN = {
    *("qisweep", "chardet", "filelock", "h5netcdf", "h5py", "jax", "jaxlib", "numba"),
    *("numpy", "optax", "pandas", "pint", "psutil", "pyarrow", "pydantic", "pydantic_core"),
    *("scipy", "xarray"),
}
# The libraries' modules whose functions a trace calls. Nothing is named while one is patched.
_NUMERICAL = (
    *("jax", "jax.lax", "jax.numpy", "jax.random", "jax.scipy.special", "jax.tree"),
    *("math", "numpy", "optax", "scipy.special"),
)
# These start programs and hold the state of this process. No trace runs them.
_NEVER_TRACED = ("qisweep.engine.programs", "qisweep.engine.forking")
# The homes of annotations, locks, Numba's functions and JAX's contexts, which no trace reads.
_VALUELESS = ("typing", "_thread", "numba.core.registry", type(jax.make_user_context()).__module__)
_PYTHONS_OWN = {"__annotate__", "__annotate_func__", "_abc_impl"}
_PLAIN = {type(None), bool, int, float, str, bytes, tuple, list, dict}


def name_of(*things: Any) -> str | None:
    """A name that changes whenever these objects do, or the code and the constants that they use.

    It is None if they hold unknown code. That could read a global variable or a file, so only a
    trace can tell what it computes.
    """
    try:
        for module in filter(None, map(sys.modules.get, _NUMERICAL)):
            _require_known(*filter(callable, list(vars(module).values())))
        return _hash(things).hex()
    except Exception:  # pickle has no one error for an object that it cannot take
        return None


def _hash(thing: Any) -> bytes:
    file = io.BytesIO()
    pickler = _ByValue(file)
    pickler.dump(thing)
    for module in pickler.modules:  # which grows as it is gone through
        pickler.dump(_definitions(module))
    return hashlib.sha256(file.getvalue()).digest()


class _ByValue(pickle.Pickler):
    """Pickles qisweep's functions and classes by what they hold, where pickle would use names."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.fast = True  # or the bytes would depend on whether equal strings are one object
        self.modules: list[ModuleType] = []  # qisweep's, in the order in which they are met
        # A number for each object, by its id. The object is held so that its id is not reused.
        self._seen: dict[int, tuple[int, Any]] = {}

    def persistent_id(self, thing: Any) -> Any:
        """What to pickle in the place of this object, or None to pickle it in the usual way."""
        if type(thing) in _PLAIN:
            return None
        if isinstance(thing, set | frozenset):
            return sorted(thing, key=repr)
        if isinstance(thing, CodeType):
            return _code_hash(thing)
        if id(thing) in self._seen:
            return self._seen[id(thing)][0]
        self._seen[id(thing)] = len(self._seen), thing
        home = _home(thing)
        if home.partition(".")[0] == "qisweep" and home not in _NEVER_TRACED:
            return self._ours(thing, sys.modules[home])
        return _of_library(thing, home)

    def _ours(self, thing: Any, module: ModuleType) -> Any:
        """All that one of qisweep's objects holds. That of a module is pickled later."""
        if isinstance(thing, ModuleType):
            self.modules.append(module)
            is_graph = module.__name__ == "qisweep.quantities.graph"
            return module.__name__, _imported_by_the_graph() if is_graph else None
        if isinstance(thing, FunctionType):
            return module, thing.__code__, thing.__defaults__, thing.__kwdefaults__, _closure(thing)
        if isinstance(thing, type):
            return module, thing.__qualname__, thing.__bases__, _definitions(thing)
        if dataclasses.is_dataclass(thing):  # without what its properties have cached
            return type(thing), [getattr(thing, name) for name in thing.__dataclass_fields__]
        return None


def _of_library(thing: Any, home: str) -> Any:
    """The name of a library's object, with any other code that it wraps."""
    if isinstance(thing, ModuleType):
        return home, getattr(sys.modules[home.partition(".")[0]], "__version__", None)
    if isinstance(thing, FunctionType):
        return home, thing.__code__.co_qualname, _closure(thing)
    if isinstance(thing, type):
        return home, thing.__qualname__
    if home in _VALUELESS:
        return home
    if hasattr(thing, "__wrapped__") and not isinstance(thing, functools.partial):
        # Such as a `jax.jit`. A `jax.custom_jvp` also holds its derivative.
        held = (x for name, x in vars(thing).items() if name not in _PYTHONS_OWN)
        return type(thing), thing.__wrapped__, list(filter(callable, held))
    if isinstance(thing, property | functools.cached_property):
        return [thing.fget if isinstance(thing, property) else thing.func]
    return dict(thing) if isinstance(thing, MappingProxyType) else None


def _home(thing: Any) -> str:
    """The module in which this or its class was written. It raises if that module is unknown."""
    if isinstance(thing, FunctionType):  # `functools.wraps` changes its __module__, but not this
        home = thing.__globals__.get("__name__", "")
        if home.startswith("namedtuple_"):
            return "collections"
        if thing.__globals__ is not vars(sys.modules[home]):
            raise pickle.PicklingError(f"{thing!r} is not from the {home} that is imported now")
    elif isinstance(thing, ModuleType):
        home = thing.__name__
    else:
        home = (thing if isinstance(thing, type) else type(thing)).__module__
    package = home.partition(".")[0]
    if not _is_known(package, vars(sys.modules[package]).get("__file__") or ""):
        raise pickle.PicklingError(f"{thing!r} is neither qisweep's nor a known library's")
    return str(home)


@functools.lru_cache(64)
def _require_known(*callables: Any) -> None:
    """Raises if any of these is Python code from an unknown module, or wraps such code."""
    for each in callables:
        while callable(each):
            for function in (each, type(each).__call__):
                if isinstance(function, FunctionType):
                    _home(function)
            wrapped = (getattr(each, name, None) for name in ("__wrapped__", "__func__", "func"))
            each = next(filter(callable, wrapped), None)


@functools.cache
def _is_known(package: str, file: str) -> bool:
    """A user's own wave.py or signal.py has the name of a standard module, but not its place."""
    if package in sys.stdlib_module_names and package != "unittest":  # a mock is unknown code
        return not file.endswith(".py") or file.startswith(sysconfig.get_path("stdlib"))
    return package in _KNOWN


def _definitions(owner: type | ModuleType) -> list[tuple[str, Any]]:
    """What a class or a module defines, without the notes that Python adds to it as it runs."""
    return [
        (name, value)
        for name, value in sorted(vars(owner).items())
        if name not in _PYTHONS_OWN
        and (isinstance(value, FunctionType) or not name[0] == name[-1] == "_")
    ]


@functools.cache
def _imported_by_the_graph() -> list[ModuleType]:
    """The graph imports these only while it is traced, so none of its names refers to them."""
    packages = [importlib.import_module(name) for name in ("qisweep.model", "qisweep.counting")]
    found = (pkgutil.walk_packages(each.__path__, f"{each.__name__}.") for each in packages)
    return packages + [importlib.import_module(each.name) for inside in found for each in inside]


def _closure(function: FunctionType) -> list[Any]:
    return [cell.cell_contents for cell in function.__closure__ or ()]


@functools.cache
def _code_hash(code: CodeType) -> bytes:
    """It leaves out the file and the line numbers, so that two installations have equal names."""
    arguments = code.co_varnames, code.co_argcount, code.co_kwonlyargcount, code.co_flags
    return _hash((code.co_code, code.co_exceptiontable, code.co_consts, code.co_names, arguments))
