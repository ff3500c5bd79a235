"""Gives each point its status code, from what the declarations say can go wrong. This imports JAX.

A status code has the point's `Status` in its low bits, and a bit for each `Approximation` that does
not hold there.
"""

import functools
import operator
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from .graph import Point, Requirements
from .status import Status

# From the most telling cause to the least. A solver's own failure comes after all of these.
_PRECEDENCE = (
    Status.XI_ABOVE_ONE,
    Status.OUT_OF_DOMAIN,
    Status.GATE_TOO_LONG,
    Status.NO_SIGNAL,
    Status.NO_BACKGROUND,
    Status.OUT_OF_RANGE,
    Status.NO_LOSS,
    Status.DRIFT_LIMITED,
    Status.FADING_LIMITED,
)


class _Cause(NamedTuple):
    holds: Array
    status: Status


def _any(flags: Iterable[Array]) -> Array:
    return functools.reduce(operator.or_, flags, jnp.array(False))


def _causes(point: Point, needs: Requirements) -> Iterator[_Cause]:
    for name in (*sorted(needs.given), *needs.defaults, *needs.computed):
        quantity = point.catalogue.parameters.get(name) or point.catalogue[name]
        if quantity.if_zero:
            yield _Cause(point[name] == 0, quantity.if_zero)
        if quantity.if_above_one:
            yield _Cause(point[name] > 1, quantity.if_above_one)
    for name, quantity in needs.computed.items():
        if quantity.if_nan:
            yield _Cause(jnp.isnan(point[name]), quantity.if_nan)
    for name, flag in point.catalogue.built_in.items():
        if flag.explains and all(map(needs.uses, flag.if_used)) and point.can_compute(name):
            yield _Cause(point[name], flag.explains)


def _rank(cause: _Cause) -> int:
    return _PRECEDENCE.index(cause.status) if cause.status in _PRECEDENCE else len(_PRECEDENCE)


def _status_if_failed(point: Point, needs: Requirements) -> Array:
    status = jnp.uint8(Status.OUT_OF_RANGE)
    ranked = sorted(_causes(point, needs), key=_rank)
    for cause in reversed(ranked):
        status = jnp.where(cause.holds, jnp.uint8(cause.status), status)
    return status


def _has_failed(point: Point, needs: Requirements, variables: Mapping[str, Array]) -> Array:
    solved = [name for name, q in needs.computed.items() if q.if_nan and name not in variables]
    watched = [*variables.values(), *(point[name] for name in solved)]
    whole = [point[name] for name, value in variables.items() if value.dtype == jnp.int64]
    is_not_finite = _any(~jnp.isfinite(value) for value in watched if value.dtype.kind == "f")
    return is_not_finite | _any(value >= 2.0**63 for value in whole if value.dtype.kind == "f")


def _violations(point: Point, needs: Requirements) -> Array:
    """The codes are one byte wide, unless an approximation's bit needs two."""
    bits = jnp.uint8(0)
    for check in sorted(needs.checks):
        bit = int(point.catalogue[check.flag].approximation or 0)
        is_violated = ~point[check.flag] & jnp.isfinite(point[check.quantity])
        bits |= is_violated * np.min_scalar_type(bit).type(bit)
    return bits


def status_codes(point: Point, needs: Requirements, variables: Mapping[str, Array]) -> Array:
    """`variables` are the outputs as they are stored."""
    status = jnp.where(_has_failed(point, needs, variables), _status_if_failed(point, needs), 0)
    return status | _violations(point, needs)
