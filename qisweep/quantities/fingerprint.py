"""A hash of all that a traced function computes, to tell whether it has changed. This imports JAX.

The printed form of a trace will not do: it leaves out large constants, and those of the jitted
functions that it calls.
"""

import hashlib
import uuid
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.extend import core

_SCALARS = (bool, int, float, complex, np.generic)


class Fingerprint(NamedTuple):
    digest: str  # a new one every time, if the trace does not show all that is computed
    primitives: frozenset[str]


def _unknown() -> str:
    return uuid.uuid4().hex


def _constant(value: Any) -> Iterator[str | bytes]:
    if jax.dtypes.issubdtype(getattr(value, "dtype", float), jax.dtypes.prng_key):
        yield str(value.dtype)
        value = jax.random.key_data(value)
    try:
        array = np.asarray(value)
    except Exception:  # such as a mutable reference
        array = np.array(None)
    yield _unknown() if array.dtype == object else f"{array.dtype}{array.shape}"
    yield array.tobytes()


class _Reader:
    def __init__(self) -> None:
        self.primitives: set[str] = set()

    def program(self, program: Any) -> Iterator[str | bytes]:
        for constant in getattr(program, "consts", ()):
            yield from _constant(constant)
        jaxpr = getattr(program, "jaxpr", program)
        numbers: dict[Any, int] = {}

        def variables(each: Any) -> Iterator[str | bytes]:
            for variable in each:
                if isinstance(variable, core.Literal):
                    yield from _constant(variable.val)
                else:
                    yield f"{numbers.setdefault(variable, len(numbers))}:{variable.aval}"

        yield from variables([*jaxpr.constvars, *jaxpr.invars])
        for equation in jaxpr.eqns:
            name = equation.primitive.name
            self.primitives.add(name)
            yield _unknown() if "callback" in name or "ffi" in name else name
            yield from variables([*equation.invars, *equation.outvars])
            settings = {key: x for key, x in equation.params.items() if key != "name"}
            yield from self._setting(settings, is_rule=name.startswith("custom_"))
        yield from variables(jaxpr.outvars)

    def _setting(self, value: Any, is_rule: bool) -> Iterator[str | bytes]:
        if isinstance(value, core.Jaxpr | core.ClosedJaxpr):
            yield from self.program(value)
        elif isinstance(value, Mapping | tuple | list):
            for item in sorted(value.items()) if isinstance(value, Mapping) else value:
                yield from self._setting(item, is_rule)
        elif isinstance(value, (*_SCALARS, np.ndarray, jax.Array)):
            yield from _constant(value)
        elif not is_rule:  # a rule for derivatives is hashed by tracing those
            yield _unknown() if " at 0x" in repr(value) else repr(value)


def fingerprint(program: Any) -> Fingerprint:
    """Of a closed jaxpr."""
    reader, digest = _Reader(), hashlib.sha256()
    for piece in reader.program(program):
        digest.update((piece.encode() if isinstance(piece, str) else piece) + b"\0")
    return Fingerprint(digest.hexdigest()[:32], frozenset(reader.primitives))
