"""The sentences that say what an optimisation found, or why it found nothing.

A design is one set of values of the free parameters.
"""

import math
from collections.abc import Iterator

import xarray as xr

from .._hints import capital, listed
from .._numbers import digits_in, number
from ..plot.times import RANGES, TIMES
from ..spec.sweep import Limits, Optimisation
from ..store.record import Record
from ..store.shown import as_given, value_of
from .phrases import at_place, not_finite, requirement, with_interval, with_its_unit, with_reason
from .sampling import Index, reference_index, whole_place


def _demand(point: xr.Dataset, limits: Limits) -> str:
    """One constraint as a clause, such as "time_qi is at most 10 ms"."""
    name, array = limits.name, point.get(limits.name, xr.DataArray(0.0))
    if array.dtype == bool:
        return f"{name} is true"
    sides = (("at least", limits.low), ("at most", limits.high))
    ends = [f"{words} {as_given(array, x, digits_in(x))}" for words, x in sides if math.isfinite(x)]
    return f"{name} is {listed(ends) if ends else 'within its limits'}"


def _demands(point: xr.Dataset, problem: Optimisation) -> str:
    """All the constraints as one clause, with what counts as a detection if that matters."""
    text = listed([_demand(point, each) for each in Record.of(point).constraints])
    timed = [name for name in problem.outputs if name.startswith((*RANGES, *TIMES))]
    return ", ".join([text, *dict.fromkeys(f"for {requirement(point, name)}" for name in timed)])


def _shortfall(point: xr.Dataset, limits: Limits) -> Iterator[str]:
    """Say by how much this constraint fails, if it does, in the design that comes nearest."""
    name, low, high = limits
    if (nearest := point.get(f"nearest_{name}")) is None or low <= float(nearest) <= high:
        return
    value, array = float(nearest), point.get(name, nearest)
    limit = low if value < low else high
    if array.dtype == bool:
        yield f"{name} is false"
    elif not math.isfinite(value):
        yield f"{name} is {not_finite(value)}"
    elif not math.isclose(value, limit, rel_tol=1e-4):
        ratio = f", or {number(value / limit)} times its limit" if value * limit > 0 else ""
        yield f"{name} is {with_its_unit(array, value)}{ratio}"


def _failure(point: xr.Dataset, problem: Optimisation, opening: str) -> Iterator[str]:
    """Say that no design was found at this point, and how near the search came."""
    if not problem.constraints:
        words = f"{opening}no design within the bounds has a finite {problem.objective}"
        yield capital(f"{with_reason(words, point)}.")
        return
    yield capital(f"{opening}no design was found in which {_demands(point, problem)}.")
    constraints = Record.of(point).constraints
    if shortfalls := [text for each in constraints for text in _shortfall(point, each)]:
        free = listed([each.name for each in problem.free])
        yield f"In the design that comes nearest within the bounds on {free}, {listed(shortfalls)}."


def _design_index(result: xr.Dataset) -> Index:
    return dict.fromkeys(result.dims, 0) | reference_index(result)


def design_point(result: xr.Dataset) -> xr.Dataset:
    """The point of an optimisation's grid that the sentences speak of."""
    return result.isel(_design_index(result))


def _front(result: xr.Dataset, limit: str, objective: str, extreme: str) -> Iterator[str]:
    """Give the optimum at each end of a swept limit, with all else as at `design_point`."""
    others = {dim: at for dim, at in _design_index(result).items() if dim != limit}
    line = result[objective].isel(others, missing_dims="ignore").dropna(limit).sortby(limit)
    if line.size > 1:
        ends = [
            f"{as_given(line, float(end))} at {value_of(end[limit])}" for end in (line[0], line[-1])
        ]
        opening = at_place(whole_place(result.isel(others), others, result))
        yield capital(
            f"{opening}along {limit}, the {extreme} {objective} goes from {' to '.join(ends)}."
        )


def design_sentences(result: xr.Dataset, problem: Optimisation) -> Iterator[str]:
    """Give the optimum at one point, any trade-off, and how many points have no design."""
    point, objective = design_point(result), problem.objective
    opening = at_place(whole_place(point, list(result.dims), result))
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
        yield f"No design was found at {unsolved:,} of {result.feasible.size:,} points."
