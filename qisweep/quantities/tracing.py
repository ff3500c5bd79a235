"""Tries a user's function on one point, and then maps it over a whole tile. This imports JAX.

JAX *traces* a function by calling it once with placeholders for the numbers. Doing that before a
run turns JAX's long errors into messages that name the line and the fix.
"""

import hashlib
import inspect
import itertools
import traceback
import uuid
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from .._errors import InputError
from .fingerprint import fingerprint
from .records import Domain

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
_ABSENT_FIELDS = (
    " A field of regime is None unless the sweep gives its effect, such as a dead time."
)
_ROUNDING = 1e-12  # the relative amount by which a value may pass the end of its domain

# JAX caches the first trace of a jitted helper, with the values that the helper read at that time.
# The value of this context is part of the cache's key, so a new value makes JAX trace it again.
_edition = jax.make_user_context()


@dataclass(frozen=True)
class Pointwise:
    """A user's function of one point, made callable on whole tiles.

    Two are equal only if they wrap the same function and have the same fingerprints. So compiled
    code is reused only while the values that the function reads are unchanged.
    """

    as_given: Callable[..., Any] = field(compare=False)
    needs: tuple[str, ...]
    dtype: Dtype
    fingerprints: tuple[str, ...]  # of its values, and of each order of derivative that is used
    identity: int  # the function's id
    has_derivatives: bool = True
    domain: Domain | None = None  # of the parameter that it sets. Outside that, it gives NaN.

    def __call__(self, *values: Any) -> jax.Array:
        arguments = dict(zip(self.needs, values, strict=True))
        choices = {name: value for name, value in arguments.items() if isinstance(value, str)}
        leaves, structure = jax.tree.flatten({n: arguments[n] for n in arguments.keys() - choices})

        def at_point(*scalars: jax.Array) -> jax.Array:
            with _edition(self.fingerprints):
                found = self.as_given(**jax.tree.unflatten(structure, scalars), **choices)
            value = jnp.asarray(found).astype(float if self.dtype == "float" else self.dtype)
            return within(self.domain, value) if self.domain else value

        if not leaves:
            return at_point()
        # Like the derived parameters, it is computed in float64 whatever the run's precision.
        return jnp.vectorize(at_point)(*(x if x.dtype == bool else x.astype(float) for x in leaves))


def within(domain: Domain, value: jax.Array) -> jax.Array:
    """The value, or NaN where it is outside the domain by more than a rounding error.

    A value that is only just outside is moved to the domain's end, and keeps its gradient.
    """
    nearest = jnp.clip(value, domain.low, domain.high)
    nearest = jnp.round(nearest) if domain.whole else nearest
    is_inside = jnp.abs(value - nearest) <= _ROUNDING * jnp.abs(nearest)
    if domain.open:
        is_inside &= (nearest != domain.low) & (nearest != domain.high)
    return (value + jax.lax.stop_gradient(nearest - value)) * jnp.where(is_inside, 1, jnp.nan)


def _where(function: Callable[..., Any], error: Exception) -> str:
    """The line of the user's file at which the function failed, as part of a sentence, or ""."""
    code = getattr(inspect.unwrap(function), "__code__", None)
    frames = traceback.extract_tb(error.__traceback__)
    own = [frame for frame in frames if code and frame.filename == code.co_filename]
    if not own:
        return ""
    return f" on line {own[-1].lineno}" + (f" (`{own[-1].line[:80]}`)" if own[-1].line else "")


def _explained(function: Callable[..., Any], error: Exception) -> str:
    """The message for an error that the function raised while it was traced."""
    for kind, (cause, fix) in _FIXES.items():
        if isinstance(error, kind):
            return f"cannot be compiled, because it {cause}{_where(function, error)}. {fix}"
    reason = str(error).strip().partition("\n")[0][:200].rstrip(".")
    return f"raised {type(error).__name__}{_where(function, error)}: {reason}. Correct it."


def _dtype(returned: Any) -> Dtype:
    """The type of what the function returned. Anything but one real number is refused."""
    if not isinstance(returned, jax.ShapeDtypeStruct):
        what = f"a {type(returned).__name__}"
        raise InputError(
            f"returns {what}. Return one number, and write a function for each output."
        )
    if returned.shape:
        raise InputError(
            f"returns an array of shape {returned.shape}. It is called for one point at a time: "
            "return one number, such as a sum."
        )
    if returned.dtype.kind not in _KINDS:
        raise InputError(
            f"returns a {returned.dtype}. Return a real number, such as its absolute value."
        )
    return _KINDS[returned.dtype.kind]


class _Trace(NamedTuple):
    """What was learnt by tracing a function under one combination of the model choices."""

    dtype: Dtype
    fingerprints: list[str]
    has_derivatives: bool


def _derivative(function: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """A function that gives this one's derivative along a direction, in forward mode."""

    def change(x: Any) -> Any:
        return x if x.dtype != bool else np.zeros((), jax.dtypes.float0)

    return lambda values: jax.jvp(function, (values,), (jax.tree.map(change, values),))[1]


def _trace(
    function: Callable[..., Any], examples: dict[str, Any], chosen: dict[str, str], orders: int
) -> _Trace:
    """Trace the function, and its derivatives up to this order, and take their fingerprints."""

    def of_values(values: dict[str, Any]) -> Any:
        return function(**values, **chosen)

    hint = _ABSENT_FIELDS if "regime" in examples else ""
    try:
        trace = jax.jit(of_values).trace(examples)
    except Exception as error:
        raise InputError(_explained(function, error) + hint * ("None" in str(error))) from None
    if trace.out_info is None:
        raise InputError(f"returns nothing. Return one number.{hint}")
    dtype, found = _dtype(trace.out_info), [fingerprint(trace.jaxpr)]
    differentiated: Callable[[Any], Any] = of_values
    for _ in range(orders if dtype == "float" else 0):
        differentiated = _derivative(differentiated)
        try:
            found.append(fingerprint(jax.jit(differentiated).trace(examples).jaxpr))
        except Exception:  # A callback into Python, for example, has no derivative.
            return _Trace(dtype, [found[0].digest], has_derivatives=False)
    # A `custom_vjp` has only reverse-mode derivatives, and the engine uses forward mode.
    is_reverse_only = any("custom_lin" in each.primitives for each in found)
    return _Trace(dtype, [each.digest for each in found], not is_reverse_only)


def traced(
    function: Callable[..., Any],
    needs: tuple[str, ...],
    dtypes: Mapping[str, str],
    example_regime: Callable[[dict[str, str]], Any],
    variants: list[dict[str, str]],
    orders: int,
) -> Pointwise:
    """The function ready for whole tiles, once it is sure to compile under every model choice.

    Args:
        function: The user's function of one point.
        needs: The names of the arguments that it is passed.
        dtypes: The type of each argument that is a number or a truth value.
        example_regime: Gives an example of the argument `regime`, for these model choices.
        variants: Every combination of the sweep's model choices.
        orders: The highest order of derivative that the sweep may take of it.
    """
    numbers = {n: np.ones((), bool if dtype == "bool" else float) for n, dtype in dtypes.items()}
    distinct = {}  # Model choices that pass the function the same arguments need only one trace.
    with jax.enable_x64(True), jax.numpy_rank_promotion("allow"), _edition(uuid.uuid4()):
        for choices in sorted(variants, key=lambda each: tuple(each.values())):
            examples = numbers | ({"regime": example_regime(choices)} if "regime" in needs else {})
            chosen = {name: choices[name] for name in needs if name not in examples}
            distinct[jax.tree.structure(examples), *chosen.values()] = examples, chosen
        traces = [_trace(function, *arguments, orders) for arguments in distinct.values()]
    kinds = {trace.dtype for trace in traces}
    by_order = itertools.zip_longest(*(trace.fingerprints for trace in traces), fillvalue="")
    return Pointwise(
        as_given=function,
        needs=needs,
        dtype=kinds.pop() if len(kinds) == 1 else "float",
        fingerprints=tuple(hashlib.sha256("".join(x).encode()).hexdigest()[:32] for x in by_order),
        identity=id(function),
        has_derivatives=all(trace.has_derivatives for trace in traces),
    )
