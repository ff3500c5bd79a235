"""Compiles a function once for each device and shape: in this process, and on this machine."""

import functools
import threading
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import numpy as np

from ..quantities.fingerprint import fingerprint
from . import code_cache
from .devices import compiler_options, settings


class Program(NamedTuple):
    """A function of arrays, after some first arguments that are fixed when it is compiled."""

    function: Callable[..., Any]
    fixed: tuple[Hashable, ...] = ()
    # Whether the function's name and the `repr` of those say all that it computes. If not, it is
    # traced in every process, and known by its trace.
    is_described: bool = True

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


def _shape(array: Any) -> tuple[Any, ...]:
    return np.shape(array), getattr(array, "dtype", type(array)), getattr(array, "weak_type", False)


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

    def _code(
        self, program: Program, arrays: tuple[Any, ...], signature: str
    ) -> jax.stages.Compiled:
        options = compiler_options(self.device.platform, self.is_unoptimised)

        @functools.cache
        def traced() -> jax.stages.Traced:
            def tile(*arguments: Any) -> Any:
                return program(*arguments)

            return jax.jit(tile).trace(*arrays)

        lowered = functools.cache(lambda: traced().lower())
        if (kept := code_cache.folder()) is None:
            return lowered().compile(options)
        name = f"{program.function.__module__}.{program.function.__qualname__}{program.fixed!r}"
        if not program.is_described:
            # Only lowering loads the libraries, such as LAPACK, that the kept code calls.
            name = f"{lowered().out_tree}{fingerprint(traced().jaxpr).digest}"
        entry = code_cache.Entry(kept, repr((name, signature, options)), self.device)
        if (code := entry.read()) is None:
            entry.write(code := lowered().compile(options))
        return code
