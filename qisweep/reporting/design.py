"""The sentences that say what an optimisation found, or why it found nothing."""

import math
from collections.abc import Iterator

import xarray as xr

from .._hints import capital, listed
from .._numbers import digits_in, number
from ..spec.sweep import Limits, Optimisation
from ..store.record import Record
from ..store.shown import as_given, value_of
from .phrases import reason, requirement, with_interval, with_its_unit
from .sampling import RANGES, TIMES, Index, reference_index, whole_place


def _demand(point: xr.Dataset, limits: Limits) -> str:
    name, array = limits.name, point.get(limits.name, xr.DataArray(0.0))
    if array.dtype == bool:
        return f"{name} is true"
    sides = (("at least", limits.low), ("at most", limits.high))
    ends = [f"{words} {as_given(array, x, digits_in(x))}" for words, x in sides if math.isfinite(x)]
    return f"{name} is {listed(ends) if ends else 'within its limits'}"


def _demands(point: xr.Dataset, problem: Optimisation) -> str:
    """With what counts as a detection, if any of the outputs rests on that."""
    text = listed([_demand(point, each) for each in Record.of(point).constraints])
    timed = [name for name in problem.outputs if name.startswith((*RANGES, *TIMES))]
    return ", ".join([text, *dict.fromkeys(f"for {requirement(point, name)}" for name in timed)])


def _shortfall(point: xr.Dataset, limits: Limits) -> Iterator[str]:
    """If this constraint fails at the design that comes nearest to meeting them all."""
    name, low, high = limits
    if (nearest := point.get(f"nearest_{name}")) is None or low <= float(nearest) <= high:
        return
    value, array = float(nearest), point.get(name, nearest)
    limit = low if value < low else high
    if array.dtype == bool:
        yield f"{name} is false"
    elif not math.isfinite(value):
        yield f"{name} is {'infinite' if math.isinf(value) else 'without a value'}"
    elif not math.isclose(value, limit, rel_tol=1e-4):
        ratio = f", or {number(value / limit)} times its limit" if value * limit > 0 else ""
        yield f"{name} is {with_its_unit(array, value)}{ratio}"


def _failure(point: xr.Dataset, problem: Optimisation, opening: str) -> Iterator[str]:
    if not problem.constraints:
        yield capital(
            f"{opening}{problem.objective} has no value within the bounds ({reason(point)})."
        )
        return
    yield capital(f"{opening}the constraints cannot be met: that {_demands(point, problem)}.")
    constraints = Record.of(point).constraints
    if shortfalls := [text for each in constraints for text in _shortfall(point, each)]:
        free = listed([each.name for each in problem.free])
        yield f"At the best that {free} can do within the bounds, {listed(shortfalls)}."


def _design_index(result: xr.Dataset) -> Index:
    return dict.fromkeys(result.dims, 0) | reference_index(result)


def design_point(result: xr.Dataset) -> xr.Dataset:
    """The one problem that the sentences speak of."""
    return result.isel(_design_index(result))


def _front(result: xr.Dataset, limit: str, objective: str, extreme: str) -> Iterator[str]:
    """The optima at the two ends of a swept limit, with all else as at the design point."""
    others = {dim: at for dim, at in _design_index(result).items() if dim != limit}
    line = result[objective].isel(others, missing_dims="ignore").dropna(limit).sortby(limit)
    if line.size > 1:
        ends = [
            f"{as_given(line, float(end))} at {value_of(end[limit])}" for end in (line[0], line[-1])
        ]
        opening = (
            f"at {place}, " if (place := whole_place(result.isel(others), others, result)) else ""
        )
        yield capital(
            f"{opening}along {limit}, the {extreme} {objective} goes from {' to '.join(ends)}."
        )


def design_sentences(result: xr.Dataset, problem: Optimisation) -> Iterator[str]:
    point, objective = design_point(result), problem.objective
    opening = f"at {place}, " if (place := whole_place(point, list(result.dims), result)) else ""
    extreme = "greatest" if problem.maximise else "least"
    if not point.get("feasible", True):
        yield from _failure(point, problem, opening)
    elif objective in point:
        others = [x.name for x in problem.free if x.name != objective and x.name in point]
        free = f", with {listed([f'{n} = {value_of(point[n])}' for n in others])}" if others else ""
        best = with_interval(point, objective)
        yield capital(f"{opening}the {extreme} {objective} is {best}{free}.")
        if problem.constraints:
            yield f"It is required that {_demands(point, problem)}."
    for limit in problem.swept if objective in result else ():
        if limit in result[objective].indexes:
            yield from _front(result, limit, objective, extreme)
    if result.dims and "feasible" in result and not result.feasible.all():
        unsolved = int((result.feasible == 0).sum())
        yield f"{unsolved:,} of {result.feasible.size:,} problems have no solution."
