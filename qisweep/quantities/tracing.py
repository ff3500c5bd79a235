"""Tries a user's function on one abstract point, and maps it over a tile. This imports JAX."""

import hashlib
import inspect
import re
import traceback
import uuid
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np

from .._errors import InputError
from ..model.choices import CHOICES
from ..model.regime import REGIME_CHOICES, Regime, as_arrays

Dtype = Literal["float", "int64", "bool"]
_KINDS: dict[str, Dtype] = {"f": "float", "i": "int64", "u": "int64", "b": "bool"}
_FIXES = {
    jax.errors.TracerBoolConversionError: (
        "uses a value in an `if`, `and`, `or`, `min` or `max`",
        "Use jax.numpy.where, minimum or maximum.",
    ),
    jax.errors.TracerArrayConversionError: (
        "passes a value to NumPy or SciPy",
        "Use jax.numpy or jax.scipy.",
    ),
    jax.errors.TracerIntegerConversionError: (
        "uses a value as a length or an index",
        "Use a fixed length, and mask with jax.numpy.where.",
    ),
    jax.errors.ConcretizationTypeError: (
        "needs a value as a Python number, as math, float() and arange do",
        "Use jax.numpy, and keep the lengths of arrays fixed.",
    ),
}


@dataclass(frozen=True)
class Pointwise:
    """A function of one point, called on whole tiles.

    Two are equal if they are one function that computes the same, so that compiled code is reused
    only while the values that it closes over are unchanged.
    """

    function: Callable[..., Any] = field(compare=False)
    needs: tuple[str, ...]
    dtype: Dtype
    fingerprint: str
    identity: int

    @property
    def __wrapped__(self) -> Callable[..., Any]:
        return self.function

    def __call__(self, *values: Any) -> jax.Array:
        arguments = dict(zip(self.needs, values, strict=True))
        choices = {name: value for name, value in arguments.items() if name in CHOICES}
        leaves, structure = jax.tree.flatten({n: arguments[n] for n in arguments.keys() - choices})

        def at_point(*scalars: jax.Array) -> jax.Array:
            value = jnp.asarray(self.function(**jax.tree.unflatten(structure, scalars), **choices))
            return value.astype(float if self.dtype == "float" else self.dtype)

        if not leaves:
            return at_point()
        # Derived in float64 whatever the run's precision, as the parameters are.
        return jnp.vectorize(at_point)(*(x if x.dtype == bool else x.astype(float) for x in leaves))


def _where(function: Callable[..., Any], error: Exception) -> str:
    """The line of the user's own file at which it failed."""
    code = getattr(inspect.unwrap(function), "__code__", None)
    frames = traceback.extract_tb(error.__traceback__)
    own = [frame for frame in frames if code and frame.filename == code.co_filename]
    if not own:
        return ""
    return f" on line {own[-1].lineno}" + (f" (`{own[-1].line[:80]}`)" if own[-1].line else "")


def _explained(function: Callable[..., Any], error: Exception) -> InputError:
    for kind, (cause, fix) in _FIXES.items():
        if isinstance(error, kind):
            return InputError(
                f"cannot be compiled, because it {cause}{_where(function, error)}. {fix}"
            )
    reason = str(error).strip().partition("\n")[0][:200]
    return InputError(f"raised {type(error).__name__}{_where(function, error)}: {reason}")


def _dtype(returned: Any) -> Dtype:
    if not isinstance(returned, jax.ShapeDtypeStruct):
        what = "nothing" if returned is None else f"a {type(returned).__name__}"
        raise InputError(
            f"returns {what}. Return one number, and write a function for each output."
        )
    if returned.shape:
        raise InputError(
            f"returns an array of shape {returned.shape}. It is called for one point at a time: "
            "return one number, such as a sum."
        )
    if returned.dtype.kind not in _KINDS:
        raise InputError(f"returns a {returned.dtype}. Return a real number, such as its abs.")
    return _KINDS[returned.dtype.kind]


def _trace(
    function: Callable[..., Any], dtypes: Mapping[str, str], choices: Mapping[str, str]
) -> tuple[Any, bytes]:
    """What the function returns, and the whole computation with every constant in it."""
    examples: dict[str, Any] = {
        name: np.ones((), bool if dtype == "bool" else float) for name, dtype in dtypes.items()
    }
    if "regime" in examples:
        regime = Regime(1.0, 1.0, 1.0, **{name: choices[name] for name in REGIME_CHOICES})  # type: ignore[arg-type]
        examples["regime"] = as_arrays(regime)
    signature = inspect.signature(function).parameters
    chosen = {name: value for name, value in choices.items() if name in signature}
    try:
        trace = jax.jit(lambda values: function(**values, **chosen)).trace(examples)
        code = trace.lower(lowering_platforms=("cpu",)).as_text()
    except Exception as error:
        raise _explained(function, error) from None
    if "callback" in code:  # Python runs inside it, and could do anything
        return trace.out_info, uuid.uuid4().bytes
    text = re.sub(r" at 0x[0-9a-f]+", "", str(trace.jaxpr)) + code
    constants = (np.asarray(c).tobytes() for c in trace.jaxpr.consts if c.dtype.kind in _KINDS)
    return trace.out_info, text.encode() + b"".join(constants)


def traced(
    function: Callable[..., Any],
    needs: tuple[str, ...],
    dtypes: Mapping[str, str],
    variants: list[dict[str, str]],
) -> Pointwise:
    """The function, once it is sure to compile under each of these model choices."""
    used = [n for n in CHOICES if n in needs or ("regime" in needs and n in REGIME_CHOICES)]
    distinct = dict.fromkeys(tuple((name, each[name]) for name in used) for each in variants)
    digest, kinds = hashlib.sha256(), set()
    with jax.enable_x64(True), jax.numpy_rank_promotion("allow"):
        for choices in distinct:
            returned, computation = _trace(function, dtypes, dict(choices))
            kinds.add(_dtype(returned))
            digest.update(computation)
    dtype = kinds.pop() if len(kinds) == 1 else "float"
    return Pointwise(function, needs, dtype, digest.hexdigest()[:32], id(function))
