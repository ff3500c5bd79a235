"""Hashes all that a traced function computes, to tell whether it has changed. This imports JAX.

A run may reuse compiled code, or resume from stored tiles, only if the user's functions are
unchanged. Their source does not show that, since they may read tables or global values. So we hash
the jaxpr, which is JAX's record of a function's operations and constants. Its printed form will not
do, because that leaves out large constants, and those of the jitted functions that it calls.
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
    digest: str  # It differs every time if the trace does not show all that is computed.
    primitives: frozenset[str]  # the names of the JAX operations that the function uses


def _unknown() -> str:
    """Text that never repeats. It makes whatever cannot be hashed count as changed."""
    return uuid.uuid4().hex


def _constant(value: Any) -> Iterator[str | bytes]:
    """The type, shape and bytes of a constant."""
    if jax.dtypes.issubdtype(getattr(value, "dtype", float), jax.dtypes.prng_key):
        yield str(value.dtype)
        value = jax.random.key_data(value)
    try:
        array = np.asarray(value)
    except Exception:  # such as a mutable reference
        array = np.array(None)
    yield _unknown() if array.dtype == object else f"{array.dtype}{array.shape}"
    yield array.tobytes()


class _JaxprReader:
    """Turns a jaxpr, and every jaxpr inside it, into the pieces that are hashed."""

    def __init__(self) -> None:
        self.primitives: set[str] = set()

    def program(self, program: Any) -> Iterator[str | bytes]:
        """Its constants and operations. Variables are numbered, so their names do not count."""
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
        """A static setting of one operation, such as an axis or the body of a loop."""
        if isinstance(value, core.Jaxpr | core.ClosedJaxpr):
            yield from self.program(value)
        elif isinstance(value, Mapping | tuple | list):
            for item in sorted(value.items()) if isinstance(value, Mapping) else value:
                yield from self._setting(item, is_rule)
        elif isinstance(value, (*_SCALARS, np.ndarray, jax.Array)):
            yield from _constant(value)
        elif not is_rule:  # A custom rule for derivatives is hashed by tracing the derivatives.
            yield _unknown() if " at 0x" in repr(value) else repr(value)


def fingerprint(program: Any) -> Fingerprint:
    """The fingerprint of a closed jaxpr, which is one that holds its constants."""
    reader, digest = _JaxprReader(), hashlib.sha256()
    for piece in reader.program(program):
        digest.update((piece.encode() if isinstance(piece, str) else piece) + b"\0")
    return Fingerprint(digest.hexdigest()[:32], frozenset(reader.primitives))
