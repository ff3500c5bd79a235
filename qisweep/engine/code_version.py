"""Names the version of the code behind a program, without tracing the program.

The name is a hash of a pickle of the program and of the modules that it can use, each taken whole.
The modules are read from memory and not from their files, because a file may have been edited
since it was imported, and a function or a constant may have been replaced while the process ran.

Any change to such a module gives a new name, even one to a docstring. That costs a trace, but no
compiling, because the compiled code itself is stored under its StableHLO (see `programs.py`).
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

# The declarations import these packages only when they are traced, so nothing refers to them yet.
_DECLARATIONS = "qisweep.quantities.graph"
_IMPORTED_LATE = ("qisweep.quantities", "qisweep.model", "qisweep.counting")
# These start programs and hold the state of this process. No trace runs them.
_NEVER_TRACED = ("qisweep.engine.programs", "qisweep.engine.forking")
# A library is known by its name and version. Code from anywhere else makes a program nameless.
_NUMERICAL = {"jax", "jaxlib", "math", "numpy", "optax", "scipy"}
_KNOWN = {
    *("qisweep", *_NUMERICAL, "charset_normalizer", "filelock", "h5netcdf", "h5py", "lazy_loader"),
    *("numba", "pandas", "pint", "psutil", "pyarrow", "pydantic", "pydantic_core", "xarray"),
}
# The homes of annotations, locks, Numba's functions and JAX's contexts, which no trace reads.
_VALUELESS = ("typing", "_thread", "numba.core.registry", type(jax.make_user_context()).__module__)
_PLAIN = {type(None), bool, int, float, str, bytes, tuple, list, dict}
# The hooks for lazy imports, for annotations (from Python 3.14) and for abstract classes.
_PYTHONS_OWN = {"__getattr__", "__dir__", "__annotate__", "__annotate_func__", "_abc_impl"}


@functools.cache
def _is_known(package: str, file: str) -> bool:
    """A user's own wave.py or signal.py has the name of a standard module, but not its place."""
    if package in sys.stdlib_module_names and package != "unittest":  # a mock is unknown code
        return not file.endswith(".py") or file.startswith(sysconfig.get_path("stdlib"))
    return package in _KNOWN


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


def _library(module: ModuleType) -> tuple[str, Any]:
    """A library's name and version. A numerical one is refused if unknown code is patched in."""
    package = module.__name__.partition(".")[0]
    for value in list(vars(module).values()) if package in _NUMERICAL else ():
        if isinstance(value, FunctionType):
            _home(value)
    return module.__name__, getattr(sys.modules[package], "__version__", None)


@functools.cache
def _modules_imported_late() -> list[ModuleType]:
    packages = [importlib.import_module(name) for name in _IMPORTED_LATE]
    found = (pkgutil.walk_packages(each.__path__, f"{each.__name__}.") for each in packages)
    return packages + [importlib.import_module(each.name) for inside in found for each in inside]


@functools.cache
def _code_hash(code: CodeType) -> bytes:
    """It leaves out the file and the line numbers, so that two installations have equal names."""
    arguments = code.co_varnames, code.co_argcount, code.co_kwonlyargcount, code.co_flags
    return _hash((code.co_code, code.co_exceptiontable, code.co_consts, code.co_names, arguments))


def _definitions(owner: type | ModuleType) -> list[tuple[str, Any]]:
    """What a class or a module defines, without the notes that Python adds to it as it runs."""
    exported = {name: getattr(owner, name) for name in vars(owner).get("__all__", ())}
    return [
        (name, value)
        for name, value in sorted((exported | dict(vars(owner))).items())
        if name not in _PYTHONS_OWN
        and (isinstance(value, FunctionType) or not name[0] == name[-1] == "_")
    ]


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
        return self._contents(thing)

    def _contents(self, thing: Any) -> Any:
        home = _home(thing)
        is_ours = home.partition(".")[0] == "qisweep" and home not in _NEVER_TRACED
        if isinstance(thing, ModuleType):
            if not is_ours:
                return _library(thing)
            self.modules += [thing, *(_modules_imported_late() if home == _DECLARATIONS else ())]
            return home
        if isinstance(thing, FunctionType):
            closure = [cell.cell_contents for cell in thing.__closure__ or ()]
            if not is_ours:
                return home, thing.__code__.co_qualname, closure
            defaults = thing.__defaults__, thing.__kwdefaults__
            return sys.modules[home], thing.__code__, defaults, closure
        if isinstance(thing, type):
            if not is_ours:
                return home, thing.__qualname__
            return sys.modules[home], thing.__qualname__, thing.__bases__, _definitions(thing)
        if home in _VALUELESS:
            return home
        if is_ours and dataclasses.is_dataclass(thing):  # without what its properties have cached
            return type(thing), [getattr(thing, name) for name in thing.__dataclass_fields__]
        if not (is_ours or isinstance(thing, functools.partial)) and hasattr(thing, "__wrapped__"):
            # A library's wrapper, such as `jax.jit`. A `jax.custom_jvp` also holds its derivative.
            held = (x for name, x in vars(thing).items() if name not in _PYTHONS_OWN)
            return type(thing), thing.__wrapped__, list(filter(callable, held))
        if isinstance(thing, property | functools.cached_property):
            return [thing.fget if isinstance(thing, property) else thing.func]
        return dict(thing) if isinstance(thing, MappingProxyType) else None


def _hash(thing: Any) -> bytes:
    file = io.BytesIO()
    pickler = _ByValue(file)
    pickler.dump(thing)
    done = set()
    for module in pickler.modules:  # which grows as it is gone through
        if module not in done:
            done.add(module)
            pickler.dump(_definitions(module))
    return hashlib.sha256(file.getvalue()).digest()


def name_of(*things: Any) -> str | None:
    """A name that changes whenever these objects do, or the code and the constants that they use.

    It is None if they hold other code, such as a user's function. That could read a global
    variable or a file, so only a trace can tell what it computes.
    """
    try:
        return _hash(things).hex()
    except Exception:  # pickle has no one error for an object that it cannot take
        return None
