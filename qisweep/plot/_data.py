"""Reads from a result what a figure needs, and computes what the result does not hold."""

import math
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from .._api import evaluate
from .._errors import quoted, warn, without_warnings
from .._hints import suggestion
from ..quantities import PARAMETERS, requirements
from ..quantities.flags import BEYOND_MODEL, MASKS, bits_of
from ..quantities.status import FLAGS, UNMARKED
from ..running.sweeping import quietly
from ..spec.text import canonical
from ..store.flagged import flags_of
from ..store.record import Record
from ..store.selection import problem
from ..store.thinning import thinning
from ._derived import require_dataset, without_false_optima
from .reasons import reasons

_MOST_POINTS = 700  # along an axis of a large slice: more than a page can show
_MOST_DRAWN_WHOLE = 50_000  # points
_MOST_APART = 12  # curves or panels that can be told apart
_PLAIN = ("n_signal", "n_background", "xi", "n_background_idler", "window")


def is_numeric(result: xr.Dataset, dim: Hashable) -> bool:
    """Whether a dimension is an axis of numbers, and not a list of cases."""
    return dim != "case" and dim in result.coords and result[dim].dtype.kind in "iuf"


def dimension(
    result: xr.Dataset, key: str, written: str | None, dims: Sequence[Hashable] | None = None
) -> Hashable | None:
    """The dimension that the user wrote for the option `key`, or None if they left it out."""
    known = {str(dim): dim for dim in (result.dims if dims is None else dims)}
    if written is None:
        return None
    if (name := written if written in known else canonical(str(written))) not in known:
        raise problem(
            result, f"{key}: {quoted(written)} is not a dimension here. {suggestion(name, known)}"
        )
    return known[name]


def varies(array: xr.DataArray, dim: Hashable, tolerance: float) -> bool:
    """Whether the values change along a dimension, by more than this relative tolerance."""
    values = array.transpose(dim, ...).values.astype(float)
    return not np.allclose(values, values[0], rtol=tolerance, atol=0, equal_nan=True)


def require_finite(result: xr.Dataset, name: str, values: np.ndarray) -> None:
    """Refuse to draw a variable of which no value is finite."""
    if not np.isfinite(values).any():
        why = reasons(result.get("status", 0))
        raise problem(
            result,
            f"{name} is inf or NaN all over this slice{f' ({why})' if why else ''}, so there is "
            "nothing to draw. Choose other values or another variable.",
        )


def require_variable(result: xr.Dataset, name: str, needed: str) -> str:
    """Return the name of a variable that a figure draws, or say what kind of result is `needed`."""
    require_dataset(result)
    if name not in result:
        raise problem(result, f"has no variable {name}, which this figure draws. Give {needed}.")
    return name


def spread(length: int, most: int) -> list[int]:
    """Up to `most` indices, evenly spaced from the first to the last."""
    return np.linspace(0, length - 1, min(length, most)).round().astype(int).tolist()


def _warn_if_thinned(result: xr.Dataset, dim: Hashable, drawn: int) -> None:
    if drawn < result.sizes[dim]:
        message = (
            f"{dim}: only {drawn} of its {result.sizes[dim]:,} values are drawn. To see "
            "others, choose them with --at, or with sel in Python."
        )
        warn(str(problem(result, message)))


def few_of(result: xr.Dataset, dim: Hashable, count: int, also: Sequence[int] = ()) -> list[int]:
    """The indices along `dim` that get a curve or a panel each.

    They are all of them if there is room. Otherwise they are `count` evenly spaced ones and those
    in `also`, with a warning.
    """
    size = result.sizes[dim]
    chosen = sorted({*spread(size, size if size <= _MOST_APART else count), *also})
    _warn_if_thinned(result, dim, len(chosen))
    return chosen


def _needed(result: xr.Dataset, name: str) -> xr.Dataset:
    """The result without the dimensions that this variable lacks, and the variables on those."""
    return result.drop_dims(set(result.dims) - set(result[name].dims))


def for_drawing(
    result: xr.Dataset, least_dims: int, most_dims: int, var: str | None = None
) -> xr.Dataset:
    """Read a result into memory, and check that it has as many dimensions as the figure needs.

    Dimensions of length one are dropped, and numeric ones are sorted. A large result is thinned
    before it is read, with a warning.
    """
    require_dataset(result)
    source = result.encoding
    result = (_needed(result, var) if var else result).squeeze()
    if not least_dims <= len(result.dims) <= most_dims:
        wanted = f"{least_dims} or {most_dims}" if most_dims > least_dims else most_dims
        is_too_few = len(result.dims) < least_dims
        fix = "Fix a dimension with --at NAME=VALUE, or with sel in Python."
        fix = "Use qisweep.plot.auto, which picks a figure that suits it." if is_too_few else fix
        raise problem(
            result,
            f"this figure needs {f'{wanted} dimensions' if wanted else 'a single point'}, and the "
            f"result varies along {', '.join(map(str, result.dims)) or 'no dimension'}. {fix}",
        )
    if math.prod(result.sizes.values()) > _MOST_DRAWN_WHOLE:
        whole, result = result, result.isel(thinning(result.sizes, longest=_MOST_POINTS))
        for dim, drawn in result.sizes.items():
            _warn_if_thinned(whole, dim, drawn)
    result = without_false_optima(result.compute())
    for dim in (dim for dim in result.dims if is_numeric(result, dim)):
        result = result.isel({dim: np.unique(result[dim], return_index=True)[1]})
    result.encoding = source
    return result


def for_one_regime(result: xr.Dataset) -> xr.Dataset:
    """A single point in memory and in SI units, for a figure that computes more about it."""
    require_dataset(result)
    if Record.of(result).whole().is_reduced:
        raise problem(
            result,
            "this figure needs one value of each parameter, but the result is reduced over some. "
            "Run the point that you want without [reduce].",
        )
    return Record.of(for_drawing(result, 0, 0)).in_si_units().result


def recomputed(result: xr.Dataset, outputs: Sequence[str], **changes: Any) -> xr.Dataset:
    """Compute outputs at a result's own points, with any `changes` to its parameters."""
    parameters, choices = Record.of(result).regime()
    with without_warnings():
        return evaluate(outputs=outputs, progress=False, **(parameters | choices | changes))


def in_plain_terms(point: xr.Dataset, outputs: Sequence[str], **more: Any) -> xr.Dataset:
    """Compute outputs at a point, from its photon numbers and its returned fraction.

    A user may give those in many ways, such as by a power and a distance, and each way is compiled
    apart. Converting them first lets a costly output be compiled only once.
    """
    parameters, choices = Record.of(point).regime()
    # With the plain parameters given, these are the only inputs that the outputs still need.
    used = requirements(outputs, [*parameters, *_PLAIN, *more], choices).given - more.keys()
    derived = recomputed(point, [name for name in _PLAIN if name in used])
    with without_warnings():
        plain: dict[str, Any] = {name: float(derived[name]) for name in sorted(used)}
        return evaluate(outputs=outputs, progress=False, **(plain | choices | more))


def given_parameters(result: xr.Dataset, output: str) -> list[str]:
    """The result's continuous parameters that an output depends on."""
    record = Record.of(result)
    parameters, own = record.regime()[0], record.own
    # A result does not hold the user's functions, so the effect of their arguments is unknown.
    taken = {need for name in own.supplied for need in own.needs[name]}
    used = record.needs([output]).given - taken
    return [name for name in parameters if name in used and PARAMETERS[name].differentiable]


def _marked_bits(record: Record, names: Sequence[str]) -> int:
    """The bits of `approximation_flags` that concern these variables, and that figures mark."""
    if not (record.has_regimes and record.kind in ("sweep", "optimise")):
        return 0
    held = record.optimisation.outputs if record.optimisation else []  # the optimum rests on them
    bits = bits_of(record.needs([*names, *held]))
    if FLAGS in record.result:  # an older result has values where a newer one has NaN
        bits &= ~BEYOND_MODEL
    return bits & ~sum(MASKS[each] for each in UNMARKED)


def approximation_fails(result: xr.Dataset, names: Sequence[str]) -> xr.DataArray | None:
    """A mask of the finite points at which an approximation behind these variables fails.

    It is None if there are no such points.
    """
    record, drawn = Record.of(result), result[names[0]]
    smooth = [name for name in names if result[name].dtype.kind == "f"]
    if not (smooth and (bits := _marked_bits(record, smooth))):
        return None
    flags = flags_of(record, [*smooth, *record.outputs * bool(record.optimisation)], quietly)
    fails = (abs(drawn) < np.inf) & (flags.variable & bits != 0)
    return fails if fails.any() else None
