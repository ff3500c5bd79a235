"""Compiles a function once for each device and each shape of its arrays, and runs it.

JAX makes machine code in three steps: it traces the Python function, lowers the trace to a text in
the StableHLO language, and compiles that text. We look for the result in three places, in order:

1. In this process's memory.
2. On disk, through a link that is named after the version of the Python code (`code_version.py`).
   This spares all three steps.
3. On disk, under a hash of the StableHLO text and its constants, which spares only the compiling.
   Those say all that the code computes, so such an entry is never out of date. Programs that
   compute the same share one entry, even across releases of qisweep.
"""

import contextlib
import functools
import gc
import hashlib
import threading
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.experimental import serialize_executable

from ..quantities.fingerprint import fingerprint
from . import code_cache, code_version
from .code_cache import CODE, LINK, Entry
from .devices import compiler_options, settings

FEW_POINTS = 256  # the batch of unoptimised code, and the least tile that is worth compiling for
_CPU_BATCH, _GPU_BATCHES = 4096, (FEW_POINTS, 1 << 11, 1 << 14, 1 << 17)


class Program(NamedTuple):
    """A function of arrays, whose first arguments are fixed when it is compiled."""

    function: Callable[..., Any]
    fixed: tuple[Hashable, ...] = ()
    overwrites: bool = False  # whether it reuses its first argument's memory, which spoils that

    def __call__(self, *arrays: Any) -> Any:
        return self.function(*self.fixed, *arrays)


class _Code(NamedTuple):
    """Machine code from a flat list of arrays to another, and the nesting to give its results.

    The nesting and its names are kept out of the code, so that more programs can share that.
    """

    compiled: jax.stages.Compiled
    results: Any  # a PyTreeDef


@dataclass
class _Slot:
    """Holds a program's code in memory. The lock makes other threads wait while one compiles."""

    code: _Code | None = None
    lock: threading.Lock = field(default_factory=threading.Lock)


@functools.lru_cache(256)
def _slot(*key: Hashable) -> _Slot:
    return _Slot()


_finding_slot = threading.Lock()
# JAX keeps the first trace of a jitted helper, even if the code that the helper calls has changed
# since. It traces the helper again under each new value of this context.
_edition = jax.make_user_context()


def _shape(array: Any) -> tuple[Any, ...]:
    return np.shape(array), getattr(array, "dtype", type(array)), getattr(array, "weak_type", False)


@contextlib.contextmanager
def _without_collections() -> Iterator[None]:
    """Pauses the garbage collector. A trace makes many objects to search, and little garbage."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def _traced(program: Program, arrays: tuple[Any, ...]) -> tuple[jax.stages.Traced, Any]:
    """The program's trace as a function of a flat list of arrays, and its results' nesting."""
    leaves, arguments = jax.tree.flatten(arrays)
    nesting = []

    def tile(*flat: Any) -> list[Any]:
        results, structure = jax.tree.flatten(program(*jax.tree.unflatten(arguments, flat)))
        nesting.append(structure)
        return results

    overwritten = tuple(range(len(jax.tree.leaves(arrays[0])))) if program.overwrites else ()
    # Unused arguments must stay, or f(a, b) = a and f(a, b) = b would lower to the same text.
    return jax.jit(tile, donate_argnums=overwritten, keep_unused=True).trace(*leaves), nesting[0]


def _name_of_code(traced: jax.stages.Traced, text: str, options: dict[str, Any]) -> str:
    """A hash of all that the compiler is given, where `text` is the trace in StableHLO."""
    types = traced.jaxpr.in_avals, traced.jaxpr.out_avals  # the text omits which are weak
    # Newer releases of JAX keep constant arrays beside the text. A fingerprint holds them, but
    # takes nearly as long as the lowering, so it is taken only then.
    constants = fingerprint(traced.jaxpr).digest if "jax.const" in text else ""
    return hashlib.sha256((text + repr((types, constants, options))).encode()).hexdigest()


@dataclass(frozen=True)
class Runner:
    """Runs programs on one device, and compiles each one when it is first needed."""

    device: Any
    is_unoptimised: bool = False  # whether to compile quickly, to slower code

    def __call__(self, program: Program, *arrays: Any) -> Any:
        leaves, structure = jax.tree.flatten(arrays)
        signature = structure, tuple(map(_shape, leaves))
        with _finding_slot:
            slot = _slot(self, program, signature)
        with settings(self.device):
            with slot.lock:
                slot.code = slot.code or self._code(program, arrays, repr(signature))
            return slot.code.results.unflatten(slot.code.compiled(*leaves))

    @_without_collections()
    def _code(self, program: Program, arrays: tuple[Any, ...], signature: str) -> _Code:
        """Loads the program's code from disk, or else compiles it and stores it there."""
        options = compiler_options(self.device.platform, self.is_unoptimised)
        kept = code_cache.folder()
        # The records that hold the arrays count too, because a trace can call their methods.
        records = jax.tree.map(lambda _: 0, arrays)
        version = code_version.name_of(program.function, program.fixed, records)
        link = None
        if kept and version:
            description = version, signature, options, program.overwrites, jax.config.values
            link = Entry(kept, LINK, repr(description), self.device)
            name, results = link.read() or (None, None)
            if name and (compiled := self._loaded(kept, name)):
                return _Code(compiled, results)

        with _edition(version or object()):
            traced, results = _traced(program, arrays)
        lowered = traced.lower()
        if not kept:
            return _Code(lowered.compile(options), results)
        text = lowered.as_text()
        name = _name_of_code(traced, text, options)
        if not (compiled := self._loaded(kept, name)):
            compiled = lowered.compile(options)
            with contextlib.suppress(Exception):  # JAX refuses to save a call back into Python
                Entry(kept, CODE, name, self.device).write(serialize_executable.serialize(compiled))
        if link and "custom_call" not in text:  # only lowering loads a library such as LAPACK
            link.write((name, results))
        return _Code(compiled, results)

    def _loaded(self, kept: Path, name: str) -> jax.stages.Compiled | None:
        """The code that is stored under this hash, or None if there is none that can be used."""
        with contextlib.suppress(Exception):
            code, arguments, results = Entry(kept, CODE, name, self.device).read()
            return serialize_executable.deserialize_and_load(
                code, arguments, results, self.device.client, [self.device]
            )
        return None


def batch_size(runner: Runner, rows: int, on_a_cpu: int = _CPU_BATCH) -> int:
    """How many of these rows to send to the device at a time.

    Each size needs its own compiled code, so there are few sizes. A CPU is as fast with small
    batches as with large ones. A GPU gets the least size that holds all the rows, up to a limit.
    """
    if runner.is_unoptimised:
        return FEW_POINTS
    if runner.device.platform == "cpu":
        return on_a_cpu
    return next((size for size in _GPU_BATCHES if size >= rows), _GPU_BATCHES[-1])
