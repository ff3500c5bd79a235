"""Compiles a function once for each device and shape: in this process, and on this machine."""

import contextlib
import functools
import gc
import threading
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import numpy as np

from ..quantities.fingerprint import fingerprint
from . import code_cache, loaded_code
from .devices import compiler_options, settings

FEW_POINTS = 256
_CPU_BATCH, _GPU_BATCHES = 4096, (FEW_POINTS, 1 << 11, 1 << 14, 1 << 17)


class Program(NamedTuple):
    """A function of arrays, after some first arguments that are fixed when it is compiled."""

    function: Callable[..., Any]
    fixed: tuple[Hashable, ...] = ()
    overwrites: bool = False  # the memory of its first arrays, which the caller then must not use

    def __call__(self, *arrays: Any) -> Any:
        return self.function(*self.fixed, *arrays)


@dataclass
class _Slot:
    code: jax.stages.Compiled | None = None
    lock: threading.Lock = field(default_factory=threading.Lock)


@functools.lru_cache(256)
def _slot(*key: Hashable) -> _Slot:
    return _Slot()


_finding_slot = threading.Lock()
# JAX keeps the first trace of a jitted helper, even if that was made while the code was another.
# Under each new value of this context it traces the helper again.
_edition = jax.make_user_context()


def _shape(array: Any) -> tuple[Any, ...]:
    return np.shape(array), getattr(array, "dtype", type(array)), getattr(array, "weak_type", False)


def _digest(program: Program, arrays: tuple[Any, ...]) -> str | None:
    """Of all that a trace can run, with the methods of the records that hold the arrays."""
    records = jax.tree.map(lambda _: 0, arrays)
    return loaded_code.digest(program.function, program.fixed, records)


@contextlib.contextmanager
def _without_collections() -> Iterator[None]:
    """A trace makes many objects and little garbage, and Python would search them many times."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@dataclass(frozen=True)
class Runner:
    """Runs programs on one device."""

    device: Any
    is_unoptimised: bool = False  # compiled quickly, to slower code

    def __call__(self, program: Program, *arrays: Any) -> Any:
        leaves, structure = jax.tree.flatten(arrays)
        signature = structure, tuple(map(_shape, leaves))
        with _finding_slot:
            slot = _slot(self, program, signature)
        with settings(self.device):
            with slot.lock:
                slot.code = slot.code or self._code(program, arrays, repr(signature))
            return slot.code(*arrays)

    @_without_collections()
    def _code(
        self, program: Program, arrays: tuple[Any, ...], signature: str
    ) -> jax.stages.Compiled:
        options = compiler_options(self.device.platform, self.is_unoptimised)
        kept = code_cache.folder()
        name = None if kept is None else _digest(program, arrays)

        def tile(*arguments: Any) -> Any:
            return program(*arguments)

        @functools.cache
        def traced() -> jax.stages.Traced:
            with _edition(name):
                return jax.jit(tile, donate_argnums=(0,) * program.overwrites).trace(*arrays)

        lowered = functools.cache(lambda: traced().lower())
        if kept is None:
            return lowered().compile(options)
        # With no digest it is known by its trace. Lowering loads the libraries that it calls.
        known_as = name or f"{lowered().out_tree}{fingerprint(traced().jaxpr).digest}"
        entry = code_cache.Entry(
            kept, repr((known_as, signature, options, program.overwrites)), self.device
        )
        if (code := entry.read()) is None:
            entry.write(code := lowered().compile(options))
        return code


def batch_size(runner: Runner, rows: int, on_a_cpu: int = _CPU_BATCH) -> int:
    """How many of these rows to send at a time. Each size is compiled for, so there are few.

    A CPU takes small batches as fast as large ones. A GPU takes the least that holds them all.
    """
    if runner.is_unoptimised:
        return FEW_POINTS
    if runner.device.platform == "cpu":
        return on_a_cpu
    return next((size for size in _GPU_BATCHES if size >= rows), _GPU_BATCHES[-1])
