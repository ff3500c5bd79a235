"""Gives each point its status and its flags, from what the declarations say can go wrong.

The *status* says why a point is inf or NaN. The *flags* say which checks and limits of the model
fail there. Both are computed inside the kernel, so unlike most of `quantities` this imports JAX.
"""

import functools
import operator
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from ..model.limits import Limit
from ..numerics.arithmetic import once
from .flags import BEYOND_MODEL, MASKS, bits_of, type_for
from .graph import Checked, Point, Requirements
from .records import Cause, Parameter, Quantity, Step
from .status import Status

# If several causes hold at a point, the first in this order gives the status. A solver's own
# failure comes after all of these, since any of them would explain it.
_PRECEDENCE = (
    Status.BEYOND_MODEL,
    Status.XI_ABOVE_ONE,
    Status.OUT_OF_DOMAIN,
    Status.GATE_TOO_LONG,
    Status.NO_SIGNAL,
    Status.NO_TIMING,
    Status.NO_BACKGROUND,
    Status.OUT_OF_RANGE,
    Status.NO_LOSS,
    Status.DRIFT_LIMITED,
    Status.FADING_LIMITED,
    Status.TARGET_LEAVES,
    Status.NEVER_NOTICED,
)


class _Finding(NamedTuple):
    """One possible reason for a point to fail: where it holds, and the status that it gives."""

    holds: Array
    status: Status


def _any(flags: Iterable[Array]) -> Array:
    return functools.reduce(operator.or_, flags, jnp.array(False))


def _watched_for_nan(needs: Requirements) -> dict[str, Status]:
    """The computed quantities whose being NaN has a status of its own, each with that status."""
    quantities = (each for each in needs.computed.values() if isinstance(each, Quantity))
    return {each.name: each.if_nan for each in quantities if each.if_nan}


def loads(point: Point, needs: Requirements) -> dict[Limit, Array]:
    """The greatest load that these outputs put on each limit. A load over 1 is beyond the model."""
    found: dict[Limit, Array] = {}
    for quantity, step in sorted(needs.limits):
        for limit, load in point[step].items():
            counts = jnp.isfinite(point[quantity]) & (load > 0)
            found[limit] = jnp.maximum(found.get(limit, 0), jnp.where(counts, load, 0))
    return found


def _limits_passed(point: Point, checked: Checked) -> Array:
    """The bits of the limits that one quantity is beyond, where it has a finite value.

    They are stored in the point, since the outputs, the status and the flags all need them.
    """
    key = f"limits that {checked.quantity} passes, of {checked.flag}"
    if key not in point.values:
        bits = jnp.zeros((), type_for(BEYOND_MODEL))
        for limit, load in point[checked.flag].items():
            bits |= (load > 1) * np.array(MASKS[limit], bits.dtype)
        point.values[key] = once(jnp.where(jnp.isfinite(point[checked.quantity]), bits, 0))
    return point.values[key]


def is_beyond_model(point: Point, needs: Requirements) -> Array:
    """Where any of these outputs is beyond one of the model's limits."""
    return _any(_limits_passed(point, each) != 0 for each in sorted(needs.limits))


def _causes(point: Point, needs: Requirements) -> Iterator[_Finding]:
    """Every reason for which a point of this sweep could fail."""
    if needs.limits:
        yield _Finding(is_beyond_model(point, needs), Status.BEYOND_MODEL)
    for name in (*sorted(needs.given), *needs.defaults, *needs.computed):
        node = point.catalogue.node(name)
        if isinstance(node, Parameter) and node.if_zero:
            yield _Finding(point[name] == 0, node.if_zero)
        if isinstance(node, Step) and node.if_above_one:
            yield _Finding(point[name] > 1, node.if_above_one)
        if isinstance(node, Step) and node.if_nan and name in needs.computed:
            yield _Finding(jnp.isnan(point[name]) & point.is_wanted(name), node.if_nan)
    for name, status in _watched_for_nan(needs).items():
        yield _Finding(jnp.isnan(point[name]), status)
    for flag in (each for each in point.catalogue.built_in.values() if isinstance(each, Cause)):
        if all(map(needs.uses, flag.if_used)) and point.can_compute(flag.name):
            yield _Finding(point[flag.name], flag.explains)


def _rank(cause: _Finding) -> int:
    return _PRECEDENCE.index(cause.status) if cause.status in _PRECEDENCE else len(_PRECEDENCE)


def _status_if_failed(point: Point, needs: Requirements) -> Array:
    """The status that each point gets if it fails: that of its most telling cause."""
    status = jnp.int8(Status.OUT_OF_RANGE)
    ranked = sorted(_causes(point, needs), key=_rank)
    for cause in reversed(ranked):
        status = jnp.where(cause.holds, jnp.int8(cause.status), status)
    return status


def _has_failed(point: Point, needs: Requirements, variables: Mapping[str, Array]) -> Array:
    """Where an output is inf or NaN, or is a whole number too large to store."""
    solved = [name for name in _watched_for_nan(needs) if name not in variables]
    watched = [*variables.values(), *(point[name] for name in solved)]
    whole = [point[name] for name, value in variables.items() if value.dtype == jnp.int64]
    is_not_finite = _any(~jnp.isfinite(value) for value in watched if value.dtype.kind == "f")
    return is_not_finite | _any(value >= 2.0**63 for value in whole if value.dtype.kind == "f")


def flags(point: Point, needs: Requirements) -> Array:
    """Each point's flags: the bit of each check or limit that fails for a finite quantity."""
    found = jnp.zeros((), type_for(bits_of(needs)))
    for check in sorted(needs.checks):
        fails = jnp.logical_not(point[check.flag]) & jnp.isfinite(point[check.quantity])
        found |= fails * np.array(bits_of(Requirements(checks={check})), found.dtype)
    for each in sorted(needs.limits):
        found |= _limits_passed(point, each)
    return found


def statuses(point: Point, needs: Requirements, variables: Mapping[str, Array]) -> Array:
    """Each point's status: 0, unless one of the stored outputs in `variables` has failed."""
    return jnp.where(_has_failed(point, needs, variables), _status_if_failed(point, needs), 0)
